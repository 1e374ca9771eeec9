import numpy as np
import pytest

from cflat.importers import read_network
from cflat.importers.osm.profile_files import read_profile

LANES = ("unclassified", "residential", "living_street", "service")
MAIN_ROADS = ("primary", "secondary", "tertiary")


@pytest.fixture
def kmh(read):
    """Return a road's speed forward and backward."""

    def both_kmh(tags, **options):
        found = read("A---B", {"AB": tags}, **options).kmh
        return found["AB"], found["BA"]

    return both_kmh


@pytest.mark.parametrize(
    ("tags", "limit_kmh"),
    [
        ("maxspeed=50", 50),
        ("maxspeed=50 km/h", 50),
        ("maxspeed=7,5", 7.5),
        ("maxspeed=30 mph", 48.28),
        ("maxspeed=30MPH", 48.28),
        ("maxspeed=10 knots", 18.52),
        ("maxspeed=70;50", 50),
        ("maxspeed=IT:urban", 50),
        ("maxspeed=IT:rural", 90),
        ("maxspeed=DE:rural", 100),
        ("maxspeed=DE:zone30", 30),
        ("maxspeed=DE:zone:20", 20),
        ("maxspeed=GB:zone20", 32.19),
        ("maxspeed=GB:nsl_single", 97),
        ("maxspeed=none", 130),
        ("maxspeed=walk", 7),
        ("source:maxspeed=IT:urban", 50),
        ("zone:maxspeed=FR:30", 30),
        ("maxspeed=signals, maxspeed:type=CH:motorway", 120),
        ("maxspeed=40, source:maxspeed=IT:urban", 40),
        ("maxspeed=80, maxspeed:motorcar=100, maxspeed:hgv=60", 100),
        ("maxspeed=80, maxspeed:advisory=50", 50),
        ("maxspeed=50, maxspeed:advisory=80", 50),
        ("maxspeed=50, maxspeed:conditional=30 @ (22:00-06:00)", 50),
    ],
)
def test_a_limit_caps_the_speed(kmh, write, tags, limit_kmh):
    racer = write('extends = "car"\nroads_kmh.residential = 200\nmaxspeed.share = 1.0', "a.toml")
    assert kmh(tags, profile=racer)[0] == pytest.approx(limit_kmh, abs=0.01)


@pytest.mark.parametrize(
    ("tags", "forward_kmh", "backward_kmh"),
    [
        ("", 28, 28),
        ("highway=primary", 72, 72),
        *((f"maxspeed={value}", 28, 28) for value in ("0", "-30", "fast", "nan", "1e9", "")),
        ("maxspeed:forward=20", 18, 28),
        ("highway=primary, maxspeed=70, maxspeed:backward=50", 63, 45),
        ("highway=primary, maxspeed:advisory:forward=50", 45, 72),
        ("highway=primary, surface=gravel", 35, 35),
        ("maxspeed=100, surface=gravel, smoothness=very_bad", 20, 20),
        ("highway=service, surface=gravel", 15, 15),
        ("highway=track, motorcar=yes, maxspeed=100", 12, 12),
        ("oneway=alternating", 12, 12),
        ("route=ferry", 10, 10),
    ],
)
def test_speeds_in_open_country(kmh, tags, forward_kmh, backward_kmh):
    assert kmh(tags) == pytest.approx((forward_kmh, backward_kmh))


def test_no_limit_makes_a_lane_quicker_than_a_main_road(kmh):
    lanes = [kmh(f"highway={each}, maxspeed=DE:rural")[0] for each in LANES]
    assert lanes == [kmh(f"highway={each}")[0] for each in LANES]
    assert max(lanes) < min(kmh(f"highway={each}")[0] for each in MAIN_ROADS)


@pytest.mark.parametrize(
    ("tags", "truck_kmh"),
    [
        ("maxspeed=120", 75),
        ("maxspeed=120, maxspeed:hgv=60", 60),
        ("maxspeed=50, maxspeed:hgv=60", 45),
        ("maxspeed=100, source:maxspeed=DE:rural", 60),
        ("maxspeed=AT:rural", 70),
    ],
)
def test_a_truck_keeps_its_own_limits_too(kmh, tags, truck_kmh):
    assert kmh(f"highway=trunk, {tags}", profile="truck")[0] == pytest.approx(truck_kmh)


def test_a_city_is_slower_than_its_outskirts(shared_data):
    roads = read_network(shared_data / "osm" / "monaco.osm.pbf")
    is_street = roads.ways.are_of_class("residential".__eq__)[roads.way]
    metres_away = 1e5 * np.hypot(roads.lat - 43.741, 0.72 * (roads.lon - 7.425))[roads.tail]
    speed_kmh, car = 3.6 * roads.length_m / roads.scale, read_profile("car")
    centre, hills = (
        speed_kmh[is_street & each] for each in (metres_away < 400, metres_away > 2500)
    )
    assert np.median(centre) == pytest.approx(car.city_kmh["residential"])
    assert np.median(hills) == pytest.approx(car.roads_kmh["residential"])
