"""Lay batches of live speeds out for the searches. A change costs a copy, and its own links."""

import math
from collections.abc import Mapping
from itertools import count

import numpy as np

from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.functions import typical_s
from cflat.metric.live import (
    BATCH_WINDOW,
    LIVE_EDGE,
    MIXED,
    NO_SPEEDS,
    SPEED,
    UNMEASURED,
    Live,
    fade_slope,
    speeds_on,
)
from cflat.metric.network import Network
from cflat.metric.speeds import SpeedBatch
from cflat.runtime.jit import Array, frozen, kernel, signed

# Per slot: batches of one series share a number, and the newer has the higher rank.
_ORDER = np.dtype([("series", "i4"), ("rank", "i4"), ("is_kept", "?")], align=True)


class LiveLayer:
    """Immutable. It takes each batch with its number among the traffic's entries.

    `earlier` lends what has not changed, and a batch keeps its slot from one layer to the next.
    """

    def __init__(
        self, network: Network, batches: Mapping[SpeedBatch, int], earlier: "LiveLayer | None"
    ) -> None:
        self.slots: dict[SpeedBatch, int] = {}
        self.live, self.numbers = NO_SPEEDS, batches
        self.edge_best_s: Array = network.metric.edge_best_s  # or less, by a quicker speed
        self.standstills: Array = NO_SPEEDS.speeds
        if not batches:
            return
        before = earlier if earlier and earlier.slots else LiveLayer(network, {}, None)
        self.slots = {each: slot for each, slot in before.slots.items() if each in batches}
        taken, fresh = set(self.slots.values()), [b for b in batches if b not in self.slots]
        self.slots |= zip(fresh, (slot for slot in count(1) if slot not in taken), strict=False)
        windows = self._windows()
        if not fresh and len(taken) == len(before.slots):
            is_same = np.array_equal(windows, before.live.windows)
            self.live = before.live if is_same else frozen(before.live._replace(windows=windows))
            self.edge_best_s, self.standstills = before.edge_best_s, before.standstills
            return

        new = np.concatenate([self.standstills, *(self._speeds(network, b) for b in fresh)])
        if (np.diff(new["arc"]) < 0).any():
            new = new.take(np.argsort(new["arc"], kind="stable"))
        order = self._order(max(len(windows), len(before.live.windows)))
        order["is_kept"][list(taken)] = True
        is_changed = np.zeros(len(network.turns.link_edge), bool)
        speeds, first = _merge(network.metric, before.live.speeds, new, order, is_changed)

        # As bytes, which numpy copies many times sooner than records.
        edges = np.zeros(network.edge_count, LIVE_EDGE)
        if before.slots:
            edges.view(np.uint8)[:] = before.live.edges.view(np.uint8)
        ends_s = windows["ends_s"].item(MIXED) if len(speeds) else -math.inf
        live, best_s = Live(windows, first, speeds, edges, ends_s), before.edge_best_s.copy()
        clock_s = network.clocks(np.array([max(b.starts_s for b in batches)])).clock_s.item()
        _price_links(network.metric, network.least_ratios, live, is_changed, clock_s, best_s)
        best_s.setflags(write=False)
        self.live, self.edge_best_s = frozen(live), best_s
        self.standstills = speeds[speeds["live_s"] == math.inf]

    def _windows(self) -> Array:
        windows = np.empty(max(self.slots.values()) + 2, BATCH_WINDOW)
        windows[:] = math.inf, math.inf, -math.inf, 0
        firsts = {each.series: number for each, number in reversed(list(self.numbers.items()))}
        windows[list(self.slots.values())] = [
            (each.starts_s, each.fades_s, each.ends_s, firsts[each.series]) for each in self.slots
        ]
        windows["ends_s"][MIXED] = windows["ends_s"].max()
        return windows

    def _order(self, slots: int) -> Array:
        order, names = np.zeros(slots, _ORDER), dict[tuple[str, str], int]()
        by_age = sorted(self.slots, key=lambda each: each.age_order)
        order[[self.slots[each] for each in by_age]] = [
            (names.setdefault(each.series, len(names)), rank, False)
            for rank, each in enumerate(by_age)
        ]
        return order

    def _speeds(self, network: Network, batch: SpeedBatch) -> Array:
        rows, arcs = batch.arcs_on(network)
        speeds, kmh = np.empty(len(arcs), SPEED), batch.speeds_kmh[rows]
        speeds["arc"], speeds["slot"] = arcs, self.slots[batch]
        speeds["live_s"] = np.where(kmh == 0, math.inf, network.at_speed_s(arcs, kmh))
        _fade_into(network.metric, speeds, network.arc_clocks_s(batch.ends_s, arcs))
        return speeds


@kernel()
def _fade_into(metric: Metric, speeds: Array, clocks_s: Array) -> None:
    for index, speed in enumerate(speeds):
        speed["faded_s"] = typical_s(metric.functions, speed["arc"], clocks_s[index])


@kernel(allocates=True)
def _merge(
    metric: Metric, old: Array, new: Array, order: Array, is_changed: Array
) -> tuple[Array, Array]:
    """Join two lists in order of arc, keep each series' newest, and mark the links that change.

    Return the list, and where each arc's speeds begin.
    """
    arc_link = metric.graph.arc_link
    merged, first = np.empty(len(old) + len(new), SPEED), np.empty(len(arc_link) + 1, np.int32)
    at_old = at_new = size = arcs = 0
    while at_old < len(old) or at_new < len(new):
        is_new = at_old == len(old) or (
            at_new < len(new) and new[at_new]["arc"] < old[at_old]["arc"]
        )
        merged[size] = new[at_new] if is_new else old[at_old]
        at_new, at_old = at_new + is_new, at_old + (not is_new)
        arc, own = merged[size]["arc"], order[merged[size]["slot"]]
        if is_new or not own["is_kept"]:
            is_changed[arc_link[arc]] = True
            if not is_new:
                continue
        while arcs <= arc:
            first[arcs], arcs = size, arcs + 1
        rival = signed(first[arc])
        while order[merged[rival]["slot"]]["series"] != own["series"]:
            rival += 1
        if rival == size:
            size += 1
        elif own["rank"] > order[merged[rival]["slot"]]["rank"]:
            merged[rival] = merged[size]
    first[arcs:] = size
    return merged[:size], first


@kernel()
def _price_links(
    metric: Metric,
    least_ratios: Array,
    live: Live,
    is_changed: Array,
    clock_s: float,
    edge_best_s: Array,
) -> None:
    """Write the records and the bounds of some links' edges."""
    graph, turns = metric.graph, metric.turns
    for link in range(len(is_changed)):
        if not is_changed[link]:
            continue
        slot, live_s, gain_s = signed(UNMEASURED), 0.0, 0.0
        # Who enters the link x into the fade leaves it at `fade_s + growth * x`.
        fade_s, growth, turn_growth = 0.0, 1.0, 1.0
        for arc in range(graph.first_arc[link], graph.first_arc[link + 1]):
            own, own_s, slope = _worst(live, arc)
            is_first = arc == graph.first_arc[link]
            slot = own if is_first or own == slot else MIXED
            live_s += typical_s(metric.functions, arc, clock_s) if own == UNMEASURED else own_s
            fade_s = fade_s * (1 + slope) + own_s if slope > -1 and fade_s < np.inf else np.inf
            growth, turn_growth = (
                growth * (1 + slope),
                1.0 if is_first else turn_growth * (1 + slope),
            )
            gain_s += _gain_s(metric, least_ratios, live, arc, np.inf)
        first, end = vertices_before(graph, turns, link)
        for vertex in range(first, end):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE:
                record, turn_s = live.edges[edge], metric.edge_turn_s[edge]
                record["slot"], record["live_s"] = slot, live_s + turn_s
                record["fade_s"], record["fade_slope"] = fade_s + turn_s * turn_growth, growth - 1
                edge_best_s[edge] = max(metric.edge_best_s[edge] - gain_s, 0.0)


@kernel()
def lower_bounds(
    metric: Metric, least_ratios: Array, live: Live, arcs: Array, arcs_s: Array, edge_best_s: Array
) -> None:
    """Lower a layer's bounds where something else lets some distinct arcs take less."""
    graph, turns = metric.graph, metric.turns
    for index, arc in enumerate(arcs):
        gain_s = _gain_s(metric, least_ratios, live, arc, arcs_s[index])
        gain_s -= _gain_s(metric, least_ratios, live, arc, np.inf)
        link = signed(graph.arc_link[arc])
        first, end = vertices_before(graph, turns, link)
        for vertex in range(first, end):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE:
                edge_best_s[edge] = max(edge_best_s[edge] - gain_s, 0.0)


@kernel()
def least_share(edge_best_s: Array, typical_best_s: Array) -> float:
    """Return the greatest share of every edge's typical bound that is still a bound."""
    share = 1.0
    for edge in range(len(edge_best_s)):
        if edge_best_s[edge] < share * typical_best_s[edge]:
            share = edge_best_s[edge] / typical_best_s[edge]
    return share


@kernel(inline=True)
def _worst(live: Live, arc: int) -> tuple[int, float, float]:
    """Return an arc's slot as for an edge, its worst live time, and the slope of its one fade."""
    slot, worst_s, slope, speeds = signed(UNMEASURED), 0.0, 0.0, live.speeds[speeds_on(live, arc)]
    for index in range(len(speeds)):
        speed = speeds[index]
        if speed["live_s"] < np.inf:
            slot = signed(speed["slot"]) if slot == UNMEASURED else MIXED
            worst_s = max(worst_s, speed["live_s"])
            slope = fade_slope(live.windows[speed["slot"]], speed)
    return slot, worst_s, slope


@kernel(inline=True)
def _gain_s(metric: Metric, least_ratios: Array, live: Live, arc: int, least_s: float) -> float:
    """Return by how much an arc's quickest speed, or else a given time, beats its typical best."""
    functions, speeds = metric.functions, live.speeds[speeds_on(live, arc)]
    for index in range(len(speeds)):
        least_s = min(least_s, speeds[index]["live_s"])
    best_s = functions.arc_worst_s[arc] * least_ratios[functions.arc_function[arc]]
    return max(best_s - least_s, 0.0)
