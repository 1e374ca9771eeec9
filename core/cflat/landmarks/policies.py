"""A policy ranks the junctions, and says whether a landmark keeps others out of its neighbourhood.

* R takes junctions at random.
* SR does too, but sparsely.
* BC takes those that most shortest routes run through, sparsely.
"""

import numpy as np

from cflat.jit import Array, kernel
from cflat.landmarks.names import Quota
from cflat.network.free_flow import Ball, grow_ball, new_ball
from cflat.network.graph import Graph, link_tail
from cflat.network.network import Network

BETWEENNESS_TREES = 64
# A sparse landmark's ball, as a multiple of its even share of the junctions. Balls overlap.
BALL_SHARES = 1.5


def candidates(network: Network) -> Array:
    """Return the junctions that can be landmarks. One in a one-way trap would suggest nothing."""
    return np.flatnonzero(network.nodes.on_mainland[: network.junction_count])


def choose_landmarks(network: Network, quotas: list[Quota], seed: int) -> list[int]:
    graph, random = network.graph, np.random.default_rng(seed)
    ball = new_ball(graph)
    eligible = candidates(network)
    chosen: list[int] = []
    for policy, count in quotas:
        ranking = random.permutation(eligible)
        if policy == "BC":
            through = np.zeros(network.junction_count)
            for root in ranking[:BETWEENNESS_TREES]:
                grow_ball(graph, ball, np.array([root]), False, np.inf, network.junction_count)
                _count_routes(graph, ball, through)
            ranking = ranking[np.argsort(-through[ranking], kind="stable")]
        ranking = ranking[~np.isin(ranking, chosen)]
        ball_size = 1 if policy == "R" else int(BALL_SHARES * len(eligible) / count)
        chosen += _pick(graph, ball, ranking, min(count, len(ranking)), max(ball_size, 1))
    return chosen


def _pick(graph: Graph, ball: Ball, ranking: Array, count: int, ball_size: int) -> list[int]:
    """Take junctions in order, each excluding its ball. If they run out, try smaller balls."""
    while True:
        picked: list[int] = []
        excluded = np.zeros(len(ball.order), bool)
        for junction in ranking.tolist():
            if len(picked) == count:
                break
            if not excluded[junction]:
                picked.append(junction)
                grow_ball(graph, ball, np.array([junction]), False, np.inf, ball_size)
                excluded[ball.order[: ball.size[0]]] = True
        if len(picked) == count:
            return picked
        ball_size = max(int(ball_size * 0.8), 1)


@kernel(allocates=True)
def _count_routes(graph: Graph, ball: Ball, through: Array) -> None:
    """Add to each junction the number of a tree's routes that run through it."""
    below = np.zeros(len(through))
    for index in range(ball.size[0] - 1, 0, -1):
        junction = ball.order[index]
        through[junction] += below[junction]
        below[link_tail(graph, ball.link[junction])] += below[junction] + 1
