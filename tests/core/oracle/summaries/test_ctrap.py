"""CTRAP against the paper's recursion, with one plain search per sampled departure."""

from functools import cache

import numpy as np
import pytest

from cflat.graph.dead_ends import find_dead_ends
from cflat.graph.period import DAY_S, WEEK_S
from cflat.graph.turn_graph import NO_SLOT
from cflat.metric.prepare import prepare
from cflat.oracle.summaries.ctrap import Ctrap
from cflat.oracle.summaries.layout import predecessors, view_summaries
from tests.support.networks import random_roads, roads_of
from tests.support.reference import MONDAY_S, Reference

SLOPE = 0.3


def summarize(network, root, epsilon, slope):
    buffer = np.frombuffer(Ctrap(network).summarize(root, epsilon, slope), np.uint8)
    return view_summaries(buffer, [root], network.junction_count)


@pytest.mark.parametrize(
    ("seed", "epsilon", "period_s"),
    [(0, 0.1, DAY_S), (1, 1.0, DAY_S), (2, 5.0, DAY_S), (1, 0.5, WEEK_S)],
)
def test_a_summary_holds_the_best_predecessors_at_the_samples_that_the_test_asks_for(
    seed, epsilon, period_s
):
    roads, random = random_roads(seed, period_s=period_s), np.random.default_rng(seed)
    network, reference = prepare(roads), Reference(roads)
    graph, ids = network.graph, network.nodes.id.tolist()
    root = max(range(network.junction_count), key=lambda n: len(reference.tree(ids[n], 0)))
    summaries = summarize(network, root, epsilon, SLOPE)
    tree = cache(lambda clock_s: reference.tree(ids[root], MONDAY_S + clock_s))

    def samples_around(node, clock_s):
        width_s = 3200
        while True:
            ends_s = clock_s // width_s * width_s, (clock_s // width_s + 1) * width_s
            least_s = min(tree(end_s)[node] for end_s in ends_s)
            if width_s == 100 or least_s >= (1 + 1 / epsilon) * SLOPE * width_s:
                return ends_s
            width_s //= 2

    def duration_by(slot, junction, clock_s):
        link = network.turns.in_edge[network.turns.first_in[junction] + slot]
        arcs = range(graph.first_arc[link], graph.first_arc[link + 1])
        nodes = [ids[graph.arc_tail[arcs[0]]], *(ids[graph.arc_head[arc]] for arc in arcs)]
        so_far_s = tree(clock_s)[nodes[0]]
        return so_far_s + reference.drive_s(nodes, MONDAY_S + clock_s + so_far_s)

    changes = 0
    for clock_s in [0.0, period_s - 1.0, *random.uniform(0, period_s, 60)]:
        for junction in range(network.junction_count):
            slots = predecessors(summaries, 0, junction, clock_s)
            if junction == root or ids[junction] not in tree(0):
                assert slots == (NO_SLOT, NO_SLOT)
                continue
            changes += slots[0] != slots[1]
            for slot, sample_s in zip(slots, samples_around(ids[junction], clock_s), strict=True):
                best_s = tree(sample_s)[ids[junction]]
                assert duration_by(slot, junction, sample_s) == pytest.approx(best_s, abs=0.2)
    assert changes > 0


def test_a_smaller_epsilon_sees_a_shorter_jam():
    jam = {0: 2000, 28_700: 2000, 29_100: 2300, 29_500: 2000}
    network = prepare(roads_of([(1, 2, jam), (1, 2, 2100)]))
    root, other = network.require([1, 2]).tolist()
    coarse, fine = (summarize(network, root, epsilon, 0.75) for epsilon in (100, 0.1))
    assert predecessors(coarse, 0, other, 29_100.0) == (0, 0)
    assert predecessors(fine, 0, other, 29_100.0) == (1, 1)


@pytest.mark.parametrize(("times", "slope"), [({0: 100, 8000: 900, 12_000: 100}, 0.2), (100, 0)])
def test_the_slope_is_estimated_from_trees(times, slope):
    network = prepare(roads_of([(1, 2, times)]))
    assert Ctrap(network).steepest_slope(network.require([1]).tolist()) == pytest.approx(
        slope, abs=1e-4
    )


def test_one_steep_dead_end_does_not_set_the_slope():
    ladder = [(n, n + step, 10) for n in range(3000) for step in (1, 2)]
    network = prepare(roads_of([*ladder, (5, -1, {0: 60, 800: 2900, 9000: 60})]))
    assert Ctrap(network).steepest_slope(network.require([0]).tolist()) == 0


def test_halving_stops_where_the_slope_was_underestimated():
    jam = {0: 100, 100: 100, 400: 400, 700: 100}
    network = prepare(roads_of([(1, 2, jam), (1, 2, {time_s: s + 1 for time_s, s in jam.items()})]))
    root, other = network.require([1, 2]).tolist()
    summaries = summarize(network, root, 1.0, 0.1)
    assert {predecessors(summaries, 0, other, float(t)) for t in range(0, 800, 50)} == {(0, 0)}


def test_dead_ends_have_the_right_predecessors_from_inside_them_and_outside():
    ring = [(0, 1), (1, 2), (2, 0)]
    two_way = [*ring, (0, 3), (3, 4), (3, 5), (5, 6), (5, 7), (1, 8), (2, 9), (20, 21)]
    one_way = [(4, 10), (4, 11), (12, 8), (13, 8), (9, 14), (9, 14), (7, 7)]
    random = np.random.default_rng(0)
    pairs = two_way + [pair[::-1] for pair in two_way] + one_way
    roads = roads_of([(*pair, random.uniform(10, 100)) for pair in pairs])
    network, reference = prepare(roads), Reference(roads)
    turns, ids = network.turns, network.nodes.id[: network.junction_count].tolist()
    assert {ids[head] for head in find_dead_ends(turns).head} >= {3, 4, 5, 6, 7, 10, 11}
    for root, origin in enumerate(ids):
        summaries, tree = summarize(network, root, 0.5, 0.0), reference.tree(origin, MONDAY_S)
        for junction, node in enumerate(ids):
            slot, _ = predecessors(summaries, 0, junction, 0.0)
            assert (slot != NO_SLOT) == (node in tree and node != origin)
            if slot != NO_SLOT:
                entry = turns.first_in[junction] + slot
                by_slot_s = (
                    tree[ids[turns.in_tail[entry]]]
                    + network.metric.edge_best_s[turns.in_edge[entry]]
                )
                assert by_slot_s == pytest.approx(tree[node], abs=0.05)


def test_a_summary_owes_nothing_to_the_one_before():
    network = prepare(random_roads(3, side=8))
    ctrap = Ctrap(network)
    for root in range(0, network.junction_count, 5):
        assert ctrap.summarize(root, 2.0, 0.1) == ctrap.twin().summarize(root, 2.0, 0.1)


def test_labels_that_outgrow_their_room_give_the_same_summary(monkeypatch):
    network = prepare(random_roads(3, side=8))
    grown, root = Ctrap(network), int(network.mainland.has_vertex.argmax())
    summary = grown.summarize(root, 0.1, 1.0)
    assert grown.label_bytes() > 10 * network.vertex_count * 128
    monkeypatch.setattr("cflat.oracle.summaries.ctrap.USUAL_ROWS", 32)
    assert summary == Ctrap(network).summarize(root, 0.1, 1.0)
