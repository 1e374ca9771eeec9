"""Lower bounds on the edges' times, which a speed may put below the typical ones."""

from typing import NamedTuple, Self

import numpy as np

from cflat.graph.turn_graph import NO_EDGE, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.live import Live, speeds_on
from cflat.metric.revisions import PAGE, Revision
from cflat.runtime.jit import Array, kernel, signed


class EdgeBounds(NamedTuple):
    best_s: Revision
    shares: Array  # per page, the least share of the typical bounds that these come to

    @classmethod
    def typical(cls, metric: Metric) -> Self:
        return cls(Revision.of(metric.edge_best_s), np.ones(len(metric.edge_best_s) // PAGE + 1))

    def changed_to(self, metric: Metric, best_s: Revision, edges: Array) -> Self:
        """Take a revision of these bounds that has been written at some edges."""
        best_s.array.setflags(write=False)
        shares, is_changed = self.shares.copy(), np.zeros(len(self.shares), bool)
        is_changed[edges // PAGE] = True
        _note_shares(best_s.array, metric.edge_best_s, np.flatnonzero(is_changed), shares)
        return type(self)(best_s, shares)

    def lowered(
        self, metric: Metric, least_ratios: Array, live: Live, arcs: Array, arcs_s: Array
    ) -> Self:
        """Return these where something other than live speeds lets some distinct arcs take less."""
        best_s = self.best_s.revised(edges := edges_onto(metric, metric.graph.arc_link[arcs]))
        _lower(metric, least_ratios, live, arcs, arcs_s, best_s.array)
        return self.changed_to(metric, best_s, edges)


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


@kernel()
def _lower(
    metric: Metric, least_ratios: Array, live: Live, arcs: Array, arcs_s: Array, edge_best_s: Array
) -> None:
    graph, turns = metric.graph, metric.turns
    for index, arc in enumerate(arcs):
        gain_s = arc_gain_s(metric, least_ratios, live, arc, arcs_s[index])
        gain_s -= arc_gain_s(metric, least_ratios, live, arc, np.inf)
        link = signed(graph.arc_link[arc])
        first, end = vertices_before(graph, turns, link)
        for vertex in range(first, end):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE:
                edge_best_s[edge] = max(edge_best_s[edge] - gain_s, 0.0)


@kernel()
def _note_shares(edge_best_s: Array, typical_best_s: Array, pages: Array, shares: Array) -> None:
    for page in pages:
        share = 1.0
        for edge in range(page * PAGE, min((page + 1) * PAGE, len(edge_best_s))):
            if edge_best_s[edge] < share * typical_best_s[edge]:
                share = edge_best_s[edge] / typical_best_s[edge]
        shares[page] = share
