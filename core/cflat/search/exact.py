"""The exact search: A* under the tightest bounds that hold until the trip arrives."""

import numpy as np

from cflat.metric.overlay import Overlay
from cflat.runtime.jit import kernel
from cflat.search.aiming import guess_duration_s, init_potentials
from cflat.search.dijkstra import set_out
from cflat.search.directed import never, search_toward
from cflat.search.hierarchy.gains import Gains
from cflat.search.hierarchy.layout import Hierarchies
from cflat.search.potential import (
    bounds_for,
    cut_off,
    snapshot_estimates,
    timed_bounds,
    typical_until_s,
)
from cflat.search.roadway import Roadway
from cflat.search.trip import Trip
from cflat.search.workspace import Workspace, clock_at

LOOSENESS = 1.05  # a trip mostly takes this much longer than its plain bounds say
DETOUR, DETOUR_S = 1.5, 60.0  # plain bounds are first cut off at so many times the guess, and more
SHORT_TRIP_S = 240.0  # plain bounds are tight enough for it
# Timed bounds are first taken for an arrival within this share of the estimate. Each later try is
# for a later span, which is so many times as long.
FIRST_SPAN, GROWTH, TRIES = 0.01, 8, 3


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
