import heapq
import random
from itertools import pairwise, product

import pytest

import cflat
from cflat.importers import read_network
from cflat.trips.engine import Engine
from cflat_schemas import Request
from tests.support.networks import make_store
from tests.support.osm import FREE_TURNS, letters, node_id, restriction
from tests.support.trips import batched, drive

PRIVATE, GATE = "access=private", "barrier=gate, access=private"
# The public way from B to D is by E and F.
BEND = """
    A---B---P---D---G
        |       |
        |       |
        E-------F
"""


def is_warned(route):
    return any("private" in each for each in route.warnings)


@pytest.mark.parametrize("profile", [FREE_TURNS, "car"])
@pytest.mark.parametrize("access", ["access=private", "motor_vehicle=delivery"])
def test_a_private_road_serves_its_own_stops_and_is_no_short_cut(streets, access, profile):
    town = streets(BEND, {"ABEFDG": "", "BPD": access}, profile=profile)
    for path in "ABEFDG", "BEFD", "DFEB", "ABP", "PDG", "PB":
        route = town.route(path[0], path[-1])
        assert (route.path, is_warned(route)) == (path, "P" in path)
    route = town.route("A", town.position("D", "P", 20))
    assert (route.path, is_warned(route)) == ("ABP", True)
    assert letters(drive(town, "APG").nodes) == "ABPDG"


def test_a_stop_on_a_local_road_opens_no_private_one(streets):
    town = streets(BEND, {"ABEF": "", "FDG": "access=destination", "BPD": PRIVATE, "AE": ""})
    assert (town.route("B", "G").path, town.route("G", "B").path) == ("BEFDG", "GDFEB")


def test_a_gate_between_public_roads_stays_shut(streets):
    town = streets(BEND, "ABEFDG BPD", nodes={"P": GATE})
    route = town.route(town.position("P", "B", 10), town.position("P", "D", 10))
    assert (route.path, is_warned(route)) == ("BEFD", False)


@pytest.mark.parametrize("gate", [GATE, "barrier=gate, locked=yes"])
def test_a_gate_opens_for_what_lies_behind_it(streets, gate):
    town = streets(BEND, "ABEF BP PDG", nodes={"P": gate})
    for path, warned in ("ABPDG", True), ("GDPBA", True), ("ABP", False), ("PBA", False):
        route = town.route(path[0], path[-1])
        assert (route.path, is_warned(route)) == (path, warned)
    assert not is_warned(town.route("A", town.position("P", "B", 10)))


def test_a_local_road_comes_before_a_gate(streets):
    ways = {"ABEA": "", "EF": "access=destination", "FDG": "", "BPD": ""}
    route = streets(BEND, ways, nodes={"P": GATE}).route("B", "G")
    assert (route.path, is_warned(route)) == ("BEFDG", False)


def test_nobody_turns_round_in_a_private_drive(streets):
    picture = "A---B---C-----------D\n    |   |\n    E   P"
    ways = {"AB": "", "BCD": "", "BE": "", "CP": PRIVATE}
    town = streets(picture, ways, relations=[restriction("no_right_turn", "AB", "B", "BE")])
    assert town.route("A", "E").path == "ABCDCBE"


def test_a_stop_at_the_mouth_of_a_drive_is_in_the_street(streets):
    town = streets("A---B---C\n    |\n    P", {"ABC": "", "BP": PRIVATE})
    assert not is_warned(town.route("A", town.map.point(4.1, 0.3)))
    assert is_warned(town.route("A", town.map.point(4.1, 0.8)))


def test_every_kind_of_reply_warns(streets):
    town = streets(BEND, {"ABEFDG": "", "BPD": PRIVATE})
    router, stops = cflat.open(town.store.root), [node_id("A"), node_id("P")]
    assert is_warned(router.matrix(stops))
    assert not is_warned(router.matrix(stops[:1]))
    assert is_warned(router.isochrones(stops[1], [60]))
    request = Request(origin={"node": stops[0]}, destination={"node": stops[1]})
    (reply,) = batched(Engine(town.snapshot), [request.model_dump_json().encode()], 0)
    assert b"is on or behind a private road" in reply


def least_streets(streets, origin, destination):
    """Search over streets that are one long, each a tail, a head and whether it is private."""

    def reached(start, ends):
        found, public = {start}, [each[:2][::ends] for each in streets if not each[2]]
        while more := {head for tail, head in public if tail in found} - found:
            found |= more
        return found

    has_way_in, has_way_out = reached("A", 1), reached("A", -1)
    queue, seen = [(0, origin, "leaving")], set()
    while queue:
        length, node, stage = heapq.heappop(queue)
        if (stage == "arriving" and node in has_way_in) or (node, stage) in seen:
            continue
        if node == destination:
            return length
        seen.add((node, stage))
        stage = "through" if stage == "leaving" and node in has_way_out else stage
        for tail, head, is_private in streets:
            if tail == node:
                after = "arriving" if is_private and stage == "through" else stage
                heapq.heappush(queue, (length + 1, head, after))
    return None


@pytest.mark.parametrize("seed", range(4))
def test_routes_are_the_shortest_that_a_plain_search_of_the_stages_finds(streets, seed):
    chance, rows = random.Random(seed), ["ABCDE", "FGHIJ", "KLMNO", "PQRST", "UVWXY"]
    pairs = [pair for line in (*rows, *zip(*rows, strict=True)) for pair in pairwise(line)]
    # The top and the left side are public, and so the largest public part has A.
    is_private = {p: chance.random() < 0.55 and not set(p) <= set("ABCDEFKPU") for p in pairs}
    town = streets("\n".join(rows), {a + b: PRIVATE * is_private[a, b] for a, b in pairs})
    arcs = [(*pair[::way], is_private[pair]) for pair in pairs for way in (1, -1)]
    names, router = "".join(rows), cflat.open(town.store.root)
    wanted_m = [25 * least_streets(arcs, *ends) for ends in product(names, names)]
    ids = list(map(node_id, names))
    assert router.matrix(ids).distance_m.ravel() == pytest.approx(wanted_m, abs=0.5)
    routes = router.route_many(*zip(*product(ids, ids), strict=True), 0, exact=True)
    assert [25 * (len(routes.nodes(row)) - 1) for row in range(len(routes))] == wanted_m


def test_a_trip_ends_at_a_house_up_a_private_drive(shared_data, tmp_path):
    roads = read_network(shared_data / "cases" / "private-drive.osm")
    route = cflat.open(make_store(tmp_path, roads).root).route((-0.003, 0.022), (-0.0006, 0.02))
    assert (route.nodes, is_warned(route)) == ([4, 6, 7], True)
    assert route.distance_m < 500


def test_a_forecourt_is_no_way_round_a_banned_turn(shared_data, tmp_path):
    roads = read_network(shared_data / "cases" / "forecourt.osm")
    router = cflat.open(make_store(tmp_path, roads).root)
    assert 9 not in router.route(1, 6).nodes
    assert router.route(1, 9).nodes == [1, 2, 9]
