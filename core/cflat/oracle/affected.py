"""Which landmarks a disruption affects, and for which departures: backward free-flow Dijkstra.

The search stops at a ball of a fixed size. The hierarchy bounds the way from the landmarks beyond
it from below, and their own trees from above, so the work does not grow with the map.

Most of a feed's events need no search. They are planned for long after the last departure, or they
have begun and go on long after it. A bound on the way from any landmark, by a hub, tells which.
"""

from collections.abc import Sequence

import numpy as np

from cflat.graph.adjacency import ranges
from cflat.graph.free_flow import grow_ball, new_ball
from cflat.graph.period import DAY_S
from cflat.graph.turn_graph import NO_SLOT
from cflat.metric.costs import Metric
from cflat.metric.disruption import Matched, Span
from cflat.metric.network import Network
from cflat.oracle.summaries.lanes import NO_ROW, Rows, clear, enrol, new_rows
from cflat.oracle.summaries.layout import Summaries, predecessors
from cflat.runtime.jit import Array, kernel, signed
from cflat.search.hierarchy.layout import NO_LANES, Hierarchies, Hierarchy
from cflat.search.hierarchy.potentials import (
    ANY_RANK,
    Potentials,
    add_target,
    climb,
    forget,
    new_potentials,
    potential_s,
)
from cflat.search.hierarchy.shortcuts import DOWN

LONGEST_WAY_S = DAY_S  # no tree reaches further
BALL_VERTICES = 4096  # besides the disruption's own
HUB = 0  # a landmark


class BackwardSearch:
    """Serves one vehicle's landmarks, for one disruption after another in the same memory."""

    def __init__(
        self,
        network: Network,
        summaries: Summaries,
        hierarchies: Hierarchies,
        landmarks: Sequence[int],
    ) -> None:
        self._network, self._summaries, self._hierarchies = network, summaries, hierarchies
        self._roots, self._all = np.array(landmarks, np.int64), np.arange(len(landmarks))
        self._ball = new_ball(network.turns, network.metric.edge_best_s)
        self._potentials = new_potentials(len(hierarchies.rank))
        self._rows, self._row_s = new_rows(network.vertex_count), np.empty(network.vertex_count)
        hub = self._roots[HUB : HUB + 1]
        self._to_hub_s = self._slowest_s(self._all, hub, np.zeros(len(hub)), np.inf)

    def affected_landmarks(self, disruption: Matched, departures: Span) -> dict[int, Span]:
        """Return, by landmark, the departures from it that can meet the disruption.

        A window closes when even free flow to the nearest disrupted edge would arrive too late. It
        opens when the way to the farthest, at its slowest of the period, would arrive at the start.
        """
        network, (first_s, last_s) = self._network, departures
        starts_s, ends_s = disruption.starts_s, disruption.ends_s
        if len(self._roots) == 0 or starts_s - LONGEST_WAY_S > last_s:
            return {}
        edges, tails = _disrupted_edges(network, disruption, self._roots)
        if len(edges) == 0:
            return {}
        along_s = _worst_s(network.metric, edges)

        from_hub_s = self._slowest_s(np.array([HUB]), tails, along_s, np.inf).item()
        longest_s = min(self._to_hub_s.max() + from_hub_s, LONGEST_WAY_S)
        if disruption.repeats:
            # The gaps between the windows within reach hardly ever matter.
            within = list(disruption.windows(network.zones, first_s, last_s + longest_s + 1))
            if not within:
                return {}
            starts_s, ends_s = within[0][0], within[-1][1]
        if starts_s - longest_s > last_s:
            return {}
        if starts_s <= first_s and ends_s - longest_s >= last_s:
            return dict.fromkeys(self._all.tolist(), departures)

        quickest_s = self._quickest_s(np.unique(tails), ends_s - first_s)
        near = np.flatnonzero(np.isfinite(quickest_s) & (quickest_s <= ends_s - first_s))
        opens_s, closes_s = (
            np.full(len(near), first_s),
            np.minimum(ends_s - quickest_s[near], last_s),
        )
        if starts_s > first_s:
            opens_s = np.maximum(starts_s - self._slowest_s(near, tails, along_s, -np.inf), first_s)
        windows = zip(near.tolist(), opens_s.tolist(), closes_s.tolist(), strict=True)
        return {landmark: (opens, closes) for landmark, opens, closes in windows if opens <= closes}

    def _quickest_s(self, tails: Array, radius_s: float) -> Array:
        """Bound each landmark's way to the nearest tail. Beyond the radius, it may be infinite."""
        ball, most = self._ball, len(tails) + BALL_VERTICES
        grow_ball(ball, tails, True, radius_s, most)
        quickest_s = ball.distance_s[self._roots]
        beyond = np.flatnonzero(np.isinf(quickest_s) & (ball.size[0] == most))
        if len(beyond) > 0:
            quickest_s[beyond] = ball.distance_s[ball.order[most - 1]]
        if len(self._hierarchies.rank) > 0:
            least_s = _least_s(self._hierarchies, self._potentials, self._roots[beyond], tails)
            quickest_s[beyond] = np.maximum(quickest_s[beyond], least_s)
        return quickest_s

    def _slowest_s(
        self, landmarks: Array, tails: Array, along_s: Array, unreached_s: float
    ) -> Array:
        """Bound each landmark's way to the end of any of some edges, by driving its tree."""
        trees = self._network.metric, self._summaries, self._rows, self._row_s
        return _drive_trees(*trees, landmarks, self._roots, tails, along_s, unreached_s)


def _disrupted_edges(network: Network, disruption: Matched, roots: Array) -> tuple[Array, Array]:
    """Return those that a tree from one of the roots could hold, and their tails."""
    graph, turns = network.graph, network.turns
    links = np.unique(graph.arc_link[disruption.arcs(network)])
    junctions = np.unique(graph.arc_tail[graph.first_arc[links]])
    tails = ranges(turns.first_vertex[junctions], turns.first_vertex[junctions + 1])
    tails = tails[(turns.first_in[tails] < turns.first_in[tails + 1]) | np.isin(tails, roots)]
    first, end = turns.first_out[tails], turns.first_out[tails + 1]
    edges = ranges(first, end)
    is_disrupted = np.isin(turns.edge_link[edges], links)
    return edges[is_disrupted], np.repeat(tails, end - first)[is_disrupted]


@kernel(allocates=True)
def _least_s(typical: Hierarchies, potentials: Potentials, origins: Array, targets: Array) -> Array:
    """Bound the way from each origin to the nearest target, at any hour."""
    rank, parent, spans, head, least, rises = typical[:6]
    always = typical.holds_s.shape[1] - 1
    bounds = Hierarchy(rank, parent, spans, head, least, rises, NO_LANES, always, 1.0)
    forget(potentials, np.inf)
    for target in targets:
        add_target(bounds, potentials, DOWN, target, 0.0)
    climb(bounds, potentials, ANY_RANK)
    return np.array([potential_s(bounds, potentials, signed(rank[each])) for each in origins])


@kernel(allocates=True)
def _drive_trees(
    metric: Metric,
    summaries: Summaries,
    rows: Rows,
    row_s: Array,
    landmarks: Array,
    roots: Array,
    tails: Array,
    along_s: Array,
    unreached_s: float,
) -> Array:
    """A tail that a tree lacks counts as `unreached_s`."""
    slowest_s = np.full(len(landmarks), -np.inf)
    for place, landmark in enumerate(landmarks):
        clear(rows)
        row_s[enrol(rows, roots[landmark])] = 0.0
        for index, tail in enumerate(tails):
            way_s = _drive_to(metric, summaries, rows, row_s, landmark, tail) + along_s[index]
            slowest_s[place] = max(slowest_s[place], way_s if way_s < np.inf else unreached_s)
    return slowest_s


@kernel(inline=True)
def _drive_to(
    metric: Metric, summaries: Summaries, rows: Rows, row_s: Array, landmark: int, vertex: int
) -> float:
    """Return what the route in a landmark's first tree takes, with every edge at its worst.

    The rows hold the vertices whose times are known, and gain those of the route.
    """
    turns, known = metric.turns, rows.size[0]
    while rows.row_of[vertex] == NO_ROW:
        row, slot = enrol(rows, vertex), predecessors(summaries, landmark, vertex, 0.0)[0]
        row_s[row] = np.inf
        if slot != NO_SLOT:
            row_s[row] = _edge_worst_s(metric, turns.in_edge[turns.first_in[vertex] + slot])
            vertex = signed(turns.in_tail[turns.first_in[vertex] + slot])
    way_s = row_s[rows.row_of[vertex]]
    for row in range(rows.size[0] - 1, known - 1, -1):
        row_s[row] = way_s = way_s + row_s[row]
    return way_s


@kernel(allocates=True)
def _worst_s(metric: Metric, edges: Array) -> Array:
    return np.array([_edge_worst_s(metric, edge) for edge in edges])


@kernel(inline=True)
def _edge_worst_s(metric: Metric, edge: int) -> float:
    link, worst_s = metric.turns.edge_link[edge], np.float64(metric.edge_turn_s[edge])
    for arc in range(metric.graph.first_arc[link], metric.graph.first_arc[link + 1]):
        worst_s += metric.functions.arc_worst_s[arc]
    return worst_s
