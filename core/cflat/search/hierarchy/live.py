"""Customize a hierarchy for the speeds that are in force."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.metric.costs import Metric
from cflat.metric.functions import CONSTANT, typical_s
from cflat.metric.live import NO_COST, Live, live_cost_s, speeds_on
from cflat.metric.network import Network
from cflat.metric.overlay import Overlay
from cflat.runtime.jit import Array, frozen, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.vectors import QUAD, load_quad, store
from cflat.search.hierarchy.customization import Customization, write_rises
from cflat.search.hierarchy.gains import (
    ALWAYS,
    BOUNDED_WITHIN_S,
    ESTIMATED_AT_S,
    FIRST_DEPARTURE_S,
    LiveHierarchy,
)
from cflat.search.hierarchy.potentials import HOUR_S, NO_LANES, NO_ROW, Hierarchies, Hierarchy
from cflat.search.hierarchy.shortcuts import Shortcuts
from cflat.search.hierarchy.typical import least_ratios_within


class Source(NamedTuple):
    """All that a live hierarchy is made from."""

    network: Network
    typical: Hierarchies
    overlay: Overlay
    quick: Array  # the events that may gain, each with the least that its arc then takes


def make_estimates(source: Source, shortcuts: Shortcuts, anchor_s: float) -> LiveHierarchy:
    network, instants_s = source.network, np.add(anchor_s, ESTIMATED_AT_S)
    arcs_s = aligned_zeros(QUAD * network.arc_count, np.float32).reshape(-1, QUAD)
    clocks_s = network.clocks(instants_s).clock_s
    _estimate(network.metric, source.overlay.live, anchor_s, instants_s, clocks_s, arcs_s)
    # A low estimate only costs time, so a disruption counts in every lane that it touches.
    spans_s = np.column_stack([[anchor_s, *instants_s[:-1]], [*instants_s[1:], np.inf]])
    _lower_by_quick_events(source.quick, arcs_s, spans_s)
    customization = Customization(shortcuts)
    customization.sweep(_edges_s(network, arcs_s))
    customization.keep_needed()
    first, head, times = customization.arcs()
    # A way may meet quick roads before the speeds fade, and jammed ones only after.
    np.minimum(arcs_s[:, 0], arcs_s[:, 1], out=arcs_s[:, 0])
    customization.sweep(_edges_s(network, arcs_s))
    risen = _as_rises(times, customization.arcs()[2][::QUAD])
    hierarchy = Hierarchy(*source.typical[:2], first, head, *risen, (0, 1, 2, 3), NO_ROW, 1.0)
    return LiveHierarchy(frozen(hierarchy), anchor_s, np.inf)


def make_bounds(source: Source, shortcuts: Shortcuts, anchor_s: float) -> LiveHierarchy:
    network, first_s = source.network, anchor_s + FIRST_DEPARTURE_S
    clock_s, change_s, _ = (each.item() for each in network.clocks(np.array([first_s])))
    ratios = least_ratios_within(network.functions, BOUNDED_WITHIN_S - FIRST_DEPARTURE_S + clock_s)
    ratios = np.vstack([ratios, network.least_ratios])
    spans_s = np.vstack([anchor_s + BOUNDED_WITHIN_S, (-np.inf, np.inf)])
    arcs_s = aligned_zeros(QUAD * network.arc_count, np.float32).reshape(-1, QUAD)
    _bound(network.metric, source.overlay.live, spans_s, ratios, arcs_s)
    _lower_by_quick_events(source.quick, arcs_s, spans_s)
    customization = Customization(shortcuts)
    customization.sweep(_edges_s(network, arcs_s))
    customization.keep_needed()
    first, head, times = customization.arcs()
    risen = _as_rises(times, times[ALWAYS::QUAD])
    hierarchy = Hierarchy(*source.typical[:2], first, head, *risen, NO_LANES, ALWAYS, 1.0)
    return LiveHierarchy(frozen(hierarchy), anchor_s, first_s + change_s - clock_s)


def _lower_by_quick_events(quick: Array, arcs_s: Array, spans_s: Array) -> None:
    for lane, (from_s, until_s) in enumerate(spans_s):
        own = quick[(quick["starts_s"] <= until_s) & (quick["ends_s"] > from_s)]
        np.minimum.at(arcs_s[:, lane], own["arc"], own["least_s"])


def _as_rises(times: Array, floor: Array) -> tuple[Array, Array]:
    """Take the arcs' quads. Return the least of each and a floor, and a row of rises per lane."""
    least, rises = aligned_zeros(len(floor), np.uint16), aligned_zeros(len(times), np.uint8)
    least[:] = floor
    for lane in range(QUAD):
        np.minimum(least, times[lane::QUAD], out=least)
    write_rises(times, least, rises := rises.reshape(QUAD, len(least)))
    return least, rises


def _edges_s(network: Network, arcs_s: Array) -> Array:
    edges_s = aligned_zeros(QUAD * network.edge_count, np.float32).reshape(-1, QUAD)
    _add_up(network.metric, arcs_s, edges_s)
    return edges_s


@kernel()
def _estimate(
    metric: Metric, live: Live, anchor_s: float, instants_s: Array, clocks_s: Array, arcs_s: Array
) -> None:
    """Where a time bends or jumps between two lanes, they are lowered to stay below it."""
    zero_s, period_s = instants_s[0] - clocks_s[0], metric.functions.period_s
    full_hour_s = anchor_s + (zero_s - anchor_s) % HOUR_S
    for arc in range(len(arcs_s)):
        speeds, lanes_s = live.speeds[speeds_on(live, arc)], arcs_s[arc]
        for lane in range(QUAD):
            lanes_s[lane] = _cost_s(metric, live, arc, instants_s[lane], clocks_s[lane])
        if metric.functions.arc_function[arc] != CONSTANT:
            for at_s in (anchor_s, full_hour_s, min(full_hour_s + HOUR_S, instants_s[-1])):
                cost_s = _cost_s(metric, live, arc, at_s, (at_s - zero_s) % period_s)
                _stay_below(lanes_s, instants_s, at_s, cost_s)
        for index in range(len(speeds)):
            window = live.windows[uint64(speeds[index]["slot"])]
            starts_s, fades_s, ends_s = window["starts_s"], window["fades_s"], window["ends_s"]
            for at_s in (max(starts_s, anchor_s), starts_s - 1e-3, fades_s - 1e-3, ends_s):
                if at_s >= anchor_s:
                    cost_s = _cost_s(metric, live, arc, at_s, (at_s - zero_s) % period_s)
                    _stay_below(lanes_s, instants_s, at_s, cost_s)


@kernel(inline=True)
def _cost_s(metric: Metric, live: Live, arc: int, instant_s: float, clock_s: float) -> float:
    cost_s = live_cost_s(
        live.windows, live.speeds[speeds_on(live, arc)], 0.0, instant_s, instant_s
    )[0]
    return typical_s(metric.functions, arc, clock_s) if cost_s == NO_COST else cost_s


@kernel(inline=True)
def _stay_below(lanes_s: Array, instants_s: Array, at_s: float, cost_s: float) -> None:
    """Draw whichever of the two lanes around an instant lies above a cost towards it."""
    before = signed(at_s > instants_s[1]) + signed(at_s > instants_s[2])
    along = min(
        max((at_s - instants_s[before]) / (instants_s[before + 1] - instants_s[before]), 0), 1
    )
    one_s, other_s = (
        (1 - along) * (lanes_s[before] - cost_s),
        along * (lanes_s[before + 1] - cost_s),
    )
    if one_s + other_s > 0:
        share = -min(one_s, other_s, 0.0) / max(one_s, other_s)
        for lane, over_s in ((before, one_s), (before + 1, other_s)):
            if over_s > 0:
                lanes_s[lane] = cost_s + share * (lanes_s[lane] - cost_s)


@kernel()
def _bound(metric: Metric, live: Live, spans_s: Array, ratios: Array, arcs_s: Array) -> None:
    functions = metric.functions
    for arc in range(len(arcs_s)):
        speeds = live.speeds[speeds_on(live, arc)]
        for lane in range(QUAD):
            least_s = functions.arc_worst_s[arc] * ratios[lane, functions.arc_function[arc]]
            for index in range(len(speeds)):
                speed = speeds[index]
                window = live.windows[uint64(speed["slot"])]
                if window["starts_s"] <= spans_s[lane, 1] and window["ends_s"] > spans_s[lane, 0]:
                    least_s = min(least_s, speed["live_s"], speed["faded_s"])
            arcs_s[arc, lane] = least_s


@kernel()
def _add_up(metric: Metric, arcs_s: Array, edges_s: Array) -> None:
    first_arc = metric.graph.first_arc
    for edge, link in enumerate(metric.turns.edge_link):
        total_s = load_quad(arcs_s, QUAD * first_arc[link]) + metric.edge_turn_s[edge]
        for arc in range(first_arc[link] + 1, first_arc[link + 1]):
            total_s = total_s + load_quad(arcs_s, QUAD * arc)
        store(edges_s, QUAD * edge, total_s)
