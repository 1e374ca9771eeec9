import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from cflat.graph.period import DAY_S, WEEK_S
from cflat.metric.in_force import Traffic
from cflat.metric.overlay import Driver
from cflat.metric.prepare import prepare
from cflat.oracle.summaries.labels import SLOT_MASK, UNREACHED
from cflat.oracle.summaries.lane_graph import lane_graph
from cflat.oracle.summaries.lanes import (
    BATCH_ROWS,
    Conditions,
    Trees,
    grow_trees,
    in_lanes,
    new_rows,
    new_scratch,
)
from cflat.runtime.vectors import aligned_rows
from tests.support.networks import random_disruptions, random_roads, roads_of
from tests.support.reference import MONDAY_S, Reference


def grow(network, root, clocks_s, disruptions=(), radius_s=np.inf):
    """Return the labels, by junction and lane."""
    metric, count = network.metric, network.junction_count
    trees = Trees(in_lanes(clocks_s), new_rows(count), aligned_rows(count))
    overlay, driver = Traffic(network, disruptions).overlay, Driver(float(MONDAY_S), np.inf)
    conditions = Conditions(metric, overlay, driver)
    scratch = new_scratch(count, network.edge_count)
    used = grow_trees(lane_graph(metric), conditions, scratch, trees, root, radius_s)
    labels = np.full((count, len(clocks_s)), UNREACHED)
    labels[trees.rows.vertex[:used]] = trees.labels[:used, : len(clocks_s)]
    return labels


@pytest.mark.parametrize(("disrupted", "radius_s"), [(0, np.inf), (0, 700.0), (20, np.inf)])
@pytest.mark.parametrize("seed", range(4))
def test_each_lane_equals_a_search_of_its_own(seed, disrupted, radius_s):
    roads = random_roads(seed, side=6)
    network, clocks_s = prepare(roads), np.arange(30) * 2900.0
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
    assert len(set(grow(network, int(root), np.arange(32) * 1600.0)[corner] & SLOT_MASK)) == 1


@pytest.mark.parametrize("period_s", [DAY_S, WEEK_S])
@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("points", [2, 30, 31, 32, 288])
def test_each_lane_finds_its_place_on_a_curve_of_any_length(points, is_even, period_s):
    random = np.random.default_rng(points)
    times_s = (
        (np.arange(points) + (0 if is_even else random.random(points) / 2)) * period_s / points
    )
    costs_s = random.uniform(100, 140, points)
    network = prepare(roads_of([(1, 2, dict(zip(times_s, costs_s, strict=True)))], None, period_s))
    root, other = network.require([1, 2]).tolist()
    for first_s, apart_s in ((0, period_s / 31), (5000, 100), (period_s - 1500, 100)):
        clocks_s = first_s + apart_s * np.arange(32.0)
        expected_s = np.interp(clocks_s, times_s, costs_s, period=period_s)
        found_s = (grow(network, root, clocks_s)[other] >> 8) / 100
        assert found_s == pytest.approx(expected_s, abs=0.02)


def test_a_dense_network_is_corrected_until_it_is_right():
    # Each junction that is settled improves all later ones.
    network = prepare(roads_of([(a, b, (b - a) ** 2) for a in range(40) for b in range(a + 1, 40)]))
    labels = grow(network, int(network.require([0])[0]), np.zeros(1))
    assert sorted(labels[:, 0] >> 8) == list(range(0, 4000, 100))


def test_a_frontier_of_many_batches_comes_near_and_is_corrected():
    random, count = np.random.default_rng(0), 4 * BATCH_ROWS
    # A tree of short arcs makes the frontier wide, and long ones list its vertices as far first.
    arcs = {(node // 8, node): random.integers(1, 5) for node in range(1, count)}
    for tail, head in random.integers(count, size=(3 * count, 2)).tolist():
        arcs.setdefault((tail, head), random.choice([1, 9, 400]))
    arcs = {ends: float(cost_s) for ends, cost_s in arcs.items() if ends[0] != ends[1]}
    network = prepare(roads_of([(*ends, cost_s) for ends, cost_s in arcs.items()]))
    exact_s = dijkstra(coo_array((list(arcs.values()), np.array(list(arcs)).T)), indices=0)
    labels = grow(network, int(network.require([0])[0]), np.zeros(1))
    assert ((labels[:, 0] >> 8) / 100 == exact_s[network.nodes.id[: network.junction_count]]).all()
