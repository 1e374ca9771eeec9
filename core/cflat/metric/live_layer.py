"""Lay batches of live speeds out for the searches. A change costs only its own links."""

import math
import threading
from collections.abc import Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.edge_gains import arc_gain_s, as_gain, edges_onto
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
    record_of,
    speeds_on,
)
from cflat.metric.network import Network
from cflat.metric.revisions import Revision
from cflat.metric.speed_log import ORDER, ArcSpeeds
from cflat.metric.speeds import SpeedBatch
from cflat.runtime.jit import Array, frozen, kernel, signed
from cflat.runtime.pages import aligned_zeros


class _RecordNumbers:
    """An edge keeps the one that it gets when it is first measured, so layers can share these.

    In a layer from before that, its record is still zeros.
    """

    def __init__(self, edge_count: int) -> None:
        self._numbers, self._count = aligned_zeros(edge_count, np.int32), 1
        self._lock, self.by_edge = threading.Lock(), self._numbers.view()
        self.by_edge.setflags(write=False)

    def of(self, edges: Array) -> Array:
        """Take distinct ones."""
        with self._lock:
            new = edges[self._numbers[edges] == 0]
            self._numbers[new] = np.arange(self._count, self._count + len(new))
            self._count += len(new)
        return self._numbers[edges]


class _Tables(NamedTuple):
    by_arc: ArcSpeeds
    numbers: _RecordNumbers
    records: Revision


class LiveLayer:
    """Immutable. It takes each batch with its number among the traffic's entries.

    `earlier` lends what has not changed, and a batch keeps its slot from one layer to the next.
    """

    def __init__(
        self, network: Network, batches: Mapping[SpeedBatch, int], earlier: "LiveLayer | None"
    ) -> None:
        self.slots: dict[SpeedBatch, int] = {}
        self.live, self.numbers = NO_SPEEDS, batches
        self.standstills: Array = NO_SPEEDS.speeds
        self.gains: Revision  # per edge
        self.most_gain = 0
        self._tables: _Tables | None = None
        if not batches:
            alike = earlier if earlier and not earlier.slots else None
            self.gains = alike.gains if alike else Revision.zeros(network.edge_count, np.uint8)
            return
        before = earlier or LiveLayer(network, {}, None)
        self.slots = {each: slot for each, slot in before.slots.items() if each in batches}
        taken, fresh = set(self.slots.values()), [b for b in batches if b not in self.slots]
        self.slots |= zip(fresh, (slot for slot in count(1) if slot not in taken), strict=False)
        windows = self._windows()
        if not fresh and len(taken) == len(before.slots):
            is_same = np.array_equal(windows, before.live.windows)
            self.live = before.live if is_same else frozen(before.live._replace(windows=windows))
            self.gains, self.most_gain = before.gains, before.most_gain
            self.standstills, self._tables = before.standstills, before._tables
            return

        new = np.concatenate([self.standstills, *(self._speeds(network, b) for b in fresh)])
        if (np.diff(new["arc"]) < 0).any():
            new = new.take(np.argsort(new["arc"], kind="stable"))
        gone = (each.arcs_on(network)[1] for each in before.slots if each not in batches)
        arcs = np.sort(np.concatenate([new["arc"], *gone]))
        order = self._order(max(len(windows), len(before.live.windows)))
        order["is_kept"][list(taken)] = True
        most = sum(len(each.arcs_on(network)[1]) for each in batches)
        by_arc, numbers, records = before._tables or (
            ArcSpeeds.none(network.arc_count),
            _RecordNumbers(network.edge_count),
            Revision.zeros(network.edge_count + 1, LIVE_EDGE),
        )
        by_arc = by_arc.changed(arcs, new, order, most)
        halted = np.append(before.standstills["arc"], new["arc"][new["live_s"] == math.inf])
        self.standstills = by_arc.standstills_among(np.unique(halted))

        metric, links = network.metric, network.graph.arc_link[arcs]
        edges = edges_onto(metric, links)
        records, self.gains = records.revised(numbers.of(edges)), before.gains.revised(edges)
        ends_s = windows["ends_s"].item(MIXED) if most else -math.inf
        live = Live(
            windows, by_arc.first.array, by_arc.speeds, numbers.by_edge, records.array, ends_s
        )
        clock_s = network.clocks(np.array([max(b.starts_s for b in batches)])).clock_s.item()
        _price_links(metric, network.least_ratios, live, links, clock_s, self.gains.array)
        self.live, self._tables = frozen(live), _Tables(by_arc, numbers, records)
        self.most_gain = int(self.gains.array.max(initial=0))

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
        order, names = np.zeros(slots, ORDER), dict[tuple[str, str], int]()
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


@kernel()
def _price_links(
    metric: Metric,
    least_ratios: Array,
    live: Live,
    links: Array,
    clock_s: float,
    gains: Array,
) -> None:
    """Write the records and the gains of some links' edges. The links are in order."""
    graph, turns = metric.graph, metric.turns
    for index in range(len(links)):
        link = signed(links[index])
        if index > 0 and link == links[index - 1]:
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
            gain_s += arc_gain_s(metric, least_ratios, live, arc, np.inf)
        first, end = vertices_before(graph, turns, link)
        for vertex in range(first, end):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE:
                record, turn_s = record_of(live, edge), metric.edge_turn_s[edge]
                record["slot"], record["live_s"] = slot, live_s + turn_s
                record["fade_s"], record["fade_slope"] = fade_s + turn_s * turn_growth, growth - 1
                gains[edge] = as_gain(metric, edge, gain_s)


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
