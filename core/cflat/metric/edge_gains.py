"""By how much speeds let edges beat their best typical times, in one byte each."""

import math

import numpy as np

from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.live import Live, speeds_on
from cflat.metric.overlay import WHOLE_GAIN
from cflat.metric.revisions import Revision
from cflat.runtime.jit import Array, kernel, signed


def with_quicker_arcs(
    gains: Revision, metric: Metric, least_ratios: Array, live: Live, arcs: Array, arcs_s: Array
) -> Revision:
    """Return a layer's gains where something else lets some distinct arcs take less."""
    gains = gains.revised(edges_onto(metric, metric.graph.arc_link[arcs]))
    _add_gains(metric, least_ratios, live, arcs, arcs_s, gains.array)
    return gains


@kernel(allocates=True)
def edges_onto(metric: Metric, links: Array) -> Array:
    """A link that is the same as the one before it is skipped."""
    edges, count = np.empty(len(links) + 1, np.int32), 0
    for index, link in enumerate(links):
        if index > 0 and link == links[index - 1]:
            continue
        first, end = vertices_before(metric.graph, metric.turns, signed(link))
        for vertex in range(first, end):
            if count == len(edges):
                edges = np.concatenate((edges, edges))
            edges[count] = edge_onto(metric.turns, vertex, signed(link))
            count += edges[count] != NO_EDGE
    return edges[:count]


@kernel(inline=True)
def arc_gain_s(metric: Metric, least_ratios: Array, live: Live, arc: int, least_s: float) -> float:
    """Return by how much an arc's quickest speed, or else a given time, beats its typical best."""
    functions, speeds = metric.functions, live.speeds[speeds_on(live, arc)]
    for index in range(len(speeds)):
        least_s = min(least_s, speeds[index]["live_s"])
    best_s = functions.arc_worst_s[arc] * least_ratios[functions.arc_function[arc]]
    return max(best_s - least_s, 0.0)


@kernel(inline=True)
def as_gain(metric: Metric, edge: int, gain_s: float) -> int:
    """Round up, so that bounds stay bounds."""
    if gain_s <= 0:
        return 0
    return math.ceil(WHOLE_GAIN * min(gain_s / metric.edge_best_s[edge], 1.0))


@kernel()
def _add_gains(
    metric: Metric, least_ratios: Array, live: Live, arcs: Array, arcs_s: Array, gains: Array
) -> None:
    graph, turns, gain_s = metric.graph, metric.turns, 0.0
    for index, arc in enumerate(arcs):
        gain_s += arc_gain_s(metric, least_ratios, live, arc, arcs_s[index])
        gain_s -= arc_gain_s(metric, least_ratios, live, arc, np.inf)
        link = signed(graph.arc_link[arc])
        if index + 1 < len(arcs) and graph.arc_link[arcs[index + 1]] == link:
            continue
        first, end = vertices_before(graph, turns, link)
        for vertex in range(first, end):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE:
                gains[edge] = min(signed(gains[edge]) + as_gain(metric, edge, gain_s), WHOLE_GAIN)
        gain_s = 0.0
