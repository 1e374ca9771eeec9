"""S, the unit of all speeds: one full tree by scipy's Dijkstra on the network's free-flow times."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cflat.metric.network import Network

TREES = 7

Clock = Callable[[], float]


def timed_s(work: Callable[[], object], clock: Clock = time.perf_counter) -> float:
    began_s = clock()
    work()
    return clock() - began_s


class Yardstick:
    """The network is uncontracted, and its nodes are in order of id, as a file has them."""

    def __init__(self, network: Network, clock: Clock = time.perf_counter) -> None:
        self._clock = clock
        graph, best_s = network.graph, network.best_s(np.arange(network.arc_count))
        place = np.argsort(network.nodes.by_id).astype(np.int32)
        ends = place[graph.arc_tail], place[graph.arc_head]
        self._matrix = csr_array((best_s, ends), (network.node_count, network.node_count))
        mainland = place[network.on_mainland]
        self._roots = np.random.default_rng(0).choice(mainland, TREES)

    def measure_s(self) -> float:
        return median(self._tree_s(root) for root in self._roots)

    def _tree_s(self, root: int) -> float:
        return timed_s(lambda: dijkstra(self._matrix, indices=root), self._clock)
