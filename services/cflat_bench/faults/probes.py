"""For each service: work to catch it with, and how to tell that the work has been picked up."""

import asyncio
import json
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from itertools import pairwise
from typing import NamedTuple

from rq.job import Job

from cflat.metric.disruption import Matched
from cflat_bench.faults.atlas import NOW_S
from cflat_bench.faults.crew import Member
from cflat_bench.faults.record import Asked, Change, Json, Trouble
from cflat_bench.faults.reporter import FEED
from cflat_bench.faults.stage import Stage, Trial
from cflat_bench.faults.waiting import PATIENCE_S, until, within
from cflat_bench.reference import Segment
from cflat_schemas import VehiclePosition
from cflat_services.jobs.queues import TEMPORAL, Kind, job_queue
from cflat_services.runtime.service import BLOCK_MS
from cflat_services.transport.bus import WORKERS

BURST = 100
CATCH_S = 0.5


class Work(NamedTuple):
    holder: Member | None  # who has it, or is in charge
    picked_up: Callable[[], Awaitable[object]]


Probe = Callable[[Trial], AbstractAsyncContextManager[Work]]


@asynccontextmanager
async def requests(trial: Trial) -> AsyncIterator[Work]:
    stage, load = trial.stage, trial.stage.load

    async def picked_up() -> None:
        await asyncio.sleep(BLOCK_MS / 1000)  # Redis hands a paused reader more until then
        await load.answered(load.queued())

    load.burst(BURST)
    holders, until_s = list[Json](), time.monotonic() + CATCH_S
    while not holders and time.monotonic() < until_s:  # too brief a moment to sleep through
        holders = stage.bus.redis.xpending(stage.bus.keys.requests, WORKERS)["consumers"]
    yield Work(stage.crew.named(holders[0]["name"]) if holders else None, picked_up)


@asynccontextmanager
async def reports(trial: Trial) -> AsyncIterator[Work]:
    reporter, leader = trial.stage.reporter, await _in_charge(trial.stage, "consumer")
    placing = reporter.place(trial.stage.atlas.draw_trouble(trial.chance))
    await asyncio.sleep(trial.chance.uniform(0, 0.01))  # about as long as it takes over one
    yield Work(leader, lambda: asyncio.gather(placing, reporter.try_out(trial.chance)))
    reporter.lift(await placing)


@asynccontextmanager
async def rounds(trial: Trial) -> AsyncIterator[Work]:
    leader = await _in_charge(trial.stage, "resummarizer")
    async with _patching(trial) as (_, patched):
        yield Work(leader, patched)


@asynccontextmanager
async def jobs(trial: Trial) -> AsyncIterator[Work]:
    async with _patching(trial) as work:
        yield work


@asynccontextmanager
async def watches(trial: Trial) -> AsyncIterator[Work]:
    watch = await watch_a_trip(trial.stage)
    yield Work(await _in_charge(trial.stage, "watcher"), lambda: updated(trial.stage, watch))


@asynccontextmanager
async def positions(trial: Trial) -> AsyncIterator[Work]:
    """One vehicle alone gives no road a speed, so the judge need not know of it."""
    stage = trial.stage
    lat, lon = stage.atlas.somewhere(trial.chance)

    def counts() -> dict[int, int]:
        said = stage.crew.announced("tracker").values()
        return {each["pid"]: each["positions"] for each in said}

    async def picked_up() -> None:
        before = counts()

        def has_risen() -> bool:
            # A vehicle goes on sending, since what a dying tracker has read is lost by design.
            stage.bus.client().send_positions(
                [VehiclePosition(vehicle_id="van", lat=lat, lon=lon, at=NOW_S)]
            )
            return any(count > before.get(pid, 0) for pid, count in counts().items())

        await until(has_risen, "a tracker took positions")

    yield Work(await _in_charge(stage, "tracker"), picked_up)


@asynccontextmanager
async def polls(trial: Trial) -> AsyncIterator[Work]:
    leader = await _in_charge(trial.stage, "feed")
    yield Work(leader, lambda: trial.stage.reporter.try_out(trial.chance, FEED))


@asynccontextmanager
async def calls(trial: Trial) -> AsyncIterator[Work]:
    load, (gateway,) = trial.stage.load, trial.stage.crew.of("gateway")
    for _ in range(10):
        load.ask_one("http")
    await asyncio.sleep(trial.chance.uniform(0.01, 0.04))
    yield Work(gateway, lambda: until(load.is_healthy, "the gateway was healthy"))


PROBES: dict[str, Probe] = {
    "worker": requests,
    "consumer": reports,
    "resummarizer": rounds,
    "builder": jobs,
    "watcher": watches,
    "tracker": positions,
    "feed": polls,
    "gateway": calls,
}


async def patched(stage: Stage, change: Change, patience_s: float = PATIENCE_S) -> None:
    """Wait for a version in which every landmark's summary knows of a disruption."""

    def is_covered() -> bool:
        temporal, entry = stage.manifest.temporal, stage.reporter.held.get(change.serial)
        cover = (
            temporal.covers.get(Matched.model_validate_json(entry).fingerprint) if entry else None
        )
        return cover is not None and all(cover.since <= good for good in temporal.behind.values())

    await until(is_covered, f"patches covered change {change.serial}", patience_s)


async def catch_builder(stage: Stage, kind: Kind, patience_s: float) -> Member | None:
    """Return one that has just started a job, if any does in time."""
    redis, caught = stage.bus.redis, list[bytes]()
    wanted = [b"started", job_queue(stage.bus, kind).name.encode()]

    def has_started() -> bool:
        pipe = redis.pipeline(transaction=False)
        for key in redis.keys(Job.key_for("*")):
            pipe.hmget(key, "status", "origin", "worker_name")
        jobs = (each for each in pipe.execute(raise_on_error=False) if isinstance(each, list))
        caught.extend(name for *state, name in jobs if state == wanted)
        return bool(caught)

    return stage.crew.named(caught[0]) if await within(patience_s, has_started, 0.005) else None


async def watch_a_trip(stage: Stage) -> Asked:
    """Return one that has a road which we may close."""
    while True:
        (watch,) = stage.load.ask([stage.load.draft("watch")])
        await stage.load.answered([watch])
        if len(_closable(stage, watch)) > 1:
            return watch
        stage.load.cancel(watch)


async def updated(stage: Stage, watch: Asked) -> None:
    """Close a road on a watched trip's route, and wait until it is told of another."""
    if not (roads := _closable(stage, watch)):  # an update has taken it off them all
        stage.load.cancel(watch)
        watch = await watch_a_trip(stage)
        roads = _closable(stage, watch)
    road = roads[len(roads) // 2]
    closure = await stage.reporter.place(Trouble((road,), NOW_S, math.inf, math.inf))
    try:
        await until(lambda: road not in _closable(stage, watch), f"{watch.body['id']} was updated")
    finally:
        stage.reporter.lift(closure)
        stage.load.cancel(watch)


def _closable(stage: Stage, watch: Asked) -> list[Segment]:
    nodes = json.loads(watch.replies[-1]).get("nodes", ()) if watch.replies else ()
    return [road for road in pairwise(nodes) if road in stage.atlas.closable]


@asynccontextmanager
async def _patching(trial: Trial) -> AsyncIterator[Work]:
    """Place a disruption, and wait for a builder to be at a job."""
    stage = trial.stage
    change = await stage.reporter.place(stage.atlas.draw_trouble(trial.chance))
    yield Work(await catch_builder(stage, TEMPORAL, patience_s=4), lambda: patched(stage, change))
    stage.reporter.lift(change)


async def _in_charge(stage: Stage, role: str) -> Member | None:
    def leaders() -> list[Member]:
        said = stage.crew.announced(role)
        return [member for member in said if not said[member]["standing_by"]]

    await until(lambda: len(leaders()) == 1, f"exactly one {role} was in charge")
    return next(iter(leaders()), None)
