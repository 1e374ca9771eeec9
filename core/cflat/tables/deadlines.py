"""Keep a matrix's trees to the roads that can matter.

The typical estimates give each cell a *deadline*. Its bounds then say how late each vertex may
be reached on a route that meets any deadline of the row, and the tree leaves out what is later.
A cell that meets its deadline is exact, whatever the estimates are worth.
"""

import numpy as np

from cflat.graph.adjacency import NO_ARC, NO_JUNCTION
from cflat.graph.points import Point, first_point, last_point, share_between
from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_at
from cflat.metric.costs import Metric
from cflat.metric.functions import typical_s
from cflat.metric.overlay import Overlay
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.vectors import LANES, lesser, load, store
from cflat.search.directed import least_to_s
from cflat.search.hierarchy.gains import Gains
from cflat.search.hierarchy.potentials import HOUR_S, Hierarchies
from cflat.search.hierarchy.sweeps import open_rows, sweep_back, sweep_forward
from cflat.search.potential import bounds_for, snapshot_estimates
from cflat.search.tree import Cutoff
from cflat.search.trip import first_vertex, gates_of, place_of, trip_of
from cflat.trips.engine import Engine

# What a cell may take beyond its estimate. Under typical traffic, one in thousands takes longer.
ALLOWANCE, ALLOWANCE_S = 0.005, 3.0
ROUNDING, ROUNDING_S = 1e-5, 0.01  # of sums in float32
# A vertex that is a stop, or whose edge leads to one, with the time from there
WAY_IN = np.dtype([("stop", "i8"), ("vertex", "i8"), ("usual_s", "f8"), ("least_s", "f8")])


def set_deadlines(
    engine: Engine, questions: Array, stops: Array, is_asked: Array
) -> tuple[Array, list[Cutoff]]:
    """Take up to LANES questions that leave together, and which stops each lane asks for.

    Return the longest durations by stop and lane, and each question's cutoff.
    """
    metric, typical = engine.network.metric, engine.snapshot.hierarchies
    overlay = engine.traffic.overlay_at(questions["depart_s"][0])
    ways_in = _ways_in(metric, overlay, stops, questions["clock_s"][0])
    rows = aligned_zeros(LANES * len(typical.rank), np.float32)
    given = metric, typical, questions, ways_in, rows, np.empty(len(typical.rank), np.bool_)

    estimates_s = np.full(is_asked.shape, np.inf, np.float32)
    _estimate(*given, estimates_s)
    deadlines_s = (1 + ALLOWANCE) * estimates_s + ALLOWANCE_S
    longest_s = float(deadlines_s.max(initial=0, where=is_asked & (deadlines_s < np.inf)))
    offers_s = np.where(is_asked, -(1 + ROUNDING) * deadlines_s - ROUNDING_S, np.inf)
    _bound(*given, engine.gains, overlay, offers_s, longest_s)
    return deadlines_s, [Cutoff(typical.rank, rows[lane:]) for lane in range(len(questions))]


@kernel()
def _estimate(
    metric: Metric,
    typical: Hierarchies,
    questions: Array,
    ways_in: Array,
    rows: Array,
    is_open: Array,
    durations_s: Array,
) -> None:
    trip = trip_of(metric, questions[0])
    potential = snapshot_estimates(typical, trip, trip.clock_s + HOUR_S, 1.0)
    estimates, turns = potential.hierarchy, metric.turns
    is_open[:] = False
    for lane in range(len(questions)):
        origin = place_of(metric, questions[lane]["origin"])
        if origin.junction != NO_JUNCTION:
            rank = open_rows(estimates, rows, is_open, signed(turns.first_vertex[origin.junction]))
            rows[LANES * rank + lane] = 0
        for point in origin.points:
            if point.arc != NO_ARC:
                rank = open_rows(estimates, rows, is_open, first_vertex(metric, origin, point))
                last = last_point(metric.graph, metric.graph.arc_link[point.arc])
                rows[LANES * rank + lane] = _typical_s(metric, point, last, trip.clock_s)
    for way in ways_in:
        open_rows(estimates, rows, is_open, way["vertex"])

    one_s, two_s, three_s, four_s = potential.instants_s
    zero_s = trip.clock_s
    instants_s = one_s - zero_s, two_s - zero_s, three_s - zero_s, four_s - zero_s
    sweep_forward(estimates, instants_s, rows, is_open)
    for way in ways_in:
        at, rank = LANES * way["stop"], signed(estimates.rank[way["vertex"]])
        arrival_s = load(rows, LANES * rank) + way["usual_s"]
        store(durations_s, at, lesser(load(durations_s, at), arrival_s))


@kernel()
def _bound(
    metric: Metric,
    typical: Hierarchies,
    questions: Array,
    ways_in: Array,
    rows: Array,
    is_open: Array,
    gains: Gains,
    overlay: Overlay,
    offers_s: Array,
    longest_s: float,
) -> None:
    bounds = bounds_for(metric, typical, gains, overlay, trip_of(metric, questions[0]), longest_s)
    is_open[:] = False
    for way in ways_in:
        at = LANES * open_rows(bounds.hierarchy, rows, is_open, way["vertex"])
        offer_s = load(offers_s, LANES * way["stop"]) + (way["least_s"] - bounds.slack_s)
        store(rows, at, lesser(load(rows, at), offer_s))
    sweep_back(bounds.hierarchy, bounds.lane, bounds.weight, rows, is_open)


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
