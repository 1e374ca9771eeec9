"""Choose the potential that steers a trip's A*."""

from typing import NamedTuple

import numpy as np

from cflat.metric.costs import Metric
from cflat.metric.overlay import Overlay, local_s
from cflat.runtime.jit import kernel, signed
from cflat.runtime.vectors import QUAD
from cflat.search.hierarchy.gains import (
    ALWAYS,
    BOUNDED_WITHIN_S,
    ESTIMATED_AT_S,
    FADED,
    FIRST_DEPARTURE_S,
    LANES,
    LAST_DEPARTURE_S,
    LONG,
    MOST_SLACK_S,
    SOON,
    Gains,
)
from cflat.search.hierarchy.potentials import HOUR_S, Hierarchies, Hierarchy, Instants, window_for
from cflat.search.trip import Trip

USUAL_TRIP_S = 2700.0  # the first guess
NO_INSTANTS = 0.0, 0.0, 0.0, 0.0


class Potential(NamedTuple):
    """It is `weight` times a lane's time to the destination, less `slack_s`."""

    hierarchy: Hierarchy
    weight: float
    slack_s: float
    until_s: float  # it is a lower bound for the routes that arrive by then
    lane: int
    later_lane: int  # which takes over at `later_s`
    later_s: float
    instants_s: Instants  # of the lanes of estimates


@kernel(inline=True)
def window_bounds(
    metric: Metric,
    typical: Hierarchies,
    trip: Trip,
    duration_s: float,
    weight: float,
    slack_s: float,
) -> Potential:
    """Return the tightest bounds of typical traffic that hold for so long."""
    arrival_s = trip.clock_s + duration_s
    needed_s = arrival_s if arrival_s <= trip.driver.change_s else np.inf
    window, until_s = window_for(typical, metric.functions.period_s, trip.clock_s, needed_s)
    if until_s < np.inf:
        until_s = min(until_s, trip.driver.change_s)
    rank, parent, first, head = typical[:4]
    times, lane = typical.windows[window // QUAD], window % QUAD
    hierarchy = Hierarchy(rank, parent, first, head, times, typical.snapshots[:0], LANES)
    return Potential(hierarchy, weight, slack_s, until_s, lane, lane, np.inf, NO_INSTANTS)


@kernel(inline=True)
def snapshot_estimates(
    typical: Hierarchies, trip: Trip, arrival_s: float, weight: float
) -> Potential:
    """Take four full hours at even steps, which span the trip."""
    start_s = trip.clock_s // HOUR_S * HOUR_S
    step_s = HOUR_S * (1 + (arrival_s - start_s) // (3 * HOUR_S))
    instants_s = start_s, start_s + step_s, start_s + 2 * step_s, start_s + 3 * step_s
    rows = (
        _snapshot_at(typical, trip, instants_s[0]),
        _snapshot_at(typical, trip, instants_s[1]),
        _snapshot_at(typical, trip, instants_s[2]),
        _snapshot_at(typical, trip, instants_s[3]),
    )
    rank, parent, first, head = typical[:4]
    hierarchy = Hierarchy(rank, parent, first, head, typical.least, typical.snapshots, rows)
    return Potential(hierarchy, weight, 0.0, -np.inf, 0, 0, np.inf, instants_s)


@kernel()
def bounds_for(
    metric: Metric,
    typical: Hierarchies,
    gains: Gains,
    overlay: Overlay,
    trip: Trip,
    duration_s: float,
) -> Potential:
    """Return the tightest bounds under the traffic that hold for so long."""
    zero_s = trip.driver.clock_zero_s
    depart_s = zero_s + trip.clock_s
    if depart_s >= gains.until_s:
        return window_bounds(metric, typical, trip, duration_s, 1.0, 0.0)
    if depart_s + duration_s <= gains.from_s:
        own = window_bounds(metric, typical, trip, duration_s, 1.0, 0.0)
        until_s = min(own.until_s, gains.from_s - zero_s)
        return Potential(own.hierarchy, 1.0, 0.0, until_s, own.lane, own.lane, np.inf, NO_INSTANTS)
    if depart_s >= overlay.live.ends_s and gains.slack_s <= MOST_SLACK_S:
        return window_bounds(metric, typical, trip, duration_s, 1.0, gains.slack_s)
    hierarchy, anchor_s, change_s = gains.bounds
    if np.isnan(anchor_s):  # they are still being made
        return window_bounds(metric, typical, trip, np.inf, max(overlay.best_share, 1e-9), 0.0)

    lane, later_lane, until_s = ALWAYS, ALWAYS, np.inf
    for first, later in ((LONG, LONG), (SOON, FADED)):
        last_s = min(anchor_s + BOUNDED_WITHIN_S[first, 1], change_s)
        if anchor_s + BOUNDED_WITHIN_S[first, 0] <= depart_s and depart_s + duration_s <= last_s:
            lane, later_lane, until_s = first, later, last_s - zero_s
    later_s = anchor_s + BOUNDED_WITHIN_S[FADED, 0] - zero_s
    return Potential(hierarchy, 1.0, 0.0, until_s, lane, later_lane, later_s, NO_INSTANTS)


@kernel(inline=True)
def has_estimates(gains: Gains, depart_s: float) -> bool:
    return FIRST_DEPARTURE_S <= depart_s - gains.estimates.anchor_s <= LAST_DEPARTURE_S


@kernel(inline=True)
def live_estimates(gains: Gains, trip: Trip, weight: float) -> Potential:
    hierarchy, anchor_s, _ = gains.estimates
    anchor_s -= trip.driver.clock_zero_s
    first_s, second_s, third_s, fourth_s = ESTIMATED_AT_S
    instants_s = anchor_s + first_s, anchor_s + second_s, anchor_s + third_s, anchor_s + fourth_s
    return Potential(hierarchy, weight, 0.0, -np.inf, 0, 0, np.inf, instants_s)


@kernel(inline=True)
def _snapshot_at(typical: Hierarchies, trip: Trip, clock_s: float) -> int:
    hour = signed(local_s(trip.driver, clock_s) / HOUR_S)
    return signed(typical.snapshot_at[hour % len(typical.snapshot_at)])
