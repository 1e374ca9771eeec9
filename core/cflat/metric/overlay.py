"""Disruptions laid over the typical travel times, which themselves never change.

An *event* is one disruption on one arc. While it holds, it sets the arc's cost, which for a closure
is infinite. Where several hold, the worst counts. Arrival is the least of `t + cost(t)` over all
later entry times, so a vehicle may sit out a jam or a closure.

An event with a *schedule* holds, between its start and its end, only in that schedule's *windows*.
An overlay has the windows for the trips of one era; see `cflat.metric.schedule`.

Live speeds are too many to be events, and have a layer of their own: see `cflat.metric.live`. They
count among the costs of which the worst holds.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.adjacency import Graph, junction_count
from cflat.graph.turn_graph import NO_EDGE, next_edge
from cflat.metric.costs import Metric
from cflat.metric.functions import CONSTANT, Functions, ratio_at, typical_s
from cflat.metric.live import NO_COST, Live, live_cost_s, speeds_on
from cflat.runtime.jit import Array, Row, kernel, signed

DEFAULT_MAX_WAIT_S = 1800.0
LEAST_STEP_S = 1e-3  # between two entry times that are tried, so that rounding stalls no search
ROUNDING_S = 1e-3  # more than an instant is off once it has been a clock time
WHOLE_GAIN = 255
SLIP_S = 1e-6  # whoever slips in before a change enters this much earlier

# The cost is `factor` times the typical one plus `delay_s`, and at least `least_s`.
EVENT = np.dtype(
    [
        ("arc", np.int32),
        ("disruption", np.int32),
        ("starts_s", np.float64),
        ("ends_s", np.float64),
        ("fades_s", np.float64),  # from here to the end, `least_s` gives way to the typical cost
        ("factor", np.float64),
        ("delay_s", np.float64),  # infinite for a closure whose end is not worth waiting for
        ("least_s", np.float64),
        ("edge", np.int64),  # it holds only for those who come by this turn, unless it is NO_EDGE
    ]
)
# The departures from the landmarks for which temporal summaries know of a disruption
COVER = np.dtype([("from_s", np.float64), ("until_s", np.float64), ("since_round", np.int64)])


class Schedules(NamedTuple):
    """Both are empty where nothing repeats."""

    rows: Array  # per disruption, where its windows begin and end. Equal hours share theirs.
    windows: Array  # by schedule, then in order of time


class Staggered(NamedTuple):
    """The changes of the clocks that zones make one after another. Both are empty in one zone."""

    changes_s: Array  # instants, by change and zone
    node_zone: Array


class Overlay(NamedTuple):
    first_event: Array  # per link, or 0 where it has none
    is_disrupted: Array  # per edge
    events: Array  # in order of arc, between two sentinels
    covers: Array  # per disruption
    schedules: Schedules
    live: Live
    edge_gains: Array  # by how much a speed may beat the metric's best; empty if none does
    best_share: float  # no edge takes less than this share of that
    staggered: Staggered


class Driver(NamedTuple):
    """What the overlay must know of whoever drives through it."""

    clock_zero_s: float  # the instant at which their clock stood at 0
    max_wait_s: float
    # Their clock runs on evenly. When it reads this, the local clocks are put forward or back,
    # in some zones perhaps only later. From then on, only `cross` prices an arc rightly.
    change_s: float = np.inf
    shift_s: float = 0.0  # forward, by less than a period
    edge: int = NO_EDGE  # by which they came onto their link


class _OnArc(NamedTuple):
    """All that may set one arc's cost."""

    events: Array
    schedules: Schedules
    speeds: Array
    windows: Array


@kernel(inline=True)
def on_edge(driver: Driver, edge: int) -> Driver:
    zero_s, max_wait_s, change_s, shift_s, _ = driver
    return Driver(zero_s, max_wait_s, change_s, shift_s, signed(edge))


@kernel(inline=True)
def on_next_arc(metric: Metric, driver: Driver, arc: int) -> Driver:
    """Follow a path."""
    return on_edge(driver, next_edge(metric.graph, metric.turns, driver.edge, signed(arc)))


@kernel()
def _own_change_s(staggered: Staggered, driver: Driver, node: int) -> float:
    """Return the clock time at which a node's zone makes the driver's change."""
    due_s = driver.clock_zero_s + driver.change_s
    for changes_s in staggered.changes_s:
        first_s, last_s = np.inf, -np.inf
        for change_s in changes_s:
            first_s, last_s = min(first_s, change_s), max(last_s, change_s)
        if first_s - ROUNDING_S < due_s < last_s:
            return changes_s[staggered.node_zone[node]] - driver.clock_zero_s
    return driver.change_s


@kernel(inline=True)
def local_s(driver: Driver, clock_s: float) -> float:
    return clock_s + driver.shift_s if clock_s >= driver.change_s else clock_s


@kernel(inline=True)
def edge_least_s(metric: Metric, overlay: Overlay, edge: int) -> float:
    """Return a lower bound at all times."""
    best_s = metric.edge_best_s[uint64(edge)]
    if len(overlay.edge_gains) == 0:
        return best_s
    return best_s - best_s * overlay.edge_gains[uint64(edge)] * (1 / WHOLE_GAIN)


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
def next_window(
    schedules: Schedules, event: Row, driver: Driver, clock_s: float
) -> tuple[float, float]:
    """Return the clock times of an event's present or next window. Without one, the end is past."""
    if event["edge"] != NO_EDGE and event["edge"] != driver.edge:
        return -np.inf, -np.inf
    zero_s = driver.clock_zero_s
    starts_s, ends_s = event["starts_s"] - zero_s, event["ends_s"] - zero_s
    if len(schedules.rows) == 0:
        return starts_s, ends_s
    first, end = schedules.rows[event["disruption"], 0], schedules.rows[event["disruption"], 1]
    beyond, from_s = end, max(clock_s, starts_s)
    while first < beyond:
        middle = (first + beyond) >> 1
        if schedules.windows[middle]["ends_s"] - zero_s <= from_s:
            first = middle + 1
        else:
            beyond = middle
    if first == end or schedules.windows[first]["starts_s"] - zero_s >= ends_s:
        return -np.inf, -np.inf
    window = schedules.windows[first]
    return max(starts_s, window["starts_s"] - zero_s), min(ends_s, window["ends_s"] - zero_s)


@kernel(inline=True)
def holds(schedules: Schedules, event: Row, driver: Driver, from_s: float, until_s: float) -> bool:
    """Tell whether an event holds at any time from one reading of the clock to another."""
    starts_s, ends_s = next_window(schedules, event, driver, from_s)
    return starts_s <= until_s and from_s < ends_s


@kernel(inline=True)
def cross(
    metric: Metric, overlay: Overlay, driver: Driver, arc: int, share: float, clock_s: float
) -> tuple[float, float, float]:
    """Return when a share of an arc is driven, when it is entered, and the wait at a closure.

    A link's first arc also takes the time of the driver's turn.
    """
    if clock_s == np.inf:
        return clock_s, clock_s, 0.0
    graph, functions, enter_s, wait_s = metric.graph, metric.functions, clock_s, 0.0
    if len(overlay.staggered.changes_s):
        change_s = _own_change_s(overlay.staggered, driver, graph.arc_tail[arc])
        zero_s, max_wait_s, _, shift_s, edge = driver
        driver = Driver(zero_s, max_wait_s, change_s, shift_s, edge)
    first, end = events_on(graph, overlay, arc)
    windows, speeds = overlay.live.windows, overlay.live.speeds[speeds_on(overlay.live, arc)]
    cost_s, next_s, _ = live_cost_s(windows, speeds, driver.clock_zero_s, clock_s, clock_s)
    if cost_s == NO_COST:
        cost_s = typical_s(functions, arc, local_s(driver, clock_s))
    arrival_s = clock_s + share * cost_s
    if first < end or next_s < arrival_s or clock_s < driver.change_s < arrival_s:
        on_arc = _OnArc(overlay.events[first:end], overlay.schedules, speeds, windows)
        arrival_s, enter_s, wait_s = _best_entry(functions, on_arc, driver, arc, share, clock_s)
    if driver.edge != NO_EDGE and graph.arc_tail[arc] < junction_count(graph):
        arrival_s += metric.edge_turn_s[driver.edge]
    return arrival_s, enter_s, wait_s


@kernel()
def _best_entry(
    functions: Functions, on_arc: _OnArc, driver: Driver, arc: int, share: float, clock_s: float
) -> tuple[float, float, float]:
    """Try each time at which the cost jumps or bends, for as long as entering then could pay.

    Those are the windows' ends, the function's points, a change of the clocks, and wherever one
    cost takes over from another as the worst.
    """
    best = (np.inf, clock_s, 0.0)
    waited_s, since_s, steady_since_s = 0.0, np.inf, clock_s
    while clock_s < best[0] and waited_s <= driver.max_wait_s:
        now_s, next_s, factor, is_fading, is_endless = _stage(
            functions, on_arc, driver, arc, clock_s, clock_s
        )
        cost_s, enter_s = now_s, clock_s
        # A vehicle that is already there can slip in just before things get worse.
        if since_s < clock_s:
            before_s = _stage(functions, on_arc, driver, arc, since_s, clock_s)[0]
            if before_s < now_s:
                cost_s, enter_s = before_s, max(clock_s - SLIP_S, since_s)
        if clock_s + share * cost_s < best[0]:
            best = (clock_s + share * cost_s, enter_s, waited_s)

        if is_endless or next_s == np.inf == now_s:
            break
        bend_s = next_s
        # Typical times are FIFO, so only a factor or a fade can make a later entry better.
        # After a whole period under the same events, the function's points only repeat, later.
        is_scaled = factor > 1 and clock_s < steady_since_s + functions.period_s
        if now_s == np.inf:
            waited_s += next_s - clock_s
        elif is_scaled or is_fading:
            function = functions.arc_function[arc]
            if factor > 0 and function != CONSTANT:
                _, left_s = ratio_at(functions, function, local_s(driver, clock_s))
                bend_s = min(bend_s, clock_s + max(left_s, LEAST_STEP_S))
            has_rivals = len(on_arc.events) + len(on_arc.speeds) > 1
            if bend_s < np.inf and (has_rivals or (is_fading and factor > 0)):
                bend_s = _takeover_s(functions, on_arc, driver, arc, clock_s, bend_s)
        if bend_s == next_s:
            steady_since_s = next_s
        since_s, clock_s = clock_s, bend_s
    return best


@kernel(inline=True)
def _stage(
    functions: Functions, on_arc: _OnArc, driver: Driver, arc: int, held_s: float, clock_s: float
) -> tuple[float, float, float, bool, bool]:
    """Price an entry at `clock_s` by the events and speeds that hold at `held_s`.

    Also return when those next change, their greatest factor, whether one is fading, and whether
    they close the arc with no end to wait for.
    """
    usual_s = _usual_s(functions, driver, arc, held_s, clock_s)
    (events, schedules, speeds, windows), factor, is_endless = on_arc, 0.0, False
    cost_s, next_s, is_fading = live_cost_s(windows, speeds, driver.clock_zero_s, held_s, clock_s)
    if held_s < driver.change_s:
        next_s = min(next_s, driver.change_s)
    for index in range(len(events)):
        event = events[index]
        starts_s, ends_s = next_window(schedules, event, driver, held_s)
        fades_s = event["fades_s"] - driver.clock_zero_s
        for change_s in (starts_s, fades_s, ends_s):
            if change_s > held_s:
                next_s = min(next_s, change_s)
        if starts_s <= held_s < ends_s:
            own_s, least_s = _costs_s(functions, event, driver, arc, usual_s, clock_s)
            cost_s, factor = max(cost_s, own_s, least_s), max(factor, event["factor"])
            is_fading = is_fading or fades_s <= held_s
            is_endless = is_endless or event["delay_s"] == np.inf
    return usual_s if cost_s == NO_COST else cost_s, next_s, factor, is_fading, is_endless


@kernel()
def _takeover_s(
    functions: Functions, on_arc: _OnArc, driver: Driver, arc: int, from_s: float, until_s: float
) -> float:
    """Return when the worst cost first gives way to another, in a span where all are linear."""
    usual_first_s = _usual_s(functions, driver, arc, from_s, from_s)
    usual_last_s = _usual_s(functions, driver, arc, from_s, until_s)
    (events, schedules, speeds, windows), zero_s = on_arc, driver.clock_zero_s
    worst, passed = (NO_COST, NO_COST), 1.0
    for is_worst_known in (False, True):
        for index in range(len(events) + len(speeds)):
            if index >= len(events):
                own = speeds[index - len(events) :][:1]
                first = live_cost_s(windows, own, zero_s, from_s, from_s)[0], NO_COST
                last = live_cost_s(windows, own, zero_s, from_s, until_s)[0], NO_COST
            elif holds(schedules, events[index], driver, from_s, from_s):
                first = _costs_s(functions, events[index], driver, arc, usual_first_s, from_s)
                last = _costs_s(functions, events[index], driver, arc, usual_last_s, until_s)
            else:
                continue
            for line in ((first[0], last[0]), (first[1], last[1])):
                if not is_worst_known:
                    worst = line if line > worst else worst
                elif line[1] > worst[1]:
                    below_s = worst[0] - line[0]
                    passed = min(passed, below_s / (below_s + line[1] - worst[1]))
    if passed == 1:
        return until_s
    return min(from_s + max(passed * (until_s - from_s), LEAST_STEP_S), until_s)


@kernel(inline=True)
def _usual_s(
    functions: Functions, driver: Driver, arc: int, held_s: float, clock_s: float
) -> float:
    """Return the typical time at `clock_s`, by the local clocks as they are set at `held_s`."""
    return typical_s(functions, arc, clock_s + (local_s(driver, held_s) - held_s))


@kernel(inline=True)
def _costs_s(
    functions: Functions, event: Row, driver: Driver, arc: int, usual_s: float, clock_s: float
) -> tuple[float, float]:
    """Return the two costs of which an event sets the greater."""
    scaled_s = np.inf if event["factor"] == np.inf else event["factor"] * usual_s
    return scaled_s + event["delay_s"], _least_s(functions, event, driver, arc, clock_s)


@kernel(inline=True)
def _least_s(functions: Functions, event: Row, driver: Driver, arc: int, clock_s: float) -> float:
    fades_s, ends_s = event["fades_s"] - driver.clock_zero_s, event["ends_s"] - driver.clock_zero_s
    if clock_s <= fades_s or fades_s >= ends_s:
        return event["least_s"]
    gone = (clock_s - fades_s) / (ends_s - fades_s)
    return event["least_s"] * (1 - gone) + typical_s(functions, arc, local_s(driver, ends_s)) * gone
