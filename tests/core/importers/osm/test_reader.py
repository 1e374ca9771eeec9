from dataclasses import replace
from itertools import pairwise

import numpy as np
import osmium
import pytest

from cflat.graph.period import WEEK_S
from cflat.graph.roads import OFF_MAP
from cflat.importers import read_network
from cflat.importers.osm.zone import zone_at
from tests.support.osm import AT_36_KMH, node_id


def test_each_segment_has_an_arc_for_each_open_direction(read):
    ways = {
        "CBA": "highway=primary, name=Hauptstraße, ref=B 1, maxspeed=40",
        "AE": "highway=footway",
        "BD": f"oneway=-1, {AT_36_KMH}",
    }
    picture = """
        A---B-------C
        |   |
        E   D
    """
    roads = read(picture, ways).roads
    assert roads.node_id.tolist() == list(map(node_id, "ABCD"))
    assert (roads.tail.tolist(), roads.head.tolist()) == ([2, 1, 1, 0, 3], [1, 2, 0, 1, 1])
    assert roads.is_forward.tolist() == [True, False, True, False, False]
    assert roads.ways.id[roads.way].tolist() == [1, 1, 1, 1, 3]
    assert roads.length_m == pytest.approx([200, 200, 100, 100, 50], abs=0.02)
    travel_s = roads.travel_s[roads.first_point[roads.shape]] * roads.scale
    assert travel_s == pytest.approx([20, 20, 10, 10, 5 + 4], abs=0.01)
    assert (roads.period_s, roads.speeds) == (WEEK_S, "free_flow")
    ways = roads.ways
    assert list(map(ways.text, ways.road_class)) == ["primary", "tertiary"]
    assert list(map(ways.text, ways.name)) == ["Hauptstraße", ""]
    assert list(map(ways.text, ways.ref)) == ["B 1", ""]


def test_a_way_is_cut_at_missing_nodes_and_never_bridged(read):
    found = read("A-B C D-E F", {"WABXCYDE": "", "FZ": "", "AC": "access=no"})
    assert found.arcs == "AB BA DE ED"
    assert found.roads.notes == (
        "Read: 1 way, 4 nodes.",
        "Cut where the map lacks their nodes: 1 way.",
        "Ways left out: 1 closed; 1 without a segment in the map.",
    )


def test_ways_without_a_segment_and_repeated_nodes_make_no_arc(read):
    assert read("A-B C", {"": "", "AABB": "", "C": "", "CC": ""}).arcs == "AB BA"


def test_nodes_on_one_spot_are_a_little_apart(read):
    roads = read("A-B", "AB", spacing_m=0).roads
    assert roads.length_m.tolist() == [0.01, 0.01]
    assert (roads.scale > 0).all()


@pytest.mark.parametrize(
    ("corner", "zone"),
    [
        ((52.5, 13.4), "Europe/Berlin"),
        ((-33.87, 151.2), "Australia/Sydney"),
        ((0, -30), "Etc/GMT+2"),
    ],
)
def test_the_zone_is_where_the_map_lies(read, corner, zone):
    assert zone_at(read("A-B", "AB", corner=corner).roads) == zone


def test_roads_without_coordinates_are_in_utc(read):
    assert zone_at(replace(read("A-B", "AB").roads, lat=None, lon=None)) == "UTC"


# Ways, turn restrictions and zone. Most of Monaco's extract lies in France.
REAL_MAPS = {
    "liechtenstein": (3_724, 80, "Europe/Vaduz"),
    "milan": (43_574, 1_251, "Europe/Rome"),
    "monaco": (1_744, 27, "Europe/Paris"),
    "reisterstown": (6_375, 34, "America/New_York"),
}


@pytest.fixture(scope="module", params=REAL_MAPS)
def real(request, shared_data):
    path = shared_data / f"osm/{request.param}.osm.pbf"
    return path, read_network(path), REAL_MAPS[request.param]


def test_a_real_map_is_read_whole(real):
    _, roads, (ways, restrictions, zone) = real
    assert len(roads.ways.id) == ways
    assert f" {restrictions:,} turn restrictions" in roads.notes[0]
    assert zone_at(roads) == zone
    assert (np.diff(roads.node_id) > 0).all()
    assert 0 < roads.scale.min() <= roads.scale.max() < np.inf
    assert (3.6 * roads.length_m / roads.scale).max() < 112.1


def test_a_real_map_agrees_with_a_plain_reading(real):
    path, roads, _ = real
    ids = roads.node_id.tolist()
    position = dict(zip(ids, zip(roads.lat.tolist(), roads.lon.tolist(), strict=True), strict=True))
    arcs = {}
    for way, tail, head in zip(roads.ways.id[roads.way], roads.tail, roads.head, strict=True):
        arcs.setdefault(int(way), set()).add((ids[tail], ids[head]))
    names = dict(zip(roads.ways.id.tolist(), map(roads.ways.text, roads.ways.name), strict=True))

    ways = osmium.FileProcessor(path).with_locations()
    for way in ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY)):
        if way.id not in arcs:
            continue
        forward = set(pairwise(node.ref for node in way.nodes))
        backward = {(head, tail) for tail, head in forward}
        one_way = None if "oneway:conditional" in way.tags else way.tags.get("oneway")
        allowed = {"yes": forward, "-1": backward}.get(one_way, forward | backward)
        assert arcs.pop(way.id) <= allowed
        assert names[way.id] == way.tags.get("name", "").strip()
        assert all(position[n.ref] == (n.lat, n.lon) for n in way.nodes if n.ref in position)
    assert not arcs


def test_real_restrictions_run_along_segments(real):
    _, roads, _ = real
    segments = set(map(frozenset, zip(roads.tail.tolist(), roads.head.tolist(), strict=True)))
    for nodes, *_ in roads.restrictions:
        assert all(OFF_MAP in pair or frozenset(pair) in segments for pair in pairwise(nodes))
