"""The network packed for a search in lanes, which would otherwise spend its time on cache misses.

All that the search asks of an edge lies in 16 bytes, and so does all that it asks of an arc.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import ranges
from cflat.metric.costs import Metric, varying_links
from cflat.metric.functions import CONSTANT, EVENLY_SPACED, find_leg
from cflat.oracle.summaries.labels import steps_of
from cflat.runtime.jit import Array, Row, frozen, kernel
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
    turns, functions = metric.turns, metric.functions
    is_kept = np.ones(len(turns.edge_head), bool)
    if left_out is not None:
        is_kept[left_out] = False
    number = np.flatnonzero(is_kept).astype(np.int32)
    first_out = np.searchsorted(number, turns.first_out).astype(np.int32)
    edges = np.zeros(len(number) + 1, EDGE)
    edges["head"][:-1] = turns.edge_head[number]
    edges["onward"] = first_out[edges["head"]]
    edges["step"][:-1] = steps_of(metric.edge_best_s[number], turns.edge_slot[number])

    link = turns.edge_link[number]
    first, varies = metric.graph.first_arc[link], varying_links(metric)[link]
    sizes = (metric.graph.first_arc[link + 1] - first) * varies
    has_turn = varies & (metric.edge_turn_s[number] > 0)
    edges["first_arc"][1:] = np.cumsum(sizes + has_turn)
    turn_arcs = np.zeros(has_turn.sum(), ARC)
    turn_arcs["worst_s"] = metric.edge_turn_s[number[has_turn]]
    arcs = _pack_arcs(metric, ranges(first, first + sizes))
    return frozen(
        LaneGraph(
            first_out=first_out,
            edges=edges,
            number=number,
            arcs=np.insert(arcs, (np.cumsum(sizes) - sizes + 1)[has_turn], turn_arcs),
            ratio=_padded(functions.ratio),
            time_s=_padded(functions.time_s.astype(np.float32)),
            period_s=float(functions.period_s),
            usual_s=float(np.median(metric.edge_best_s)),
        )
    )


def _pack_arcs(metric: Metric, numbers: Array) -> Array:
    arcs, functions = np.zeros(len(numbers) + 1, ARC), metric.functions
    arcs["worst_s"][:-1] = functions.arc_worst_s[numbers]
    varying = np.flatnonzero(functions.arc_function[numbers] != CONSTANT)
    function = functions.arc_function[numbers[varying]]
    arcs["legs"][varying] = np.diff(functions.first_point)[function] - 1
    arcs["first_point"][varying] = functions.first_point[function]
    arcs["first_time"][varying] = functions.first_time[function]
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
