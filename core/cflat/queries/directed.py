"""A* under the hierarchies' lower bounds: the exact search, and step 1 of steered CFCA."""

from typing import NamedTuple

import numpy as np

from cflat.heap import pop, push
from cflat.hierarchy.bounds import ALWAYS, Hierarchies, climb, forget, least_s, offer, window_at
from cflat.jit import Array, kernel, signed
from cflat.network.graph import Graph
from cflat.prefetch import prefetch
from cflat.queries.dijkstra import (
    goal_junctions,
    last_junctions,
    leave_gate,
    link_arrival_s,
    set_out,
    within,
)
from cflat.queries.workspace import (
    NO_JUNCTION,
    Trip,
    Workspace,
    clock_at,
    is_marked,
    mark,
    note_landmark,
    set_label,
)
from cflat.summaries.layout import NO_LANDMARK
from cflat.traffic.overlay import Overlay


class Course(NamedTuple):
    """How a search is steered, and when it stops short of the destination."""

    hierarchy: int
    weight: float  # of the way ahead in a junction's key; up to 1, every settled label is exact
    until_s: float  # it gives up once no route can arrive by then
    landmark_at: Array
    landmarks: int  # it pauses once that many are settled; with 0 it ignores them


@kernel(inline=True)
def search_exactly(
    graph: Graph, hierarchies: Hierarchies, overlay: Overlay, work: Workspace, trip: Trip
) -> float:
    """Return the earliest arrival.

    The bounds of the departure's window are tried first. They hold for typical traffic and worse,
    so the result stands if it lies within the window.
    """
    hierarchy, until_s = window_at(hierarchies, graph.curves.period_s, trip.clock_s)
    until_s, unused = min(until_s, trip.driver.change_s), graph.link_head
    if hierarchy == ALWAYS or overlay.has_gains:
        hierarchy, until_s = ALWAYS, np.inf
    while not search_toward(
        graph, hierarchies, overlay, work, trip, Course(hierarchy, 1.0, until_s, unused, 0)
    ):
        hierarchy, until_s = ALWAYS, np.inf
    return clock_at(work, work.state[0]["goal"])


@kernel()
def search_toward(
    graph: Graph,
    hierarchies: Hierarchies,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    course: Course,
) -> bool:
    """Settle and mark junctions from the origin. Return whether the search is over.

    A landmark that is reached by way of another is counted but not noted: the trees of the first
    hold every route that runs through both.
    """
    state, heap, bounds, landmarks = work.state[0], work.heap, work.bounds, 0
    goals, gates, other_gates = goal_junctions(graph, trip.destination)
    set_out(graph, overlay, work, trip)
    _aim(graph, hierarchies, work, trip, course)
    generation, first_up = state["generation"], hierarchies.first[course.hierarchy, 0]
    while heap.size[0] > 0:
        key_s, tail = pop(heap)
        if key_s > course.until_s:
            return False
        if within(goals, tail):
            state["goal"] = tail
            return True
        if is_marked(work, tail):
            continue
        mark(work, tail)
        state["settled"] += 1
        clock_s = work.labels[tail]["clock_s"]
        is_landmark = course.landmarks > 0 and course.landmark_at[tail] != NO_LANDMARK
        is_behind = work.is_behind_landmark[tail]

        for link in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head = graph.link_head[link]
            known_s = clock_at(work, head)
            is_closed = (work.open_in[head] < generation) | is_marked(work, head)
            if is_closed | (clock_s + graph.link_best_s[link] >= known_s):
                continue
            prefetch(hierarchies.arcs, 2 * first_up[head])
            arrival_s = link_arrival_s(graph, overlay, work, trip, link, clock_s)
            if arrival_s < known_s:
                ahead_s = least_s(hierarchies, bounds, head)
                if ahead_s < np.inf:
                    set_label(work, head, arrival_s, graph.first_arc[link + 1] - 1)
                    work.is_behind_landmark[head] = is_behind | is_landmark
                    push(heap, arrival_s + course.weight * ahead_s, head)
        if within(gates, tail) or within(other_gates, tail):
            leave_gate(graph, overlay, work, trip, tail, clock_s)

        if is_landmark:
            if not is_behind:
                note_landmark(work, course.landmark_at[tail], clock_s)
            landmarks += 1
            if landmarks == course.landmarks:
                return False
    return True


@kernel()
def _aim(
    graph: Graph, hierarchies: Hierarchies, work: Workspace, trip: Trip, course: Course
) -> None:
    """Prepare the bounds, open the dead ends that hold a stop, and give the first keys theirs."""
    heap, bounds = work.heap, work.bounds
    forget(bounds, course.hierarchy)
    for first, end in last_junctions(graph, trip.destination):
        for junction in range(first, end):
            offer(bounds, junction, 0)
            _open_way_to(work, junction)
    climb(hierarchies, bounds)

    count = heap.size[0]
    for place in range(count):
        work.queue[place] = pop(heap)[1]
    for node in work.queue[:count]:
        ahead_s, work.is_behind_landmark[node] = 0.0, False
        if node < len(work.open_in):
            ahead_s = least_s(hierarchies, bounds, node)
            _open_way_to(work, node)
        if ahead_s < np.inf:
            push(heap, clock_at(work, node) + course.weight * ahead_s, node)


@kernel(inline=True)
def _open_way_to(work: Workspace, junction: int) -> None:
    while work.way_out[junction] != NO_JUNCTION:
        work.open_in[junction] = work.state[0]["generation"]
        junction = signed(work.way_out[junction])
