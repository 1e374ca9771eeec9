"""How a vehicle leaves a stop on the way, where turns cost time."""

import random
from datetime import timedelta
from itertools import pairwise

import pytest

import cflat
from tests.support.osm import node_id, restriction
from tests.support.town import at
from tests.support.trips import drive, path

U_TURN_S = 90
BLOCK = """
    A---B---C---D
        |   |
        E---F
"""


@pytest.mark.parametrize(
    ("spacing_m", "nodes", "turn_s"), [(5, "ABCFEBA", 0), (200, "ABA", U_TURN_S)]
)
def test_it_turns_round_only_where_that_is_worth_its_time(streets, spacing_m, nodes, turn_s):
    town = streets(BLOCK, "ABCD BEFC", spacing_m=spacing_m, profile="car")
    stop = town.map.point(5, 0)
    trip = drive(town, ["A", stop, "A"], stay_s=100, include=["annotations"])
    there, back = trip.legs
    assert path(trip) == nodes
    assert back.depart_at - there.arrive_at == timedelta(seconds=100)
    assert sum(back.annotations.duration_s) == pytest.approx(back.duration_s, abs=0.002)
    heading_deg = 270 if turn_s else 90
    plain = town.route((*stop, heading_deg), "A")
    assert back.duration_s == pytest.approx(plain.duration_s + turn_s, abs=0.002)


def test_a_stop_at_a_junction_neither_saves_a_turn_nor_allows_one(streets):
    ban = restriction("no_right_turn", "AB", "B", "BEFC")
    ways = "AB BCD BEFC"
    town = streets(BLOCK, ways, relations=[ban], profile="car")
    for stops in "ABE", "EBA", "DCF", "ABC":
        direct, trip = drive(town, stops[::2]), drive(town, stops)
        assert path(trip) == path(direct)
        assert trip.duration_s == pytest.approx(direct.duration_s, abs=0.002)


def test_a_repeated_stop_is_no_way_to_turn_round_for_free(streets):
    town = streets(BLOCK, "ABCD BEFC", spacing_m=200, profile="car")
    stop = town.map.point(5, 0)
    once, twice = drive(town, ["A", stop, "A"]), drive(town, ["A", stop, stop, "A"])
    assert twice.duration_s == pytest.approx(once.duration_s, abs=0.002)


def test_the_latest_departure_allows_for_the_turns_at_the_stops(streets):
    town, chance = streets(BLOCK, "ABCD BEFC", spacing_m=40, profile="car"), random.Random(1)
    router, due = cflat.open(town.store.root), at("09:00")
    places = [*map(node_id, "ABCDEF"), *(town.map.point(x, 0) for x in (2, 5, 7, 10))]
    for _ in range(30):
        origin, *via, destination = chance.choices(places, k=5)
        trip = router.route(origin, destination, via=via, arrive_by=due)
        again = router.route(origin, destination, trip.depart_at, via=via)
        assert again.duration_s == pytest.approx(trip.duration_s, abs=0.01)
        assert timedelta(0) <= due - again.arrive_at < timedelta(seconds=0.05)
        assert all(
            a.arrive_at <= b.depart_at + timedelta(milliseconds=1) for a, b in pairwise(trip.legs)
        )
