"""A search of the subtrees and their approaches finds what a search of everything does."""

import math

import numpy as np
import pytest

from cflat.graph.turn_graph import NO_SLOT
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Traffic
from cflat.oracle.summaries import temporal
from cflat.oracle.summaries.layout import predecessors
from cflat.oracle.summaries.patches import STEP_S, applies
from cflat.oracle.summaries.temporal import TemporalCtrap
from cflat.store.snapshot import load
from tests.support.networks import make_store, random_disruptions, roads_of
from tests.support.reference import Reference
from tests.support.town import at

NOW_S = at("08:00").timestamp()
WINDOW = NOW_S, NOW_S + 1400


def grid(seed, side=9):
    """Times are constant, so that the base summary is exact. Stubs make every node a junction."""
    random, arcs = np.random.default_rng(seed), []
    for node in range(side * side):
        others = [node + 1000, node + side, node + 1][: 3 - (node % side == side - 1)]
        for other in (each for each in others if not side * side <= each < 1000):
            arcs += [(*ends, random.uniform(20, 200)) for ends in ((node, other), (other, node))]
    return arcs


def suggested(snapshot, landmark, detours, depart_s):
    """Return the pairs of node ids that the base summary and a patch suggest."""
    turns, ids = snapshot.network.turns, snapshot.network.nodes.id
    entries = [
        each[["junction", "slot"]] for each in detours if applies(each, int(depart_s // STEP_S))
    ]
    for junction in range(snapshot.network.junction_count):
        entries += [(junction, predecessors(snapshot.summaries, landmark, junction, 0.0)[0])]
    return {
        (ids[turns.in_tail[turns.first_in[junction] + slot]], ids[junction])
        for junction, slot in entries
        if slot != NO_SLOT
    }


@pytest.mark.parametrize("count", [8, 20])
@pytest.mark.parametrize("seed", range(3))
def test_the_suggested_roads_hold_a_best_route_to_everywhere(tmp_path, seed, count):
    arcs = grid(seed)
    roads = roads_of(arcs)
    snapshot, detoured = load(make_store(tmp_path, roads, "R5")), 0
    network, disruptions = snapshot.network, random_disruptions(roads, seed, NOW_S, count)
    ctrap, overlay = (
        TemporalCtrap(network, snapshot.summaries),
        Traffic(network, disruptions).overlay,
    )
    for landmark, root in enumerate(snapshot.manifest.landmarks):
        detours, origin = ctrap.patch(root, [WINDOW], overlay).detours, int(network.nodes.id[root])
        detoured += len(detours)
        for depart_s in np.arange(*WINDOW, STEP_S):
            pairs = suggested(snapshot, landmark, detours, depart_s)
            few = roads_of([arc for arc in arcs if arc[:2] in pairs])
            best, found = (
                Reference(each, disruptions).tree(origin, depart_s) for each in (roads, few)
            )
            assert found == pytest.approx(best, abs=0.2)
    assert detoured > 0


@pytest.fixture(scope="module")
def lattice(tmp_path_factory):
    arcs = grid(0, side=12)
    return arcs, load(make_store(tmp_path_factory.mktemp("lattice"), roads_of(arcs), "R5"))


def closures(arcs, seed, count):
    roads = [arc[:2] for arc in arcs if max(arc[:2]) < 1000]
    window = {"starts_s": NOW_S - 1, "ends_s": math.inf}
    return [
        Matched(source="", id=str(each), segments=[roads[each]], factor=math.inf, **window)
        for each in np.random.default_rng(seed).choice(len(roads), count, replace=False)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_adding_disruptions_one_by_one_gives_the_detours_of_all_at_once(lattice, seed):
    arcs, snapshot = lattice
    network, disruptions, spared = snapshot.network, closures(arcs, seed, 25), 0
    ctrap = TemporalCtrap(network, snapshot.summaries)
    for root in snapshot.manifest.landmarks:
        detours = temporal.NO_DETOURS
        for count in range(1, len(disruptions) + 1):
            overlay = Traffic(network, disruptions[:count]).overlay
            is_new = np.arange(count) == count - 1
            detours, knots = ctrap.patch(root, [WINDOW], overlay, detours, is_new)
            whole = ctrap.patch(root, [WINDOW], overlay)
            assert detours.tolist() == whole.detours.tolist()
            spared += 0 < len(knots) < len(whole.knots)
    assert spared > 10


def test_beyond_the_cut_routes_rejoin_the_usual_trees(lattice, monkeypatch):
    arcs, snapshot = lattice
    network, sizes = snapshot.network, {30: 0, 10**6: 0}
    ctrap = TemporalCtrap(network, snapshot.summaries)
    root = snapshot.manifest.landmarks[0]
    origin = int(network.nodes.id[root])
    for pair in [arc[:2] for arc in arcs if origin == arc[0] and arc[1] < 1000]:
        closure = closures([pair], 0, 1)
        for cut_at in sizes:
            monkeypatch.setattr(temporal, "SUBTREE_VERTICES", cut_at)
            detours = ctrap.patch(root, [WINDOW], Traffic(network, closure).overlay).detours
            sizes[cut_at] += len(detours)
            pairs = suggested(snapshot, 0, detours, NOW_S)
            few = roads_of([arc for arc in arcs if arc[:2] in pairs])
            arrivals = Reference(few, closure).tree(origin, NOW_S)
            assert np.isfinite(list(arrivals.values())).sum() == network.node_count
    assert 0 < sizes[30] < sizes[10**6]


def test_detours_that_are_over_are_dropped(lattice):
    arcs, snapshot = lattice
    ctrap, root = (
        TemporalCtrap(snapshot.network, snapshot.summaries),
        snapshot.manifest.landmarks[0],
    )
    overlay, none_new = Traffic(snapshot.network, closures(arcs, 0, 25)).overlay, np.zeros(25, bool)
    detours = ctrap.patch(root, [WINDOW], overlay).detours
    assert len(detours) > 0
    for later_s, left in ((0, len(detours)), (STEP_S, 0)):
        window = WINDOW[1] + later_s, WINDOW[1] + 3600
        assert len(ctrap.patch(root, [window], overlay, detours, none_new).detours) == left


def test_a_knot_holds_the_disruptions_whose_subtrees_touch_and_those_that_lead_into_them(draw):
    town = draw(
        """
                Z
                |
        K---G---A---B---C---D
            |       |   |
            H       E---F
        """,
        landmarks="R20",
    )
    for road in ("BC", "EF", "CD", "AG", "ZA"):
        town.close(road, "08:00")
    network, graph = town.network, town.network.graph
    ctrap = TemporalCtrap(network, town.snapshot.summaries)
    overlay = Traffic(network, town.disruptions).overlay
    names = {graph.arc_link[each.arcs(network)[0]]: each.id for each in town.disruptions}
    knots = ctrap.patch(int(network.require([ord("A")])[0]), [WINDOW], overlay).knots
    assert sorted(sorted(map(names.get, knot)) for knot in knots) == [["AG"], ["BC", "CD", "EF"]]


@pytest.mark.parametrize(("hours", "pieces"), [(1, 1), (5, 1), (15, 2)])
def test_a_long_detour_holds_at_every_step_in_few_pieces(draw, hours, pieces):
    town = draw(
        """
        A---B---C---D
            |   |
        G---E---F---H
        """,
        landmarks="R20",
    )
    town.close("BC", "07:00")
    network, end_s = town.network, NOW_S + hours * 3600
    ctrap = TemporalCtrap(network, town.snapshot.summaries)
    root, beyond = network.require([ord("A"), ord("C")]).tolist()
    detours = ctrap.patch(
        root, [(NOW_S, end_s)], Traffic(network, town.disruptions).overlay
    ).detours
    detours, first, last = detours[detours["junction"] == beyond], NOW_S // STEP_S, end_s // STEP_S
    assert len(detours) == pieces
    for step in range(int(first) - 5, int(last) + 5):
        assert any(applies(each, step) for each in detours) == (first - 1 <= step <= last)
