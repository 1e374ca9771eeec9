"""The earliest arrivals from one origin, found in rounds and without a heap.

Dijkstra's search spends its time on branches that the processor cannot predict, and waits for one
cache miss after another. This one moves a horizon forward by a *stride*, and takes all open
vertices before it at once. A round is a few flat loops that sift lists without a branch: they
write every item, and count only those that they keep. The items are independent, so their misses
overlap. The price is that a few vertices are taken too early, and again when their labels improve.

Indices are unsigned throughout, which spares numba the test for negative ones.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy import uint32, uint64

from cflat.graph.adjacency import NO_ARC, NO_JUNCTION
from cflat.graph.points import Point, first_point, last_point
from cflat.graph.turn_graph import NO_EDGE, NO_VERTEX, edge_onto
from cflat.metric.costs import Metric
from cflat.metric.functions import CONSTANT
from cflat.metric.live import has_speeds, is_measured, live_arrival_s
from cflat.metric.overlay import Overlay, edge_least_s
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.runtime.vectors import LANES
from cflat.search.hierarchy.layout import no_hierarchies
from cflat.search.roadway import Roadway, expect_times, typical_arrival_s
from cflat.search.stretches import MET, drive_stretch
from cflat.search.trip import FROM_ORIGIN, Trip, first_vertex, gates_of

if TYPE_CHECKING:
    from cflat.metric.network import Network

USUAL_DEGREE = 4
MOST_LEAD = 4  # in strides: how far the horizon may run ahead of the earliest open vertex
LEAST_STRIDE_S = 1.0  # of a search's first try
FEW_REACHED = 16  # with under one vertex in so many, clearing only those is quicker

STATE = np.dtype(
    [
        ("final_s", "f8"),  # labels up to here are final; infinite once all are
        ("horizon_s", "f8"),
        ("stride_s", "f8"),
        ("open", "u8"),
        ("reached", "u8"),
        ("usual_edge_s", "f8"),
        *MET,
    ]
)


class Cutoff(NamedTuple):
    """The search doesn't go on from a vertex that it reaches too late to be of use."""

    rank: Array  # per vertex, or empty if none is too late
    lateness_s: Array  # at every LANES-th place, by rank: how late it would be at the departure
    from_s: float  # the clock time before which none is too late


class Ball(NamedTuple):
    """The beginning of a tree, which is set aside to be grown on later."""

    state: Array  # empty for none
    open: Array
    reached: Array
    # Per reached vertex
    clock_s: Array
    last_edge: Array


NO_BALL = Ball(
    np.empty(0, STATE), np.empty(0, uint32), np.empty(0, uint32), np.empty(0), np.empty(0, np.int32)
)


class Tree(NamedTuple):
    state: Array  # one element
    cutoff: Cutoff
    # Per vertex
    clock_s: Array
    last_edge: Array  # or FROM_ORIGIN
    is_open: Array
    # Lists of vertices
    reached: Array
    open: Array
    due: Array
    # The edges of one round
    edges: Array
    enter_s: Array
    leave_s: Array
    is_promising: Array
    varying: Array  # places among them


_spare: "WeakKeyDictionary[Network, list[Tree]]" = WeakKeyDictionary()


@contextmanager
def borrowed_tree(network: "Network") -> Iterator[Tree]:
    """Lend a thread the memory for its searches, which stays for as long as the network does."""
    trees = _spare.setdefault(network, [])
    try:
        tree = trees.pop()
    except IndexError:
        tree = _new_tree(network.metric.edge_best_s, network.vertex_count + 1)
    yield tree
    trees.append(tree)


def _new_tree(edge_best_s: Array, vertices: int) -> Tree:
    edges, state = len(edge_best_s) + USUAL_DEGREE, np.zeros(1, STATE)
    state["usual_edge_s"] = np.median(edge_best_s[:: edges // 1000 + 1])
    return Tree(
        state,
        Cutoff(no_hierarchies().rank, np.empty(0, np.float32), np.inf),
        clock_s=np.full(vertices, np.inf),
        last_edge=np.empty(vertices, np.int32),
        is_open=np.zeros(vertices, np.bool_),
        reached=np.empty(vertices, uint32),
        open=np.empty(vertices, uint32),
        due=np.empty(vertices, uint32),
        edges=np.empty(edges, uint32),
        enter_s=np.empty(edges),
        leave_s=np.empty(edges),
        is_promising=np.empty(edges, np.bool_),
        varying=np.empty(edges, uint32),
    )


@kernel(inline=True)
def plant(metric: Metric, overlay: Overlay, tree: Tree, trip: Trip) -> None:
    """Clear the last search away, and begin another. The trip's destination doesn't count."""
    _begin(metric, overlay, tree, trip, max(tree.state[0]["usual_edge_s"], LEAST_STRIDE_S))


def set_aside(tree: Tree) -> Ball:
    (state,) = tree.state
    reached, still_open = tree.reached[: state["reached"]].copy(), tree.open[: state["open"]].copy()
    labels = tree.clock_s.take(reached), tree.last_edge.take(reached)
    return Ball(tree.state.copy(), still_open, reached, *labels)


@kernel()
def resume(tree: Tree, ball: Ball) -> None:
    _clear(tree)
    tree.state[0] = ball.state[0]
    for index, vertex in enumerate(ball.reached):
        tree.reached[index] = vertex
        tree.clock_s[vertex], tree.last_edge[vertex] = ball.clock_s[index], ball.last_edge[index]
    for index, vertex in enumerate(ball.open):
        tree.open[index], tree.is_open[vertex] = vertex, True


@kernel()
def arrival_by_gate(
    metric: Metric, overlay: Overlay, tree: Tree, trip: Trip, point: Point
) -> tuple[float, int, int]:
    """Return the earliest arrival at a point from its link's tail, with that vertex and edge."""
    best = np.inf, signed(NO_VERTEX), signed(NO_EDGE)
    state, link = tree.state[0], signed(metric.graph.arc_link[point.arc])
    first, (first_gate, end) = first_point(metric.graph, link), gates_of(metric, point)
    for gate in range(first_gate, end):
        edge, clock_s = edge_onto(metric.turns, gate, link), tree.clock_s[gate]
        if edge != NO_EDGE and clock_s <= state["final_s"]:
            arrival_s = drive_stretch(metric, overlay, state, trip, edge, first, point, clock_s)
            if arrival_s < best[0]:
                best = arrival_s, gate, edge
    return best


@kernel()
def drive_edge(
    metric: Metric, overlay: Overlay, tree: Tree, trip: Trip, edge: int, clock_s: float
) -> float:
    link = metric.turns.edge_link[edge]
    first, last = first_point(metric.graph, link), last_point(metric.graph, link)
    return drive_stretch(metric, overlay, tree.state[0], trip, edge, first, last, clock_s)


@kernel()
def drive_from_origin(
    metric: Metric, overlay: Overlay, tree: Tree, trip: Trip, first: Point, last: Point
) -> float:
    return drive_stretch(metric, overlay, tree.state[0], trip, NO_EDGE, first, last, trip.clock_s)


@kernel()
def grow(roadway: Roadway, overlay: Overlay, tree: Tree, trip: Trip, until_s: float) -> None:
    """Do at least one round, and more until the labels are final up to a time."""
    state = tree.state[0]
    until_s = max(until_s, state["final_s"])
    while True:
        due, earliest_s = _take_due(tree)
        if len(tree.cutoff.rank) > 0:
            due = _drop_late(tree, trip, due)
        count = _keep_promising(roadway, overlay, tree, _list_edges(roadway.metric, tree, due))
        _drive_typically(roadway, tree, count)
        if not _relax(roadway, overlay, tree, trip, count):
            _begin(roadway.metric, overlay, tree, trip, state["stride_s"] / 8)
            continue
        lead_s = min(max(state["horizon_s"] - earliest_s, 0.0), MOST_LEAD * state["stride_s"])
        state["final_s"], state["horizon_s"] = earliest_s, earliest_s + lead_s + state["stride_s"]
        if earliest_s >= until_s:
            return


@kernel()
def _clear(tree: Tree) -> None:
    state = tree.state[0]
    for index in range(state["open"]):
        tree.is_open[tree.open[index]] = False
    if state["reached"] < len(tree.clock_s) // FEW_REACHED:
        for index in range(state["reached"]):
            tree.clock_s[tree.reached[index]] = np.inf
    else:
        for vertex in range(len(tree.clock_s)):
            tree.clock_s[vertex] = np.inf


@kernel()
def _begin(metric: Metric, overlay: Overlay, tree: Tree, trip: Trip, stride_s: float) -> None:
    _clear(tree)
    state = tree.state[0]
    state["final_s"] = state["horizon_s"] = trip.clock_s
    state["stride_s"] = stride_s
    counts = uint64(0), uint64(0)
    if trip.origin.junction != NO_JUNCTION:
        root = uint32(metric.turns.first_vertex[trip.origin.junction])
        counts = _reach(tree, root, trip.clock_s, FROM_ORIGIN, counts)
    for side, point in enumerate(trip.origin.points):
        if point.arc != NO_ARC:
            head = uint32(first_vertex(metric, trip.origin, point))
            last = last_point(metric.graph, metric.graph.arc_link[point.arc])
            leave_s = drive_from_origin(metric, overlay, tree, trip, point, last)
            if leave_s < tree.clock_s[head]:
                counts = _reach(tree, head, leave_s, FROM_ORIGIN - side, counts)
    state["open"], state["reached"] = counts


@kernel(inline=True)
def _take_due(tree: Tree) -> tuple[uint64, float]:
    """Return how many open vertices lie before the horizon, and the earliest label of all."""
    state = tree.state[0]
    horizon_s, earliest_s = state["horizon_s"], np.inf
    due = kept = uint64(0)
    for index in range(state["open"]):
        vertex = tree.open[index]
        clock_s = tree.clock_s[vertex]
        earliest_s = min(earliest_s, clock_s)
        tree.due[due] = tree.open[kept] = vertex
        due += uint64(clock_s <= horizon_s)
        kept += uint64(clock_s > horizon_s)
    state["open"] = kept
    return due, earliest_s


@kernel(inline=True)
def _drop_late(tree: Tree, trip: Trip, due: uint64) -> uint64:
    (rank, lateness_s, from_s), kept = tree.cutoff, uint64(0)
    for index in range(due):
        prefetch(lateness_s, LANES * signed(rank[tree.due[index]]))
    for index in range(due):
        vertex = tree.due[index]
        tree.is_open[vertex], tree.due[kept] = False, vertex
        clock_s, late_s = tree.clock_s[vertex], lateness_s[uint64(LANES * signed(rank[vertex]))]
        kept += uint64((clock_s - trip.clock_s + late_s <= 0) | (clock_s < from_s))
    return kept


@kernel(inline=True)
def _list_edges(metric: Metric, tree: Tree, due: uint64) -> uint64:
    count = uint64(0)
    for index in range(due):
        vertex = tree.due[index]
        tree.is_open[vertex] = False
        clock_s, first = tree.clock_s[vertex], metric.turns.first_out[vertex]
        degree, listed = metric.turns.first_out[vertex + uint32(1)] - first, 0
        # Listing too many costs less than a loop whose length the processor cannot guess.
        while True:
            for step in range(listed, listed + USUAL_DEGREE):
                place = count + uint64(step)
                tree.edges[place], tree.enter_s[place] = first + step, clock_s
            listed += USUAL_DEGREE
            if listed >= degree:
                break
        count += uint64(degree)
    return count


@kernel(inline=True)
def _keep_promising(roadway: Roadway, overlay: Overlay, tree: Tree, count: uint64) -> uint64:
    """Keep the edges that would improve a label at their quickest."""
    for index in range(count):
        edge = tree.edges[index]
        soonest_s = tree.enter_s[index] + edge_least_s(roadway.metric, overlay, signed(edge))
        tree.is_promising[index] = soonest_s < tree.clock_s[roadway.edges[edge]["head"]]
    kept = uint64(0)
    for index in range(count):
        tree.edges[kept], tree.enter_s[kept] = tree.edges[index], tree.enter_s[index]
        kept += uint64(tree.is_promising[index])
    return kept


@kernel(inline=True)
def _drive_typically(roadway: Roadway, tree: Tree, count: uint64) -> None:
    """Set `leave_s`. The edges that vary come last, once what they read has been called for."""
    varying = uint64(0)
    for index in range(count):
        edge = roadway.edges[tree.edges[index]]
        prefetch(roadway.metric.turns.first_out, edge["head"])
        prefetch(tree.last_edge, edge["head"])
        prefetch(tree.is_open, edge["head"])
        tree.leave_s[index], tree.varying[varying] = tree.enter_s[index] + edge["worst_s"], index
        varying += uint64(edge["column"] != CONSTANT)
    for index in tree.varying[:varying]:
        expect_times(roadway, roadway.edges[tree.edges[index]], tree.enter_s[index])
    for index in tree.varying[:varying]:
        edge = roadway.edges[tree.edges[index]]
        tree.leave_s[index] = typical_arrival_s(roadway, edge, tree.enter_s[index])


@kernel(inline=True)
def _relax(roadway: Roadway, overlay: Overlay, tree: Tree, trip: Trip, count: uint64) -> bool:
    """Improve the labels. Return False if the search must begin again, with a shorter stride.

    The limit on waiting can bar a closure to one driver and leave it to a later one. So a vertex
    that was taken too early may have led through a closure that its true label does not pass.
    """
    metric, edges, live, zero_s = (
        roadway.metric,
        roadway.edges,
        overlay.live,
        trip.driver.clock_zero_s,
    )
    state, has_events = tree.state[0], len(overlay.events) > 2
    for index in range(count if has_events else uint64(0)):
        prefetch(overlay.is_disrupted, tree.edges[index])
    if state["final_s"] < live.ends_s - zero_s and has_speeds(live):
        for index in range(count):
            prefetch(live.edge_record, tree.edges[index])
        for index in range(count):
            prefetch(live.records, live.edge_record[tree.edges[index]])
    counts = state["open"], state["reached"]
    for index in range(count):
        edge, leave_s = tree.edges[index], tree.leave_s[index]
        head, is_disrupted = edges[edge]["head"], has_events and overlay.is_disrupted[edge]
        is_priced = leave_s < trip.driver.change_s
        if is_measured(live, signed(edge), zero_s, tree.enter_s[index]):
            leave_s = live_arrival_s(live, signed(edge), zero_s, tree.enter_s[index])
            is_priced = leave_s < np.inf
        if is_disrupted or not is_priced:
            leave_s = drive_edge(metric, overlay, tree, trip, signed(edge), tree.enter_s[index])
            if tree.clock_s[head] < leave_s == np.inf and tree.last_edge[head] == edge:
                state["open"], state["reached"] = counts
                return False
        if leave_s < tree.clock_s[head]:
            counts = _reach(tree, head, leave_s, signed(edge), counts)
            prefetch(edges, metric.turns.first_out[head])
            prefetch(edges, metric.turns.first_out[head] + 2)
            prefetch(metric.edge_best_s, metric.turns.first_out[head])
            prefetch(overlay.edge_gains, metric.turns.first_out[head])
    state["open"], state["reached"] = counts
    return True


@kernel(inline=True)
def _reach(
    tree: Tree, vertex: uint32, clock_s: float, edge: int, counts: tuple[uint64, uint64]
) -> tuple[uint64, uint64]:
    """Set a label. Take and return how many vertices are open, and how many are reached."""
    opened, reached = counts
    tree.open[opened] = tree.reached[reached] = vertex
    opened += uint64(not tree.is_open[vertex])
    reached += uint64(tree.clock_s[vertex] == np.inf)
    tree.clock_s[vertex], tree.last_edge[vertex], tree.is_open[vertex] = clock_s, edge, True
    return opened, reached
