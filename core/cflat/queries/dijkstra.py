"""Time-dependent Dijkstra over junctions and links, in steps that CFCA shares.

A trip may start or end inside a link. The search then begins with the rest of that link, and ends
with the first part of one, in each direction that the road allows.
"""

import numpy as np

from cflat.heap import pop, push
from cflat.jit import Array, kernel
from cflat.network.graph import NO_ARC, Graph, junction_count, link_tail, typical_s
from cflat.queries.workspace import Trip, Workspace, clock_at, is_marked, mark, reset
from cflat.summaries.layout import NO_LANDMARK
from cflat.traffic.overlay import Overlay, cross, events_on, holds

NO_JUNCTION = -1


@kernel()
def set_out(graph: Graph, overlay: Overlay, work: Workspace, trip: Trip) -> None:
    """Begin a new search at the trip's origin."""
    reset(work)
    junctions = junction_count(graph)
    if trip.origin < junctions or trip.origin == trip.destination:
        _reach(work, trip.origin, trip.clock_s, NO_ARC)
        return
    for entering in graph.inner_arcs[trip.origin - junctions]:
        if entering != NO_ARC:
            end = graph.first_arc[graph.arc_link[entering] + 1]
            arrival_s = _drive_arcs(graph, overlay, work, trip, entering + 1, end, trip.clock_s)
            _reach(work, graph.arc_head[end - 1], arrival_s, end - 1)
            _try_destination(graph, overlay, work, trip, entering + 1, end, trip.clock_s)


@kernel()
def search(
    graph: Graph,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    landmark_at: Array,
    landmarks: int,
    marked_only: bool,
) -> bool:
    """Settle and mark junctions in order of arrival. Return whether the search is over.

    It pauses once that many landmarks are settled; with 0 it ignores them.
    """
    state, heap = work.state[0], work.heap
    gate, other_gate = gates(graph, trip.destination)
    while heap.size[0] > 0:
        clock_s, tail = pop(heap)
        if tail == trip.destination:
            return True
        if clock_s > work.labels[tail]["clock_s"] or (marked_only and not is_marked(work, tail)):
            continue
        mark(work, tail)

        for link in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head = graph.link_head[link]
            if marked_only and not is_marked(work, head):
                continue
            arrival_s = clock_s + graph.link_best_s[link]
            if arrival_s >= clock_at(work, head):
                continue
            first, end = graph.first_arc[link], graph.first_arc[link + 1]
            if overlay.first_event[link] != 0:
                arrival_s = _drive_arcs(graph, overlay, work, trip, first, end, clock_s)
            elif graph.link_varies[link]:
                arrival_s = clock_s
                for arc in range(first, end):
                    arrival_s += typical_s(graph, arc, arrival_s)
            _reach(work, head, arrival_s, end - 1)

        if tail in (gate, other_gate):
            for link in range(graph.first_out[tail], graph.first_out[tail + 1]):
                first, end = graph.first_arc[link], graph.first_arc[link + 1]
                _try_destination(graph, overlay, work, trip, first, end, clock_s)

        if landmarks > 0 and landmark_at[tail] != NO_LANDMARK:
            found = state["landmarks"]
            work.landmark[found], work.landmark_clock_s[found] = landmark_at[tail], clock_s
            work.landmark_phase_s[found] = clock_s % graph.curves.period_s
            state["landmarks"] += 1
            if state["landmarks"] == landmarks:
                return False
    return True


@kernel(inline=True)
def gates(graph: Graph, node: int) -> tuple[int, int]:
    """Return the junctions from which a link leads to a node inside it."""
    if node < junction_count(graph):
        return NO_JUNCTION, NO_JUNCTION
    one, other = graph.inner_arcs[node - junction_count(graph)]
    gate = link_tail(graph, graph.arc_link[one])
    if other == NO_ARC:
        return gate, NO_JUNCTION
    return gate, link_tail(graph, graph.arc_link[other])


@kernel()
def trace(graph: Graph, work: Workspace, trip: Trip, arcs: Array) -> int:
    """Write the arcs of the route that the search found, in driving order. Return their count."""
    count, node, arc = 0, trip.destination, NO_ARC
    while node != trip.origin:
        has_label = count == 0 or node < junction_count(graph)
        arc = work.labels[node]["last_arc"] if has_label else arc - 1
        arcs[count] = arc
        count += 1
        node = graph.arc_tail[arc]
    for front in range(count // 2):
        arcs[front], arcs[count - 1 - front] = arcs[count - 1 - front], arcs[front]
    return count


@kernel(inline=True)
def _reach(work: Workspace, node: int, clock_s: float, last_arc: int) -> None:
    if clock_s < clock_at(work, node):
        label = work.labels[node]
        label["clock_s"], label["last_arc"] = clock_s, last_arc
        label["reached"] = work.state[0]["generation"]
        push(work.heap, clock_s, node)


@kernel()
def _try_destination(
    graph: Graph,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    first: int,
    end: int,
    clock_s: float,
) -> None:
    """Reach the destination if it lies inside these arcs of a link."""
    if trip.destination >= junction_count(graph):
        for last in graph.inner_arcs[trip.destination - junction_count(graph)]:
            if first <= last < end:
                arrival_s = _drive_arcs(graph, overlay, work, trip, first, last + 1, clock_s)
                _reach(work, trip.destination, arrival_s, last)


@kernel()
def _drive_arcs(
    graph: Graph,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    first: int,
    end: int,
    clock_s: float,
) -> float:
    """Return the arrival after consecutive arcs, and note the disruptions met on them."""
    state, depart_s = work.state[0], trip.driver.clock_zero_s + trip.clock_s
    for arc in range(first, end):
        if arc > first and graph.arc_tail[arc] == trip.origin:
            return np.inf  # circling back is no way round the limit on waiting
        first_event, end_event = events_on(graph, overlay, arc)
        for index in range(first_event, end_event):
            event = overlay.events[index]
            if holds(event, trip.driver, clock_s):
                known = depart_s >= event["summarized_from_s"]
                until_s = event["summarized_until_s"] if known else -np.inf
                state["summarized_until_s"] = min(state["summarized_until_s"], until_s)
        clock_s = cross(graph, overlay, trip.driver, arc, clock_s)[0]
    return clock_s
