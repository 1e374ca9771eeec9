"""The trips in traces that a route from their first fix to their last can be judged by."""

from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from cflat.graph.geometry import ground_m, unit_vectors
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.traces.trace import Traces

# A vehicle's log is cut where it is silent for so long, or stays within so many metres.
PARKED_S, PARKED_M = 180.0, 50.0
REUSED_S = 6 * 3600.0  # of silence, after which a trip's id is another trip's
SHORTEST_S, LEAST_APART_M = 120.0, 500.0
LONG_S, LEAST_LONG_M_S = 3600.0, 15 / 3.6  # as the crow flies; a slower one is a round of calls
JUMP_M, JUMP_M_S = 750.0, 50.0
MARGIN_DEG = 0.0003  # around the map, for the noise of fixes on its outermost roads
OFF_THE_MAP = "leaves the map"

Trip = Array  # a row of time, lat and lon for each fix


class TripFinder:
    def __init__(self, network: Network, logs: Collection[str]) -> None:
        """`logs` has the ids of the traces that are a vehicle's, and not one trip's."""
        places = np.column_stack([network.nodes.lat, network.nodes.lon])
        self._corners = places.min(axis=0) - MARGIN_DEG, places.max(axis=0) + MARGIN_DEG
        self._logs = logs
        self.trips = 0  # that were yielded
        self.left_out: Counter[str] = Counter()  # trips, by cause

    def __call__(self, traces: Traces) -> Iterator[Trip]:
        """Yield views of one array."""
        fixes = np.column_stack([traces.time_s, traces.lat, traces.lon])
        time_s, points = traces.time_s, unit_vectors(traces.lat, traces.lon)
        trace = np.repeat(np.arange(len(traces)), np.diff(traces.first_fix))
        is_log = np.array([each in self._logs for each in traces.ids], bool)
        is_driven = (np.diff(trace) == 0) & (np.diff(time_s) <= REUSED_S)  # per span between fixes
        if is_log.any():
            is_driven &= ~(is_log[trace[1:]] & _is_parked(trace, time_s, points))
        first, last = runs(is_driven).T

        def count(marks: Array, end: Array) -> Array:
            total = np.append(0, np.cumsum(marks))
            return total[end] - total[first]

        south_west, north_east = self._corners
        is_off = ((fixes[:, 1:] < south_west) | (fixes[:, 1:] > north_east)).any(axis=1)
        most_m = np.maximum(JUMP_M, JUMP_M_S * np.diff(time_s))
        true_s, apart_m = time_s[last] - time_s[first], _apart_m(points[first], points[last])
        is_sound = np.ones(len(first), bool)
        for cause, is_faulty in {
            OFF_THE_MAP: count(is_off, last + 1) > 0,
            "lasts under 2 minutes": true_s < SHORTEST_S,
            "jumps by 750 m": count(_apart_m(points[:-1], points[1:]) >= most_m, last) > 0,
            "ends within 500 m of its start": apart_m <= LEAST_APART_M,
            "lasts over an hour, at under 15 km/h": (true_s > LONG_S)
            & (apart_m < LEAST_LONG_M_S * true_s),
        }.items():
            self.left_out += Counter({cause: int((is_sound & is_faulty).sum())})
            is_sound &= ~is_faulty
        self.trips += int(is_sound.sum())
        return (fixes[one : other + 1] for one, other in np.column_stack([first, last])[is_sound])


def as_traces(trips: Collection[Trip]) -> Traces:
    first_fix = np.cumsum([0, *map(len, trips)])
    return Traces([""] * len(trips), first_fix, *np.concatenate([*trips]).T.copy())


def runs(marks: Array) -> Array:
    """Take a mark for each span between two fixes. Return each run's first fix and its last."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def _is_parked(trace: Array, time_s: Array, points: Array) -> Array:
    """Mark spans. Distances are direct, since a standing receiver's jitter adds up along a path."""
    clock_s = np.append(0, np.cumsum(np.minimum(abs(np.diff(time_s)), PARKED_S)))
    fix = np.arange(len(trace))
    end = np.minimum(np.searchsorted(clock_s, clock_s + PARKED_S), len(fix) - 1)
    stays = (trace[end] == trace) & (clock_s[end] >= clock_s + PARKED_S)
    for later in (end, (fix + end) // 2):
        stays &= _apart_m(points, points[later]) < PARKED_M
    within = np.cumsum(stays - np.bincount(end[stays], minlength=len(fix)))[:-1] > 0
    return within | (np.diff(time_s) > PARKED_S)


def _apart_m(ones: Array, others: Array) -> Array:
    return ground_m(np.linalg.norm(ones - others, axis=1))
