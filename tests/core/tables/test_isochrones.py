from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from shapely.geometry import shape

from cflat.store.snapshot import load
from cflat_schemas import IsochroneRequest
from tests.support.networks import make_store, random_disruptions, roads_of
from tests.support.osm import AT_36_KMH, node_id
from tests.support.reference import Reference
from tests.support.town import at


@pytest.fixture
def areas(ask):
    """Return the shapes, the largest first, once they have been held to RFC 7946."""

    def areas(town, origin, *durations_s, **fields):
        stop = {"node": origin} if isinstance(origin, int) else {"lat": origin[0], "lon": origin[1]}
        fields |= {"origin": stop, "depart_at": at("08:00"), "durations_s": durations_s}
        features = ask(town, IsochroneRequest(**fields)).isochrones.features
        assert [each.properties.duration_s for each in features] == sorted(durations_s)[::-1]
        shapes = [shape(each.geometry.model_dump()) for each in features]
        assert shapely.is_valid(shapes).all()
        for polygon in shapely.get_parts(shapes):
            assert polygon.exterior.is_ccw
            assert not any(hole.is_ccw for hole in polygon.interiors)
        assert all(outer.covers(inner) for outer, inner in pairwise(shapes))
        return shapes

    return areas


def holds(area, *places):
    return [area.covers(shapely.Point(lon, lat)) for lat, lon in places]


def test_a_city_under_disruptions_against_the_reference(city, city_store, areas):
    roads, depart_s = city.roads, at("08:00").timestamp()
    disruptions = random_disruptions(roads, 0, depart_s - 900, count=100)
    town = SimpleNamespace(snapshot=load(city_store), disruptions=disruptions)
    best_s = Reference(roads, disruptions).tree(city.work, depart_s)
    takes_s = np.array([best_s.get(node, np.inf) for node in roads.node_id.tolist()])
    durations_s = 600, 420, 415, 120
    for duration_s, area in zip(durations_s, areas(town, city.work, *durations_s), strict=True):
        is_inside = shapely.contains_xy(area, roads.lon, roads.lat)
        assert is_inside[takes_s <= duration_s].all()
        assert (takes_s[is_inside] > duration_s + 30).mean() < 0.02
        assert shapely.get_num_coordinates(area) < 2000


def test_it_ends_part_of_the_way_along_an_arc(streets, areas):
    town = streets("A---------B", {"AB": AT_36_KMH}, spacing_m=200)
    (area,) = areas(town, town.position("A", "B", 800), 50)
    places = [town.position("A", "B", metres) for metres in (270, 310, 1290, 1330)]
    assert holds(area, *places) == [False, True, True, False]


def test_a_lake_is_a_hole_and_a_block_is_not(streets, areas):
    picture = "A-------B-C\n\n        E-F\n\n\n\n\n\nD-------G"
    town = streets(picture, dict.fromkeys(["ABEGDA", "BCFE"], AT_36_KMH), spacing_m=100)
    (area,) = areas(town, node_id("A"), 600)
    assert holds(area, town.map.point(4, 4), town.map.point(9, 1)) == [False, True]
    assert len(area.geoms[0].interiors) == 1


def test_it_waits_at_a_closure_and_drives_out_of_one(streets, areas):
    town = streets("A---B---C---D", {"ABCD": AT_36_KMH})
    town.disrupt("BC", {"both_directions": True, "ends_at": at("08:10")})
    places = [town.position(letter) for letter in "ABCD"]
    later, sooner = areas(town, node_id("A"), 300, 612)
    assert holds(sooner, *places) == [True, True, False, False]
    assert holds(later, *places) == [True, True, True, False]
    (from_inside,) = areas(town, town.position("B", "C", 80), 60)
    assert holds(from_inside, *places) == [False, False, True, True]


def test_a_ferry_leads_to_another_shore_unless_it_is_avoided(streets, areas):
    ways = {"AB": AT_36_KMH, "BC": "route=ferry, motorcar=yes, duration=00:05", "CD": AT_36_KMH}
    town = streets("A-B-------C-D", ways, spacing_m=200)
    places = town.position("B"), town.position("B", "C", 800), town.position("D")
    assert holds(*areas(town, node_id("A"), 3600), *places) == [True, False, True]
    (by_land,) = areas(town, node_id("A"), 3600, avoid={"ferries": True})
    assert holds(by_land, *places) == [True, False, False]


def test_it_is_cut_at_the_antimeridian(tmp_path, areas):
    roads = roads_of([(1, 2, 60), (2, 1, 60)], {1: (-16.8, 179.995), 2: (-16.8, -179.995)})
    town = SimpleNamespace(snapshot=load(make_store(tmp_path, roads)), disruptions=[])
    (area,) = areas(town, 1, 100)
    assert holds(area, (-16.8, 179.995), (-16.8, -179.995), (-16.8, 0)) == [True, True, False]
    assert area.bounds[::2] == (-180, 180)


def test_an_origin_that_no_road_leaves(draw, ask):
    reply = ask(draw("A>>B"), IsochroneRequest(origin={"node": ord("B")}, durations_s=[60]))
    assert reply.warnings == ["no road that leaves the origin can be driven in that time"]
    assert holds(shape(reply.isochrones.features[0].geometry.model_dump()), (50, 8.003)) == [True]
