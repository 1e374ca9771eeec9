"""Turn disruptions into events, and merge those into the ones already in force."""

from collections.abc import Mapping

import numpy as np

from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.disruption import Matched
from cflat.metric.live_layer import LiveLayer
from cflat.metric.network import Network
from cflat.metric.overlay import EVENT, Driver, Schedules, next_window
from cflat.runtime.jit import Array, kernel, signed

GONE = -1
_ENDLESS = np.inf, np.inf, 0.0, NO_EDGE  # an event's last fields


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
    ends = [node for each in given for pair in each.segments for node in pair]
    segment, arcs = network.arcs_of(ends[::2], ends[1::2])
    events, speeds_kmh = events[segment], speeds_kmh[segment]
    events["arc"] = arcs
    events["least_s"] = np.where(np.isnan(speeds_kmh), 0.0, network.at_speed_s(arcs, speeds_kmh))
    return events


def standstill_events(layer: LiveLayer) -> Array:
    """That a measurement expires is no promise that the road will open, so nobody waits."""
    per_slot = np.zeros(len(layer.live.windows), EVENT)
    per_slot[list(layer.slots.values())] = [
        (0, layer.numbers[each], each.starts_s, each.ends_s, each.ends_s, *_ENDLESS)
        for each in layer.slots
    ]
    events = per_slot[layer.standstills["slot"]]
    events["arc"] = layer.standstills["arc"]
    return events


def _factor(disruption: Matched) -> float:
    return disruption.factor if disruption.speed_kmh is None else float(disruption.is_limit)


def _fades_s(disruption: Matched) -> float:
    return max(disruption.ends_s - disruption.fade_s, disruption.starts_s)


@kernel(allocates=True)
def merge_events(old: Array, renumbered: Array, new: Array) -> Array:
    """Join two lists in order of arc. The old one has the sentinels.

    `renumbered` is per old disruption, or GONE.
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
        count += merged[count]["disruption"] != GONE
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
