"""What vehicles took on sections of road, beside what is typical.

A *section* is a link, or some 300 m of a long one. It includes the turn at its end, since that is
where a vehicle waits for it. The time between two fixes is shared in proportion to typical times.
"""

import numpy as np

from cflat.graph.adjacency import ranges
from cflat.graph.turn_graph import NO_EDGE, next_edge
from cflat.metric.costs import Metric
from cflat.metric.functions import typical_s
from cflat.metric.network import Network
from cflat.runtime.jit import Array, kernel, signed
from cflat.traces.learning.observing import along
from cflat.traces.matching.line_graph import line_graph_of
from cflat.traces.probes.tails import Stride

SECTION_M = 300.0
LEAST_ARC_S = 1e-3

PASS = np.dtype(
    [
        ("section", "i8"),
        ("vehicle", "i8"),
        ("time_s", "f8"),
        ("share", "f4"),  # of the section, which the rest is about
        ("taken_s", "f4"),
        ("typical_s", "f4"),
        ("turn_s", "f4"),  # of the typical time
    ]
)


class Sections:
    def __init__(self, network: Network) -> None:
        graph, piece = network.graph, line_graph_of(network).arc_start_m // SECTION_M
        opens = (np.diff(graph.arc_link, prepend=-1) != 0) | (np.diff(piece, prepend=0) != 0)
        self.network, self._of_arc = network, (opens.cumsum() - 1).astype(np.int32)
        self._first_arc = np.append(np.flatnonzero(opens), len(opens))

    def arcs(self, sections: Array) -> tuple[Array, Array]:
        """Return all their arcs, and the position of each one's section."""
        first, end = self._first_arc[sections], self._first_arc[sections + 1]
        return ranges(first, end), np.arange(len(sections)).repeat(end - first)

    def typical_s(self, arcs: Array, instant_s: float) -> tuple[Array, Array]:
        """Return the time of each arc, and of the turn onto the next."""
        clocks_s = self.network.arc_clocks_s(instant_s, arcs)
        arc_s, turn_s = np.empty(len(arcs)), np.zeros(len(arcs))
        _price(self.network.metric, arcs.astype(np.int32), clocks_s, arc_s, turn_s)
        return np.maximum(arc_s, LEAST_ARC_S), turn_s

    def passes(self, stride: Stride, present_s: float) -> Array:
        if not stride.counts.any():
            return np.empty(0, PASS)
        matches, fixes = stride.matches, stride.fixes[stride.matched]
        arc_s, turn_s = self.typical_s(matches.arcs, present_s)
        turn_s[matches.first_arc[1:] - 1] = 0
        fix_at = along(arc_s, np.roll(turn_s, 1), matches, stride.matched)
        end_at = np.cumsum(arc_s + turn_s)

        def until(places: Array, per_span: Array) -> Array:
            return np.interp(places, fix_at, np.append(0, np.cumsum(per_span * stride.counts)))

        rows = np.zeros(len(matches.arcs), PASS)
        rows["taken_s"] = np.diff(until(end_at, np.diff(fixes["time_s"])), prepend=0)
        rows["typical_s"] = np.diff(until(end_at, np.diff(fix_at)), prepend=0)
        rows["turn_s"] = until(end_at, np.diff(fix_at)) - until(end_at - turn_s, np.diff(fix_at))
        before = fixes[np.maximum(fix_at.searchsorted(end_at - turn_s) - 1, 0)]
        rows["vehicle"], rows["time_s"] = before["vehicle"], before["time_s"]
        rows["section"] = self._of_arc[matches.arcs]
        rows = rows[rows["typical_s"] > LEAST_ARC_S / 2]

        sections, number = np.unique(rows["section"], return_inverse=True)
        arcs, owner = self.arcs(sections)
        whole_s = np.bincount(owner, self.typical_s(arcs, present_s)[0], len(sections))
        rows["share"] = (rows["typical_s"] - rows["turn_s"]) / whole_s[number]
        return rows


@kernel()
def _price(metric: Metric, arcs: Array, clocks_s: Array, arc_s: Array, turn_s: Array) -> None:
    graph, edge = metric.graph, signed(NO_EDGE)
    for place, arc in enumerate(arcs):
        goes_on = place > 0 and graph.arc_head[arcs[place - 1]] == graph.arc_tail[arc]
        edge = next_edge(graph, metric.turns, edge if goes_on else signed(NO_EDGE), signed(arc))
        arc_s[place] = typical_s(metric.functions, arc, clocks_s[place])
        if goes_on and edge != NO_EDGE and arc == graph.first_arc[graph.arc_link[arc]]:
            turn_s[place - 1] = metric.edge_turn_s[edge]
