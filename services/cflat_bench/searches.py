"""Speed and error of `fast`, `exact` and matrices in one thread, leaving now under traffic."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from cflat.graph.clock import now_s
from cflat.metric.in_force import Entry
from cflat.runtime.jit import Array
from cflat.store.snapshot import Snapshot
from cflat.trips.engine import EXACT, Engine
from cflat_bench.trips import errors, random_trips
from cflat_bench.yardstick import Yardstick, timed_s
from cflat_schemas import MatrixRequest, Node
from cflat_services.replies.questions import answer_questions

SLICES = 10  # of the trips. S is measured before each, so that a busy spell hits both.
MATRICES, MATRIX_STOPS = 3, 100


def measure_searches(
    snapshot: Snapshot, traffics: Mapping[str, Sequence[Entry]], count: int, seed: int
) -> dict[str, Any]:
    network, typical = snapshot.network, Engine(snapshot)
    yardstick = Yardstick(network, time.thread_time)
    ends = map(network.find, random_trips(network, count, seed)[:2])
    fast = typical.questions(next(ends), next(ends), np.full(count, now_s()))
    fast["keep_path"] = True
    exact = fast.copy()
    exact["landmarks"] = EXACT

    def measure(entries: Sequence[Entry], questions: Array) -> tuple[dict[str, Any], Array]:
        Engine(snapshot, entries, typical).answer(questions[:1])  # which loads the kernels
        engine, in_s, rows = Engine(snapshot, entries, typical), [], []
        first_s = timed_s(partial(engine.answer, questions[:1]), time.thread_time)
        for some in np.array_split(questions, min(SLICES, count)):
            unit_s, began_s = yardstick.measure_s(), time.thread_time()
            rows.append(engine.answer(some).rows)
            in_s.append((time.thread_time() - began_s) / len(some) / unit_s)
        figures = {"in_s": median(in_s), "first_in_s": first_s / unit_s}
        return figures, np.concatenate(rows)["duration_s"]

    def matrix_in_s(entries: Sequence[Entry]) -> float:
        engine, in_s = Engine(snapshot, entries, typical), []
        engine.answer(exact[:1])  # which waits for the customization
        for turn in range(MATRICES):
            trips = random_trips(network, min(MATRIX_STOPS, count), seed + turn)
            origins, destinations = ([Node(node=n) for n in each.tolist()] for each in trips[:2])
            request = MatrixRequest(origins=origins, destinations=destinations)
            ask = partial(answer_questions, engine, [request], 0)
            in_s.append(timed_s(ask, time.thread_time) / yardstick.measure_s())
        return median(in_s)

    def measure_all(entries: Sequence[Entry]) -> dict[str, Any]:
        (quick, found_s), (sure, best_s) = measure(entries, fast), measure(entries, exact)
        error = errors(found_s, best_s)
        return {
            "fast": quick | {"error": {"mean": error.mean(), "max": error.max()}},
            "exact": sure,
            "matrix": {"stops": min(MATRIX_STOPS, count), "in_s": matrix_in_s(entries)},
        }

    return {"trips": count, "under": {name: measure_all(each) for name, each in traffics.items()}}
