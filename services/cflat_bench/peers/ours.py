"""cflat's contenders: in this process, and through a Redis and services of their own."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Literal

import numpy as np

from cflat.errors import NoRouteError
from cflat.graph.clock import now_s
from cflat.metric.speeds import SpeedBatch
from cflat.router import Router
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.trips.engine import Engine
from cflat_bench.peers.contender import Change, Contender, Jam, PeerTrip
from cflat_bench.programs import Step, run_step
from cflat_schemas import LiveSpeeds, Reply, Request
from cflat_services.replies.questions import answer_request
from cflat_services.runtime.children import CFLAT
from cflat_services.runtime.embedded import embedded_redis
from cflat_services.runtime.supervisor import Supervisor, all_roles
from cflat_services.transport.bus import DEFAULT_PREFIX

Mode = Literal["fast", "exact"]
MODES: tuple[Mode, ...] = ("fast", "exact")
HOLD_S = 600
ROLES = all_roles(workers=1)


def prepare(path: Path, store: Store, speeds: Sequence[str]) -> list[Step]:
    def run(command: str, *arguments: str | Path) -> Step:
        return run_step(f"cflat {command}", *CFLAT, command, "--store", store.location, *arguments)

    return [run("import", path.absolute(), *(f"--speeds={each}" for each in speeds)), run("build")]


def in_process(store: Store, steps: Sequence[Step]) -> Iterator[Contender]:
    router = Router(store.location)
    for mode in MODES:
        local = _Local(store, mode)
        change = Change("a new overlay", local.ready)
        yield Contender(f"cflat {mode}", _version(), steps, local.duration_s, change)
        by_router = partial(_by_router, router, mode)
        yield Contender(f"cflat {mode}, node ids for geometry", _version(), steps, by_router, None)


@contextmanager
def served(store: Store, steps: Sequence[Step]) -> Iterator[Contender]:
    with embedded_redis() as url, Supervisor(ROLES, store, url, DEFAULT_PREFIX) as services:
        services.await_ready()
        client = services.bus.client()

        def duration_s(trip: PeerTrip) -> float:
            return _duration_s(client.ask(_request(trip, "fast")))

        def ready(jam: Jam) -> Callable[[], object]:
            return lambda: client.disrupt([LiveSpeeds(source="bench", speeds=jam.rows())])

        change = Change("a message and its receipt", ready)
        yield Contender("cflat fast, through Redis", _version(), steps, duration_s, change)


class _Local:
    """What a worker does, without the queue."""

    def __init__(self, store: Store, mode: Mode) -> None:
        self._engine, self._mode = Engine(load(store, patches=False)), mode

    def duration_s(self, trip: PeerTrip) -> float:
        return _duration_s(answer_request(self._engine, _request(trip, self._mode), 0))

    def ready(self, jam: Jam) -> Callable[[], object]:
        return partial(self._slow, jam)

    def _slow(self, jam: Jam) -> None:
        earlier, starts_s = self._engine.traffic.disruptions, now_s()
        tails, heads, speeds_kmh = map(np.array, zip(*jam.rows(), strict=True))
        window = starts_s, starts_s + HOLD_S, starts_s + HOLD_S
        batch = SpeedBatch("bench", "speeds", len(earlier), *window, tails, heads, speeds_kmh)
        self._engine = Engine(self._engine.snapshot, [*earlier, batch], self._engine)


def _request(trip: PeerTrip, mode: Mode) -> Request:
    origin, destination = ({"lat": lat, "lon": lon} for lat, lon in trip[:2])
    options = {"depart_at": trip.depart_at, "mode": mode, "include": ("geometry",)}
    return Request.model_validate({"origin": origin, "destination": destination, **options})


def _duration_s(reply: Reply) -> float:
    return math.nan if reply.duration_s is None else reply.duration_s


def _by_router(router: Router, mode: Mode, trip: PeerTrip) -> float:
    try:
        return router.route(*trip, exact=mode == "exact").duration_s
    except NoRouteError:
        return math.nan


def _version() -> str:
    try:
        return version("cflat")
    except PackageNotFoundError:
        return "from source"
