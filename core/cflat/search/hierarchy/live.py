"""Customize a hierarchy for the speeds that are in force."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.functions import CONSTANT, Functions, typical_s
from cflat.metric.live import NO_COST, Live, live_cost_s, speeds_on
from cflat.metric.network import Network
from cflat.metric.overlay import Overlay
from cflat.runtime.jit import Array, Row, frozen, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.vectors import QUAD, load_quad, store
from cflat.search.hierarchy.customization import Customization
from cflat.search.hierarchy.gains import (
    ALWAYS,
    BOUNDED_WITHIN_S,
    ESTIMATED_AT_S,
    FIRST_DEPARTURE_S,
    LiveHierarchy,
)
from cflat.search.hierarchy.hours import least_ratios_within
from cflat.search.hierarchy.layout import HOUR_S, NO_LANES, NO_ROW, Hierarchies, Hierarchy, spans_of
from cflat.search.hierarchy.shortcuts import Shortcuts

ALL_ROWS = np.arange(QUAD, dtype=np.int32)
NO_TIME = np.zeros(QUAD, np.float32)
STAND_IN_SCALE = 0.7  # of typical times, so that a search also tries the roads that may be quicker


class _Lanes(NamedTuple):
    """When the estimates hold."""

    anchor_s: float
    instants_s: Array
    clocks_s: Array
    spans_s: Array  # from the instant before to the one after


class Source(NamedTuple):
    """All that a live hierarchy is made from."""

    network: Network
    typical: Hierarchies
    overlay: Overlay
    quick: Array  # the events that may gain, by arc, each with the least that its arc then takes


def make_estimates(source: Source, shortcuts: Shortcuts, anchor_s: float) -> LiveHierarchy:
    network, instants_s = source.network, np.add(anchor_s, ESTIMATED_AT_S)
    edges_s, floors_s = _quads(network), aligned_zeros(network.edge_count, np.float32)
    # A low estimate only costs time, so a disruption counts in every lane that it touches.
    spans_s = np.column_stack([[anchor_s, *instants_s[:-1]], [*instants_s[1:], np.inf]])
    lanes = _Lanes(anchor_s, instants_s, network.clocks(instants_s).clock_s, spans_s)
    given = network.metric, source.overlay.live, source.quick
    _estimate(*given, lanes, NO_TIME.copy(), edges_s, floors_s)

    customization = Customization(shortcuts)
    _swap_first_lane(edges_s, floors_s)
    customization.sweep(edges_s)
    floor = customization.first_lane()
    _swap_first_lane(edges_s, floors_s)
    customization.sweep(edges_s)
    del edges_s, floors_s
    customization.keep_needed()
    hierarchy = _hierarchy(source, customization.into_rises(floor), ALL_ROWS, NO_ROW)
    return LiveHierarchy(hierarchy, anchor_s, np.inf)


def make_bounds(source: Source, shortcuts: Shortcuts, anchor_s: float) -> LiveHierarchy:
    network, first_s = source.network, anchor_s + FIRST_DEPARTURE_S
    clock_s, change_s, _ = (each.item() for each in network.clocks(np.array([first_s])))
    ratios = least_ratios_within(network.functions, BOUNDED_WITHIN_S - FIRST_DEPARTURE_S + clock_s)
    ratios = np.vstack([ratios, network.least_ratios])
    spans_s, edges_s = np.vstack([anchor_s + BOUNDED_WITHIN_S, (-np.inf, np.inf)]), _quads(network)
    given = network.metric, source.overlay.live, source.quick
    _bound(*given, spans_s, ratios, NO_TIME.copy(), edges_s)

    customization = Customization(shortcuts)
    customization.sweep(edges_s)
    del edges_s
    customization.keep_needed()
    hierarchy = _hierarchy(source, customization.into_rises(), NO_LANES, ALWAYS)
    return LiveHierarchy(hierarchy, anchor_s, first_s + change_s - clock_s)


def typical_estimates(source: Source, anchor_s: float) -> LiveHierarchy:
    """Return estimates that know of no speeds. They cost nothing, and stand in for the others."""
    typical, instants_s = source.typical, np.add(anchor_s, ESTIMATED_AT_S)
    hours = np.rint(source.network.clocks(instants_s).clock_s / HOUR_S).astype(int)
    hierarchy = Hierarchy(*typical[:6], typical.estimate_at[hours], NO_ROW, STAND_IN_SCALE)
    return LiveHierarchy(frozen(hierarchy), anchor_s, np.inf)


def _hierarchy(
    source: Source, arcs: tuple[Array, Array, Array, Array], lanes: Array, window: int
) -> Hierarchy:
    first, head, least, rises = arcs
    rank, parent = source.typical[:2]
    return frozen(Hierarchy(rank, parent, spans_of(first), head, least, rises, lanes, window, 1.0))


def _quads(network: Network) -> Array:
    return aligned_zeros(QUAD * network.edge_count, np.float32).reshape(-1, QUAD)


@kernel()
def _swap_first_lane(edges_s: Array, others_s: Array) -> None:
    for edge in range(len(others_s)):
        edges_s[edge, 0], others_s[edge] = others_s[edge], edges_s[edge, 0]


@kernel()
def _estimate(
    metric: Metric,
    live: Live,
    quick: Array,
    lanes: _Lanes,
    arc_s: Array,
    edges_s: Array,
    floors_s: Array,
) -> None:
    """A way may meet quick roads before the speeds fade, and jammed ones only after.

    So an edge's floor has each arc's lesser time of the first two lanes.
    """
    graph, turns, at_quick = metric.graph, metric.turns, 0
    zero_s = lanes.instants_s[0] - lanes.clocks_s[0]
    full_hour_s = lanes.anchor_s + (zero_s - lanes.anchor_s) % HOUR_S
    for link in range(len(turns.link_edge)):
        link_s, floor_s = load_quad(NO_TIME, 0), 0.0
        for arc in range(graph.first_arc[link], graph.first_arc[link + 1]):
            _estimate_arc(metric, live, arc, lanes, full_hour_s, arc_s)
            at_quick = _lower_by_quick_events(quick, at_quick, arc, lanes.spans_s, arc_s)
            link_s, floor_s = link_s + load_quad(arc_s, 0), floor_s + min(arc_s[0], arc_s[1])
        first, end = vertices_before(graph, turns, link)
        for vertex in range(first, end):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE:
                store(edges_s, QUAD * edge, link_s + metric.edge_turn_s[edge])
                floors_s[edge] = floor_s + metric.edge_turn_s[edge]


@kernel(inline=True)
def _estimate_arc(
    metric: Metric, live: Live, arc: int, lanes: _Lanes, full_hour_s: float, lanes_s: Array
) -> None:
    """Where a time bends or jumps between two lanes, they are lowered to stay below it."""
    (anchor_s, instants_s, clocks_s, _), speeds = lanes, live.speeds[speeds_on(live, arc)]
    zero_s, period_s = instants_s[0] - clocks_s[0], metric.functions.period_s
    for lane in range(QUAD):
        lanes_s[lane] = _cost_s(metric, live, speeds, arc, instants_s[lane], clocks_s[lane])
    if metric.functions.arc_function[arc] != CONSTANT:
        for at_s in (anchor_s, full_hour_s, min(full_hour_s + HOUR_S, instants_s[-1])):
            cost_s = _cost_s(metric, live, speeds, arc, at_s, (at_s - zero_s) % period_s)
            _stay_below(lanes_s, instants_s, at_s, cost_s)
    for index in range(len(speeds)):
        window = live.windows[uint64(speeds[index]["slot"])]
        starts_s, fades_s, ends_s = window["starts_s"], window["fades_s"], window["ends_s"]
        for at_s in (max(starts_s, anchor_s), starts_s - 1e-3, fades_s - 1e-3, ends_s):
            if at_s >= anchor_s:
                cost_s = _cost_s(metric, live, speeds, arc, at_s, (at_s - zero_s) % period_s)
                _stay_below(lanes_s, instants_s, at_s, cost_s)


@kernel(inline=True)
def _cost_s(
    metric: Metric, live: Live, speeds: Array, arc: int, instant_s: float, clock_s: float
) -> float:
    cost_s = live_cost_s(live.windows, speeds, 0.0, instant_s, instant_s)[0]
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
def _bound(
    metric: Metric,
    live: Live,
    quick: Array,
    spans_s: Array,
    ratios: Array,
    arc_s: Array,
    edges_s: Array,
) -> None:
    graph, turns, at_quick = metric.graph, metric.turns, 0
    for link in range(len(turns.link_edge)):
        link_s = load_quad(NO_TIME, 0)
        for arc in range(graph.first_arc[link], graph.first_arc[link + 1]):
            _bound_arc(metric.functions, live, arc, spans_s, ratios, arc_s)
            at_quick = _lower_by_quick_events(quick, at_quick, arc, spans_s, arc_s)
            link_s = link_s + load_quad(arc_s, 0)
        first, end = vertices_before(graph, turns, link)
        for vertex in range(first, end):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE:
                store(edges_s, QUAD * edge, link_s + metric.edge_turn_s[edge])


@kernel(inline=True)
def _bound_arc(
    functions: Functions, live: Live, arc: int, spans_s: Array, ratios: Array, lanes_s: Array
) -> None:
    speeds = live.speeds[speeds_on(live, arc)]
    for lane in range(QUAD):
        least_s = functions.arc_worst_s[arc] * ratios[lane, functions.arc_function[arc]]
        for index in range(len(speeds)):
            speed = speeds[index]
            if _overlaps(live.windows[uint64(speed["slot"])], spans_s, lane):
                least_s = min(least_s, speed["live_s"], speed["faded_s"])
        lanes_s[lane] = least_s


@kernel(inline=True)
def _lower_by_quick_events(quick: Array, at: int, arc: int, spans_s: Array, lanes_s: Array) -> int:
    """Take where an arc's events would begin, and return where they end."""
    end = at
    while end < len(quick) and quick[end]["arc"] == arc:
        for lane in range(QUAD):
            if _overlaps(quick[end], spans_s, lane):
                lanes_s[lane] = min(lanes_s[lane], quick[end]["least_s"])
        end += 1
    return end


@kernel(inline=True)
def _overlaps(timed: Row, spans_s: Array, lane: int) -> bool:
    return timed["starts_s"] <= spans_s[lane, 1] and timed["ends_s"] > spans_s[lane, 0]
