"""A* under the hierarchies' potentials: the exact search, and step 1 of steered CFCA.

A search takes `set_out`, `init_potentials` and `search_toward` in turn.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.metric.overlay import Overlay
from cflat.runtime.heap import pop
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.runtime.word_heap import pop_word, push_word
from cflat.search.aiming import open_dead_end, way_s_at, way_s_from
from cflat.search.dijkstra import edge_arrival_s, goal_vertices, leave_gate, within
from cflat.search.hierarchy.potentials import expect_rank
from cflat.search.potential import Potential
from cflat.search.roadway import Roadway
from cflat.search.stretches import forget_met
from cflat.search.trip import Trip
from cflat.search.workspace import NO_LANDMARK, Workspace, is_marked, mark, note_landmark, set_label


class Pause(NamedTuple):
    """When a search stops short of the destination."""

    landmark_at: Array
    from_s: float  # the clock time from which landmarks count
    landmarks: int  # how many must be settled
    deadline_s: float  # it takes only the ways that could arrive sooner


@kernel(inline=True)
def only_before(roadway: Roadway, deadline_s: float) -> Pause:
    return Pause(roadway.way_out, np.inf, 1, deadline_s)


@kernel(inline=True)
def never(roadway: Roadway) -> Pause:
    return only_before(roadway, np.inf)


@kernel()
def search_toward(
    roadway: Roadway,
    potential: Potential,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    pause: Pause,
) -> bool:
    """Settle and mark vertices from the origin. Return whether the search is over.

    It gives up once no route can arrive while the potential holds. It pauses once it has settled
    enough landmarks, if the way that has come nearest the destination passes one. A landmark that
    is reached by way of another is counted but not noted: the trees of the first hold every route
    through both. Only what it meets behind a landmark is a matter for the patches.

    Potentials are not quite consistent, so now and then a settled vertex is reached sooner, and is
    settled again. Its key has then fallen, so the search stops only before its highest key.
    """
    state, labels, heap = work.state[0], work.labels, work.word_heap
    landmarks, nearest_s, is_nearest_behind, highest, goal_s = 0, np.inf, False, 0, np.inf
    goals, gates, other_gates = goal_vertices(roadway.metric, trip.destination)
    generation, vertex_mask = state["generation"], _mask_for(len(labels))
    first_word = _word(max(potential.from_s - trip.clock_s, 0.0), vertex_mask, vertex_mask)
    last_word = _word(potential.until_s - trip.clock_s, vertex_mask, vertex_mask)
    size = _take_over(roadway, potential, work, trip, 0)
    unweighting = 1 / potential.weight
    forget_met(state)

    while size > 0:
        if heap[0] > highest:
            highest = heap[0]
            if goal_s < np.inf and highest > first_word:
                break
            if highest > last_word:
                return False
        has_enough = is_nearest_behind and landmarks >= pause.landmarks and goal_s == np.inf
        if has_enough and not within(goals, heap[0] & vertex_mask):
            _leave_frontier(work, size, vertex_mask)
            return False
        word, size = pop_word(heap, size)
        tail = word & vertex_mask
        if within(goals, tail):
            if labels[tail]["clock_s"] < goal_s:
                state["goal"], goal_s = tail, labels[tail]["clock_s"]
            continue
        label = labels[uint64(tail)]
        if label["settled_in"] == generation:
            continue
        label["settled_in"] = generation
        state["settled"] += 1
        prefetch(roadway.spans, label["edge"])
        clock_s, is_behind = label["clock_s"], label["is_behind_landmark"]
        is_landmark = clock_s >= pause.from_s and pause.landmark_at[uint64(tail)] != NO_LANDMARK
        if is_landmark and not is_marked(work, tail):
            landmarks += 1
            if not is_behind and state["landmarks"] < len(work.landmark):
                note_landmark(work, pause.landmark_at[tail], clock_s)
        mark(work, tail)
        left_s = np.int64(word).view(np.float64) - (clock_s - trip.clock_s)
        if left_s < nearest_s:
            state["promised_s"] = clock_s + left_s * unweighting
            nearest_s, is_nearest_behind = left_s, is_behind | is_landmark

        met = state["summarized_until_s"], state["needs_round"]
        is_crowded = size >= len(roadway.edges)  # the heap then has room for each edge only once
        end = signed(labels[uint64(tail + 1)]["first_edge"])
        for edge in range(signed(label["first_edge"]), end):
            prefetch(labels, roadway.edges[uint64(edge)]["head"])
        for edge in range(signed(label["first_edge"]), end):
            head = signed(roadway.edges[uint64(edge)]["head"])
            ahead = labels[uint64(head)]
            known_s = ahead["clock_s"] if ahead["reached"] == generation else np.inf
            is_final = (ahead["settled_in"] == generation) & is_crowded
            if (ahead["open_in"] < generation) | (known_s <= clock_s) | is_final:
                continue
            expect_rank(potential.hierarchy, work.potentials, signed(ahead["rank"]))
            arrival_s = edge_arrival_s(roadway, overlay, work, trip, edge, clock_s)
            if arrival_s < known_s:
                prefetch(roadway.edges, ahead["first_edge"])
                prefetch(roadway.edges, ahead["first_edge"] + 2)
                way_s = way_s_at(potential, work, signed(ahead["rank"]), arrival_s)
                if arrival_s + way_s * unweighting < pause.deadline_s:
                    set_label(work, head, arrival_s, edge)
                    ahead["settled_in"], ahead["is_behind_landmark"] = 0, is_behind | is_landmark
                    key_s = arrival_s - trip.clock_s + way_s
                    size = push_word(heap, size, _word(key_s, head, vertex_mask))
        if within(gates, tail) or within(other_gates, tail):
            leave_gate(roadway.metric, overlay, work, trip, tail, clock_s)
            size = _take_over(roadway, potential, work, trip, size)
        if not (is_behind | is_landmark):
            state["summarized_until_s"], state["needs_round"] = met
    return not potential.until_s < goal_s < np.inf


@kernel()
def _take_over(
    roadway: Roadway, potential: Potential, work: Workspace, trip: Trip, size: int
) -> int:
    """Queue what the steps at either end of a trip have left in Dijkstra's heap."""
    while work.heap.size[0] > 0:
        clock_s, vertex = pop(work.heap)
        work.labels[vertex]["is_behind_landmark"] = False
        if vertex < len(roadway.way_out):
            open_dead_end(roadway, work, vertex)
        key_s = clock_s - trip.clock_s + way_s_from(potential, work, vertex)
        if key_s < np.inf:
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
def _word(key_s: float, vertex: int, vertex_mask: int) -> int:
    """Floats from 0 up sort as their bits do. In a city, the vertex displaces some microseconds."""
    return signed(np.float64(key_s).view(np.int64)) & ~vertex_mask | vertex


@kernel(inline=True)
def _mask_for(count: int) -> int:
    mask = 1
    while mask < count:
        mask = 2 * mask + 1
    return mask
