"""Turn disruptions and live speeds into events, and merge those into the ones already in force."""

from collections.abc import Mapping

import numpy as np

from cflat.graph.arcs import arcs_between
from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.disruption import Matched
from cflat.metric.network import Network
from cflat.metric.overlay import EVENT, Driver, Schedules, next_window
from cflat.metric.speeds import SpeedBatch
from cflat.runtime.jit import Array, kernel, signed

GONE = NO_SERIES = -1
# Anything slower would take clocks past the calendar's end, and past where they count seconds.
SLOWEST_KMH = 0.001


def disruption_events(network: Network, disruptions: Mapping[int, Matched]) -> Array:
    """The keys are the disruptions' numbers."""
    rows = [
        (0, number, each.starts_s, each.ends_s, _fades_s(each), _factor(each), 0, 0, NO_EDGE)
        for number, each in disruptions.items()
    ]
    given = disruptions.values()
    owner = np.repeat(np.arange(len(rows)), [len(each.segments) for each in given])
    events = np.array(rows, EVENT)[owner]
    events["delay_s"] = [s for each in given for s in each.delays_s or [0.0] * len(each.segments)]
    speeds_kmh = np.array([each.speed_kmh or np.nan for each in given])[owner]
    ends = network.find([node for each in given for pair in each.segments for node in pair])
    return _on_arcs(network, events, ends[::2], ends[1::2], speeds_kmh)


def speed_events(network: Network, number: int, batch: SpeedBatch) -> Array:
    row = (0, number, batch.starts_s, batch.ends_s, batch.fades_s, 0.0, 0.0, 0.0, NO_EDGE)
    events, is_closed = np.array([row], EVENT).repeat(len(batch.tails)), batch.speeds_kmh == 0
    # That a measurement expires is no promise that the road will open.
    events["factor"][is_closed] = events["delay_s"][is_closed] = np.inf
    speeds_kmh = np.where(is_closed, np.nan, batch.speeds_kmh)
    tails, heads = network.find(batch.tails), network.find(batch.heads)
    return _on_arcs(network, events, tails, heads, speeds_kmh)


def _factor(disruption: Matched) -> float:
    return disruption.factor if disruption.speed_kmh is None else float(disruption.is_limit)


def _fades_s(disruption: Matched) -> float:
    return max(disruption.ends_s - disruption.fade_s, disruption.starts_s)


def _on_arcs(network: Network, events: Array, tails: Array, heads: Array, kmh: Array) -> Array:
    """Repeat each segment's event for its arcs."""
    graph = network.graph
    segment, arcs = arcs_between(graph, tails.astype(np.int64), heads.astype(np.int64))
    events, kmh = events[segment], kmh[segment]
    events["arc"] = arcs
    speed_m_s = np.maximum(kmh, SLOWEST_KMH) / 3.6
    at_speed_s = np.fmax(graph.arc_length_m[arcs] / speed_m_s, network.best_s(arcs))
    events["least_s"] = np.where(np.isnan(kmh), 0.0, at_speed_s)
    return events


@kernel(allocates=True)
def merge_events(old: Array, renumbered: Array, new: Array, series: Array, age: Array) -> Array:
    """Join two lists in order of arc. The old one has the sentinels.

    `renumbered` is per old disruption, or GONE. The last two are per new number: of a series'
    events on one arc, only the one that is last in `age` stays.
    """
    merged = np.empty(len(old) + len(new), old.dtype)
    merged[0] = old[0]
    at_old, at_new, count = 1, 0, 1
    while at_old < len(old) - 1 or at_new < len(new):
        if at_new < len(new) and new[at_new]["arc"] < old[at_old]["arc"]:
            merged[count] = new[at_new]
            at_new += 1
        else:
            merged[count] = old[at_old]
            merged[count]["disruption"] = renumbered[old[at_old]["disruption"]]
            at_old += 1
        arc, own = merged[count]["arc"], merged[count]["disruption"]
        if own == GONE:
            continue
        rival = count - 1 if series[own] != NO_SERIES else 0
        while merged[rival]["arc"] == arc and series[merged[rival]["disruption"]] != series[own]:
            rival -= 1
        if merged[rival]["arc"] != arc:
            count += 1
        elif age[own] > age[merged[rival]["disruption"]]:
            merged[rival] = merged[count]
    merged[count] = old[-1]
    return merged[: count + 1]


@kernel()
def mark_events(metric: Metric, events: Array, first_event: Array, is_disrupted: Array) -> None:
    """Fill in an overlay's arrays per link and per edge."""
    graph, turns, marked = metric.graph, metric.turns, -1
    for index in range(len(events) - 2, 0, -1):
        link = signed(graph.arc_link[events[index]["arc"]])
        first_event[link] = index
        if events[index]["edge"] != NO_EDGE:
            is_disrupted[events[index]["edge"]] = True
        elif link != marked:
            marked, (first, end) = link, vertices_before(graph, turns, link)
            for vertex in range(first, end):
                edge = edge_onto(turns, vertex, link)
                if edge != NO_EDGE:
                    is_disrupted[edge] = True


@kernel()
def narrow_to_windows(schedules: Schedules, events: Array, instant_s: float) -> None:
    """Give each event the start and the end of its present or next window."""
    for event in events:
        driver = Driver(0.0, 0.0, np.inf, 0.0, signed(NO_EDGE))
        event["starts_s"], event["ends_s"] = next_window(schedules, event, driver, instant_s)
