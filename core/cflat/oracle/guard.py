"""The guard, which decides when CFCA's route is good enough under live traffic.

The base summaries know no detours. So a trip is first routed as if nothing were disrupted, and then
driven under the traffic. If that makes hardly a difference, no detour can be much better. If it
does, and the temporal summaries know of all that the trip meets, their detours are searched too.
Whatever remains is searched exactly.
"""

import numpy as np

from cflat.graph.turn_graph import NO_VERTEX
from cflat.metric.overlay import Overlay, has_gains
from cflat.oracle.cfca import EXACT, Oracle, cfca, repeat_with_detours
from cflat.oracle.drive import Found, drive
from cflat.runtime.jit import kernel
from cflat.search.directed import search_exactly
from cflat.search.trip import Trip
from cflat.search.workspace import Workspace

# By what share of its duration disruptions may change a route before it is looked for anew
GUARD_TOLERANCE = 0.002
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
    answer = found.answer
    answer["exact"] = answer["patched"] = False
    is_gaining = has_gains(overlay, trip.driver.clock_zero_s + trip.clock_s)
    # Only a search knows of a restricted turn that was begun before the trip.
    if landmarks != EXACT and trip.origin.vertex == NO_VERTEX:
        usual_s, exact = cfca(oracle, no_traffic, work, trip, landmarks, False)
        arrival_s, met_at_s = drive(oracle, overlay, work, trip, usual_s, found)
        if exact:
            answer["exact"] = usual_s == np.inf or (met_at_s == np.inf and not is_gaining)
            if answer["exact"]:
                return
        elif usual_s < np.inf:
            if abs(arrival_s - usual_s) <= GUARD_TOLERANCE * (usual_s - trip.clock_s):
                return
            is_found = _by_detours(oracle, overlay, work, trip, landmarks, met_at_s, found)
            answer["patched"] = is_found and not answer["exact"]
            if is_found:
                return
    answer["exact"] = True
    if len(oracle.hierarchies.first) > 0:
        arrival_s = search_exactly(oracle.roadway, oracle.hierarchies, overlay, work, trip)
    else:
        arrival_s = cfca(oracle, overlay, work, trip, EXACT, False)[0]
    drive(oracle, overlay, work, trip, arrival_s, found)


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
    if met_at_s > work.state[0]["last_landmark_s"] and len(oracle.patches.detours) > 0:
        hoped_s = repeat_with_detours(oracle, overlay, work, trip)
        if hoped_s == np.inf:
            return False
        if drive(oracle, overlay, work, trip, hoped_s, found)[0] <= hoped_s + ROUNDING_S:
            return _patches_suffice(oracle, work, trip)
    arrival_s, exact = cfca(oracle, overlay, work, trip, landmarks, True)
    drive(oracle, overlay, work, trip, arrival_s, found)
    if exact:
        found.answer["exact"] = not has_gains(overlay, trip.driver.clock_zero_s + trip.clock_s)
        return found.answer["exact"]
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
