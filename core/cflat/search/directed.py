"""A* under the hierarchies' potentials: the exact search, and step 1 of steered CFCA.

A search takes `set_out`, `init_potentials` and `search_toward` in turn.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.adjacency import NO_JUNCTION
from cflat.graph.points import Point
from cflat.graph.turn_graph import NO_EDGE, NO_VERTEX, edge_onto, vertices_at
from cflat.metric.costs import Metric
from cflat.metric.overlay import Overlay, edge_least_s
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
from cflat.search.hierarchy.customization import MARGIN
from cflat.search.hierarchy.gains import Gains
from cflat.search.hierarchy.layout import HOUR_S, Hierarchies, Hierarchy
from cflat.search.hierarchy.meeting import drive_way, meet
from cflat.search.hierarchy.potentials import (
    Potentials,
    add_target,
    climb,
    expect_rank,
    forget,
    potential_s,
    weigh_lanes,
)
from cflat.search.hierarchy.shortcuts import DOWN, UP
from cflat.search.potential import (
    Potential,
    bounds_for,
    cut_off,
    in_window,
    snapshot_estimates,
    timed_bounds,
    typical_until_s,
    window_bounds,
)
from cflat.search.roadway import Roadway
from cflat.search.stretches import forget_met
from cflat.search.trip import Trip, gates_of
from cflat.search.workspace import (
    NO_LANDMARK,
    Workspace,
    clock_at,
    is_marked,
    mark,
    note_landmark,
    set_label,
)

USUAL_TRIP_S = 2700.0  # for the window of the first guess
LOOSENESS = 1.05  # a trip mostly takes this much longer than its plain bounds say
DETOUR, DETOUR_S = 1.5, 60.0  # plain bounds are first cut off at so many times the guess, and more
SHORT_TRIP_S = 240.0  # plain bounds are tight enough for it
# Timed bounds are first taken for an arrival within this share of the estimate. Each later try is
# for a later span, which is so many times as long.
FIRST_SPAN, GROWTH, TRIES = 0.01, 8, 3


class Pause(NamedTuple):
    """When a search stops short of the destination."""

    landmark_at: Array
    from_s: float  # the clock time from which landmarks count
    landmarks: int  # how many must be settled
    deadline_s: float  # it takes only the ways that could arrive sooner


@kernel(inline=True)
def search_exactly(
    roadway: Roadway,
    hierarchies: Hierarchies,
    gains: Gains,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
) -> float:
    """Return the earliest arrival. A trip that outlasts its bounds starts again with others."""
    set_out(roadway.metric, overlay, work, trip)
    duration_s, limit_s = (
        guess_duration_s(roadway, hierarchies, overlay, work, trip),
        typical_until_s(gains, trip),
    )
    if duration_s == np.inf:
        return np.inf
    if SHORT_TRIP_S < duration_s < limit_s - trip.clock_s and _by_timed_bounds(
        roadway, hierarchies, overlay, work, trip, duration_s, limit_s
    ):
        return clock_at(work, work.state[0]["goal"])
    cut_s = trip.clock_s + DETOUR * duration_s + DETOUR_S
    while True:
        bounds = cut_off(bounds_for(hierarchies, gains, overlay, trip, duration_s), trip, cut_s)
        set_out(roadway.metric, overlay, work, trip)
        promised_s = init_potentials(roadway, bounds, overlay, work, trip)
        duration_s, cut_s = LOOSENESS * (promised_s - trip.clock_s), np.inf
        if not bounds.until_s < trip.clock_s + duration_s < np.inf:
            if search_toward(roadway, bounds, overlay, work, trip, never(roadway)):
                return clock_at(work, work.state[0]["goal"])
            duration_s = LOOSENESS * (bounds.until_s - trip.clock_s) + 1


@kernel()
def guess_duration_s(
    roadway: Roadway, typical: Hierarchies, overlay: Overlay, work: Workspace, trip: Trip
) -> float:
    """Go on from `set_out`, and guess the duration under typical traffic. Note its plain bound.

    Both are infinite if there is no route at any time.
    """
    bounds = window_bounds(typical, trip, USUAL_TRIP_S, 1.0, 0.0, np.inf).hierarchy
    forward, backward, direct_s = work.later_potentials, work.potentials, np.inf
    _set_targets(roadway, bounds, backward, np.inf, overlay, work, trip)
    forget(forward, np.inf)
    for place in range(work.heap.size[0]):
        vertex, after_s = work.heap.item[place], work.heap.key[place] - trip.clock_s
        if vertex < len(work.labels) - 1:
            add_target(bounds, forward, UP, vertex, after_s)
        else:
            direct_s = min(direct_s, after_s)
    top, least_s = meet(bounds, forward, backward)
    work.state[0]["least_s"] = min(least_s, direct_s)
    if not least_s < direct_s:
        return direct_s
    hours = snapshot_estimates(typical, trip, trip.clock_s + DETOUR * least_s, 1.0).hierarchy
    past_hour_s = trip.clock_s % HOUR_S
    return drive_way(bounds, hours, forward, backward, top, past_hour_s) - past_hour_s


@kernel(inline=True)
def _by_timed_bounds(
    roadway: Roadway,
    hierarchies: Hierarchies,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    guess_s: float,
    limit_s: float,
) -> bool:
    """Go on from `set_out`, with a guess at the duration. Return whether the search is over."""
    estimates = snapshot_estimates(hierarchies, trip, trip.clock_s + guess_s, 1.0)
    arrival_s = init_potentials(roadway, estimates, overlay, work, trip)
    span_s = 2 * FIRST_SPAN * (arrival_s - trip.clock_s)
    from_s = arrival_s - span_s / 2
    for _ in range(TRIES):
        if not from_s + span_s < limit_s:
            break
        if search_between(roadway, hierarchies, overlay, work, trip, from_s, from_s + span_s):
            return True
        from_s, span_s = from_s + span_s, GROWTH * span_s
    return False


@kernel()
def search_between(
    roadway: Roadway,
    hierarchies: Hierarchies,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    from_s: float,
    until_s: float,
) -> bool:
    """Find the best route, or else return False if none arrives by the second time.

    It is quickest for a route that arrives between the two. No road may be quicker than typical.
    """
    bounds = timed_bounds(hierarchies, trip, from_s, until_s)
    set_out(roadway.metric, overlay, work, trip)
    init_potentials(roadway, bounds, overlay, work, trip)
    return search_toward(roadway, bounds, overlay, work, trip, never(roadway))


@kernel(inline=True)
def only_before(roadway: Roadway, deadline_s: float) -> Pause:
    return Pause(roadway.way_out, np.inf, 1, deadline_s)


@kernel(inline=True)
def never(roadway: Roadway) -> Pause:
    return only_before(roadway, np.inf)


@kernel()
def init_potentials(
    roadway: Roadway, potential: Potential, overlay: Overlay, work: Workspace, trip: Trip
) -> float:
    """Return the arrival that they promise, unweighted."""
    hierarchy, heap, arrival_s = potential.hierarchy, work.heap, np.inf
    if len(hierarchy.lanes) > 0:
        weigh_lanes(work.potentials, potential.blend, len(hierarchy.lanes))
    _set_targets(roadway, hierarchy, work.potentials, potential.horizon_s, overlay, work, trip)
    climb(hierarchy, work.potentials, potential.highest)
    if potential.later_s < np.inf:
        later, potentials = in_window(hierarchy, potential.later_window), work.later_potentials
        _set_targets(roadway, later, potentials, potential.horizon_s, overlay, work, trip)
        climb(later, potentials, potential.highest)
    for place in range(heap.size[0]):
        way_s = _way_from(potential, work, heap.item[place]) / potential.weight
        arrival_s = min(arrival_s, heap.key[place] + way_s)
    return arrival_s


@kernel()
def _set_targets(
    roadway: Roadway,
    hierarchy: Hierarchy,
    potentials: Potentials,
    horizon_s: float,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
) -> None:
    forget(potentials, horizon_s)
    metric, junction = roadway.metric, trip.destination.junction
    first, end = (0, 0) if junction == NO_JUNCTION else vertices_at(metric.turns, junction)
    for vertex in range(first, end):
        add_target(hierarchy, potentials, DOWN, vertex, 0.0)
        _open_dead_end(roadway, work, vertex)
    for point in trip.destination.points:
        first, end = gates_of(metric, point)
        for gate in range(first, end):
            edge = edge_onto(metric.turns, gate, signed(metric.graph.arc_link[point.arc]))
            if edge != NO_EDGE:
                left_s = least_to_s(metric, overlay, edge, point)
                add_target(hierarchy, potentials, DOWN, gate, left_s)
                _open_dead_end(roadway, work, gate)


@kernel(inline=True)
def least_to_s(metric: Metric, overlay: Overlay, edge: int, point: Point) -> float:
    """Bound the time from an edge's start to a point: the edge's best, less the rest's worst."""
    first_arc, link = metric.graph.first_arc, metric.graph.arc_link[point.arc]
    if point.arc == first_arc[link] and point.share == 0:
        return 0.0  # not even the turn is made
    worst_s = metric.functions.arc_worst_s
    least_s = MARGIN * edge_least_s(metric, overlay, edge) + point.share * worst_s[point.arc]
    for arc in range(point.arc, first_arc[link + 1]):
        least_s -= worst_s[arc]
    return max(least_s, 0.0)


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
                way_s = _way_s(potential, work, signed(ahead["rank"]), arrival_s)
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
            _open_dead_end(roadway, work, vertex)
        key_s = clock_s - trip.clock_s + _way_from(potential, work, vertex)
        if key_s < np.inf:
            size = push_word(
                work.word_heap, size, _word(key_s, vertex, _mask_for(len(work.labels)))
            )
    return size


@kernel()
def _way_from(potential: Potential, work: Workspace, vertex: int) -> float:
    """Take one that has been reached, or the label of a destination inside a link."""
    label = work.labels[vertex]
    is_vertex = vertex < len(work.labels) - 1
    return _way_s(potential, work, signed(label["rank"]), label["clock_s"]) if is_vertex else 0.0


@kernel(inline=True)
def _way_s(potential: Potential, work: Workspace, rank: int, clock_s: float) -> float:
    window, potentials = potential.hierarchy.window, work.potentials
    if clock_s >= potential.later_s:
        window, potentials = potential.later_window, work.later_potentials
    way_s = potential_s(in_window(potential.hierarchy, window), potentials, rank)
    return max(potential.weight * way_s - potential.slack_s, 0.0)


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
