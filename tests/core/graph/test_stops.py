import math
from dataclasses import replace

import numpy as np
import pytest

import cflat
from cflat.graph.geometry import ground_m, unit_vectors
from cflat.metric.prepare import prepare
from cflat.stops.snapping import nearest_segments
from tests.support.networks import make_store, roads_of
from tests.support.osm import AT_36_KMH, node_id

NORTH, EAST, WEST = 0, 90, 270
BLOCK = """
    A---B
    |   |
    |   |
    |   |
    D---C
"""
CAR_PARK = """
    A---B---C---D

        P-Q
"""


def figures(route):
    return pytest.approx((route.distance_m, route.duration_s), abs=0.1)


@pytest.fixture
def ring(streets):
    return streets(BLOCK, {"ABCDA": f"oneway=yes, {AT_36_KMH}, name=Ring"})


@pytest.fixture
def block(streets):
    return streets(BLOCK, {"ABCDA": AT_36_KMH})


@pytest.mark.parametrize("side", ["AB", "BC", "CD", "DA"])
def test_on_a_one_way_ring_a_stop_behind_the_start_is_a_whole_round_away(ring, side):
    early, late = ring.position(*side, 20), ring.position(*side, 80)
    assert figures(ring.route(late, early)) == (340, 34)
    assert figures(ring.route(early, late)) == (60, 6)


def test_a_route_runs_from_one_snapped_point_to_the_other(ring):
    route = ring.route(ring.map.point(1, -1), ring.map.point(4.4, 3))
    start, end = route.snapped.origin, route.snapped.destination
    assert (start.distance_m, start.name, start.osm_way, end.distance_m) == (25, "Ring", 1, 10)
    corners = [ring.position("A", "B", 25), ring.position("B"), ring.position("B", "C", 75)]
    assert np.array(route.geometry.coordinates)[:, ::-1] == pytest.approx(
        np.array(corners), abs=2e-7
    )
    assert route.geometry.coordinates[0] == (start.lon, start.lat)
    assert (route.path, figures(route)) == ("B", (150, 15))


@pytest.mark.parametrize("metres", [0, 30, 100])
@pytest.mark.parametrize("headings", [(None, None), (EAST, None), (None, EAST), (EAST, EAST)])
def test_a_trip_to_where_it_starts_has_no_length_and_a_valid_line(ring, metres, headings):
    spot = ring.position("A", "B", metres)
    route = ring.route((*spot, headings[0]), (*spot, headings[1]))
    assert (route.distance_m, route.duration_s, len(route.nodes)) == (0, 0, 1)
    first, last = route.geometry.coordinates
    assert first == last == pytest.approx(spot[::-1], abs=2e-7)


def test_only_positions_are_said_to_have_snapped(block):
    assert block.route("A", "C").snapped is None
    snapped = block.route("A", block.position("C")).snapped
    assert (snapped.origin, snapped.destination.distance_m) == (None, 0)


def test_a_heading_picks_the_direction(block):
    here, there = block.position("A", "B", 80), block.position("A", "B", 20)
    assert block.route(here, there).distance_m == 60
    assert block.route((*here, WEST), (*there, WEST - 50)).distance_m == 60
    assert block.route((*here, EAST), (*there, EAST)).path == "BCDA"


def test_a_heading_picks_the_carriageway(streets):
    town = streets("A-------B\nD-------C", {"ABCDA": "oneway=yes"})
    between = town.map.point(4, 0.3)
    assert town.route(between, "A").path == "BCDA"
    assert town.route((*between, WEST), "A").path == "DA"


def test_a_heading_that_no_road_has_is_waived_with_a_warning(streets):
    town = streets("A-------B", "AB")
    route = town.route((*town.position("A", "B", 50), NORTH), "A")
    assert route.distance_m == 50
    assert "no road nearby that leads towards 0°" in route.warnings[0]


def test_a_stop_beyond_its_radius_is_refused_with_the_distance(block):
    spot = block.map.point(2, -2)
    assert block.route((*spot, None, 51), "C").status == "ok"
    error = block.route((*spot, None, 49), "C").error
    assert error.code == "off_map"
    assert "50 m from the network; the radius is 49 m" in error.message
    assert block.route((*block.map.point(2, -400), None, 20_000), "C").status == "ok"


def test_a_stop_by_a_cut_off_car_park_moves_to_a_connected_road(streets):
    town = streets(CAR_PARK, {"ABCD": "", "PQ": "highway=service"})
    spot = town.position("P", "Q", 25)
    for route in town.route(spot, "D"), town.route("D", spot):
        assert route.distance_m == pytest.approx(175, abs=0.1)
        assert "cut off from the network; the stop is on one 50 m away" in route.warnings[0]
    stranded = town.route((*spot, None, 20), "D")
    assert (stranded.status, "no other is within 20 m" in stranded.warnings[0]) == (
        "no_route",
        True,
    )


@pytest.mark.parametrize("aisles", [["PQSRP"], ["PQ", "RS"]])
def test_a_car_park_with_more_road_than_its_town_is_still_the_one_cut_off(streets, aisles):
    picture = "A-------B\n\nP-------Q\nR-------S"
    town = streets(picture, {"AB": "highway=primary"} | dict.fromkeys(aisles, "highway=service"))
    route = town.route(town.position("P", "Q", 50), town.position("B"))
    assert (route.distance_m, len(route.warnings)) == (150, 1)


def test_a_trip_within_a_cut_off_part_stays_there(streets):
    town = streets(CAR_PARK, "ABCD PQ")
    for destination in "Q", town.position("Q"):
        route = town.route(town.position("P", "Q", 10), destination)
        assert (route.distance_m, route.warnings) == (40, [])


def test_a_one_way_road_at_the_maps_edge_serves_the_trips_that_it_can(streets):
    ways = {"AB": "oneway=yes", "BCFEB": "", "CD": "oneway=yes"}
    town = streets("A---B---C---D\n\n\n\n    E---F", ways)
    inbound, outbound = town.position("A", "B", 20), town.position("C", "D", 80)
    further_in, nearer = town.position("A", "B", 80), town.position("C", "D", 20)
    trips = {
        (inbound, "F"): 280,
        ("F", outbound): 180,
        (inbound, outbound): 260,
        (inbound, further_in): 60,
        (nearer, outbound): 60,
        ("A", inbound): 20,
        (outbound, "D"): 20,
    }
    for trip, distance_m in trips.items():
        route = town.route(*trip)
        assert (route.distance_m, route.warnings) == (pytest.approx(distance_m, abs=0.1), [])
    for trip in ("F", inbound), (outbound, "F"):
        route = town.route(*trip)
        assert route.status == "ok"
        assert "the stop is on one 80 m away" in route.warnings[0]


def test_a_stop_by_a_clipped_dual_carriageway_takes_the_side_that_leads_somewhere(streets):
    ways = {"AB": "oneway=yes", "CD": "oneway=yes", "BCFEB": ""}
    town = streets("A-------B-------E\nD-------C-------F", ways)
    route = town.route(town.position("C", "D", 150), "E")
    assert route.distance_m == pytest.approx(350, abs=0.1)
    assert "the stop is on one 25 m away" in route.warnings[0]


@pytest.mark.parametrize(("heading", "arm"), list(zip(range(0, 360, 90), "NESW", strict=True)))
def test_at_a_junction_a_heading_is_that_of_the_road_out_or_in(streets, heading, arm):
    town = streets("  N\n\nW-X-E\n\n  S", "WX XE NX XS")
    ahead, behind = ((*town.position("X"), each % 360) for each in (heading, heading + 180))
    for other in "NESW":
        assert town.route(ahead, other).path[:2] == f"X{arm}"
        assert town.route(other, behind).path[-2:] == f"{arm}X"
    assert town.route(ahead, ahead).distance_m == 0


def test_no_trip_starts_on_a_ferry(streets):
    town = streets("A-B-------C-D", {"AB": "", "BC": "route=ferry, motorcar=yes", "CD": ""})
    assert town.route(town.position("B", "C", 60), "D").path == "BCD"


def test_a_slowdown_counts_for_the_part_that_is_driven(ring):
    ring.disrupt("AB", type="slowdown", factor=3)
    route = ring.route(ring.position("A", "B", 80), ring.position("A", "B", 20))
    assert (figures(route), route.disruptions) == ((340, 42), ["AB"])


def test_the_library_takes_positions(block):
    router = cflat.open(block.store.root)
    route = router.route(
        cflat.Position(*block.position("A", "B", 50), heading_deg=EAST), node_id("C")
    )
    assert (route.snapped.origin.osm_way, route.snapped.destination) == (1, None)
    assert route.distance_m == pytest.approx(150, abs=0.1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ((91, 0), "not a position"),
        (("1", 2), "numbers"),
        ((1, 2, -1), "heading"),
        ((1, 2, 0, 0), "radius"),
    ],
)
def test_a_bad_position_is_explained(fields, message):
    with pytest.raises(cflat.InputError, match=message):
        cflat.Position(*fields)


def test_a_road_across_the_date_line_is_found(tmp_path):
    roads = roads_of([(1, 2, 100), (2, 1, 100)], {1: (-16.8, 179.999), 2: (-16.8, -179.997)})
    route = cflat.open(make_store(tmp_path, roads).root).route((-16.8001, -179.999), 2)
    assert (route.duration_s, route.snapped.origin.lon) == pytest.approx((50, -179.999))


@pytest.mark.parametrize("latitude", [0, 70])
def test_the_index_finds_what_trying_every_point_finds(city, latitude):
    roads = replace(city.roads, lat=city.roads.lat - city.roads.lat.mean() + latitude)
    network, random = prepare(roads), np.random.default_rng(0)
    ends, shares = unit_vectors(roads.lat, roads.lon), np.linspace(0, 1, 100)[:, None, None]
    points = (ends[roads.tail] * shares + ends[roads.head] * (1 - shares)).reshape(-1, 3)
    gap_m = ground_m(np.linalg.norm(ends[roads.tail] - ends[roads.head], axis=1)).max() / 198
    for _ in range(40):
        spot = [random.uniform(each.min(), each.max()) for each in (roads.lat, roads.lon)]
        position = cflat.Position(*spot, radius_m=math.inf)
        ((found, _),) = nearest_segments(network, position, 1)
        least_m = ground_m(np.linalg.norm(points - unit_vectors(*spot), axis=1).min())
        assert least_m * 0.999 - gap_m <= found.distance_m <= least_m * 1.001
        to_point = np.linalg.norm(unit_vectors(found.lat, found.lon) - unit_vectors(*spot))
        assert ground_m(to_point) == pytest.approx(found.distance_m, rel=0.001, abs=0.02)
