"""Choose the potential that steers a trip's A*."""

from typing import NamedTuple

import numpy as np

from cflat.metric.overlay import Overlay, local_s
from cflat.runtime.jit import kernel, signed
from cflat.search.hierarchy.gains import (
    ALWAYS,
    BOUNDED_WITHIN_S,
    ESTIMATED_AT_S,
    FADED,
    FIRST_DEPARTURE_S,
    LAST_DEPARTURE_S,
    LONG,
    MOST_SLACK_S,
    SOON,
    Gains,
)
from cflat.search.hierarchy.potentials import (
    HOUR_S,
    NO_LANES,
    NO_ROW,
    Blend,
    Hierarchies,
    Hierarchy,
    window_for,
)
from cflat.search.trip import Trip

USUAL_TRIP_S = 2700.0  # the first guess
FAR_S = 1e12  # a lane whose weight takes this long to fall holds for good
AT_MIDDLE, THROUGHOUT = (0.0,) * 5, (1.0,) * 5  # cautions
NO_BLEND = Blend((0.0,) * 6, AT_MIDDLE, 0.0, 0.0)


class Potential(NamedTuple):
    """It is `weight` times a hierarchy's time to the destination, less `slack_s`."""

    hierarchy: Hierarchy
    blend: Blend
    weight: float
    slack_s: float
    # It tells which vertices are reached too late for an arrival at any time between these.
    from_s: float
    until_s: float
    later_window: int  # which takes over at `later_s`
    later_s: float


@kernel(inline=True)
def window_bounds(
    typical: Hierarchies,
    trip: Trip,
    duration_s: float,
    weight: float,
    slack_s: float,
    limit_s: float,
) -> Potential:
    """Return the tightest plain bounds of typical traffic that hold for so long, up to a limit."""
    arrival_s = trip.clock_s + duration_s
    needed_s = arrival_s if arrival_s <= trip.driver.change_s else np.inf
    window, until_s = window_for(typical, trip.clock_s, needed_s)
    until_s = min(until_s, limit_s, trip.driver.change_s if until_s < np.inf else np.inf)
    hierarchy = _hierarchy(typical, NO_LANES, window, 1.0)
    return Potential(hierarchy, NO_BLEND, weight, slack_s, -np.inf, until_s, NO_ROW, np.inf)


@kernel()
def timed_bounds(typical: Hierarchies, trip: Trip, from_s: float, until_s: float) -> Potential:
    """Return those of typical traffic for an arrival between two clock times."""
    if until_s + HOUR_S > trip.driver.change_s:
        return window_bounds(typical, trip, np.inf, 1.0, 0.0, until_s)
    lanes, instants_s = _snapshots(typical, trip, HOUR_S, HOUR_S)
    hierarchy = _hierarchy(typical, lanes, window_for(typical, trip.clock_s, until_s)[0], 1.0)
    blend = Blend(instants_s, THROUGHOUT, from_s, until_s)
    return Potential(hierarchy, blend, 1.0, 0.0, from_s, until_s, NO_ROW, np.inf)


@kernel(inline=True)
def timed_until_s(trip: Trip) -> float:
    """Return the latest arrival for which timed bounds pay. Past their lanes, they are plain."""
    return trip.clock_s // HOUR_S * HOUR_S + 3.5 * HOUR_S


@kernel()
def snapshot_estimates(
    typical: Hierarchies, trip: Trip, arrival_s: float, weight: float
) -> Potential:
    """Take four full hours at even steps, which span the trip if it arrives as guessed."""
    step_s = HOUR_S * (1 + (arrival_s - trip.clock_s // HOUR_S * HOUR_S) // (3 * HOUR_S))
    lanes, instants_s = _snapshots(typical, trip, step_s, FAR_S)
    scale = typical.scale[_hour_at(typical, trip, (trip.clock_s + arrival_s + HOUR_S) / 2)]
    hierarchy = _hierarchy(typical, lanes, NO_ROW, scale)
    blend = Blend(instants_s, AT_MIDDLE, arrival_s, arrival_s)
    return Potential(hierarchy, blend, weight, 0.0, -np.inf, np.inf, NO_ROW, np.inf)


@kernel()
def bounds_for(
    typical: Hierarchies, gains: Gains, overlay: Overlay, trip: Trip, duration_s: float
) -> Potential:
    """Return the tightest plain bounds under the traffic that hold for so long."""
    zero_s, limit_s = trip.driver.clock_zero_s, typical_until_s(gains, trip)
    depart_s = zero_s + trip.clock_s
    if trip.clock_s + duration_s <= limit_s:
        return window_bounds(typical, trip, duration_s, 1.0, 0.0, limit_s)
    if depart_s >= overlay.live.ends_s and gains.slack_s <= MOST_SLACK_S:
        return window_bounds(typical, trip, duration_s, 1.0, gains.slack_s, np.inf)
    hierarchy, anchor_s, change_s = gains.bounds
    if np.isnan(anchor_s):  # they are still being made
        return window_bounds(typical, trip, np.inf, max(overlay.best_share, 1e-9), 0.0, np.inf)

    window, later_window, until_s = ALWAYS, ALWAYS, np.inf
    for first, later in ((LONG, LONG), (SOON, FADED)):
        last_s = min(anchor_s + BOUNDED_WITHIN_S[first, 1], change_s)
        if anchor_s + BOUNDED_WITHIN_S[first, 0] <= depart_s and depart_s + duration_s <= last_s:
            window, later_window, until_s = first, later, last_s - zero_s
    later_s = anchor_s + BOUNDED_WITHIN_S[FADED, 0] - zero_s if later_window == FADED else np.inf
    hierarchy = in_window(hierarchy, window)
    return Potential(hierarchy, NO_BLEND, 1.0, 0.0, -np.inf, until_s, later_window, later_s)


@kernel(inline=True)
def in_window(hierarchy: Hierarchy, window: int) -> Hierarchy:
    rank, parent, first, head, times, rises, lanes, _, scale = hierarchy
    return Hierarchy(rank, parent, first, head, times, rises, lanes, window, scale)


@kernel(inline=True)
def typical_until_s(gains: Gains, trip: Trip) -> float:
    """Return the clock time until which the trip finds no road quicker than typical."""
    zero_s = trip.driver.clock_zero_s
    return np.inf if zero_s + trip.clock_s >= gains.until_s else gains.from_s - zero_s


@kernel(inline=True)
def has_estimates(gains: Gains, depart_s: float) -> bool:
    return FIRST_DEPARTURE_S <= depart_s - gains.estimates.anchor_s <= LAST_DEPARTURE_S


@kernel(inline=True)
def live_estimates(
    gains: Gains, trip: Trip, arrival_s: float, weight: float, caution: float
) -> Potential:
    """`caution` is for the gap in which speeds fade by default."""
    hierarchy, anchor_s, _ = gains.estimates
    at_s = anchor_s - trip.driver.clock_zero_s
    one_s, two_s, three_s, four_s = ESTIMATED_AT_S
    instants_s = -FAR_S, at_s + one_s, at_s + two_s, at_s + three_s, at_s + four_s, FAR_S
    blend = Blend(instants_s, (0.0, caution, 0.0, 0.0, 0.0), arrival_s, arrival_s)
    return Potential(hierarchy, blend, weight, 0.0, -np.inf, np.inf, NO_ROW, np.inf)


@kernel(inline=True)
def _hierarchy(
    typical: Hierarchies, lanes: tuple[int, int, int, int], window: int, scale: float
) -> Hierarchy:
    rank, parent, first, head, least, rises = typical[:6]
    return Hierarchy(rank, parent, first, head, least, rises, lanes, window, scale)


@kernel(inline=True)
def _snapshots(
    typical: Hierarchies, trip: Trip, step_s: float, margin_s: float
) -> tuple[tuple[int, int, int, int], tuple[float, ...]]:
    """Return the rows of four, from the hour of the departure on, and their blend's instants."""
    one_s = trip.clock_s // HOUR_S * HOUR_S
    two_s, three_s, four_s = one_s + step_s, one_s + 2 * step_s, one_s + 3 * step_s
    rows = (
        signed(typical.snapshot_at[_hour_at(typical, trip, one_s)]),
        signed(typical.snapshot_at[_hour_at(typical, trip, two_s)]),
        signed(typical.snapshot_at[_hour_at(typical, trip, three_s)]),
        signed(typical.snapshot_at[_hour_at(typical, trip, four_s)]),
    )
    return rows, (one_s - margin_s, one_s, two_s, three_s, four_s, four_s + margin_s)


@kernel(inline=True)
def _hour_at(typical: Hierarchies, trip: Trip, clock_s: float) -> int:
    return signed(local_s(trip.driver, clock_s) / HOUR_S) % len(typical.snapshot_at)
