"""A* under the hierarchies' potentials: the exact search, and step 1 of steered CFCA."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_VERTEX
from cflat.metric.overlay import Overlay, has_gains
from cflat.runtime.heap import pop
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.runtime.word_heap import pop_word, push_word
from cflat.search.dijkstra import (
    edge_arrival_s,
    goal_vertices,
    leave_gate,
    set_out,
    within,
)
from cflat.search.hierarchy.potentials import (
    ALWAYS,
    Hierarchies,
    climb,
    forget,
    offer,
    potential_s,
    window_at,
)
from cflat.search.roadway import Roadway
from cflat.search.trip import Trip, last_vertices
from cflat.search.workspace import (
    NO_LANDMARK,
    Workspace,
    clock_at,
    mark,
    note_landmark,
    set_label,
)

# A landmark this far along the trip is a coarse guide to it, so the search goes on to some more.
FAR_SHARE = 0.3


class AStar(NamedTuple):
    """A weighted A*'s settings, and when it stops short of the destination."""

    hierarchy: int
    weight: float  # of the potential in a vertex's key; up to 1, every settled label is exact
    until_s: float  # it gives up once no route can arrive by then
    landmark_at: Array
    landmarks: int  # it pauses once that many are settled; with 0 it ignores them
    most_landmarks: int  # or that many, if one of them is far


@kernel(inline=True)
def search_exactly(
    roadway: Roadway,
    hierarchies: Hierarchies,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
) -> float:
    """Return the earliest arrival.

    The potentials of the departure's window are tried first. They hold for typical traffic and
    worse, so the result stands if it lies within the window. Where a road may be quicker than at
    any typical time, only a share of the potentials holds.
    """
    hierarchy, until_s = window_at(hierarchies, roadway.metric.functions.period_s, trip.clock_s)
    until_s, unused = min(until_s, trip.driver.change_s), roadway.way_out
    is_gaining = has_gains(overlay, trip.driver.clock_zero_s + trip.clock_s)
    if hierarchy == ALWAYS or is_gaining:
        hierarchy, until_s = ALWAYS, np.inf
    while not search_toward(
        roadway,
        hierarchies,
        overlay,
        work,
        trip,
        AStar(hierarchy, overlay.best_share if is_gaining else 1.0, until_s, unused, 0, 0),
    ):
        hierarchy, until_s = ALWAYS, np.inf
    return clock_at(work, work.state[0]["goal"])


@kernel()
def search_toward(
    roadway: Roadway,
    hierarchies: Hierarchies,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    a_star: AStar,
) -> bool:
    """Settle and mark vertices from the origin. Return whether the search is over.

    A landmark that is reached by way of another is counted but not noted: the trees of the first
    hold every route that runs through both.
    """
    set_out(roadway.metric, overlay, work, trip)
    _init_potentials(roadway, hierarchies, work, trip, a_star.hierarchy)
    state, labels, heap = work.state[0], work.labels, work.word_heap
    landmarks, furthest_s = 0, 0.0
    goals, gates, other_gates = goal_vertices(roadway.metric, trip.destination)
    generation, vertex_mask = state["generation"], _mask_for(len(labels))
    last_word = _word(a_star.until_s - trip.clock_s, vertex_mask, vertex_mask)
    size = _take_over(roadway, hierarchies, work, trip, a_star, 0)

    while size > 0:
        word, size = pop_word(heap, size)
        tail = word & vertex_mask
        if word > last_word:
            return False
        if within(goals, tail):
            state["goal"] = tail
            return labels[tail]["clock_s"] <= a_star.until_s
        label = labels[uint64(tail)]
        if label["settled_in"] == generation:
            continue
        label["settled_in"] = generation
        mark(work, tail)
        state["settled"] += 1
        clock_s, is_behind = label["clock_s"], label["is_behind_landmark"]
        is_landmark = a_star.landmarks > 0 and a_star.landmark_at[uint64(tail)] != NO_LANDMARK

        end = signed(labels[uint64(tail + 1)]["first_edge"])
        for edge in range(signed(label["first_edge"]), end):
            head = signed(roadway.edges[uint64(edge)]["head"])
            ahead = labels[uint64(head)]
            if (ahead["open_in"] < generation) | (ahead["settled_in"] == generation):
                continue
            arrival_s = edge_arrival_s(roadway, overlay, work, trip, edge, clock_s)
            if (ahead["reached"] != generation) | (arrival_s < ahead["clock_s"]):
                prefetch(roadway.edges, ahead["first_edge"])
                prefetch(roadway.edges, ahead["first_edge"] + 2)
                way_s = potential_s(hierarchies, work.potentials, head)
                if arrival_s + way_s < np.inf:
                    set_label(work, head, arrival_s, edge)
                    ahead["is_behind_landmark"] = is_behind | is_landmark
                    key_s = arrival_s - trip.clock_s + a_star.weight * way_s
                    size = push_word(heap, size, _word(key_s, head, vertex_mask))
        if within(gates, tail) or within(other_gates, tail):
            leave_gate(roadway.metric, overlay, work, trip, tail, clock_s)
            size = _take_over(roadway, hierarchies, work, trip, a_star, size)

        if is_landmark:
            if not is_behind:
                note_landmark(work, a_star.landmark_at[tail], clock_s)
            landmarks, furthest_s = landmarks + 1, max(furthest_s, clock_s - trip.clock_s)
            is_far = furthest_s > FAR_SHARE * np.int64(word).view(np.float64)
            if landmarks >= (a_star.most_landmarks if is_far else a_star.landmarks):
                _leave_frontier(work, size, vertex_mask)
                return False
    return True


@kernel(inline=True)
def _init_potentials(
    roadway: Roadway,
    hierarchies: Hierarchies,
    work: Workspace,
    trip: Trip,
    hierarchy: int,
) -> None:
    forget(work.potentials, hierarchy)
    for first, end in last_vertices(roadway.metric, trip.destination):
        for vertex in range(first, end):
            offer(work.potentials, vertex, 0)
            _open_dead_end(roadway, work, vertex)
    climb(hierarchies, work.potentials)


@kernel()
def _take_over(
    roadway: Roadway,
    hierarchies: Hierarchies,
    work: Workspace,
    trip: Trip,
    a_star: AStar,
    size: int,
) -> int:
    """Queue what the steps at either end of a trip have left in Dijkstra's heap."""
    while work.heap.size[0] > 0:
        clock_s, vertex = pop(work.heap)
        way_s, work.labels[vertex]["is_behind_landmark"] = 0.0, False
        if vertex < len(roadway.way_out):
            way_s = potential_s(hierarchies, work.potentials, vertex)
            _open_dead_end(roadway, work, vertex)
        if way_s < np.inf:
            key_s = clock_s - trip.clock_s + a_star.weight * way_s
            size = push_word(
                work.word_heap, size, _word(key_s, vertex, _mask_for(len(work.labels)))
            )
    return size


@kernel(inline=True)
def _leave_frontier(work: Workspace, size: int, vertex_mask: int) -> None:
    """List what is still queued where Dijkstra would have it, though in no order."""
    work.heap.size[0] = size
    for place in range(size):
        work.heap.item[place] = work.word_heap[place] & vertex_mask


@kernel(inline=True)
def _open_dead_end(roadway: Roadway, work: Workspace, vertex: int) -> None:
    """Let the search use the way between a vertex and the mouth of its dead end."""
    while roadway.way_out[vertex] != NO_VERTEX:
        work.labels[vertex]["open_in"] = work.state[0]["generation"]
        vertex = signed(roadway.way_out[vertex])


@kernel(inline=True)
def _word(key_s: float, vertex: int, vertex_mask: int) -> int:
    """Floats from 0 up sort as their bits do. In a city, the vertex displaces some microseconds."""
    return signed(np.float64(key_s).view(np.int64)) & ~vertex_mask | vertex


@kernel(inline=True)
def _mask_for(count: int) -> int:
    mask = 1
    while mask < count:
        mask = 2 * mask + 1
    return mask
