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
from cflat.search.directed import (
    Pause,
    guess_duration_s,
    init_potentials,
    never,
    only_before,
    search_toward,
)
from cflat.search.hierarchy.gains import Gains
from cflat.search.hierarchy.layout import Hierarchies
from cflat.search.hierarchy.meeting import highest_within
from cflat.search.hierarchy.potentials import ANY_RANK
from cflat.search.hierarchy.shortcuts import NO_PARENT
from cflat.search.potential import (
    cut_off,
    first_estimates,
    live_estimates,
    snapshot_estimates,
    window_bounds,
)
from cflat.search.roadway import SLOTS_AT_HAND, Roadway, expect_times, tail_in_slot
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
# How a route was found: by step 1 alone under bounds or under estimates, or by all three steps
EXACTLY, BY_ESTIMATES, BY_LANDMARKS = range(3)
NEARLY_BEST = 1.03  # step 1 leaves out the ranks of ways whose bounds exceed the guess by more
# Live estimates need the arrival, to tell where the speeds fade. A late guess errs on the low side.
MOST_GUESSES, GOOD_GUESS_S = 3, 20.0


class Steering(NamedTuple):
    weight: float  # of step 1's estimates. At 1, it would settle only the route that looks best.
    sure_after_s: float  # on longer trips, the weight tends to 1
    landmarks: int  # that it settles
    # A trip is as quickly searched exactly if it is so short, or if step 1 arrives with so few.
    exact_within_s: float
    exact_vertices: int
    doubt: float  # a route that takes this share longer than step 1 promised is checked
    worth_seeking: float  # the share that another route must then be able to gain
    # Live estimates are rougher, and cautious.
    live_weight: float
    live_doubt: float
    live_caution: float  # 0 takes each shortcut at its middle, and 1 at its best
    # Traffic is too changeable for estimates where a route takes this many times its plain bound.
    changeable: float
    rough: float  # on a map that is less so, their errors cancel out over an hour


class Oracle(NamedTuple):
    roadway: Roadway
    summaries: Summaries
    hierarchies: Hierarchies
    patches: Patches
    patched_round: Array  # per landmark, the last round of covers that its patch is good for
    gains: Gains
    steering: Steering


@kernel()
def cfca(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, landmarks: int, patched: bool
) -> tuple[float, int]:
    """Return the arrival along the best route that the landmarks suggest, and how it was found.

    With no landmarks to look for, it is Dijkstra's search.
    """
    how = find_landmarks(oracle, overlay, work, trip, landmarks)
    if how != BY_LANDMARKS:
        return clock_at(work, work.state[0]["goal"]), how
    if len(oracle.patches.detours) > 0:
        save_frontier(work)
    mark_routes(oracle, work, trip, patched)
    return search_marked(oracle, overlay, work, trip), how


@kernel()
def repeat_with_detours(oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip) -> float:
    """Add the patches' suggestions to the last CFCA's, and redo its step 3 under an overlay."""
    return_to_frontier(work)
    _mark_suggested(oracle, work, trip, work.state[0]["queued"], True)
    return search_marked(oracle, overlay, work, trip)


@kernel()
def live_cfca(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, from_s: float
) -> tuple[float, int]:
    """Steer by the live estimates, and take only the landmarks reached from a clock time on."""
    roadway, steering = oracle.roadway, oracle.steering
    set_out(roadway.metric, overlay, work, trip)
    guess_s = trip.clock_s + guess_duration_s(roadway, oracle.hierarchies, overlay, work, trip)
    if guess_s == np.inf:
        return np.inf, EXACTLY
    for _ in range(MOST_GUESSES):
        estimates = live_estimates(
            oracle.gains, trip, guess_s, steering.live_weight, steering.live_caution
        )
        promised_s = init_potentials(roadway, estimates, overlay, work, trip)
        if promised_s < guess_s + GOOD_GUESS_S and guess_s < promised_s + 3 * GOOD_GUESS_S:
            break
        guess_s = promised_s + GOOD_GUESS_S
    if search_toward(roadway, estimates, overlay, work, trip, _pause(oracle, from_s)):
        return clock_at(work, work.state[0]["goal"]), BY_ESTIMATES
    mark_routes(oracle, work, trip, len(oracle.patches.detours) > 0)
    return search_marked(oracle, overlay, work, trip), BY_LANDMARKS


@kernel()
def steer_whole_way(
    oracle: Oracle,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    is_live: bool,
    guess_s: float,
    deadline_s: float,
) -> float:
    """Run step 1 without landmarks, on the ways that could arrive before a deadline."""
    roadway, steering = oracle.roadway, oracle.steering
    estimates = snapshot_estimates(oracle.hierarchies, trip, guess_s, steering.weight)
    if is_live:
        estimates = live_estimates(
            oracle.gains, trip, guess_s, steering.weight, steering.live_caution
        )
    set_out(roadway.metric, overlay, work, trip)
    init_potentials(roadway, estimates, overlay, work, trip)
    search_toward(roadway, estimates, overlay, work, trip, only_before(roadway, deadline_s))
    return clock_at(work, work.state[0]["goal"])


@kernel(inline=True)
def find_landmarks(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, landmarks: int
) -> int:
    """Step 1. Return BY_LANDMARKS unless it has ended the search."""
    roadway, typical, steering = oracle.roadway, oracle.hierarchies, oracle.steering
    set_out(roadway.metric, overlay, work, trip)
    if landmarks != STEERED:
        is_over = search(
            roadway, overlay, work, trip, oracle.summaries.landmark_at, landmarks, False
        )
        return EXACTLY if is_over else BY_LANDMARKS
    duration_s = guess_duration_s(roadway, typical, overlay, work, trip)
    if duration_s == np.inf:
        return EXACTLY
    most_s = NEARLY_BEST * max(duration_s, work.state[0]["least_s"])
    highest = highest_within(work.later_potentials, work.potentials, most_s)
    if duration_s <= steering.exact_within_s or highest == NO_PARENT:
        bounds = window_bounds(typical, trip, 2 * duration_s, 1.0, 0.0, np.inf)
        bounds = cut_off(bounds, trip, trip.clock_s + 2 * duration_s)
        init_potentials(roadway, bounds, overlay, work, trip)
        if search_toward(roadway, bounds, overlay, work, trip, never(roadway)):
            return EXACTLY
        set_out(roadway.metric, overlay, work, trip)
    if highest == NO_PARENT or len(overlay.events) > 2:
        highest = ANY_RANK
    weight = 1 - (1 - steering.weight) * min(steering.sure_after_s / max(duration_s, 1), 1)
    estimates = first_estimates(typical, trip, trip.clock_s + duration_s, weight, highest)
    init_potentials(roadway, estimates, overlay, work, trip)
    is_over = search_toward(roadway, estimates, overlay, work, trip, _pause(oracle, 0.0))
    return BY_ESTIMATES if is_over else BY_LANDMARKS


@kernel(inline=True)
def _pause(oracle: Oracle, from_s: float) -> Pause:
    landmarks = min(oracle.steering.landmarks, len(oracle.patched_round))
    return Pause(oracle.summaries.landmark_at, from_s, landmarks, np.inf)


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
    _expect_marked(oracle.roadway, work)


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
    roadway, patches, state = oracle.roadway, oracle.patches, work.state[0]
    done = 0
    while done < state["queued"]:
        vertex = signed(work.queue[uint64(done)])
        prefetch(roadway.tails_at, SLOTS_AT_HAND * vertex)
        prefetch(work.labels, vertex)
        prefetch(work.labels, vertex + 1)
        followed = NO_SLOT
        for index in range(state["landmarks"]):
            landmark, phase_s = work.landmark[index], work.landmark_phase_s[index]
            if done >= walked:
                for slot in predecessors(oracle.summaries, landmark, vertex, phase_s):
                    if slot != followed and slot != NO_SLOT:
                        _enqueue(work, tail_in_slot(roadway, vertex, slot))
                        followed = slot
            if patched:
                step = int((trip.driver.clock_zero_s + work.landmark_clock_s[index]) / STEP_S)
                first, end = detours_at(patches, landmark, vertex, work.last_detour[index])
                work.last_detour[index] = first
                for at in range(first, end):
                    detour = patches.detours[at]
                    if applies(detour, step):
                        _enqueue(work, tail_in_slot(roadway, vertex, detour["slot"]))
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


@kernel()
def _expect_marked(roadway: Roadway, work: Workspace) -> None:
    """Call for all that step 3 will read. It would wait for each piece in turn."""
    state, labels = work.state[0], work.labels
    queue = work.queue[: state["queued"]]
    for vertex in queue:
        prefetch(roadway.edges, labels[uint64(vertex)]["first_edge"])
        prefetch(roadway.edges, labels[uint64(vertex + 1)]["first_edge"] - 1)
    first_s = max(state["last_landmark_s"], 0.0)
    clock_s = max(state["promised_s"], first_s)
    step_s = (clock_s - first_s) / len(queue)
    for vertex in queue:
        end = signed(labels[uint64(vertex + 1)]["first_edge"])
        for edge in range(signed(labels[uint64(vertex)]["first_edge"]), end):
            if is_marked(work, signed(roadway.edges[uint64(edge)]["head"])):
                expect_times(roadway, roadway.edges[uint64(edge)], clock_s)
                prefetch(roadway.spans, edge)
        clock_s -= step_s
