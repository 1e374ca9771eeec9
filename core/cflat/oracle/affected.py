"""Which landmarks a disruption affects, and for which departures: backward free-flow Dijkstra.

Most of a feed's events need no search. They are planned for long after the last departure, or they
have begun and go on long after it. A bound on the way from any landmark tells which.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cflat.graph.adjacency import ranges
from cflat.graph.free_flow import Ball, grow_ball, new_ball
from cflat.graph.period import DAY_S
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.costs import per_edge_s
from cflat.metric.disruption import Matched, Span
from cflat.metric.network import Network
from cflat.runtime.jit import Array, kernel

LONGEST_WAY_S = DAY_S  # no tree reaches further
# The balls that are tried for joining a disruption's own edges
BALL_VERTICES = 256, 4096
VEHICLES_KEPT = 4  # whose bounds are remembered


def affected_landmarks(
    network: Network, landmarks: Sequence[int], disruption: Matched, departures: Span
) -> dict[int, Span]:
    """Return, by landmark, the departures from it that can meet the disruption.

    A window closes when even free flow to the nearest disrupted edge would arrive too late. It
    opens when the way to the farthest, at its slowest of the period, would arrive at the start.
    """
    first_s, last_s = departures
    starts_s, ends_s = disruption.starts_s, disruption.ends_s
    if len(landmarks) == 0 or starts_s - LONGEST_WAY_S > last_s:
        return {}
    vertices, worst_s = np.array(landmarks, np.int64), _worst_s(network)
    edges, tails = _disrupted_edges(network, disruption, vertices)
    if len(edges) == 0:
        return {}
    along_s = worst_s[edges]

    to_hub_s, from_hub_s = _hub(network, landmarks[0])
    slowest_s = np.minimum(to_hub_s[vertices] + (from_hub_s[tails] + along_s).max(), LONGEST_WAY_S)
    if disruption.repeats:
        # The gaps between the windows within reach hardly ever matter.
        within = list(disruption.windows(network.zones, first_s, last_s + slowest_s.max() + 1))
        if not within:
            return {}
        starts_s, ends_s = within[0][0], within[-1][1]
    if starts_s - slowest_s.max() > last_s:
        return {}
    if starts_s <= first_s and ends_s - slowest_s.max() >= last_s:
        return dict.fromkeys(range(len(landmarks)), departures)

    ball, is_planned = _ball(network), starts_s > first_s
    if is_planned:
        # The way to any of the edges is no slower than that through the nearest and the first.
        across_s = (_between_s(ball, worst_s, tails, False) + along_s).max()
        onward_s = _between_s(ball, worst_s, tails, True) + across_s
    grow_ball(ball, np.unique(tails), True, ends_s - first_s, network.vertex_count)
    near = np.flatnonzero(np.isfinite(ball.distance_s[vertices]))
    closes_s = np.minimum(ends_s - ball.distance_s[vertices[near]], last_s)
    if is_planned:
        slowest_s = np.minimum(slowest_s, _slowest_s(ball, worst_s, tails, onward_s, vertices))

    opens_s = np.maximum(starts_s - slowest_s[near], first_s)
    windows = zip(near.tolist(), opens_s.tolist(), closes_s.tolist(), strict=True)
    return {landmark: (opens, closes) for landmark, opens, closes in windows if opens <= closes}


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


@lru_cache(VEHICLES_KEPT)
def _worst_s(network: Network) -> Array:
    return per_edge_s(network.metric, network.functions.arc_worst_s)


@lru_cache(VEHICLES_KEPT)
def _hub(network: Network, vertex: int) -> tuple[Array, Array]:
    """Bound the times from every vertex to one, and from that one to every vertex."""
    ball, worst_s, each = _ball(network), _worst_s(network), np.arange(network.vertex_count)
    to_hub_s = _around_s(ball, worst_s, vertex, True, len(each), each)
    return to_hub_s, _around_s(ball, worst_s, vertex, False, len(each), each)


def _ball(network: Network) -> Ball:
    return new_ball(network.turns, network.metric.edge_best_s)


def _between_s(ball: Ball, worst_s: Array, tails: Array, backward: bool) -> Array:
    """Bound the times between the first tail and each. Those far from it get no bound."""
    for most in BALL_VERTICES:
        bounds_s = _around_s(ball, worst_s, tails[0], backward, most, tails)
        if np.isfinite(bounds_s).all():
            break
    return bounds_s


def _around_s(ball: Ball, worst_s: Array, root: int, backward: bool, most: int, at: Array) -> Array:
    roots = np.array([root], np.int64)
    grow_ball(ball, roots, backward, np.inf, most)
    return _slowest_s(ball, worst_s, roots, np.zeros(1), at)


def _slowest_s(ball: Ball, worst_s: Array, roots: Array, roots_s: Array, at: Array) -> Array:
    """Extend the times at a ball's roots to some vertices, with all edges at their worst."""
    slowest_s = np.empty(len(ball.order))  # only the ball's part is touched
    slowest_s[roots] = roots_s
    _extend(ball, worst_s, slowest_s)
    return np.where(np.isfinite(ball.distance_s[at]), slowest_s[at], np.inf)


@kernel()
def _extend(ball: Ball, worst_s: Array, slowest_s: Array) -> None:
    for vertex in ball.order[: ball.size[0]]:
        if ball.edge[vertex] != NO_EDGE:
            slowest_s[vertex] = worst_s[ball.edge[vertex]] + slowest_s[ball.parent[vertex]]
