import numpy as np
import pytest

from cflat import InputError
from cflat.graph.geometry import hilbert_order
from cflat.graph.period import DAY_S, WEEK_S
from cflat.metric.functions import typical_s
from cflat.metric.prepare import prepare
from tests.support.networks import random_roads, roads_of
from tests.support.reference import MONDAY_S, Reference


def junctions(network):
    return "".join(sorted(map(chr, network.nodes.id[: network.junction_count])))


@pytest.mark.parametrize(
    ("picture", "expected"),
    [
        ("A-B-C-D", "AD"),
        ("A>B>C>D", "AD"),
        ("A-B>C>D", "ABD"),
        ("A>B<C", "ABC"),
        ("A-B-C\n  |\n  D", "ABCD"),
    ],
)
def test_only_nodes_without_a_choice_are_contracted(draw, picture, expected):
    assert junctions(draw(picture).network) == expected


@pytest.mark.parametrize("picture", ["A-B\n| |\nD-C", "A>B\n^ v\nD<C"])
def test_a_ring_keeps_one_junction(draw, picture):
    town = draw(picture)
    assert town.network.junction_count == 1
    assert [town.route(a, b).duration_s for a, b in ("AB", "BC", "CD", "DA")] == [20] * 4


@pytest.mark.parametrize("period_s", [DAY_S, WEEK_S])
def test_curves_give_the_times_of_the_input(period_s):
    roads = random_roads(1, period_s=period_s)
    network, reference = prepare(roads), Reference(roads)
    clocks_s = [
        0,
        7,
        period_s - 1e-9,
        period_s,
        *np.random.default_rng(0).uniform(0, 3 * period_s, 9),
    ]
    for tail, arcs in reference.arcs.items():
        for head in {arc[0] for arc in arcs}:
            ours = network.arcs_between(*network.require([tail, head]))
            for clock_s in map(float, clocks_s):
                found = sorted(typical_s(network.functions, arc, clock_s) for arc in ours)
                given = sorted(
                    reference.typical_s(a, MONDAY_S + clock_s) for a in arcs if a[0] == head
                )
                assert found == pytest.approx(given, rel=1e-6)


def test_arcs_of_one_shape_share_a_function_and_flat_ones_have_none():
    functions = prepare(
        roads_of([(1, 2, {0: 10, 600: 20}), (2, 3, {0: 30, 600: 60}), (3, 4, {0: 5, 600: 5})])
    ).functions
    assert functions.arc_function.tolist() == [0, 0, -1]


def test_the_hilbert_order_never_jumps():
    y, x = np.divmod(np.arange(256), 16)
    order = hilbert_order(y / 1e4, x / 1e4)
    assert set(abs(np.diff(x[order])) + abs(np.diff(y[order]))) == {1}


def test_a_node_with_too_many_incoming_arcs_is_named():
    with pytest.raises(InputError, match=r"node 0 has 255 incoming arcs.*254"):
        prepare(roads_of([(tail, 0, 1) for tail in range(1, 256)]))


@pytest.mark.parametrize(("limit", "what"), [("MOST_ARCS", "arcs"), ("MOST_EDGES", "edges")])
def test_a_network_beyond_the_reach_of_the_indexes_is_refused(monkeypatch, limit, what):
    monkeypatch.setattr(f"cflat.metric.prepare.{limit}", 2)
    with pytest.raises(InputError, match=f"has 3 {what}.*the limit is 2; cut the map into regions"):
        prepare(roads_of([(1, 2, 10), (1, 3, 10), (1, 4, 10)]))
