import numpy as np
import pytest

from cflat.heap import new_heap
from cflat.network.prepare import prepare
from cflat.summaries.lanes import (
    LANES,
    NO_ROW,
    SLOT_MASK,
    UNREACHED,
    grow_trees,
    new_scratch,
    new_trees,
)
from cflat.traffic.in_force import Traffic
from cflat.traffic.overlay import Driver
from tests.support.networks import random_disruptions, random_roads, roads_of
from tests.support.reference import MONDAY_S, Reference


def grow(network, root, clocks_s, disruptions=(), radius_s=np.inf, scratch=None):
    """Return the labels, by junction and lane."""
    count = network.junction_count
    trees = new_trees(clocks_s, np.empty(count, np.int32), np.empty((count, LANES), np.uint32))
    overlay, driver = Traffic(network, disruptions).overlay, Driver(float(MONDAY_S), np.inf)
    grow_trees(network.graph, overlay, driver, scratch or new_scratch(count), trees, root, radius_s)
    reached = trees.row_of[:, None] != NO_ROW
    return np.where(reached, trees.labels[trees.row_of, : len(clocks_s)], UNREACHED)


@pytest.mark.parametrize(("disrupted", "radius_s"), [(0, np.inf), (0, 700.0), (20, np.inf)])
@pytest.mark.parametrize("seed", range(4))
def test_each_lane_equals_a_search_of_its_own(seed, disrupted, radius_s):
    roads = random_roads(seed, side=6)
    network, clocks_s = prepare(roads), np.arange(35) * 2500.0
    disruptions = random_disruptions(roads, seed, MONDAY_S + 5000, disrupted)
    reference, root = Reference(roads, disruptions, max_wait_s=np.inf), network.junction_count // 2
    labels = grow(network, root, clocks_s, disruptions, radius_s)
    ids = network.nodes.id[: network.junction_count].tolist()
    for lane, clock_s in enumerate(clocks_s):
        tree = reference.tree(ids[root], MONDAY_S + clock_s)
        exact_s = np.array([tree.get(node, np.inf) for node in ids])
        found_s = np.where(labels[:, lane] == UNREACHED, np.inf, (labels[:, lane] >> 8) / 100)
        within = exact_s <= radius_s
        assert found_s[within] == pytest.approx(exact_s[within], abs=0.2)
        assert (found_s[~within] > radius_s - 0.2).all()


def test_equal_routes_do_not_flicker():
    rush = {0: 10.0, 30_000: 77.7, 40_000: 10.0}
    diamond = [(1, 2, 10.1), (2, 4, 20.2), (1, 3, 20.2), (3, 4, 10.1), (2, 5, 1), (3, 5, 1)]
    network = prepare(roads_of([(0, 1, rush), *diamond]))
    root, corner = network.require([0, 4])
    assert len(set(grow(network, int(root), np.arange(108) * 800.0)[corner] & SLOT_MASK)) == 1


def test_a_dense_network_stays_within_the_heap():
    # Each junction that is settled improves all later ones.
    network = prepare(roads_of([(a, b, (b - a) ** 2) for a in range(40) for b in range(a + 1, 40)]))
    scratch = new_scratch(40)
    roomy = new_heap(10_000)
    roomy.item[:] = -1
    labels = grow(
        network, int(network.require([0])[0]), np.zeros(1), scratch=scratch._replace(heap=roomy)
    )
    assert sorted(labels[:, 0] >> 8) == list(range(0, 4000, 100))
    assert (roomy.item[len(scratch.heap.item) :] == -1).all()
