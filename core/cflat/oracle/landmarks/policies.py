"""The paper's policies. Each ranks some vertices, and takes them in that order.

All but R are *sparse*: a landmark keeps others out of its ball, the vertices nearest in free flow.

* R and SR rank all vertices at random.
* IR moves each random vertex to the nearest important one in its ball.
* BC ranks them by how many shortest routes run through them.
* SK partitions the network into a cell per landmark, and ranks the cells' boundaries at random.
* KC and KB take one vertex from each of those cells: a random one, or the best by BC's ranking.

PC is not the paper's, and needs no balls. See `path_cover`.
"""

import numpy as np

from cflat.graph.free_flow import grow_ball, new_ball
from cflat.metric.network import Network
from cflat.oracle.landmarks.importance import betweenness, is_important
from cflat.oracle.landmarks.names import Quota
from cflat.oracle.landmarks.partition import on_boundary, partition
from cflat.oracle.landmarks.path_cover import cover_routes
from cflat.runtime.jit import Array

# A landmark's ball, as a multiple of its even share of the vertices. Balls overlap. These are in
# the proportions of the paper's balls on Berlin.
BALL_SHARES = {"R": 0.0, "SR": 1.5, "IR": 1.0, "SK": 0.5, "KC": 0.2, "BC": 1.5, "KB": 0.2}
SHRINKING = 0.8


def candidates(network: Network) -> Array:
    """Return the vertices that can be landmarks. One in a one-way trap would suggest nothing."""
    return np.flatnonzero(network.mainland.has_vertex)


def choose_landmarks(network: Network, quotas: list[Quota], seed: int) -> list[int]:
    """Return distinct vertices. The parts of a mixture don't keep their distance."""
    chooser = _Chooser(network, seed)
    for policy, count in quotas:
        chooser.add(policy, count)
    return chooser.chosen


class _Chooser:
    def __init__(self, network: Network, seed: int) -> None:
        self._network, self._random = network, np.random.default_rng(seed)
        self._eligible, self._ball = (
            candidates(network),
            new_ball(network.turns, network.metric.edge_best_s),
        )
        self.chosen: list[int] = []

    def add(self, policy: str, count: int) -> None:
        if policy == "PC":
            picked = cover_routes(self._network, self._eligible, count, self.chosen, self._random)
            self.chosen += picked
            if len(picked) < count:  # every sampled route begins at a landmark
                self._add_ranked("R", count - len(picked))
        else:
            self._add_ranked(policy, count)

    def _add_ranked(self, policy: str, count: int) -> None:
        network, turns = self._network, self._network.turns
        ball_size = max(int(BALL_SHARES[policy] * len(self._eligible) / count), 1)
        shuffled = ranking = self._random.permutation(self._eligible)
        cell, magnets = np.arange(network.vertex_count), None
        if policy in ("BC", "KB"):
            ranking = shuffled[np.argsort(-betweenness(network, shuffled)[shuffled], kind="stable")]
        if policy in ("KC", "KB"):
            cell = partition(turns, self._eligible, count, self._random)
        elif policy == "SK":
            cells = partition(turns, self._eligible, max(count, 2), self._random)
            ranking = shuffled[on_boundary(turns, cells)[shuffled]]
        elif policy == "IR":
            magnets = is_important(network, shuffled)
            magnets[self.chosen] = False

        wanted = min(len(self.chosen) + count, len(self._eligible))
        ranking = ranking[~np.isin(ranking, self.chosen)]
        possible = min(wanted - len(self.chosen), len(np.unique(cell[ranking])))
        while len(picked := self._pick(ranking, possible, ball_size, cell, magnets)) < possible:
            ball_size = max(int(ball_size * SHRINKING), 1)
        self.chosen += picked
        # With nearly as many landmarks as vertices, cells can be empty and boundaries too short.
        rest = shuffled[~np.isin(shuffled, self.chosen)]
        self.chosen += rest[: wanted - len(self.chosen)].tolist()

    def _pick(
        self, ranking: Array, count: int, ball_size: int, cell: Array, magnets: Array | None
    ) -> list[int]:
        """Take up to `count` vertices in order, each excluding its ball and its cell."""
        picked: list[int] = []
        excluded, is_cell_taken = np.zeros((2, len(cell)), bool)
        for vertex in ranking.tolist():
            if len(picked) == count:
                break
            if excluded[vertex] or is_cell_taken[cell[vertex]]:
                continue
            if magnets is not None:
                near = self._around(vertex, ball_size)
                vertex = next(iter(near[magnets[near] & ~excluded[near]].tolist()), vertex)
            picked.append(vertex)
            excluded[self._around(vertex, ball_size)] = is_cell_taken[cell[vertex]] = True
        return picked

    def _around(self, vertex: int, size: int) -> Array:
        """Return the nearest vertices in order, valid until the next call."""
        grow_ball(self._ball, np.array([vertex]), False, np.inf, size)
        return self._ball.order[: self._ball.size[0]]
