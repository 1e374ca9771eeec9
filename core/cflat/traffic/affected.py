"""Which landmarks a disruption affects, and for which departures: backward free-flow Dijkstra."""

from collections.abc import Sequence

import numpy as np

from cflat.jit import Array, kernel
from cflat.network.free_flow import NO_LINK, Ball, grow_ball, new_ball
from cflat.network.graph import Graph
from cflat.network.network import Network
from cflat.traffic.disruption import Matched, Span

# A trip reaches its landmarks a little after it departs, so windows run this far past the horizon.
APPROACH_S = 900.0


def affected_landmarks(
    network: Network, landmarks: Sequence[int], disruption: Matched, departures: Span
) -> dict[int, Span]:
    """Return, by landmark, the departures from it that can meet the disruption.

    A window closes when even free flow would arrive after the disruption's end. It opens when the
    free-flow route, at its slowest of the period, would arrive at the start.
    """
    graph, (first_s, last_s) = network.graph, departures
    links = np.unique(graph.arc_link[disruption.arcs(network)])
    tails = np.unique(graph.arc_tail[graph.first_arc[links]]).astype(np.int64)
    ball = new_ball(graph)
    grow_ball(graph, ball, tails, True, disruption.ends_s - first_s, network.junction_count)

    junctions = np.array(landmarks, np.int64)
    along_s = sum(_worst_s(graph, link) for link in links.tolist())
    slowest_s = _slowest_s(graph, ball)[junctions] + along_s
    near = np.flatnonzero(np.isfinite(ball.distance_s[junctions]))
    opens_s = np.maximum(disruption.starts_s - slowest_s[near], first_s)
    closes_s = np.minimum(disruption.ends_s - ball.distance_s[junctions[near]], last_s + APPROACH_S)
    windows = zip(near.tolist(), opens_s.tolist(), closes_s.tolist(), strict=True)
    return {landmark: (opens, closes) for landmark, opens, closes in windows if opens <= closes}


@kernel()
def _worst_s(graph: Graph, link: int) -> float:
    total_s = 0.0
    for arc in range(graph.first_arc[link], graph.first_arc[link + 1]):
        total_s += graph.arc_worst_s[arc]
    return total_s


@kernel(allocates=True)
def _slowest_s(graph: Graph, ball: Ball) -> Array:
    slowest_s = np.zeros(len(ball.order))
    for junction in ball.order[: ball.size[0]]:
        link = ball.link[junction]
        if link != NO_LINK:
            slowest_s[junction] = _worst_s(graph, link) + slowest_s[graph.link_head[link]]
    return slowest_s
