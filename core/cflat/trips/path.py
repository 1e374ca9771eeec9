"""A given run of arcs, and what it takes at any departure."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import Graph
from cflat.graph.zones import Zones
from cflat.metric.costs import Metric
from cflat.metric.in_force import Entry
from cflat.metric.live import speed_holds, speeds_on
from cflat.metric.network import Network
from cflat.metric.overlay import Driver, Overlay, cross, events_on, holds, on_next_arc
from cflat.runtime.jit import Array, kernel
from cflat.trips.engine import Engine

TICK_S = 1e-3  # the precision of the messages
SLACK_S = 4e-7  # an arrival that is late by less is the same datetime as the deadline
SECANT_ROUNDS = 8


class Path(NamedTuple):
    arcs: Array  # int32, as the engine gives them
    start_share: float = 0.0  # how far along the first arc it starts
    end_share: float = 1.0

    def shares(self) -> Array:
        """Return how much of each arc is driven."""
        shares = np.ones(len(self.arcs))
        if len(shares):
            shares[-1] = self.end_share
            shares[0] -= self.start_share
        return shares

    def lengths_m(self, network: Network) -> Array:
        return network.graph.arc_length_m[self.arcs] * self.shares()

    def passed(self, graph: Graph) -> Array:
        nodes = np.concatenate([graph.arc_tail[self.arcs[:1]], graph.arc_head[self.arcs]])
        return nodes[int(self.start_share > 0) : len(nodes) - int(self.end_share < 1)]


class Timing(NamedTuple):
    duration_s: float  # infinite if the path is impassable
    wait_s: float
    leave_s: Array  # per arc, since the departure
    met: list[Entry]


def driver_at(network: Network, instant_s: float, max_wait_s: float) -> tuple[Driver, float]:
    """Return a driver who sets out at an instant, and what their clock reads then."""
    clock_s, change_s, shift_s = _clocks_at(network.zones, network.period_s, instant_s)
    return Driver(instant_s - clock_s, float(max_wait_s), change_s, shift_s), clock_s


@lru_cache(maxsize=1024)  # each leg of a tour is timed several times from one departure
def _clocks_at(zones: Zones, period_s: float, instant_s: float) -> tuple[float, ...]:
    return tuple(each.item() for each in zones.clocks(period_s, np.array([instant_s])))


def timed(engine: Engine, path: Path, depart_s: float, max_wait_s: float) -> Timing:
    metric, overlay = engine.network.metric, engine.traffic.along(*path).overlay_at(depart_s)
    driver, clock_s = driver_at(engine.network, depart_s, max_wait_s)
    leave_s, met_s = np.empty(len(path.arcs)), np.full(len(overlay.covers), np.inf)
    arrival_s, wait_s = _drive(
        metric, overlay, driver, path.arcs, path.shares(), clock_s, leave_s, met_s
    )
    numbers = np.flatnonzero(met_s[: len(engine.traffic.disruptions)] < np.inf)
    met = [engine.traffic.disruptions[each] for each in numbers[np.argsort(met_s[numbers])]]
    return Timing(arrival_s - clock_s, wait_s, leave_s - clock_s, met)


class Deadline:
    """An instant, and departures that are a whole number of ticks before it: their *lead*."""

    def __init__(self, network: Network, instant_s: float, horizon_s: float) -> None:
        self.instant_s, self.most_lead = instant_s, int(horizon_s / TICK_S)
        self._earliest_s = instant_s - horizon_s
        self._driver, clock_s = driver_at(network, self._earliest_s, math.inf)
        self._clock_s = clock_s + horizon_s

    def depart_s(self, lead: int) -> float:
        return round(self.instant_s - lead * TICK_S, 3)

    def least_lead(self, engine: Engine, path: Path, guess: int) -> int:
        """Return the lead that a path needs, or more than the most if none is enough.

        Its driver waits out any closure, so that leaving later never arrives earlier.
        """
        metric = engine.network.metric
        overlay = engine.traffic.along(*path).overlay_at(self._earliest_s)
        scratch = np.empty(len(path.arcs)), np.zeros(len(overlay.covers))
        leads = min(guess, self.most_lead), self.most_lead
        return _least_lead(
            metric, overlay, self._driver, path.arcs, path.shares(), self._clock_s, leads, scratch
        )


@kernel()
def _drive(
    metric: Metric,
    overlay: Overlay,
    driver: Driver,
    arcs: Array,
    shares: Array,
    clock_s: float,
    leave_s: Array,
    met_s: Array,
) -> tuple[float, float]:
    """Return the arrival and the wait. Write when each arc is left and each disruption met."""
    wait_s = 0.0
    for place, arc in enumerate(arcs):
        driver = on_next_arc(metric, driver, arc)
        if shares[place] > 0:
            arrival_s, enter_s, waited_s = cross(
                metric, overlay, driver, arc, shares[place], clock_s
            )
            first, end = events_on(metric.graph, overlay, arc)
            for index in range(first, end):
                event = overlay.events[index]
                if holds(overlay.schedules, event, driver, clock_s, enter_s):
                    met_s[event["disruption"]] = min(met_s[event["disruption"]], clock_s)
            for speed in overlay.live.speeds[speeds_on(overlay.live, arc)]:
                if speed_holds(overlay.live, speed, driver.clock_zero_s, clock_s, enter_s):
                    number = overlay.live.windows[speed["slot"]]["disruption"]
                    met_s[number] = min(met_s[number], clock_s)
            clock_s, wait_s = arrival_s, wait_s + waited_s
        leave_s[place] = clock_s
    return clock_s, wait_s


@kernel()
def _least_lead(
    metric: Metric,
    overlay: Overlay,
    driver: Driver,
    arcs: Array,
    shares: Array,
    deadline_s: float,
    leads: tuple[int, int],
    scratch: tuple[Array, Array],
) -> int:
    """Narrow a bracket by secants, and by halves where the arrival jumps."""
    lead, most = leads
    too_short, enough = -1, most + 1
    last_lead, last_over_s, rounds = 0, np.inf, 0
    while enough - too_short > 1:
        clock_s = deadline_s - lead * TICK_S
        arrival_s = _drive(metric, overlay, driver, arcs, shares, clock_s, *scratch)[0]
        over_s = arrival_s - deadline_s - SLACK_S
        if over_s <= 0:
            enough = lead
        else:
            too_short = lead
        gain_s = (last_over_s - over_s) / (lead - last_lead) if rounds else TICK_S
        last_lead, last_over_s, rounds = lead, over_s, rounds + 1
        if rounds <= SECANT_ROUNDS and abs(over_s) < gain_s * most < np.inf:
            lead += math.ceil(over_s / gain_s)
        else:
            lead = min((too_short + enough) // 2, 2 * too_short + 60_000)
        lead = max(too_short + 1, min(lead, enough - 1))
    return enough
