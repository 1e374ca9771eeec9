"""What a matrix, a window of departures, isochrones and arriving by a time cost, on one core.

Each goes from a request to its reply, as in a worker, and is timed by this thread's CPU clock.
"""

import time
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from statistics import mean, median
from typing import Any

import numpy as np

from cflat.errors import InputError
from cflat.metric.network import Network
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.trips.engine import Engine
from cflat_bench.trips import MIDNIGHT_S
from cflat_bench.yardstick import Yardstick
from cflat_schemas import DeparturesRequest, IsochroneRequest, MatrixRequest, Node, Request
from cflat_services.replies.questions import answer_questions
from cflat_services.transport.messages import Question

MODES = ("fast", "exact")
MATRIX_HOURS = (3, 8, 17)
CHECKED_ROWS = 3  # of each matrix, against exact routes
DEPARTURES = 96
ISOCHRONES_S = (300.0, 600.0, 900.0)

Figures = dict[str, Any]


class Bench:
    def __init__(self, store: Store, seed: int) -> None:
        self.engine = Engine(load(store, patches=False))
        self.network: Network = self.engine.network
        self.random = np.random.default_rng(seed)
        self._yardstick = Yardstick(self.network, time.thread_time)
        self._ids = np.unique(self.network.nodes.id[self.network.on_mainland])

    def stops(self, count: int) -> list[Node]:
        return [Node(node=each) for each in self.random.choice(self._ids, count).tolist()]

    def moment(self, hour: float | None = None) -> datetime:
        """Return an hour of a Monday on the local clock, by default a random one."""
        day = self.network.local(MIDNIGHT_S + 43_200).replace(hour=0, minute=0)
        hour = self.random.uniform(0, 24) if hour is None else hour
        return day + timedelta(seconds=round(hour * 3600))

    def ask(self, question: Question) -> Any:
        (reply,) = answer_questions(self.engine, [question], 0)
        if reply.status == "error" and reply.error:
            raise InputError(reply.error.message)
        return reply

    def times_s(self, questions: Sequence[Question]) -> list[float]:
        self.ask(questions[0])  # which loads the kernels
        times_s = []
        for question in questions:
            began_s = time.thread_time()
            self.ask(question)
            times_s.append(time.thread_time() - began_s)
        return times_s

    def cost(self, questions: Sequence[Question]) -> Figures:
        time_s = mean(self.times_s(questions))
        return {"time_s": time_s, "in_s": time_s / self._yardstick.measure_s()}


def measure_questions(
    store: Store, stops: int, trips: int, seed: int, say: Callable[[str], None]
) -> Figures:
    bench = Bench(store, seed)
    ends = list(zip(bench.stops(trips), bench.stops(trips), strict=True))
    figures: Figures = {"source": bench.engine.snapshot.manifest.network.source, "trips": trips}
    say("measuring matrices")
    figures["matrix"] = _matrix(bench, stops)
    say("measuring windows of departures")
    figures["departures"] = {mode: _departures(bench, ends, mode) for mode in MODES}
    say("measuring trips that arrive by a time")
    figures["arrive_by"] = {mode: _arrive_by(bench, ends, mode) for mode in MODES}
    figures["isochrones"] = None
    if bench.network.has_coordinates:
        say("measuring isochrones")
        figures["isochrones"] = bench.cost(
            [
                IsochroneRequest(origin=origin, depart_at=bench.moment(), durations_s=ISOCHRONES_S)
                for origin, _ in ends[:10]
            ]
        )
    return figures


def _matrix(bench: Bench, stops: int) -> Figures:
    matrices = [
        MatrixRequest(
            origins=bench.stops(stops),
            destinations=bench.stops(stops),
            depart_at=bench.moment(hour),
        )
        for hour in MATRIX_HOURS
    ]
    deviation_s = 0.0
    for each in matrices:
        some = each.model_copy(update={"origins": each.origins[:CHECKED_ROWS]})
        for origin, row in zip(some.origins, bench.ask(some).durations_s[0], strict=True):
            for end, cell_s in zip(some.destinations or (), row, strict=True):
                route = Request(
                    origin=origin, destination=end, depart_at=each.depart_at, mode="exact"
                )
                deviation_s = max(
                    deviation_s, abs((bench.ask(route).duration_s or 0) - (cell_s or 0))
                )
    return bench.cost(matrices) | {"stops": stops, "deviation_s": deviation_s}


def _departures(bench: Bench, ends: Sequence[tuple[Node, Node]], mode: Any) -> Figures:
    first, last = bench.moment(0), bench.moment(24 - 24 / DEPARTURES)
    return bench.cost(
        [
            DeparturesRequest(
                origin=origin, destination=end, earliest=first, latest=last, mode=mode
            )
            for origin, end in ends
        ]
    )


def _arrive_by(bench: Bench, ends: Sequence[tuple[Node, Node]], mode: Any) -> Figures:
    """Each trip is to arrive when its forward query does."""
    forward = [
        Request(origin=origin, destination=end, depart_at=bench.moment(), mode=mode)
        for origin, end in ends
    ]
    backward = [
        each.model_copy(
            update={"depart_at": None, "arrive_by": bench.ask(each).arrive_at or each.depart_at}
        )
        for each in forward
    ]
    forward_s, backward_s = bench.times_s(forward), bench.times_s(backward)
    return {
        "forward_s": mean(forward_s),
        "time_s": mean(backward_s),
        "ratio": mean(backward_s) / mean(forward_s),
        "median_ratio": median(np.divide(backward_s, forward_s).tolist()),
    }
