"""Time-dependent Dijkstra on the turn graph, in steps that A* and CFCA share."""

import numpy as np
from numpy import uint64

from cflat.graph.adjacency import NO_ARC, NO_JUNCTION
from cflat.graph.points import Point, first_point, in_order, last_point
from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertex_count
from cflat.metric.costs import Metric
from cflat.metric.live import is_measured, live_arrival_s
from cflat.metric.overlay import Overlay, edge_least_s
from cflat.runtime.heap import pop, push
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.search.roadway import Roadway, typical_arrival_s
from cflat.search.stretches import drive_stretch
from cflat.search.trip import FROM_ORIGIN, Place, Span, Trip, first_vertex, last_vertices
from cflat.search.workspace import (
    NO_LANDMARK,
    Workspace,
    clock_at,
    is_marked,
    is_settled,
    mark,
    note_landmark,
    reset,
    set_label,
)


@kernel()
def set_out(metric: Metric, overlay: Overlay, work: Workspace, trip: Trip) -> None:
    """Begin a new search at the trip's origin."""
    reset(work)
    if trip.origin.junction != NO_JUNCTION:
        _reach(work, metric.turns.first_vertex[trip.origin.junction], trip.clock_s, FROM_ORIGIN)
    for side, start in enumerate(trip.origin.points):
        if start.arc != NO_ARC:
            end = last_point(metric.graph, metric.graph.arc_link[start.arc])
            arrival_s = drive_stretch(
                metric, overlay, work.state[0], trip, NO_EDGE, start, end, trip.clock_s
            )
            _reach(work, first_vertex(metric, trip.origin, start), arrival_s, FROM_ORIGIN - side)
            _try_destination(metric, overlay, work, trip, FROM_ORIGIN - side, start, trip.clock_s)


@kernel()
def search(
    roadway: Roadway,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    landmark_at: Array,
    landmarks: int,
    marked_only: bool,
) -> bool:
    """Settle and mark vertices in order of arrival. Return whether the search is over.

    It pauses once that many landmarks are settled; with 0 it ignores them.
    """
    metric, state, heap = roadway.metric, work.state[0], work.heap
    goals, gates, other_gates = goal_vertices(metric, trip.destination)
    while heap.size[0] > 0:
        clock_s, tail = pop(heap)
        if within(goals, tail):
            state["goal"] = tail
            return True
        label = work.labels[uint64(tail)]
        if clock_s > label["clock_s"]:
            continue
        mark(work, tail)
        state["settled"] += 1
        if marked_only and label["edge"] >= 0:  # most of these will be the route
            prefetch(metric.graph.arc_length_m, roadway.spans[uint64(label["edge"])]["first_arc"])

        end = signed(work.labels[uint64(tail + 1)]["first_edge"])
        for edge in range(signed(label["first_edge"]), end):
            head = signed(roadway.edges[uint64(edge)]["head"])
            if marked_only and (not is_marked(work, head) or is_settled(work, head)):
                continue
            if clock_s < clock_at(work, head):
                arrival_s = edge_arrival_s(roadway, overlay, work, trip, edge, clock_s)
                _reach(work, head, arrival_s, edge)
        if within(gates, tail) or within(other_gates, tail):
            leave_gate(metric, overlay, work, trip, tail, clock_s)

        if landmarks > 0 and landmark_at[tail] != NO_LANDMARK:
            note_landmark(work, landmark_at[tail], clock_s)
            if state["landmarks"] == landmarks:
                return False
    return True


@kernel(inline=True)
def edge_arrival_s(
    roadway: Roadway, overlay: Overlay, work: Workspace, trip: Trip, edge: int, clock_s: float
) -> float:
    """A disrupted edge that could not improve its head is not driven, and meets nothing."""
    metric, record = roadway.metric, roadway.edges[uint64(edge)]
    has_events = len(overlay.events) > 2 and overlay.is_disrupted[uint64(edge)]
    if is_measured(overlay.live, edge, trip.driver.clock_zero_s, clock_s):
        arrival_s = live_arrival_s(overlay.live, edge, trip.driver.clock_zero_s, clock_s)
        if not has_events and arrival_s < np.inf:
            return arrival_s
    elif not has_events:
        arrival_s = typical_arrival_s(roadway, record, clock_s)
        if arrival_s < trip.driver.change_s:
            return arrival_s
    if clock_s + edge_least_s(metric, overlay, edge) >= clock_at(work, signed(record["head"])):
        return np.inf
    link = metric.turns.edge_link[edge]
    first, last = first_point(metric.graph, link), last_point(metric.graph, link)
    return drive_stretch(metric, overlay, work.state[0], trip, edge, first, last, clock_s)


@kernel(inline=True)
def leave_gate(
    metric: Metric, overlay: Overlay, work: Workspace, trip: Trip, gate: int, clock_s: float
) -> None:
    """Reach a destination that lies inside the link of one of a vertex's edges."""
    for end in trip.destination.points:
        if end.arc != NO_ARC:
            link = signed(metric.graph.arc_link[end.arc])
            edge = edge_onto(metric.turns, gate, link)
            if edge != NO_EDGE:
                start = first_point(metric.graph, link)
                _try_destination(metric, overlay, work, trip, edge, start, clock_s)


@kernel(inline=True)
def goal_vertices(metric: Metric, place: Place) -> tuple[Span, Span, Span]:
    """Like `last_vertices`, but a place inside a link is the label after all the vertices'."""
    own, gates, other_gates = last_vertices(metric, place)
    if place.junction == NO_JUNCTION:
        own = vertex_count(metric.turns), vertex_count(metric.turns) + 1
    return own, gates, other_gates


@kernel()
def trace(roadway: Roadway, work: Workspace, trip: Trip, arcs: Array) -> tuple[int, float, float]:
    """Write the arcs of the route that the search found, in driving order.

    Return their count, and how far along the first it starts and the last it ends.
    """
    metric, state = roadway.metric, work.state[0]
    count, start_share = 0, 0.0
    last = state["end_arc"] if state["goal"] == vertex_count(metric.turns) else NO_ARC
    edge = later = signed(work.labels[uint64(state["goal"])]["edge"])
    while edge >= 0:
        span = roadway.spans[uint64(edge)]
        last = signed(span["end_arc"]) - 1 if last == NO_ARC else last
        count, last = _write_backward(arcs, count, signed(span["first_arc"]), last), NO_ARC
        later, edge = edge, signed(work.labels[span["tail"]]["edge"])
    if trip.origin.junction == NO_JUNCTION:
        start = trip.origin.points[FROM_ORIGIN - edge]
        if last == NO_ARC:
            last = last_point(metric.graph, metric.graph.arc_link[start.arc]).arc
        # An arc of which nothing is driven stays only to say from where the first turn is made,
        # which matters unless the edge is that of a trip which starts at the junction.
        is_left_out = start.share == 1
        if is_left_out and later >= 0 and start.arc == last:
            is_left_out = later == metric.turns.link_edge[metric.turns.edge_link[later]]
        start_share = 0.0 if is_left_out else start.share
        count = _write_backward(arcs, count, start.arc + is_left_out, last)
    for front in range(count // 2):
        arcs[front], arcs[count - 1 - front] = arcs[count - 1 - front], arcs[front]
    return count, start_share, state["end_share"]


@kernel(inline=True)
def _write_backward(arcs: Array, count: int, first: int, last: int) -> int:
    while last >= first:
        arcs[uint64(count)] = last
        count, last = count + 1, last - 1
    return count


@kernel(inline=True)
def within(span: Span, vertex: int) -> bool:
    return span[0] <= vertex < span[1]


@kernel(inline=True)
def _reach(work: Workspace, vertex: int, clock_s: float, edge: int) -> bool:
    if clock_s >= clock_at(work, vertex):
        return False
    set_label(work, vertex, clock_s, edge)
    push(work.heap, clock_s, vertex)
    return True


@kernel()
def _try_destination(
    metric: Metric,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    edge: int,
    start: Point,
    clock_s: float,
) -> None:
    """Reach the destination if it lies ahead on the same link. The edge may be FROM_ORIGIN."""
    arc_link, state = metric.graph.arc_link, work.state[0]
    for end in trip.destination.points:
        if end.arc != NO_ARC and arc_link[end.arc] == arc_link[start.arc] and in_order(start, end):
            arrival_s = drive_stretch(
                metric, overlay, state, trip, max(edge, NO_EDGE), start, end, clock_s
            )
            if _reach(work, vertex_count(metric.turns), arrival_s, edge):
                state["end_arc"], state["end_share"] = end.arc, end.share
