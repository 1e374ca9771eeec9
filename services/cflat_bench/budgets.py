"""What each kind of request costs at its usual size, and at ten times that.

Each goes from its bytes to its reply's, in a forked process, so that none finds memory that another
has freed. A second thread meanwhile notes the peak of memory, and how long the GIL is held.
"""

import asyncio
import json
import math
import multiprocessing
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import psutil
import pydantic_core

from cflat.errors import InputError
from cflat.runtime.budget import processor_s
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.trips.engine import Engine
from cflat_bench.trips import MIDNIGHT_S
from cflat_bench.usage import private_bytes
from cflat_client.wire import Question
from cflat_schemas import Request
from cflat_services.gateway.osrm.exchange import Exchange, read_reply
from cflat_services.gateway.osrm.services import SERVICES
from cflat_services.replies.questions import answer_questions
from cflat_services.runtime.pauses import freeze_imports, switch_threads_often
from cflat_services.transport.messages import AnyReply, parse_question, to_json
from cflat_services.watches.messages import first_reply
from cflat_services.watches.planning import first_plan

LOOK_S = 0.002
LEAST_S = 0.2  # a quicker request is repeated for this long, at a scale of 1
ALL_AVOIDED = "via, all avoided"
DETAILS = ["geometry", "steps"]

Json = dict[str, Any]
Work = Callable[[], object]


class Kind(NamedTuple):
    unit: str
    usual: int
    work: Callable[[int], Work]  # for a size
    avoids: bool = False  # so it is asked only once, or its roads would be remembered


class _Kinds:
    """Stops are random nodes of the whole network, which makes legs longer than most are."""

    def __init__(self, engine: Engine, seed: int) -> None:
        self._engine, nodes = engine, engine.network.nodes
        if not engine.network.has_coordinates:
            raise InputError("this benchmark needs coordinates; import the network with --nodes")
        self._places = np.column_stack([nodes.lat, nodes.lon])[engine.network.on_mainland]
        np.random.default_rng(seed).shuffle(self._places)
        self._centre, self._extent = np.median(self._places, axis=0), np.ptp(self._places, axis=0)

    def all(self) -> dict[str, Kind]:
        def asking(unit: str, usual: int, request: Callable[[int], Json]) -> Kind:
            def work(size: int) -> Work:
                return partial(self._ask, json.dumps(request(size)))

            return Kind(unit, usual, work, "avoid" in request(1))

        far, trip, tour = "% of the way across", self._trip, self._tour
        by: Json = {"depart_at": None, "arrive_by": self._at(5 * 86_400)}
        return {
            "route": asking(far, 8, trip),
            "exact route": asking(far, 8, partial(trip, mode="exact")),
            "route with steps": asking(far, 8, partial(trip, include=DETAILS)),
            "alternatives": asking(far, 8, partial(trip, alternatives=2)),
            "watch": Kind(far, 8, lambda size: partial(self._watch, Request(**trip(size)))),
            "via": asking("stops", 50, tour),
            "via with steps": asking("stops", 50, partial(tour, include=DETAILS)),
            "via, arrive by": asking("stops", 50, partial(tour, **by)),
            "avoided star": asking("corners", 1000, lambda n: trip(50, avoid=self._star(n))),
            "avoided boxes": asking("areas", 10, lambda n: trip(50, avoid=self._boxes(n))),
            ALL_AVOIDED: asking("stops", 10, partial(tour, avoid=self._boxes(1, 2.0))),
            "departures": asking("departures", 96, self._departures),
            "matrix": asking("cells", 10_000, self._matrix),
            "isochrones": asking("minutes", 15, self._isochrones),
            "nearest": asking("roads", 10, self._nearest),
            "OSRM's route": Kind("stops", 50, lambda n: self._osrm("route", n + 2, steps=True)),
            "OSRM's table": Kind("cells", 10_000, lambda n: self._osrm("table", math.isqrt(n))),
        }

    def _ask(self, body: str) -> bytes:
        question = parse_question(body.encode())
        if not isinstance(question, Question):
            raise InputError(str(question.error))
        return self._answer(question)

    def _answer(self, question: Question) -> bytes:
        reply: AnyReply = answer_questions(self._engine, [question], 0)[0]
        if reply.status == "error" and reply.error:
            raise InputError(reply.error.message)
        return to_json(reply).encode()

    def _watch(self, request: Request) -> object:
        return first_reply(first_plan(self._engine, 0, request, MIDNIGHT_S), request, 0)

    def _osrm(self, name: str, stops: int, **more: bool) -> Work:
        """The gateway's work and the worker's, in one thread."""
        service, exchange = SERVICES[name], cast(Exchange, _InProcess(self._answer))
        fields = {"coordinates": self._places[:stops, ::-1].tolist(), "depart_at": self._at(0)}

        async def answer() -> bytes:
            options = service.options.model_validate(fields | more)
            return pydantic_core.to_json(await service.answer(options, exchange))

        return lambda: asyncio.run(answer())

    def _at(self, later_s: float) -> str:
        return self._engine.network.local(MIDNIGHT_S + 8 * 3600 + later_s).isoformat()

    def _trip(self, percent: int, **fields: Any) -> Json:
        """The destination is so far away, as a share of the furthest node's distance."""
        away = np.linalg.norm(self._places - self._places[0], axis=1)
        origin, end = _stops(self._places[[0, abs(away / away.max() - percent / 100).argmin()]])
        return {"origin": origin, "destination": end, "depart_at": self._at(0), **fields}

    def _tour(self, stops: int, **fields: Any) -> Json:
        via = [{"stop": stop} for stop in _stops(self._places[1 : stops + 1])]
        return self._trip(50, via=via, **fields)

    def _star(self, corners: int) -> Json:
        angles = np.linspace(0, 2 * np.pi, max(corners, 6), endpoint=False)
        spokes = np.column_stack([np.sin(angles), np.cos(angles)]) * self._extent / 500
        spokes[1::2] /= 100
        return {"areas": [_stops(self._centre + spokes)]}

    def _boxes(self, count: int, share: float = 0.01) -> Json:
        corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * share * self._extent
        return {"areas": [_stops(centre + corners) for centre in self._places[-count:]]}

    def _departures(self, count: int) -> Json:
        window = {"earliest": self._at(0), "latest": self._at(900 * (count - 1))}
        return self._trip(50, type="departures", depart_at=None, **window)

    def _matrix(self, cells: int) -> Json:
        origins = _stops(self._places[: math.isqrt(cells)])
        return {"type": "matrix", "origins": origins, "depart_at": self._at(0)}

    def _isochrones(self, minutes: int) -> Json:
        durations_s = [20 * third * minutes for third in (1, 2, 3)]
        return self._trip(0, type="isochrone", destination=None, durations_s=durations_s)

    def _nearest(self, number: int) -> Json:
        return {"type": "nearest", "position": _stops(self._places[:1])[0], "number": number}


class _InProcess:
    """In place of the gateway's `Exchange`."""

    def __init__(self, answer: Callable[[Question], bytes]) -> None:
        self._answer = answer

    async def ask(self, question: Question, _: object) -> Any:
        return read_reply(self._answer(question))

    async def work(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)


def _stops(places: Any) -> list[Json]:
    return [{"lat": lat, "lon": lon} for lat, lon in places.tolist()]


def measure_budgets(store: Store, scale: float, seed: int, say: Callable[[str], None]) -> Json:
    freeze_imports()
    engine = Engine(load(store, patches=False))
    kinds, figures = _Kinds(engine, seed).all(), {}
    for name in kinds.keys() - {ALL_AVOIDED}:
        kinds[name].work(1)()  # which loads the kernels
    for name, kind in kinds.items():
        say(f"measuring: {name}")
        size, least_s = math.ceil(kind.usual * scale), 0 if kind.avoids else LEAST_S * scale
        usual, tenfold = (_forked(kind.work(each), least_s) for each in (size, 10 * size))
        figures[name] = {
            "unit": kind.unit,
            "usual": usual | {"size": size},
            "tenfold": tenfold | {"size": 10 * size},
            "time_ratio": tenfold["time_s"] / usual["time_s"],
            "memory_ratio": tenfold["peak_bytes"] / usual["peak_bytes"],
        }
    return {"source": engine.snapshot.manifest.network.source, "kinds": figures}


_inherited: list[Work] = []  # by the forked process, since it cannot be pickled


def _forked(work: Work, least_s: float) -> Json:
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("fork"), _inherited.append, (work,)
    ) as pool:
        return pool.submit(_measure, least_s).result()


def _measure(least_s: float) -> Json:
    """The pause is in the working thread's processor time, so a busy host adds little to it."""
    (work,), process, is_done = _inherited, psutil.Process(), threading.Event()
    clock, before = time.pthread_getcpuclockid(threading.get_ident()), private_bytes([process])
    figures: Json = {"peak_bytes": before, "pause_s": 0.0}

    def look() -> None:
        last_s = time.clock_gettime(clock)
        while not is_done.wait(LOOK_S):
            figures["pause_s"] = max(figures["pause_s"], time.clock_gettime(clock) - last_s)
            figures["peak_bytes"] = max(figures["peak_bytes"], private_bytes([process]))
            last_s = time.clock_gettime(clock)

    switch_threads_often()
    threading.Thread(target=look, daemon=True).start()
    times_s: list[float] = []
    while not times_s or sum(times_s) < least_s:
        began_s = processor_s()
        work()
        times_s.append(processor_s() - began_s)
    is_done.set()
    figures["added_bytes"] = figures["peak_bytes"] - before
    return figures | {"time_s": float(np.median(times_s))}
