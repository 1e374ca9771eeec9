"""CFCA: search only where the trees of some landmarks near the origin say that a route may run.

Plain CFCA(N) takes the N nearest, and errs when all lie on the wrong side. *Steered* CFCA leans its
ball towards the destination, so it finds the landmarks that lie on the promising ways out.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_SLOT
from cflat.metric.overlay import Overlay, local_s
from cflat.oracle.summaries.layout import Summaries, phase_of, predecessors
from cflat.oracle.summaries.patches import STEP_S, Patches, applies, detours_at
from cflat.runtime.heap import push
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.search.dijkstra import search, set_out
from cflat.search.directed import AStar, search_toward
from cflat.search.hierarchy.potentials import Hierarchies, window_at
from cflat.search.roadway import Roadway
from cflat.search.trip import Trip, last_vertices
from cflat.search.workspace import (
    Workspace,
    clock_at,
    is_marked,
    mark,
    return_to_frontier,
    save_frontier,
)

# In place of N
EXACT, STEERED = 0, -1
# The weight of step 1's A*. At 1, it would settle little but the one route that looks best.
STEERING = 0.95
STEERED_LANDMARKS, MOST_STEERED_LANDMARKS = 4, 6


class Oracle(NamedTuple):
    roadway: Roadway
    summaries: Summaries
    hierarchies: Hierarchies
    patches: Patches
    patched_round: Array  # per landmark, the last round of covers that its patch is good for


@kernel()
def cfca(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, landmarks: int, patched: bool
) -> tuple[float, bool]:
    """Return the arrival along the best route that the landmarks suggest, and whether it is exact.

    It is exact when step 1 ends the search, as it always does with no landmarks to look for.
    """
    is_over, exact_until_s = find_landmarks(oracle, overlay, work, trip, landmarks)
    if is_over:
        arrival_s = clock_at(work, work.state[0]["goal"])
        return (np.inf, False) if exact_until_s < arrival_s < np.inf else (arrival_s, True)
    if len(oracle.patches.detours) > 0:
        save_frontier(work)
    mark_routes(oracle, work, trip, patched)
    return search_marked(oracle, overlay, work, trip), False


@kernel()
def repeat_with_detours(oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip) -> float:
    """Add the patches' suggestions to the last CFCA's, and redo its step 3 under an overlay."""
    return_to_frontier(work)
    _mark_suggested(oracle, work, trip, work.state[0]["queued"], True)
    return search_marked(oracle, overlay, work, trip)


@kernel(inline=True)
def find_landmarks(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, landmarks: int
) -> tuple[bool, float]:
    """Step 1. Return whether it ended the search, and until when such a result is exact."""
    roadway, hierarchies = oracle.roadway, oracle.hierarchies
    landmark_at = oracle.summaries.landmark_at
    if landmarks != STEERED:
        set_out(roadway.metric, overlay, work, trip)
        return search(roadway, overlay, work, trip, landmark_at, landmarks, False), np.inf
    hierarchy, until_s = window_at(hierarchies, roadway.metric.functions.period_s, trip.clock_s)
    most = min(MOST_STEERED_LANDMARKS, len(oracle.patched_round))
    a_star = AStar(hierarchy, STEERING, np.inf, landmark_at, min(STEERED_LANDMARKS, most), most)
    is_over = search_toward(roadway, hierarchies, overlay, work, trip, a_star)
    return is_over, min(until_s, trip.driver.change_s)


@kernel(inline=True)
def mark_routes(oracle: Oracle, work: Workspace, trip: Trip, patched: bool) -> None:
    """Step 2."""
    for index in range(work.state[0]["landmarks"]):
        clock_s = local_s(trip.driver, work.landmark_clock_s[index])
        work.landmark_phase_s[index] = phase_of(oracle.summaries, clock_s)
    for first, end in last_vertices(oracle.roadway.metric, trip.destination):
        for vertex in range(first, end):
            _enqueue(work, vertex)
    _mark_suggested(oracle, work, trip, 0, patched)


@kernel(inline=True)
def search_marked(oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip) -> float:
    """Step 3 goes on from the marked vertices that step 1 has reached."""
    work.heap.size[0] = 0
    for vertex in work.queue[: work.state[0]["queued"]]:
        _resume(work, vertex)
    _resume(work, len(work.labels) - 1)
    landmark_at = oracle.summaries.landmark_at
    search(oracle.roadway, overlay, work, trip, landmark_at, 0, True)
    return clock_at(work, work.state[0]["goal"])


@kernel()
def _mark_suggested(
    oracle: Oracle, work: Workspace, trip: Trip, walked: int, patched: bool
) -> None:
    """Walk back from the queue along every landmark's trees, as far as step 1's ball.

    Vertices are marked, not edges, so step 3 may also use an edge that joins two suggestions. Of
    the first `walked` in the queue, the base summaries' predecessors are marked already.
    """
    turns, patches, state = oracle.roadway.metric.turns, oracle.patches, work.state[0]
    done = 0
    while done < state["queued"]:
        vertex = signed(work.queue[uint64(done)])
        _expect(oracle, work, vertex)
        first_in, followed = turns.first_in[uint64(vertex)], NO_SLOT
        for index in range(state["landmarks"]):
            landmark, phase_s = work.landmark[index], work.landmark_phase_s[index]
            if done >= walked:
                for slot in predecessors(oracle.summaries, landmark, vertex, phase_s):
                    if slot != followed and slot != NO_SLOT:
                        _enqueue(work, turns.in_tail[uint64(first_in + slot)])
                        followed = slot
            if patched:
                step = int((trip.driver.clock_zero_s + work.landmark_clock_s[index]) / STEP_S)
                first, end = detours_at(patches, landmark, vertex, work.last_detour[index])
                work.last_detour[index] = first
                for at in range(first, end):
                    detour = patches.detours[at]
                    if applies(detour, step):
                        _enqueue(work, turns.in_tail[first_in + detour["slot"]])
        done += 1


@kernel(inline=True)
def _enqueue(work: Workspace, vertex: int) -> None:
    if not is_marked(work, vertex):
        mark(work, vertex)
        work.queue[work.state[0]["queued"]] = vertex
        work.state[0]["queued"] += 1


@kernel(inline=True)
def _resume(work: Workspace, node: int) -> None:
    if clock_at(work, node) < np.inf:
        push(work.heap, clock_at(work, node), node)


@kernel(inline=True)
def _expect(oracle: Oracle, work: Workspace, vertex: int) -> None:
    """The walk waits on memory anyway, so it also calls for what step 3 will read."""
    first_out = oracle.roadway.metric.turns.first_out
    first, end = first_out[uint64(vertex)], first_out[uint64(vertex + 1)]
    prefetch(work.labels, vertex)
    prefetch(oracle.roadway.edges, first)
    prefetch(oracle.roadway.edges, end - 1)
