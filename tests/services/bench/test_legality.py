import json

import osmium
import pytest

from cflat.trips.line import Annotations
from cflat_bench.legality.plain_map import PlainMap
from cflat_bench.legality.trucks import TruckJudge
from tests.support.osm import OsmMap, node_id, restriction

PICTURE = """
    S--A---X---B--T
       |       |
       C-------D
"""


@pytest.fixture
def pbf(tmp_path):
    def write(way="", node="", relations=()):
        ways = {"SA": "", "AXB": way, "BT": "", "ACDB": ""}
        town = OsmMap(PICTURE, ways, {"X": node}, relations)
        with osmium.SimpleWriter(tmp_path / "town.osm.pbf") as writer:
            osmium.apply(town.write(tmp_path / "town.osm"), writer)
        return tmp_path / "town.osm.pbf"

    return write


@pytest.mark.parametrize(
    ("drawn", "kinds"),
    [
        ({}, set()),
        ({"way": "maxheight=4"}, set()),
        ({"way": "maxheight=3.9"}, {"size"}),
        ({"way": "tunnel=yes, height=2.1"}, {"size"}),
        ({"way": "hgv=no"}, {"access"}),
        ({"way": "hgv=destination"}, {"through traffic"}),
        ({"way": "oneway=-1"}, {"one-way"}),
        ({"way": "maxspeed=50, maxspeed:hgv=30"}, {"speed"}),
        ({"node": "maxaxleload=8"}, {"size"}),
        ({"node": "barrier=bollard"}, {"barrier"}),
        ({"relations": [restriction("no_straight_on", "SA", "A", "AXB")]}, {"turn"}),
        ({"relations": [restriction("only_right_turn", "SA", "A", "ACDB")]}, {"turn"}),
        ({"relations": [restriction("no_straight_on", "SA", "AXB", "BT")]}, {"turn"}),
        ({"relations": [restriction("only_straight_on", "SA", "A", "AXB")]}, set()),
    ],
)
def test_the_judge_finds_what_a_route_breaks(pbf, drawn, kinds):
    driven = Annotations([10.0] * 4, [100.0] * 4, list(map(node_id, "SAXBT")))
    assert {kind for kind, _ in TruckJudge(PlainMap(pbf(**drawn))).faults(driven)} == kinds


def test_trucks_keep_off_a_low_bridge_that_cars_pass(pbf, run, tmp_path):
    path, store = str(pbf("maxheight=3")), str(tmp_path / "store")
    run("import", path, "--store", store, "--vehicle", "car", "--vehicle", "truck")
    result = run("bench-legality", path, "--store", store, "--trips", "30", "--json")
    figures = json.loads(result.out)
    assert (result.status, figures["trucks"]["routed"], figures["trucks"]["broken"]) == (0, 30, 0)
    assert figures["cars, judged as trucks"]["by_kind"]["size"] > 0
