"""Disruptions laid over the typical travel times, which themselves never change.

An *event* is one disruption on one arc. While it holds, it multiplies the arc's cost; a closure
multiplies it by infinity. Where several hold, the worst counts. Arrival is the least of
`t + cost(t)` over all later entry times, so a vehicle may sit out a jam or a closure.
"""

from typing import NamedTuple

import numpy as np

from cflat.jit import Array, kernel
from cflat.network.graph import CONSTANT, Graph, locate, typical_s

DEFAULT_MAX_WAIT_S = 1800.0

EVENT = np.dtype(
    [
        ("arc", np.int32),
        ("disruption", np.int32),
        ("starts_s", np.float64),
        ("ends_s", np.float64),
        ("factor", np.float64),
        # The departures from the landmarks for which the temporal summaries know of it
        ("summarized_from_s", np.float64),
        ("summarized_until_s", np.float64),
    ]
)


class Overlay(NamedTuple):
    first_event: Array  # per link, or 0 where it has none
    events: Array  # in order of arc, between two sentinels


class Driver(NamedTuple):
    """What the overlay must know of whoever drives through it."""

    clock_zero_s: float  # the instant at which their clock stood at 0
    max_wait_s: float
    # Their clock runs on evenly. When it reads this, the local clocks are put forward or back.
    change_s: float = np.inf
    shift_s: float = 0.0  # forward, by less than a period


@kernel(inline=True)
def local_s(driver: Driver, clock_s: float) -> float:
    return clock_s + driver.shift_s if clock_s >= driver.change_s else clock_s


@kernel(inline=True)
def events_on(graph: Graph, overlay: Overlay, arc: int) -> tuple[int, int]:
    """Return where an arc's events begin and end."""
    first = overlay.first_event[graph.arc_link[arc]]
    if first == 0:
        return 0, 0
    while overlay.events[first]["arc"] < arc:
        first += 1
    end = first
    while overlay.events[end]["arc"] == arc:
        end += 1
    return first, end


@kernel(inline=True)
def holds(event: Array, driver: Driver, clock_s: float) -> bool:
    return (
        event["starts_s"] - driver.clock_zero_s <= clock_s < event["ends_s"] - driver.clock_zero_s
    )


@kernel()
def cross(
    graph: Graph, overlay: Overlay, driver: Driver, arc: int, share: float, clock_s: float
) -> tuple[float, float, float]:
    """Return when a share of an arc is driven, when it is entered, and the wait at a closure.

    `t + cost(t)` is linear between the events' ends, the curve's points and a change of the
    clocks, so its least value lies at one of those.
    """
    first, end = events_on(graph, overlay, arc)
    best = (np.inf, clock_s, 0.0)
    waited_s, factor_before, steady_since_s = 0.0, np.inf, clock_s
    while clock_s < best[0] and waited_s <= driver.max_wait_s:
        factor, change_s = 1.0, driver.change_s if clock_s < driver.change_s else np.inf
        for index in range(first, end):
            event = overlay.events[index]
            if holds(event, driver, clock_s):
                factor = max(factor, event["factor"])
                change_s = min(change_s, event["ends_s"] - driver.clock_zero_s)
            elif event["starts_s"] - driver.clock_zero_s > clock_s:
                change_s = min(change_s, event["starts_s"] - driver.clock_zero_s)

        # A vehicle that is already there can slip in just before things get worse.
        least = min(factor, factor_before)
        if least < np.inf:
            arrival_s = clock_s + share * least * typical_s(graph, arc, local_s(driver, clock_s))
            if arrival_s < best[0]:
                best = (arrival_s, clock_s, waited_s)
        if factor == 1.0 and not clock_s < driver.change_s < best[0]:
            break  # typical times are FIFO, so nothing later can be better
        if factor != factor_before:
            steady_since_s = clock_s
        # After a whole period under one factor, the curve's points only repeat, later.
        is_new = clock_s < steady_since_s + graph.curves.period_s
        if factor == np.inf:
            waited_s += change_s - clock_s
        elif is_new and graph.arc_curve[arc] != CONSTANT:
            _, since_s, span_s = locate(
                graph.curves, graph.arc_curve[arc], local_s(driver, clock_s)
            )
            change_s = min(change_s, clock_s + max(span_s - since_s, 1e-3))
        clock_s, factor_before = change_s, factor
    return best
