"""What reordering costs and gains, on generated tours, from a request to its reply.

A tour has random stops all over the network, and leaves a depot on a Monday at 07:00. Its windows
lie at random about the times of a plain order, which always drives to the nearest stop. So some
order keeps them all. The given order is a dispatcher's: by the windows' ends.
"""

import time
from datetime import timedelta
from statistics import mean, median
from typing import Any

import numpy as np

from cflat.store.store import Store
from cflat_bench.questions import Bench, Figures
from cflat_schemas import MatrixRequest, Node, Reply, Request, Via

STAY_S = 300
REORDER = {"reorder": True}


def measure_tours(store: Store, stops: int, tours: int, window_s: float, seed: int) -> Figures:
    bench = Bench(store, seed)
    bench.ask(generated(bench, 8, window_s)[1].model_copy(update=REORDER))  # loads the kernels
    replies: dict[str, list[Reply]] = {"given": [], "nearest": [], "reordered": []}
    times_s = []
    for _ in range(tours):
        nearest, given = generated(bench, stops, window_s)
        replies["given"].append(bench.ask(given))
        replies["nearest"].append(bench.ask(nearest))
        began_s = time.thread_time()
        replies["reordered"].append(bench.ask(given.model_copy(update=REORDER)))
        times_s.append(time.thread_time() - began_s)
    ranks = {name: [(r.late_s, r.duration_s) for r in each] for name, each in replies.items()}
    pairs = zip(ranks["reordered"], ranks["given"], strict=True)
    return {
        "source": bench.engine.snapshot.manifest.network.source,
        "tours": tours,
        "stops": stops,
        "median_s": median(times_s),
        "longest_s": max(times_s),
        "worse_than_given": sum(found > given for found, given in pairs),
        "orders": {name: _means(each) for name, each in replies.items()},
    }


def generated(bench: Bench, count: int, window_s: float) -> tuple[Request, Request]:
    """Return one tour in the order of the nearest stop, and in that of its windows."""
    depot, *stops = bench.stops(count + 1)
    depart_at = bench.moment(7)
    table = bench.ask(MatrixRequest(origins=(depot, *stops), depart_at=depart_at))
    via = [Via(stop=stop, stay_s=STAY_S) for stop in _nearest_first(stops, table.durations_s[0])]
    request = Request(origin=depot, destination=depot, depart_at=depart_at, via=tuple(via))
    for index, leg in enumerate(bench.ask(request).legs[:-1]):
        earliest = leg.arrive_at - timedelta(seconds=round(bench.random.uniform(1, window_s - 1)))
        window = {"earliest": earliest, "latest": earliest + timedelta(seconds=window_s)}
        via[index] = via[index].model_copy(update=window)
    by_window = sorted(via, key=lambda each: each.latest or depart_at)
    nearest, given = (request.model_copy(update={"via": tuple(each)}) for each in (via, by_window))
    return nearest, given


def _nearest_first(stops: list[Node], table: Any) -> list[Node]:
    durations_s, order = np.nan_to_num(np.array(table, float), nan=1e9), [0]
    for _ in stops:
        durations_s[:, order[-1]] = np.inf
        order.append(int(durations_s[order[-1]].argmin()))
    return [stops[place - 1] for place in order[1:]]


def _means(replies: list[Reply]) -> Figures:
    return {
        "late_tours": sum(bool(reply.late_s) for reply in replies),
        "late_s": mean(reply.late_s or 0 for reply in replies),
        "duration_s": mean(reply.duration_s or 0 for reply in replies),
        "driving_s": mean(sum(leg.duration_s for leg in reply.legs or ()) for reply in replies),
    }
