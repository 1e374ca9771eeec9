"""Play the schedule under load, let everything come to rest, and have the record judged."""

import asyncio
import random
import signal
import sys
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from redis import RedisError

from cflat.errors import CflatError
from cflat.graph.roads import Roads
from cflat.metric.disruption import Matched
from cflat_bench.faults.atlas import Atlas
from cflat_bench.faults.bad_input import foreign_mark
from cflat_bench.faults.judge import Judge
from cflat_bench.faults.load import SHARES
from cflat_bench.faults.probes import patched
from cflat_bench.faults.record import Json, Observations, Outcome
from cflat_bench.faults.report import summarize
from cflat_bench.faults.reporter import DISPATCH, FEED
from cflat_bench.faults.schedule import Fault
from cflat_bench.faults.stage import Stage, Trial, set_stage
from cflat_bench.faults.waiting import LIMIT_S, START_S, NeverError, until
from cflat_services.transport.bus import UnavailableError

# Those who report disruptions, each with its keys
DESKS = [
    [(source, f"{name}-{number}") for number in range(4)]
    for source, name in ((DISPATCH, "north"), (DISPATCH, "south"), (FEED, "works"))
]
CHANGE_EVERY_S = 2.0  # at each desk
STAGGER_S = 1.0  # between the faults of a wave, at most
SEARCHES_PER_FAULT = 10

T = TypeVar("T")


class Settings(NamedTuple):
    faults: int
    seed: int
    rate: float  # requests a second
    on_s3: bool
    only: Sequence[str]


def run_faults(
    roads: Roads,
    waves: list[list[Fault]],
    settings: Settings,
    folder: Path,
    tell: Callable[[str], None],
) -> Json:
    atlas, record = Atlas(roads, settings.seed), Observations()

    async def perform() -> None:
        main = asyncio.current_task()
        assert main
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, main.cancel)
        async with set_stage(folder, atlas, record, settings.seed, settings.on_s3) as stage:
            await _perform(stage, waves, settings, tell)

    try:
        asyncio.run(perform())
    except NeverError as error:
        raise UnavailableError(f"the services did not start: {error}; see {folder}") from None
    except asyncio.CancelledError:
        sys.exit(128 + signal.SIGTERM)
    tell("judging the replies")
    judge = Judge(record, atlas.maps, atlas.usual)
    judge.judge(SEARCHES_PER_FAULT * settings.faults, settings.seed)
    return summarize(settings._asdict(), record, judge)


async def _perform(
    stage: Stage, waves: list[list[Fault]], settings: Settings, tell: Callable[[str], None]
) -> None:
    load, reporter, seed = stage.load, stage.reporter, settings.seed
    chores = stage.crew.supervise, stage.keep_reading_store, load.keep_collecting

    async def play_all() -> bool:
        for wave in waves:
            await asyncio.gather(*(_play(stage, fault, seed, tell) for fault in wave))
            if not await _check(stage, partial(_settle, stage)):
                tell("stopping, since the services have not recovered")
                return False
        return True

    async def act() -> None:
        await _warm_up(stage, random.Random(seed))
        changing = (reporter.keep_changing(keys, CHANGE_EVERY_S, seed) for keys in DESKS)
        if await _beside(play_all(), load.keep_asking(settings.rate), *changing):
            await _wind_down(stage)
        for asked in load.waiting.values():  # cut short, which is not to say lost
            asked.is_accepted = False

    await _beside(act(), reporter.keep_looking(), *(chore() for chore in chores))


async def _beside(main: Coroutine[Any, Any, T], *others: Coroutine[Any, Any, None]) -> T:
    """Run the others for as long as the first lasts. An error in any ends all."""
    first = asyncio.create_task(main)
    tasks: set[asyncio.Task[Any]] = {first, *map(asyncio.create_task, others)}
    try:
        while not first.done():
            done, tasks = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        return first.result()
    finally:
        for task in tasks:
            task.cancel()


async def _warm_up(stage: Stage, chance: random.Random) -> None:
    """Have every kernel compiled, and some disruptions in force, before anything is timed."""
    crew = stage.crew

    def have_started() -> bool:
        if failed := [str(member) for member in crew.members if member.is_doomed]:
            raise NeverError(f"{failed[0]} has exited")
        return crew.is_whole()

    await until(have_started, "all services ran", START_S)
    for kind in SHARES:
        if kind != "http":  # the gateway would not wait for the compiler
            stage.load.ask_one(kind)
    await stage.load.answered(stage.load.queued(), START_S)
    placing = (stage.reporter.change(keys[0], stage.atlas.draw_trouble(chance)) for keys in DESKS)
    for change in await asyncio.gather(*placing):
        await patched(stage, change, START_S)


async def _play(stage: Stage, fault: Fault, seed: int, tell: Callable[[str], None]) -> None:
    record, chance = stage.record, random.Random(f"fault {fault.number} {seed}")
    await asyncio.sleep(chance.uniform(0, STAGGER_S))
    outcome = Outcome(fault.number, fault.kind.name, record.now_s())
    record.outcomes.append(outcome)
    await _check(stage, partial(fault.kind.play, Trial(stage, chance, outcome)), fault=fault.number)
    outcome.ended_s = record.now_s()
    if (took_s := outcome.pick_up_s) and took_s > LIMIT_S:
        record.find("late", "a pick-up was late", fault=fault.number, took_s=round(took_s, 1))
    notes = outcome.detail, took_s and f"picked up in {took_s:.1f} s"
    name = f"{outcome.began_s:5.0f} s  {fault.number:>3} {fault.kind.name:<24}"
    tell(name + "; ".join(note for note in notes if note))


async def _check(stage: Stage, step: Callable[[], Awaitable[object]], **evidence: Any) -> bool:
    try:
        await step()
    except (NeverError, CflatError, RedisError) as error:
        stage.record.find("broken", str(error), **evidence)
        return False
    return True


async def _settle(stage: Stage) -> None:
    """Let no wave hide what the one before has lost."""
    with suppress(NeverError):  # the judge names each request
        await stage.load.answered(list(stage.load.waiting.values()))
    await stage.reporter.confirmed()
    await until(stage.crew.is_whole, "all services ran")


async def _wind_down(stage: Stage) -> None:
    (redis, keys), reporter = stage.bus, stage.reporter

    def is_all_in_force() -> bool:
        return reporter.held.keys() == reporter.in_force()

    def is_patched() -> bool:
        wanted = {Matched.model_validate_json(each).fingerprint for each in reporter.held.values()}
        return (
            stage.manifest.temporal.covers.keys() == wanted and not stage.manifest.temporal.behind
        )

    def is_drained() -> bool:
        return not any(map(redis.xlen, (keys.requests, keys.slow_requests, keys.disruptions)))

    for step in (
        partial(_settle, stage),
        partial(until, is_all_in_force, "all disruptions were in force, and no others"),
        partial(until, is_patched, "the patches had caught up"),
        lambda: stage.workers_have(stage.manifest.version),
        lambda: stage.load.answered(stage.load.burst(100)),
        partial(until, is_drained, "the streams were empty"),
        partial(stage.cflat, "verify"),
        stage.read_store,
    ):
        await _check(stage, step)
    if foreign_mark(stage.folder).exists():
        stage.record.find("wrong", "a foreign job was called")
