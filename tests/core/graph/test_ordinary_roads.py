"""Stops by tunnels and motorways."""

import pytest

import cflat
from cflat.importers import read_network
from tests.support.networks import make_store
from tests.support.osm import node_id

# The rows are 25 m apart. BC is in a tunnel, and CD on the surface.
VALLEY = """
    A-------B-------C-------D
    |                       |
    |                       |
    |                       |
    E-------F-------G-------H
"""
MOTORWAY = "highway=motorway, name=M"
WAYS = {"AB": MOTORWAY, "BC": f"{MOTORWAY}, tunnel=yes", "CD": MOTORWAY, "DHGFEA": "name=Street"}
IN_TUNNEL, IN_THE_OPEN = 12, 18  # columns


@pytest.fixture
def valley(streets):
    return streets(VALLEY, WAYS)


@pytest.mark.parametrize(
    ("column", "south_m", "fields", "name"),
    [
        (IN_TUNNEL, 4, {}, "Street"),
        (IN_TUNNEL, -60, {}, "Street"),
        (IN_TUNNEL, 0, {}, "M"),
        (IN_TUNNEL, 11, {"heading_deg": 90}, "M"),
        (IN_TUNNEL, 11, {"heading_deg": 270}, "Street"),
        (IN_TUNNEL, 11, {"radius_m": 50}, "M"),
        (IN_THE_OPEN, 8, {}, "M"),
        (IN_THE_OPEN, 12, {}, "Street"),
        (IN_THE_OPEN, 30, {"heading_deg": 80}, "M"),
    ],
)
def test_only_a_vehicle_under_way_is_in_a_tunnel_or_on_a_motorway(
    valley, column, south_m, fields, name
):
    router = cflat.open(valley.store.root)
    stop = cflat.Position(*valley.map.point(column, south_m / 25), **fields)
    route = router.route(stop, node_id("F"), via=[stop], exact=True)
    assert route.snapped.origin.name == route.snapped.via[0].name == name
    matrix = router.matrix([stop], [node_id("F")])
    assert matrix.duration_s == pytest.approx(route.duration_s, abs=0.001)
    assert any("is nearest to a" in each for each in route.warnings) == (name == "Street")


def test_a_stop_under_a_viaduct_takes_the_street_beside_it(valley):
    assert valley.route(valley.map.point(23.4, 0.3), "F").snapped.origin.name == "Street"


def test_a_stop_stays_in_a_tunnel_that_has_no_other_road_near(streets):
    town = streets(VALLEY, WAYS, spacing_m=200)
    assert town.route(town.map.point(IN_TUNNEL, 0.1), "F").snapped.origin.name == "M"


def test_a_road_that_is_cut_off_is_no_way_round_a_motorway(streets):
    picture = VALLEY.replace("|                       |", "|               P---Q   |", 1)
    town = streets(picture, WAYS | {"PQ": "name=Yard"})
    route = town.route(town.map.point(IN_THE_OPEN, -0.6), "F")
    assert route.snapped.origin.name == "Street"
    assert town.route(town.map.point(IN_THE_OPEN, 0.6), "F").snapped.origin.name == "Street"


def test_a_trip_from_above_a_tunnel_starts_on_the_surface(shared_data, tmp_path):
    roads = read_network(shared_data / "cases" / "above-a-tunnel.osm")
    router = cflat.open(make_store(tmp_path, roads).root)
    assert router.route((-0.0001, 0.02), 7).distance_m == pytest.approx(195, abs=1)
    assert router.route(cflat.Position(-0.0001, 0.02, 90), 7).snapped.origin.name == "Tunnel"
