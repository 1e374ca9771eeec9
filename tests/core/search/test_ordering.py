from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_flow

from cflat.graph.adjacency import offsets
from cflat.search.hierarchy.ordering.coarsening import twins
from cflat.search.hierarchy.ordering.dissection import rank_vertices
from cflat.search.hierarchy.ordering.flow_cutter import Ends, FlowNetwork, sparsest_cut
from cflat.search.hierarchy.ordering.reduction import reduce
from cflat.search.hierarchy.shortcuts import NO_PARENT, find_shortcuts, neighbours, parents


def turn_graph(pairs, count=None):
    tail, head = np.array(sorted(pairs), np.int32).reshape(-1, 2).T.copy()
    count = count or max(tail.max(), head.max()) + 1
    return SimpleNamespace(first_out=offsets(tail, count), edge_head=head)


def undirected(pairs, count):
    tail, head = np.array(pairs).T
    return neighbours(np.append(tail, head), np.append(head, tail), count)


def town(width, height, first=0):
    places = range(first, first + width * height)
    streets = [(at, at + 1) for at in places if (at - first) % width < width - 1]
    return streets + [(at, at + width) for at in places[:-width]]


def tree_of(turns):
    rank = rank_vertices(turns)
    assert sorted(rank) == list(range(len(rank)))
    return parents(find_shortcuts(turns, rank))


def depths(parent):
    depth = np.zeros(len(parent) + 1, int)
    for rank in reversed(range(len(parent))):
        depth[rank] = depth[parent[rank]] + 1
    return depth[:-1]


@pytest.mark.parametrize("side", [12, 70])  # cut directly, and coarsened
def test_the_order_ends_with_the_bridges_between_two_unequal_towns(side):
    east = side * side
    bridges = [(side * row + side - 1, east + 2 * side * row) for row in (2, side // 2, side - 3)]
    rank = rank_vertices(turn_graph([*town(side, side), *town(2 * side, side, east), *bridges]))
    roads = town(side, side) + town(2 * side, side, east) + bridges
    tail, head = np.array([pair for pair in roads if rank[list(pair)].max() < len(rank) - 3]).T
    _, part = connected_components(csr_array((tail * 0 + 1, (tail, head)), (len(rank),) * 2))
    assert part[0] != part[-1]
    assert np.bincount(part)[part[0]] >= east - 6


def test_a_grid_is_shallower_than_by_halving_it_along_its_streets():
    halving = 80 + 2 * (40 + 20 + 10 + 5 + 2 + 1)
    assert depths(tree_of(turn_graph(town(80, 80)))).max() < halving


def test_a_long_road_is_as_shallow_as_a_binary_search():
    assert depths(tree_of(turn_graph(town(4096, 1)))).max() <= 14


def test_each_subtree_is_a_range_of_ranks():
    parent = tree_of(turn_graph([*town(30, 20), *town(9, 9, 600)], 690))
    size, lowest = np.ones(len(parent), int), np.arange(len(parent))
    for rank in np.flatnonzero(parent != NO_PARENT):
        size[parent[rank]] += size[rank]
        lowest[parent[rank]] = min(lowest[parent[rank]], lowest[rank])
    assert (lowest == np.arange(len(parent)) + 1 - size).all()


@pytest.mark.parametrize(
    "pairs",
    [
        [],
        [(0, 0), (0, 1), (0, 1), (1, 0)],
        list(combinations(range(40), 2)),
        [(hub, spoke) for hub in range(5) for spoke in range(5, 2500)],
    ],
    ids=["no roads", "loops and twins", "a clique", "a few hubs"],
)
def test_odd_graphs_have_an_order(pairs):
    assert len(tree_of(turn_graph(pairs, 2500))) == 2500


def test_a_graph_without_small_separators_has_no_order():
    pairs = np.random.default_rng(0).integers(20_000, size=(100_000, 2))
    assert rank_vertices(turn_graph(pairs.tolist())) is None


def test_ordering_can_be_ended_between_two_splits(monkeypatch):
    monkeypatch.setattr(
        "cflat.search.hierarchy.ordering.dissection.elimination_tree", lambda _: pytest.fail("done")
    )
    turns, reducing = turn_graph(town(130, 130)), []
    reduce(undirected(town(130, 130), 130 * 130), lambda: reducing.append(None))
    with pytest.raises(IndexError):  # at the second step after those of the reduction
        rank_vertices(turns, [*reducing, None].pop)


@pytest.mark.parametrize("seed", range(4))
def test_a_reduction_keeps_each_vertex_once_and_all_the_weight(seed):
    random = np.random.default_rng(seed)
    roads = [pair for pair in town(30, 30) if pair[1] == pair[0] + 1 or random.random() < 0.9]
    eliminated, kept, core, weight = reduce(undirected(roads, 900), lambda: None)
    assert sorted([*eliminated, *kept]) == list(range(900))
    assert 0 < len(kept) < 800
    assert weight.sum() == 900
    edges = csr_array((np.ones(len(core.other)), core.other, core.first))
    assert (edges != edges.T).nnz == 0


@pytest.mark.parametrize("seed", range(8))
def test_the_first_cut_is_a_minimum_one_and_later_ones_are_sparser(seed):
    random, count = np.random.default_rng(seed), 12 * 7
    graph = undirected(town(12, 7), count)
    twin, tail = twins(graph), np.repeat(np.arange(count), np.diff(graph.first))
    capacity = random.integers(1, 9, len(twin), np.int32)
    network = FlowNetwork(graph.first, np.ones(count, np.int32), graph.other, twin, capacity)
    widths, sparsities = [], []
    for piercings in (0, count):
        ends = Ends(np.arange(count, dtype=np.int32), 1, 1, piercings)
        is_near = np.zeros(count, bool)
        sparsities.append(sparsest_cut(network, ends, np.inf, 1000, is_near))
        widths.append(capacity[is_near[tail] & ~is_near[graph.other]].sum())
        product = is_near.sum() * (~is_near).sum()
        assert sparsities[-1] == pytest.approx(widths[-1] / product**1.25)
    most = maximum_flow(csr_array((capacity, graph.other, graph.first)), 0, count - 1)
    assert widths[0] == most.flow_value
    assert sparsities[1] < sparsities[0]
