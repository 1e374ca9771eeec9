"""Which landmarks a disruption affects, and for which departures: backward free-flow Dijkstra.

Most of a feed's events need no search. They are planned for long after the last departure, or they
have begun and go on long after it. A bound on the way from any landmark tells which.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cflat.graph.adjacency import NO_LINK, Graph, link_tail
from cflat.graph.free_flow import Ball, grow_ball, new_ball
from cflat.graph.network import Network
from cflat.graph.period import DAY_S
from cflat.metric.disruption import Matched, Span
from cflat.runtime.jit import Array, kernel

LONGEST_WAY_S = DAY_S  # no tree reaches further
# The balls that are tried for joining a disruption's own links
BALL_JUNCTIONS = 256, 4096


def affected_landmarks(
    network: Network, landmarks: Sequence[int], disruption: Matched, departures: Span
) -> dict[int, Span]:
    """Return, by landmark, the departures from it that can meet the disruption.

    A window closes when even free flow to the nearest disrupted link would arrive too late. It
    opens when the way to the farthest, at its slowest of the period, would arrive at the start.
    """
    graph, (first_s, last_s) = network.graph, departures
    starts_s, ends_s = disruption.starts_s, disruption.ends_s
    if len(landmarks) == 0 or starts_s - LONGEST_WAY_S > last_s:
        return {}
    links = np.unique(graph.arc_link[network.with_copies(disruption.arcs(network))])
    if len(links) == 0:
        return {}
    tails = graph.arc_tail[graph.first_arc[links]].astype(np.int64)
    junctions, along_s = np.array(landmarks, np.int64), _along_s(graph, links)

    to_hub_s, from_hub_s = _hub(network, landmarks[0])
    slowest_s = np.minimum(to_hub_s[junctions] + (from_hub_s[tails] + along_s).max(), LONGEST_WAY_S)
    if disruption.repeats:
        # The gaps between the windows within reach hardly ever matter.
        within = list(disruption.windows(network.zone, first_s, last_s + slowest_s.max() + 1))
        if not within:
            return {}
        starts_s, ends_s = within[0][0], within[-1][1]
    if starts_s - slowest_s.max() > last_s:
        return {}
    if starts_s <= first_s and ends_s - slowest_s.max() >= last_s:
        return dict.fromkeys(range(len(landmarks)), departures)

    ball, roots = new_ball(graph), np.unique(tails)
    grow_ball(graph, ball, roots, True, ends_s - first_s, network.junction_count)
    near = np.flatnonzero(np.isfinite(ball.distance_s[junctions]))
    closes_s = np.minimum(ends_s - ball.distance_s[junctions[near]], last_s)
    if starts_s > first_s:
        # The way to any of the links is no slower than that through the nearest and the first.
        local, onward_s = new_ball(graph), np.full(network.junction_count, np.inf)
        across_s = (_between_s(graph, local, tails, False) + along_s).max()
        onward_s[tails] = _between_s(graph, local, tails, True) + across_s
        slowest_s = np.minimum(slowest_s, _slowest_s(graph, ball, True, onward_s)[junctions])

    opens_s = np.maximum(starts_s - slowest_s[near], first_s)
    windows = zip(near.tolist(), opens_s.tolist(), closes_s.tolist(), strict=True)
    return {landmark: (opens, closes) for landmark, opens, closes in windows if opens <= closes}


@lru_cache(maxsize=1)
def _hub(network: Network, junction: int) -> tuple[Array, Array]:
    """Bound the times from every junction to one, and from that one to every junction."""
    graph, everything = network.graph, network.junction_count
    ball = new_ball(graph)
    to_hub_s = _around_s(graph, ball, junction, True, everything)
    return to_hub_s, _around_s(graph, ball, junction, False, everything)


def _between_s(graph: Graph, ball: Ball, tails: Array, backward: bool) -> Array:
    """Bound the times between the first tail and each. Those far from it get no bound."""
    for most in BALL_JUNCTIONS:
        bounds_s = _around_s(graph, ball, tails[0], backward, most)[tails]
        if np.isfinite(bounds_s).all():
            break
    return bounds_s


def _around_s(graph: Graph, ball: Ball, root: int, backward: bool, most: int) -> Array:
    grow_ball(graph, ball, np.array([root], np.int64), backward, np.inf, most)
    slowest_s = np.full(len(ball.order), np.inf)
    slowest_s[root] = 0.0
    return _slowest_s(graph, ball, backward, slowest_s)


@kernel(inline=True)
def _worst_s(graph: Graph, link: int) -> float:
    total_s = 0.0
    for arc in range(graph.first_arc[link], graph.first_arc[link + 1]):
        total_s += graph.arc_worst_s[arc]
    return total_s


@kernel(allocates=True)
def _along_s(graph: Graph, links: Array) -> Array:
    return np.array([_worst_s(graph, link) for link in links])


@kernel()
def _slowest_s(graph: Graph, ball: Ball, backward: bool, slowest_s: Array) -> Array:
    """Extend the times at a ball's roots along its routes, with all links at their worst."""
    for junction in ball.order[: ball.size[0]]:
        link = ball.link[junction]
        if link != NO_LINK:
            nearer = graph.link_head[link] if backward else link_tail(graph, link)
            slowest_s[junction] = _worst_s(graph, link) + slowest_s[nearer]
    return slowest_s
