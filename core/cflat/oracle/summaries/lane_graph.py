"""The network packed for a search in lanes, which would otherwise spend its time on cache misses.

All that the search asks of an edge lies in 16 bytes, and so does all that it asks of an arc.
"""

from typing import NamedTuple

import numpy as np

from cflat.metric.costs import Metric
from cflat.metric.functions import CONSTANT, EVENLY_SPACED, find_leg
from cflat.oracle.summaries.labels import steps_of
from cflat.runtime.jit import Array, Row, frozen, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.runtime.vectors import (
    LANES,
    Lanes,
    bits,
    gather,
    gather_near,
    greater,
    lesser,
    lowest,
    repeat,
    to_float,
    to_int,
)

# `onward` is the head's first edge, and `step` the free-flow time's. Only one that varies has arcs.
EDGE = np.dtype([("head", "u4"), ("onward", "u4"), ("step", "u4"), ("first_arc", "u4")], align=True)
# A constant arc has no legs. A turn that takes time is such an arc, after its link's first.
ARC = np.dtype(
    [("worst_s", "f4"), ("legs", "u4"), ("first_point", "u4"), ("first_time", "i4")], align=True
)
MOST_SAMPLED = 1 << 20  # edges, for their median


class LaneGraph(NamedTuple):
    first_out: Array  # per vertex and one more
    edges: Array  # and one more
    number: Array  # per edge, its number in the turn graph
    arcs: Array  # and one more
    # As in `Functions`, but at least LANES long
    ratio: Array
    time_s: Array
    period_s: float
    usual_s: float  # a median edge's free-flow time


def lane_graph(metric: Metric, left_out: Array | None = None) -> LaneGraph:
    turns = metric.turns
    is_kept = np.ones(len(turns.edge_head), bool)
    if left_out is not None:
        is_kept[left_out] = False
    number = np.flatnonzero(is_kept).astype(np.int32)
    first_out = np.searchsorted(number, turns.first_out).astype(np.int32)
    return with_edges(empty_graph(metric), metric, first_out, number, turns.edge_head[number])


def empty_graph(metric: Metric) -> LaneGraph:
    """Return the functions alone, which graphs of any part of the network can share."""
    functions, none = metric.functions, np.empty(0, np.int32)
    sampled_s = metric.edge_best_s[:: 1 + len(metric.edge_best_s) // MOST_SAMPLED]
    return LaneGraph(
        first_out=np.zeros(1, np.int32),
        edges=np.zeros(1, EDGE),
        number=none,
        arcs=np.zeros(1, ARC),
        ratio=_padded(functions.ratio),
        time_s=_padded(functions.time_s.astype(np.float32)),
        period_s=float(functions.period_s),
        usual_s=float(np.median(sampled_s)),
    )


def with_edges(
    graph: LaneGraph, metric: Metric, first_out: Array, number: Array, head: Array
) -> LaneGraph:
    """Take some of the turn graph's edges, between vertices that may be numbered anew."""
    edges = np.zeros(len(number) + 1, EDGE)
    edges["head"][:-1], edges["onward"][:-1] = head, first_out[head]
    edges["step"][:-1] = steps_of(metric.edge_best_s[number], metric.turns.edge_slot[number])
    arcs = _pack_arcs(metric, number, edges)
    return frozen(graph._replace(first_out=first_out, edges=edges, number=number, arcs=arcs))


@kernel(allocates=True)
def _pack_arcs(metric: Metric, number: Array, edges: Array) -> Array:
    """Return the arcs of the edges that vary, and set each edge's `first_arc`."""
    functions, first_arc, count = metric.functions, metric.graph.first_arc, 0
    for place, edge in enumerate(number):
        link, varies = metric.turns.edge_link[edge], False
        for arc in range(first_arc[link], first_arc[link + 1]):
            varies |= functions.arc_function[arc] != CONSTANT
        if varies:
            count += signed(first_arc[link + 1] - first_arc[link]) + (metric.edge_turn_s[edge] > 0)
        edges[place + 1]["first_arc"] = count

    arcs = np.zeros(count + 1, ARC)
    for place, edge in enumerate(number):
        at, end = signed(edges[place]["first_arc"]), signed(edges[place + 1]["first_arc"])
        arc, turn_s = signed(first_arc[metric.turns.edge_link[edge]]), metric.edge_turn_s[edge]
        while at < end:
            packed, function = arcs[at], functions.arc_function[arc]
            packed["worst_s"] = functions.arc_worst_s[arc]
            if function != CONSTANT:
                packed["first_point"] = first = functions.first_point[function]
                packed["legs"] = functions.first_point[function + 1] - first - 1
                packed["first_time"] = functions.first_time[function]
            at, arc = at + 1, arc + 1
            if turn_s > 0:
                arcs[at]["worst_s"] = turn_s
                at, turn_s = at + 1, 0.0
    return arcs


def _padded(table: Array) -> Array:
    return table if len(table) >= LANES else np.pad(table, (0, LANES))


@kernel(inline=True)
def prefetch_function(graph: LaneGraph, edge: int) -> None:
    first = graph.arcs[graph.edges[edge]["first_arc"]]["first_point"]
    for point in (0, LANES // 2, LANES - 1):
        prefetch(graph.ratio, first + point)


@kernel(inline=True)
def drive_s(graph: LaneGraph, edge: int, clock_s: Lanes) -> Lanes:
    """Return what an edge that varies typically takes from each lane's clock time."""
    cost_s = repeat(0.0)
    for index in range(graph.edges[edge]["first_arc"], graph.edges[edge + 1]["first_arc"]):
        arc = graph.arcs[index]
        if arc["legs"] == 0:
            cost_s = cost_s + arc["worst_s"]
            continue
        periods = (clock_s + cost_s) * (1 / graph.period_s)
        phase = periods - to_float(to_int(periods))
        if arc["first_time"] == EVENLY_SPACED:
            place = phase * arc["legs"]
            leg = lesser(to_int(place), arc["legs"] - 1)
            along = place - to_float(leg)
        else:
            leg, along = _place_unevenly(graph, arc, phase * graph.period_s)
        before, after = _ends(graph.ratio, arc["first_point"], leg)
        cost_s = cost_s + (before + (after - before) * along) * arc["worst_s"]
    return cost_s


@kernel(inline=True)
def _place_unevenly(graph: LaneGraph, arc: Row, clock_s: Lanes) -> tuple[Lanes, Lanes]:
    """Return each lane's leg of a function, and how far along it the lane is."""
    first, last = int(arc["first_time"]), arc["first_time"] + arc["legs"] - 1
    earliest_s = min(lowest(to_int(clock_s)), graph.period_s - 1)
    point = find_leg(
        graph.time_s, first + int(arc["legs"] * earliest_s / graph.period_s), earliest_s
    )
    passed = repeat(float(point - first))
    while point < last and bits(clock_s >= graph.time_s[point + 1]):
        point += 1
        passed = passed + to_float(clock_s >= graph.time_s[point])
    leg = to_int(passed)
    opens_s, closes_s = _ends(graph.time_s, first, leg)
    return leg, (clock_s - opens_s) / greater(closes_s - opens_s, 1e-3)


@kernel(inline=True)
def _ends(table: Array, first: int, leg: Lanes) -> tuple[Lanes, Lanes]:
    """Return a function's entries at both ends of each lane's leg."""
    start = min(first + lowest(leg), len(table) - LANES)
    index = leg + first - start
    if bits(index >= LANES - 1):
        return gather(table, start, index), gather(table, start + 1, index)
    return gather_near(table, start, index), gather_near(table, start, index + 1)
