"""CFCA: search only where the trees of some landmarks near the origin say that a route may run.

Plain CFCA(N) takes the N nearest, and errs when all lie on the wrong side. *Steered* CFCA leans its
ball towards the destination, so it finds the landmarks that lie on the promising ways out.
"""

import numpy as np

from cflat.metric.overlay import Overlay
from cflat.oracle.indexes import Oracle
from cflat.oracle.marking import mark_routes, search_marked
from cflat.runtime.jit import kernel
from cflat.search.aiming import guess_duration_s, init_potentials
from cflat.search.dijkstra import search, set_out
from cflat.search.directed import Pause, never, only_before, search_toward
from cflat.search.hierarchy.meeting import highest_within
from cflat.search.hierarchy.potentials import ANY_RANK
from cflat.search.hierarchy.shortcuts import NO_PARENT
from cflat.search.potential import (
    Potential,
    Slack,
    cut_off,
    first_estimates,
    live_estimates,
    snapshot_estimates,
    window_bounds,
    with_slack,
)
from cflat.search.trip import Trip
from cflat.search.workspace import Workspace, clock_at, save_frontier

# In place of N
EXACT, STEERED = 0, -1
# How a route was found: by step 1 alone under bounds or under estimates, or by all three steps
EXACTLY, BY_ESTIMATES, BY_LANDMARKS = range(3)
NEARLY_BEST = 1.03  # step 1 leaves out the ranks of ways whose bounds exceed the guess by more
# Live estimates need the arrival, to tell where the speeds fade. A late guess errs on the low side.
MOST_GUESSES, GOOD_GUESS_S = 3, 20.0
BRIEF_S = 2400.0  # for live speeds to last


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
def live_cfca(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, from_s: float
) -> tuple[float, int]:
    """Steer by the live estimates, and take only the landmarks reached from a clock time on."""
    roadway = oracle.roadway
    set_out(roadway.metric, overlay, work, trip)
    guess_s = trip.clock_s + guess_duration_s(roadway, oracle.hierarchies, overlay, work, trip)
    if guess_s == np.inf:
        return np.inf, EXACTLY
    is_long = _outlasts_speeds(oracle, trip, guess_s)
    for _ in range(1 if is_long else MOST_GUESSES):
        estimates = _under_speeds(oracle, trip, guess_s, is_long)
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
        estimates = _under_speeds(oracle, trip, guess_s, _outlasts_speeds(oracle, trip, guess_s))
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
    if highest == NO_PARENT or len(overlay.events) > 2:  # a detour may need any
        highest = ANY_RANK
    weight = 1 - (1 - steering.weight) * min(steering.sure_after_s / max(duration_s, 1), 1)
    estimates = first_estimates(typical, trip, trip.clock_s + duration_s, weight, highest)
    init_potentials(roadway, estimates, overlay, work, trip)
    is_over = search_toward(roadway, estimates, overlay, work, trip, _pause(oracle, 0.0))
    return BY_ESTIMATES if is_over else BY_LANDMARKS


@kernel(inline=True)
def _outlasts_speeds(oracle: Oracle, trip: Trip, arrival_s: float) -> bool:
    """Tell whether they soon fade, and the trip goes on past the live estimates' last lane."""
    faded_s = oracle.gains.until_s - trip.driver.clock_zero_s
    is_brief = faded_s - trip.clock_s < BRIEF_S
    return is_brief and arrival_s - trip.clock_s > oracle.steering.live_within_s


@kernel()
def _under_speeds(oracle: Oracle, trip: Trip, arrival_s: float, is_long: bool) -> Potential:
    """A long trip needs the typical estimates, which are lowered until the speeds have faded."""
    steering = oracle.steering
    if not is_long:
        weight, caution = steering.live_weight, steering.live_caution
        return live_estimates(oracle.gains, trip, arrival_s, weight, caution)
    estimates = snapshot_estimates(oracle.hierarchies, trip, arrival_s, steering.weight)
    faded_s = oracle.gains.until_s - trip.driver.clock_zero_s
    return with_slack(estimates, Slack(0.0, steering.live_gain, faded_s))


@kernel(inline=True)
def _pause(oracle: Oracle, from_s: float) -> Pause:
    landmarks = min(oracle.steering.landmarks, len(oracle.patched_round))
    return Pause(oracle.summaries.landmark_at, from_s, landmarks, np.inf)
