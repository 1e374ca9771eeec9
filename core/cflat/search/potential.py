"""Choose the potential that steers a trip's A*."""

from typing import NamedTuple

import numpy as np

from cflat.metric.overlay import Overlay, local_s
from cflat.runtime.jit import Array, frozen, kernel, signed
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
from cflat.search.hierarchy.layout import (
    HOUR_S,
    MOST_LANES,
    NO_ROW,
    Hierarchies,
    Hierarchy,
    window_for,
)
from cflat.search.hierarchy.potentials import ANY_RANK, Blend
from cflat.search.trip import Trip

FAR_S = 1e12  # a lane whose weight takes this long to fall holds for good
# Estimates reach so many times as far as the trip is thought to take, and so much more.
HORIZON, LIVE_HORIZON, HORIZON_S = 1.3, 2.0, 60.0
# Cautions
AT_MIDDLE, THROUGHOUT, ON_AVERAGE = 0.0, 1.0, -1.0
HOURS_S, LIVE_INSTANTS_S = frozen((HOUR_S * np.arange(float(MOST_LANES)), np.array(ESTIMATED_AT_S)))


class Slack(NamedTuple):
    """What quick roads may gain: so much, and a share of what is left until a clock time."""

    fixed_s: float
    share: float
    until_s: float


class Later(NamedTuple):
    """A window that takes over at a clock time."""

    window: int
    from_s: float


class Extent(NamedTuple):
    """Where a hierarchy's times and its ranks are cut off."""

    horizon_s: float
    highest: int


NO_SLACK, NO_LATER, WHOLE = Slack(0.0, 0.0, 0.0), Later(NO_ROW, np.inf), Extent(np.inf, ANY_RANK)


class Potential(NamedTuple):
    """It is `weight` times a hierarchy's time to the destination, less the slack."""

    hierarchy: Hierarchy
    blend: Blend
    weight: float
    slack: Slack
    later: Later
    # It tells which vertices are reached too late for an arrival at any time between these.
    from_s: float
    until_s: float
    extent: Extent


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
    hierarchy = _hierarchy(typical, typical.bound_at[:0], window, 1.0)
    return _plain(hierarchy, weight, slack_s, until_s, NO_LATER)


@kernel()
def timed_bounds(typical: Hierarchies, trip: Trip, from_s: float, until_s: float) -> Potential:
    """Return those of typical traffic for an arrival between two clock times."""
    if until_s + HOUR_S > trip.driver.change_s:
        return cut_off(window_bounds(typical, trip, np.inf, 1.0, 0.0, until_s), trip, until_s)
    lanes, zero_s = _hourly(typical, typical.bound_at, trip, until_s)
    hierarchy = _hierarchy(typical, lanes, window_for(typical, trip.clock_s, until_s)[0], 1.0)
    blend = Blend(zero_s, HOURS_S, float(HOUR_S), THROUGHOUT, THROUGHOUT, from_s, until_s)
    bounds = Potential(hierarchy, blend, 1.0, NO_SLACK, NO_LATER, from_s, until_s, WHOLE)
    return cut_off(bounds, trip, until_s)


@kernel(inline=True)
def cut_off(bounds: Potential, trip: Trip, arrival_s: float) -> Potential:
    """Return bounds that are quicker to work out, and give up on arrivals after a clock time."""
    hierarchy, blend, weight, slack, later, from_s, until_s, _ = bounds
    extent = Extent((arrival_s - trip.clock_s + slack.fixed_s + 1) / weight, ANY_RANK)
    return Potential(
        hierarchy, blend, weight, slack, later, from_s, min(until_s, arrival_s), extent
    )


@kernel()
def snapshot_estimates(
    typical: Hierarchies, trip: Trip, arrival_s: float, weight: float
) -> Potential:
    """Take the full hours that span the trip if it arrives as guessed."""
    lanes, zero_s = _hourly(typical, typical.estimate_at, trip, arrival_s)
    scale = typical.scale[_hour_at(typical, trip, (trip.clock_s + arrival_s + HOUR_S) / 2)]
    blend = Blend(zero_s, HOURS_S, FAR_S, ON_AVERAGE, ON_AVERAGE, arrival_s, arrival_s)
    return _estimates(_hierarchy(typical, lanes, NO_ROW, scale), blend, weight, trip, HORIZON)


@kernel(inline=True)
def first_estimates(
    typical: Hierarchies, trip: Trip, arrival_s: float, weight: float, highest: int
) -> Potential:
    """Return some that are quicker to work out, and know only of ways that are nearly the best."""
    estimates = snapshot_estimates(typical, trip, arrival_s, weight)
    hierarchy, is_level = estimates.hierarchy, True
    for row in hierarchy.lanes:
        is_level &= row == hierarchy.lanes[0]
    if is_level:
        row = signed(hierarchy.lanes[0])
        hierarchy = _hierarchy(typical, hierarchy.lanes[:0], row, hierarchy.scale)
    extent = Extent(estimates.extent.horizon_s, highest)
    return Potential(
        hierarchy, estimates.blend, weight, NO_SLACK, NO_LATER, -np.inf, np.inf, extent
    )


@kernel(inline=True)
def with_slack(estimates: Potential, slack: Slack) -> Potential:
    hierarchy, blend, weight, _, later, from_s, until_s, extent = estimates
    return Potential(hierarchy, blend, weight, slack, later, from_s, until_s, extent)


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
    return _plain(hierarchy, 1.0, 0.0, until_s, Later(later_window, later_s))


@kernel(inline=True)
def in_window(hierarchy: Hierarchy, window: int) -> Hierarchy:
    rank, parent, spans, head, times, rises, lanes, _, scale = hierarchy
    return Hierarchy(rank, parent, spans, head, times, rises, lanes, window, scale)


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
    zero_s = anchor_s - trip.driver.clock_zero_s
    blend = Blend(zero_s, LIVE_INSTANTS_S, FAR_S, caution, AT_MIDDLE, arrival_s, arrival_s)
    return _estimates(hierarchy, blend, weight, trip, LIVE_HORIZON)


@kernel(inline=True)
def _estimates(
    hierarchy: Hierarchy, blend: Blend, weight: float, trip: Trip, horizon: float
) -> Potential:
    extent = Extent(horizon * (blend.last_s - trip.clock_s) + HORIZON_S, ANY_RANK)
    return Potential(hierarchy, blend, weight, NO_SLACK, NO_LATER, -np.inf, np.inf, extent)


@kernel(inline=True)
def _plain(
    hierarchy: Hierarchy, weight: float, slack_s: float, until_s: float, later: Later
) -> Potential:
    blend, slack = (
        Blend(0.0, HOURS_S, FAR_S, AT_MIDDLE, AT_MIDDLE, 0.0, 0.0),
        Slack(slack_s, 0.0, 0.0),
    )
    return Potential(hierarchy, blend, weight, slack, later, -np.inf, until_s, WHOLE)


@kernel(inline=True)
def _hierarchy(typical: Hierarchies, lanes: Array, window: int, scale: float) -> Hierarchy:
    rank, parent, spans, head, least, rises = typical[:6]
    return Hierarchy(rank, parent, spans, head, least, rises, lanes, window, scale)


@kernel(inline=True)
def _hourly(typical: Hierarchies, row_at: Array, trip: Trip, until_s: float) -> tuple[Array, float]:
    """Return the rows from the departure's hour to that after a time, and the first's instant."""
    zero_s, hour = trip.clock_s // HOUR_S * HOUR_S, _hour_at(typical, trip, trip.clock_s)
    count = signed(min(max(until_s - zero_s, 0) / HOUR_S + 2, MOST_LANES))
    return row_at[hour : hour + count], zero_s


@kernel(inline=True)
def _hour_at(typical: Hierarchies, trip: Trip, clock_s: float) -> int:
    return signed(local_s(trip.driver, clock_s) / HOUR_S) % len(typical.scale)
