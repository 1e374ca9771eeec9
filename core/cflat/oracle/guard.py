"""The guard, which decides when CFCA's route is good enough under live traffic.

The base summaries know no detours. So a trip is first routed as if nothing were disrupted, and then
driven under the traffic. If that makes hardly a difference, no detour can be much better. If it
does, and the temporal summaries know of all that the trip meets, their detours are searched too.
Whatever remains is searched exactly.

A route that takes longer than the estimates promised may have missed a detour. And where typical
times jump from hour to hour, neither estimates nor summaries follow them. In both cases the guard
proves that no route is much quicker. On a long trip the bounds are too loose for that, so unless
times jump, step 1 goes the whole way under the estimates instead. That also stands in for the exact
search there.

Live speeds are on too many roads for patches, and may be quicker than typical. But they soon fade.
So step 1 runs under the traffic until they have, and the summaries take over from there.
"""

import numpy as np

from cflat.graph.turn_graph import NO_VERTEX
from cflat.metric.overlay import Overlay
from cflat.oracle.cfca import (
    BY_ESTIMATES,
    BY_LANDMARKS,
    EXACT,
    EXACTLY,
    STEERED,
    cfca,
    live_cfca,
    steer_whole_way,
)
from cflat.oracle.drive import Found, drive
from cflat.oracle.indexes import Oracle
from cflat.oracle.marking import repeat_with_detours
from cflat.runtime.jit import kernel
from cflat.search.exact import search_between, search_exactly
from cflat.search.hierarchy.layout import HOUR_S
from cflat.search.potential import has_estimates
from cflat.search.trip import Trip
from cflat.search.workspace import Workspace, clock_at

# By what share of its duration disruptions may change a route before it is looked for anew
GUARD_TOLERANCE = 0.002
PROVEN = 0.009  # the most error that a proof leaves in a route that is as promised
LONG_S = 2 * HOUR_S
USUAL_DELAY = 0.02  # the share by which a doubtful trip is first taken to be late
ROUNDING_S = 1e-3


@kernel()
def route(
    oracle: Oracle,
    overlay: Overlay,
    no_traffic: Overlay,
    work: Workspace,
    trip: Trip,
    landmarks: int,
    found: Found,
) -> None:
    answer, gains = found.answer, oracle.gains
    answer["exact"] = answer["patched"] = False
    depart_s = trip.driver.clock_zero_s + trip.clock_s
    if landmarks != EXACT:
        if depart_s < gains.until_s and has_estimates(gains, depart_s):
            _under_speeds(oracle, overlay, work, trip, found)
            return
        # Only a search knows of a restricted turn that was begun before the trip.
        if trip.origin.vertex == NO_VERTEX and not gains.from_s <= depart_s < gains.until_s:
            is_found = _guarded(oracle, overlay, no_traffic, work, trip, landmarks, found)
            may_gain = depart_s < gains.until_s and gains.from_s < depart_s + answer["duration_s"]
            if is_found and not may_gain:
                return
    answer["exact"], answer["patched"] = True, False
    if len(oracle.hierarchies.rank) > 0:
        arrival_s = search_exactly(oracle.roadway, oracle.hierarchies, gains, overlay, work, trip)
    else:
        arrival_s = cfca(oracle, overlay, work, trip, EXACT, False)[0]
    drive(oracle, overlay, work, trip, arrival_s, found)


@kernel(inline=True)
def _under_speeds(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, found: Found
) -> None:
    """If the patches don't know of all that step 3 meets, step 1 goes the whole way."""
    from_s = oracle.gains.until_s - trip.driver.clock_zero_s
    from_s = from_s if trip.origin.vertex == NO_VERTEX else np.inf
    arrival_s, how = live_cfca(oracle, overlay, work, trip, from_s)
    state, answer, steering = work.state[0], found.answer, oracle.steering
    drive(oracle, overlay, work, trip, arrival_s, found)
    if how == BY_LANDMARKS:
        answer["patched"] = state["summarized_until_s"] < np.inf
        doubt = steering.doubt if answer["patched"] else steering.live_doubt
        is_known = _patches_suffice(oracle, work, trip)
        answer["patched"] &= is_known
        if not (is_known and _is_as_promised(work, trip, doubt, found)):
            _seek_quicker(oracle, overlay, work, trip, True, state["promised_s"], found)
    answer["exact"] = answer["duration_s"] == np.inf


@kernel(inline=True)
def _guarded(
    oracle: Oracle,
    overlay: Overlay,
    no_traffic: Overlay,
    work: Workspace,
    trip: Trip,
    landmarks: int,
    found: Found,
) -> bool:
    """Return whether CFCA has found a route that stands."""
    answer = found.answer
    usual_s, how = cfca(oracle, no_traffic, work, trip, landmarks, False)
    if how == BY_ESTIMATES and work.state[0]["settled"] <= oracle.steering.exact_vertices:
        return False
    arrival_s, met_at_s = drive(oracle, overlay, work, trip, usual_s, found)
    if how == EXACTLY:
        answer["exact"] = usual_s == np.inf or met_at_s == np.inf
        return answer["exact"]
    if usual_s == np.inf:
        return False
    steering, usual_duration_s = oracle.steering, usual_s - trip.clock_s
    evens_out = usual_duration_s > HOUR_S and oracle.hierarchies.roughness[0] < steering.rough
    changeable = steering.long_changeable if evens_out else steering.changeable
    is_steady = usual_duration_s <= changeable * work.state[0]["least_s"]
    is_long = landmarks == STEERED and is_steady and usual_duration_s > LONG_S
    if abs(arrival_s - usual_s) > GUARD_TOLERANCE * usual_duration_s and (
        how == BY_ESTIMATES
        or not _by_detours(oracle, overlay, work, trip, landmarks, met_at_s, found)
    ):
        answer["patched"] = False
        return is_long and _seek_quicker(oracle, overlay, work, trip, False, usual_s, found)
    if landmarks != STEERED or answer["exact"]:
        return True
    is_as_promised = _is_as_promised(work, trip, steering.doubt, found)
    if is_steady and is_as_promised:
        return True
    promised_s = work.state[0]["promised_s"]
    if is_long:
        return _seek_quicker(oracle, overlay, work, trip, False, promised_s, found)
    error = PROVEN if is_as_promised else steering.worth_seeking
    return _prove(oracle, overlay, work, trip, promised_s, error, found)


@kernel(inline=True)
def _is_as_promised(work: Workspace, trip: Trip, doubt: float, found: Found) -> bool:
    promised_s = work.state[0]["promised_s"] - trip.clock_s
    return found.answer["duration_s"] <= (1 + doubt) * promised_s


@kernel(inline=True)
def _prove(
    oracle: Oracle,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    promised_s: float,
    error: float,
    found: Found,
) -> bool:
    """Show that no route is much quicker, or else find the best. Return whether there is one."""
    deadline_s = trip.clock_s + found.answer["duration_s"] / (1 + error)
    if deadline_s == np.inf:
        return False
    roadway, from_s = oracle.roadway, min(_somewhat_late_s(trip, promised_s), deadline_s)
    if search_between(roadway, oracle.hierarchies, overlay, work, trip, from_s, deadline_s):
        arrival_s = clock_at(work, work.state[0]["goal"])
        if arrival_s < np.inf:
            drive(oracle, overlay, work, trip, arrival_s, found)
            found.answer["exact"], found.answer["patched"] = True, False
    return True


@kernel()
def _seek_quicker(
    oracle: Oracle,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    is_live: bool,
    promised_s: float,
    found: Found,
) -> bool:
    """Try all the ways that the estimates give a chance. Return whether there is a route."""
    duration_s = found.answer["duration_s"]
    deadline_s = trip.clock_s + (1 - oracle.steering.worth_seeking) * duration_s
    guess_s = min(_somewhat_late_s(trip, promised_s), deadline_s)
    arrival_s = steer_whole_way(oracle, overlay, work, trip, is_live, guess_s, deadline_s)
    if arrival_s < trip.clock_s + duration_s - ROUNDING_S:
        drive(oracle, overlay, work, trip, arrival_s, found)
        found.answer["patched"] = False
    return found.answer["duration_s"] < np.inf


@kernel(inline=True)
def _somewhat_late_s(trip: Trip, promised_s: float) -> float:
    return promised_s + USUAL_DELAY * (promised_s - trip.clock_s)


@kernel(inline=True)
def _by_detours(
    oracle: Oracle,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    landmarks: int,
    met_at_s: float,
    found: Found,
) -> bool:
    """Follow a search that took no notice of the traffic with one that does, if it can be trusted.

    Step 1's ball mostly holds, and its times are never too late. So it is grown again only if the
    route turns out to be held up inside it.
    """
    if not _patches_suffice(oracle, work, trip):
        return False
    found.answer["patched"] = True
    if met_at_s > work.state[0]["last_landmark_s"] and len(oracle.patches.detours) > 0:
        hoped_s = repeat_with_detours(oracle, overlay, work, trip)
        if hoped_s == np.inf:
            return False
        if drive(oracle, overlay, work, trip, hoped_s, found)[0] <= hoped_s + ROUNDING_S:
            return _patches_suffice(oracle, work, trip)
    arrival_s, how = cfca(oracle, overlay, work, trip, landmarks, True)
    drive(oracle, overlay, work, trip, arrival_s, found)
    if how != BY_LANDMARKS:
        found.answer["exact"], found.answer["patched"] = how == EXACTLY, False
        return how == EXACTLY
    return arrival_s < np.inf and _patches_suffice(oracle, work, trip)


@kernel(inline=True)
def _patches_suffice(oracle: Oracle, work: Workspace, trip: Trip) -> bool:
    """Tell whether they know of all that was met, for each landmark and when the trip leaves it."""
    state = work.state[0]
    for landmark in work.landmark[: state["landmarks"]]:
        if oracle.patched_round[landmark] < state["needs_round"]:
            return False
    leaves_s = trip.driver.clock_zero_s + state["last_landmark_s"]
    return leaves_s <= state["summarized_until_s"]
