"""Keep a matrix's trees to the roads that can matter.

The typical estimates give each cell a *deadline*. Timed bounds then say how late each vertex may
be reached on a route that meets any deadline of the row, and the tree leaves out what is later.
A cell that meets its deadline is exact, whatever the estimates are worth.

Neither knows of live speeds. So each tree first grows whole until those have faded, and the
estimates start from the rim of that *ball*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_JUNCTION
from cflat.graph.points import Point, first_point, share_between
from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_at
from cflat.metric.costs import Metric
from cflat.metric.functions import typical_s
from cflat.metric.overlay import Overlay
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.vectors import LANES, lesser, load, store
from cflat.search.aiming import least_to_s
from cflat.search.hierarchy.following import LONG_TRIP_S
from cflat.search.hierarchy.gains import MOST_SLACK_S
from cflat.search.hierarchy.layout import HOUR_S, Hierarchies
from cflat.search.hierarchy.sweeps import (
    ABOVE_END,
    ABOVE_START,
    CLOSED,
    open_rows,
    sweep_back,
    sweep_forward,
)
from cflat.search.potential import snapshot_estimates, timed_bounds, window_bounds
from cflat.search.tree import Ball, Cutoff, borrowed_tree
from cflat.search.trip import gates_of, place_of, trip_of
from cflat.tables.rows import ball_of
from cflat.trips.engine import Engine

# What a cell may take beyond its estimate. Under typical traffic, one in 500 takes longer.
ALLOWANCE, ALLOWANCE_S = 0.007, 3.0
ROUNDING, ROUNDING_S = 1e-5, 0.01  # of sums in float32
# A vertex that is a stop, or whose edge leads to one, with the time from there
WAY_IN = np.dtype([("stop", "i8"), ("vertex", "i8"), ("usual_s", "f8"), ("least_s", "f8")])
START = np.dtype([("lane", "i4"), ("vertex", "i4"), ("after_s", "f8")])  # of the estimates


class Reach(NamedTuple):
    """Typical bounds, less a slack, hold between these times after the departure."""

    from_s: float
    until_s: float
    slack_s: float


class Plan(NamedTuple):
    """For one row."""

    ball: Ball
    cutoff: Cutoff
    deadlines_s: Array  # the longest duration for each stop


def reach_of(engine: Engine, depart_s: float) -> Reach:
    gains, faded_s = engine.gains, engine.traffic.overlay_at(depart_s).live.ends_s
    if depart_s >= gains.until_s:
        return Reach(0.0, np.inf, 0.0)
    if depart_s + LONG_TRIP_S <= gains.from_s:
        return Reach(0.0, gains.from_s - depart_s, 0.0)
    if gains.until_s > faded_s and gains.slack_s <= MOST_SLACK_S:
        return Reach(max(faded_s - depart_s, 0.0), np.inf, gains.slack_s)
    return Reach(gains.until_s - depart_s, np.inf, 0.0)


class Deadlines:
    """For the rows that leave at one time. Each block's plans last until the next is planned."""

    def __init__(self, engine: Engine, question: Array, stops: Array) -> None:
        self._metric, self._typical = engine.network.metric, engine.snapshot.hierarchies
        depart_s, self._clock_s = question["depart_s"].item(), float(question["clock_s"][0])
        overlay, ranks = engine.traffic.overlay_at(depart_s), len(self._typical.rank)
        self._question, self._reach = question, reach_of(engine, depart_s)
        self._ways_in, self._stops = (
            _ways_in(self._metric, overlay, stops, self._clock_s),
            len(stops),
        )
        self._rows, self._uses = aligned_zeros(LANES * ranks, np.float32), np.empty(ranks, np.uint8)

    def plan(self, block: Sequence[tuple[Engine, Array, Array]]) -> list[Plan]:
        """Take up to LANES rows, each as its engine, its question and the stops it asks for."""
        is_asked, balls, starts = np.zeros((self._stops, LANES), np.bool_), [], []
        estimates_s = np.full(is_asked.shape, np.inf, np.float32)
        for lane, (engine, question, ends) in enumerate(block):
            is_asked[ends, lane] = True
            ball, rim = self._begin(engine, question, estimates_s[:, lane])
            rim["lane"] = lane
            balls.append(ball)
            starts.append(rim)
        given = self._metric, self._typical, self._question, self._ways_in, self._rows, self._uses

        _estimate(*given, np.concatenate(starts), estimates_s)
        deadlines_s = np.minimum((1 + ALLOWANCE) * estimates_s + ALLOWANCE_S, self._reach.until_s)
        offers_s = np.where(is_asked, -(1 + ROUNDING) * deadlines_s - ROUNDING_S, np.inf)
        longest_s = -float(offers_s.min(initial=0, where=offers_s > -np.inf))
        _bound(*given, offers_s, longest_s, self._reach.slack_s)
        rank, from_s = self._typical.rank, self._clock_s + self._reach.from_s
        return [
            Plan(ball, Cutoff(rank, self._rows[lane:], from_s), deadlines_s[:, lane])
            for lane, ball in enumerate(balls)
        ]

    def _begin(self, engine: Engine, question: Array, estimates_s: Array) -> tuple[Ball, Array]:
        """Return a row's ball and the vertices on its rim. Estimate the stops within it."""
        checkpoint()
        overlay, ways = engine.traffic.overlay_at(question["depart_s"][0]), self._ways_in
        with borrowed_tree(engine.network) as tree:
            ball = ball_of(engine.snapshot.roadway, overlay, tree, question, self._reach.from_s)
            within_s = tree.clock_s[ways["vertex"]] - self._clock_s + ways["usual_s"]
            np.minimum.at(estimates_s, ways["stop"], within_s.astype(np.float32))
            rim = np.empty(len(ball.open), START)
            rim["vertex"], rim["after_s"] = ball.open, tree.clock_s[ball.open] - self._clock_s
        return ball, rim


@kernel()
def _estimate(
    metric: Metric,
    typical: Hierarchies,
    question: Array,
    ways_in: Array,
    rows: Array,
    uses: Array,
    starts: Array,
    durations_s: Array,
) -> None:
    trip = trip_of(metric, question[0])
    estimates = snapshot_estimates(typical, trip, trip.clock_s + 2 * HOUR_S, 1.0).hierarchy
    uses[:] = CLOSED
    for way in ways_in:
        open_rows(estimates, rows, uses, way["vertex"], ABOVE_END)
    for start in starts:
        rank = open_rows(estimates, rows, uses, start["vertex"], ABOVE_START)
        rows[LANES * rank + start["lane"]] = start["after_s"]
    sweep_forward(estimates, -(trip.clock_s % HOUR_S), rows, uses)
    for way in ways_in:
        at, rank = LANES * way["stop"], signed(estimates.rank[way["vertex"]])
        arrival_s = load(rows, LANES * rank) + way["usual_s"]
        store(durations_s, at, lesser(load(durations_s, at), arrival_s))


@kernel()
def _bound(
    metric: Metric,
    typical: Hierarchies,
    question: Array,
    ways_in: Array,
    rows: Array,
    uses: Array,
    offers_s: Array,
    longest_s: float,
    slack_s: float,
) -> None:
    trip = trip_of(metric, question[0])
    bounds = timed_bounds(typical, trip, trip.clock_s, trip.clock_s + longest_s).hierarchy
    if slack_s > 0:
        bounds = window_bounds(typical, trip, longest_s, 1.0, slack_s, np.inf).hierarchy
    uses[:] = CLOSED
    for way in ways_in:
        at = LANES * open_rows(bounds, rows, uses, way["vertex"], ABOVE_END)
        offer_s = load(offers_s, LANES * way["stop"]) + (way["least_s"] - slack_s)
        store(rows, at, lesser(load(rows, at), offer_s))
    sweep_back(bounds, -(trip.clock_s % HOUR_S), rows, uses)


@kernel(allocates=True)
def _ways_in(metric: Metric, overlay: Overlay, stops: Array, clock_s: float) -> Array:
    found = []
    for index in range(len(stops)):
        place = place_of(metric, stops[index])
        if place.junction != NO_JUNCTION:
            first, end = vertices_at(metric.turns, place.junction)
            for vertex in range(first, end):
                found.append((index, vertex, 0.0, 0.0))
        for point in place.points:
            first, end = gates_of(metric, point)
            for gate in range(first, end):
                link = signed(metric.graph.arc_link[point.arc])
                edge = edge_onto(metric.turns, gate, link)
                if edge != NO_EDGE:
                    usual_s = _typical_s(metric, first_point(metric.graph, link), point, clock_s)
                    least_s = least_to_s(metric, overlay, edge, point)
                    found.append((index, gate, metric.edge_turn_s[edge] + usual_s, least_s))
    ways = np.empty(len(found), WAY_IN)
    for number, way in enumerate(ways):
        way["stop"], way["vertex"], way["usual_s"], way["least_s"] = found[number]
    return ways


@kernel()
def _typical_s(metric: Metric, first: Point, last: Point, clock_s: float) -> float:
    total_s = 0.0
    for arc in range(first.arc, last.arc + 1):
        total_s += share_between(first, last, arc) * typical_s(metric.functions, arc, clock_s)
    return total_s
