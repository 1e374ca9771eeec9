import heapq
import math
from dataclasses import replace

import numpy as np
import pytest

from cflat.graph.roads import Restriction
from cflat.incidents.ledger import apply_report
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, Engine
from cflat_schemas import Disruption
from tests.support.networks import make_store, random_disruptions, random_roads
from tests.support.osm import node_id, restriction
from tests.support.reference import MONDAY_S, Reference

# Going round the block is far longer than turning at M or at C would be.
CROSSING = """
        N-------X
        |       |
    A---B-M-C---Y
        |   |
        S---T
"""
CROSSING_WAYS = "AB BM MC CY BN NXY BS ST TC"
# Two carriageways, joined at both ends and in the middle
DIVIDED = """
    A---B-------C
    |   |       |
    F---E-------D
        |
        G
"""
DIVIDED_WAYS = dict.fromkeys(["AB", "BC", "CD", "DE", "EF", "FA"], "oneway=yes") | {
    "BE": "",
    "EG": "",
}
ESTATE = """
    A-B-C-D-E
    | | |   |
    | H P   |
    |       |
    F-------G
"""


def test_a_forbidden_turn_is_not_dodged_by_turning_back(streets):
    town = streets(
        CROSSING, CROSSING_WAYS, relations=[restriction("no_left_turn", "AB", "B", "BN")]
    )
    assert town.route("A", "N").path in ("ABMCTSBN", "ABSTCMBN", "ABMCYXN")
    assert town.route(town.position("A", "B", 50), town.position("B", "N", 10)).distance_m == 360
    paths = [town.route(*ends).path for ends in ("SN", "MN", "NA", "AM", "BN", "AB")]
    assert paths == ["SBN", "MBN", "NBA", "ABM", "BN", "AB"]


def test_an_only_turn_forbids_all_others(streets):
    only = restriction("only_right_turn", "AB", "B", "BS")
    town = streets(CROSSING, CROSSING_WAYS, relations=[only])
    assert [town.route(*ends).path for ends in ("AM", "AS", "NM")] == ["ABSTCM", "ABS", "NBM"]


def test_a_restriction_via_a_way_concerns_only_those_who_drive_all_of_it(streets):
    town = streets(DIVIDED, DIVIDED_WAYS, relations=[restriction("no_u_turn", "AB", "BE", "EF")])
    assert [town.route(*ends).path for ends in ("AG", "BF", "GF")] == ["ABEG", "BEF", "GEF"]
    assert "ABEF" not in town.route("A", "F").path
    assert town.route(town.position("B", "E", 10), "F").path == "EF"
    assert town.route("A", town.position("B", "E", 40)).path == "AB"


def test_an_only_turn_via_a_way_binds_from_its_first_junction(streets):
    only = restriction("only_straight_on", "AB", "BE", "EG")
    town = streets(DIVIDED, DIVIDED_WAYS, relations=[only])
    assert [town.route(*ends).path for ends in ("AC", "AF", "BC")] == ["ABEGEBC", "ABEGEF", "BC"]


def test_a_dead_end_is_a_place_to_turn(streets):
    picture = "A-B-C\n  |\n  D"
    town = streets(picture, "AB BC BD", relations=[restriction("no_right_turn", "AB", "B", "BD")])
    assert town.route("A", "D").path == "ABCBD"


def test_no_route_turns_back_on_a_trunk_road(streets):
    ways = {"AB": "", "BC": "highway=trunk", "BD": ""}
    no_turn = restriction("no_right_turn", "AB", "B", "BD")
    assert (
        streets("A-B-C\n  |\n  D", ways, relations=[no_turn]).route("A", "D").status == "no_route"
    )


def test_a_closure_holds_on_every_copy_of_a_road_and_counts_once(streets):
    town = streets(
        CROSSING, CROSSING_WAYS, relations=[restriction("no_left_turn", "AB", "B", "BN")]
    )
    town.disrupt("BM")
    assert [town.route(*ends).path for ends in ("AM", "BM", "SM")] == ["ABSTCM", "BSTCM", "STCM"]
    where = {"nodes": [node_id("B"), node_id("M")]}
    report = Disruption(id="d", where=where, effect={"type": "closed"})
    assert apply_report({}, report, town.network, 0, expire=False).arcs == 1


def test_vertices_are_not_counted_as_nodes(streets):
    town = streets(
        CROSSING, CROSSING_WAYS, relations=[restriction("no_left_turn", "AB", "B", "BN")]
    )
    info = town.snapshot.manifest.network
    assert (info.nodes, info.arcs) == (9, 20)
    assert town.network.vertex_count > town.network.junction_count


def test_a_destination_only_road_is_no_short_cut(streets):
    ways = {"AB": "", "BCD": "access=destination", "DE": "", "AFGE": "", "CP": "", "BH": ""}
    town = streets(ESTATE, ways)
    paths = [town.route(*ends).path for ends in ("AE", "HE", "AC", "CE", "AP", "PE")]
    assert paths == ["AFGE", "HBAFGE", "ABC", "CDE", "ABCP", "PCDE"]
    assert town.route("A", town.position("C", "D", 40)).path == "ABC"
    assert town.route(town.position("B", "C", 10), "E").path == "CDE"


def test_a_turn_restriction_at_its_end_does_not_make_it_a_short_cut(streets):
    picture = """
        A---B-------C
            |       |
        F---D-------E
    """
    ways = {"ABCE": "", "BD": "access=destination", "DE": "", "DF": ""}
    town = streets(picture, ways, relations=[restriction("no_left_turn", "BD", "D", "DE")])
    assert [town.route("A", end).path for end in "DF"] == ["ABD", "ABCEDF"]


def test_a_road_with_one_gate_needs_no_copies(streets):
    town = streets(ESTATE, {"ABCDEGFA": "", "CP": "access=destination"})
    assert town.network.node_count == town.snapshot.manifest.network.nodes


def test_a_road_behind_a_barrier_is_reached_by_a_destination_only_road(streets):
    ways = {"ABCDE": "", "AF": "", "FG": "access=destination", "GE": ""}
    town = streets(ESTATE, ways, nodes={"B": "barrier=bollard"})
    assert town.route("A", "C").path == "AFGEDC"
    assert town.route(town.position("A", "B", 40), town.position("B", "C", 10)).path == "AFGEDC"


@pytest.mark.parametrize("gate", ["CP", "PC"])
def test_a_one_way_destination_only_road_serves_the_streets_behind_it(streets, gate):
    ways = {"ABCDEGFA": "", gate: "access=destination, oneway=yes", "PH": ""}
    town, path = streets(ESTATE, ways), "ABCPH" if gate == "CP" else "HPCBA"
    assert town.route(path[0], path[-1]).path == path


def random_restrictions(roads, random):
    restrictions = []
    for first in random.choice(len(roads.tail), 35).tolist():
        nodes = [roads.tail[first], roads.head[first]]
        for _ in range(random.choice([1, 1, 1, 2, 5])):
            nodes += random.permutation(roads.head[roads.tail == nodes[-1]])[:1].tolist()
        turns_back_within = any(a == c for a, c in zip(nodes, nodes[2:], strict=False))
        if len(nodes) == 3 or (len(nodes) > 3 and not turns_back_within):
            restrictions.append(Restriction(tuple(map(int, nodes)), only=random.random() < 0.3))
    return tuple(restrictions)


class Law:
    """Judges a route by its last few node ids."""

    def __init__(self, roads):
        self.forbidden, self.permitted = set(), {}
        for places, only, _ in roads.restrictions:
            nodes = tuple(roads.node_id[list(places)].tolist())
            if only:
                for end in range(2, len(nodes)):
                    self.permitted.setdefault(nodes[:end], set()).add(nodes[end])
            else:
                self.forbidden.add(nodes)
        self.openings = {
            rule[:end] for rule in (*self.forbidden, *self.permitted) for end in range(9)
        }

    def allows_last_step(self, path):
        ends = [path[first:] for first in range(max(len(path) - 8, 0), len(path))]
        return all(
            end not in self.forbidden and end[-1] in self.permitted.get(end[:-1], [end[-1]])
            for end in ends
        )

    def tree(self, reference, origin, depart_s):
        """Return the duration to every node, without any U-turn."""
        durations_s, seen, heap = {}, set(), [(depart_s, (origin,))]
        while heap:
            at_s, path = heapq.heappop(heap)
            while len(path) > 2 and path not in self.openings:
                path = path[1:]
            if path not in seen and at_s < math.inf:
                seen.add(path)
                durations_s.setdefault(path[-1], at_s - depart_s)
                for arc in reference.arcs[path[-1]]:
                    longer = (*path, arc[0])
                    if self.allows_last_step(longer) and path[-2:-1] != arc[:1]:
                        heapq.heappush(heap, (reference.arrival_s(path[-1], arc, at_s), longer))
        return durations_s


@pytest.mark.parametrize("seed", range(10))
def test_routes_are_legal_and_none_without_a_u_turn_is_faster(tmp_path, seed):
    roads, random = random_roads(seed), np.random.default_rng(seed)
    roads = replace(roads, restrictions=random_restrictions(roads, random), u_turn_clearance_s=200)
    depart_s = MONDAY_S + random.uniform(0, 86_400)
    jams = random_disruptions(roads, seed, depart_s, count=20 * (seed % 2))
    jams = [jam for jam in jams if jam.factor < math.inf]
    engine = Engine(load(make_store(tmp_path, roads, "SR6")), jams)
    network, reference, law = engine.network, Reference(roads, jams), Law(roads)
    ids, detours = roads.node_id.tolist(), 0

    for origin in random.choice(ids, 10).tolist():
        without_s, free_s = law.tree(reference, origin, depart_s), reference.tree(origin, depart_s)
        starts, ends = network.require([origin] * len(ids)), network.require(ids)
        questions = engine.questions(starts, ends, np.full(len(ids), depart_s))
        for landmarks in (EXACT, 2):
            questions["landmarks"], questions["keep_path"] = landmarks, True
            answers = engine.answer(questions)
            for index, (end, row) in enumerate(zip(ids, answers.rows, strict=True)):
                if row["exact"]:
                    assert row["duration_s"] <= without_s.get(end, math.inf) + 0.01
                if row["duration_s"] < math.inf:
                    path = tuple(network.nodes.id[answers.nodes(index)].tolist())
                    assert (path[0], path[-1]) == (origin, end)
                    assert all(law.allows_last_step(path[:k]) for k in range(1, len(path) + 1))
                    driven_s = reference.drive_s(path, depart_s)
                    assert row["duration_s"] == pytest.approx(driven_s, abs=0.01)
                    detours += row["exact"] and driven_s > free_s[end] + 1
    assert detours > 0
