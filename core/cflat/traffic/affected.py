"""Which landmarks a disruption affects, and for which departures: backward free-flow Dijkstra."""

from collections.abc import Sequence

import numpy as np

from cflat.jit import Array, kernel
from cflat.network.free_flow import NO_LINK, Ball, grow_ball, new_ball
from cflat.network.graph import Graph, link_tail
from cflat.network.network import Network
from cflat.traffic.disruption import Matched, Span

FIRST_BALL_JUNCTIONS = 256


def affected_landmarks(
    network: Network, landmarks: Sequence[int], disruption: Matched, departures: Span
) -> dict[int, Span]:
    """Return, by landmark, the departures from it that can meet the disruption.

    A window closes when even free flow to the nearest disrupted link would arrive too late. It
    opens when the way to the farthest, at its slowest of the period, would arrive at the start.
    """
    graph, (first_s, last_s) = network.graph, departures
    links = graph.arc_link[network.with_copies(disruption.arcs(network))]
    if len(links) == 0:
        return {}
    tails = graph.arc_tail[graph.first_arc[links]].astype(np.int64)
    junctions, ball = np.array(landmarks, np.int64), new_ball(graph)
    radius_s = disruption.ends_s - first_s

    grow_ball(graph, ball, np.unique(tails), True, radius_s, network.junction_count)
    closes_s = np.full(len(junctions), -np.inf)
    near = np.isfinite(ball.distance_s[junctions])
    closes_s[near] = disruption.ends_s - ball.distance_s[junctions[near]]

    # The way to any of the links is no slower than the way through the first.
    grow_ball(graph, ball, tails[:1], True, radius_s, network.junction_count)
    slowest_s = _slowest_s(graph, ball, True)[junctions] + _across_s(graph, ball, links, tails)

    opens_s = np.maximum(disruption.starts_s - slowest_s, first_s).tolist()
    windows = enumerate(zip(opens_s, np.minimum(closes_s, last_s).tolist(), strict=True))
    return {landmark: (opens, closes) for landmark, (opens, closes) in windows if opens <= closes}


def _across_s(graph: Graph, ball: Ball, links: Array, tails: Array) -> float:
    """Bound the time from the first link's tail to the end of any of the links."""
    most = FIRST_BALL_JUNCTIONS
    grow_ball(graph, ball, tails[:1], False, np.inf, most)
    while ball.size[0] == most and np.isinf(ball.distance_s[tails]).any():
        most *= 8
        grow_ball(graph, ball, tails[:1], False, np.inf, most)
    along_s = [_worst_s(graph, link) for link in links.tolist()]
    return float((_slowest_s(graph, ball, False)[tails] + along_s).max())


@kernel()
def _worst_s(graph: Graph, link: int) -> float:
    total_s = 0.0
    for arc in range(graph.first_arc[link], graph.first_arc[link + 1]):
        total_s += graph.arc_worst_s[arc]
    return total_s


@kernel(allocates=True)
def _slowest_s(graph: Graph, ball: Ball, backward: bool) -> Array:
    """Return what each of a ball's routes takes when all its links are at their worst."""
    slowest_s = np.full(len(ball.order), np.inf)
    for junction in ball.order[: ball.size[0]]:
        link = ball.link[junction]
        if link == NO_LINK:
            slowest_s[junction] = 0.0
        else:
            nearer = graph.link_head[link] if backward else link_tail(graph, link)
            slowest_s[junction] = _worst_s(graph, link) + slowest_s[nearer]
    return slowest_s
