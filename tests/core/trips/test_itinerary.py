from itertools import pairwise

import numpy as np
import pytest

import cflat
from cflat.store.snapshot import load
from cflat.trips.engine import Engine
from cflat_schemas import Request
from cflat_services.replies.questions import answer_questions
from tests.support.networks import make_store, random_disruptions, random_roads
from tests.support.reference import MONDAY_S, Reference
from tests.support.town import at
from tests.support.trips import ask, drive, moment, path


def test_each_leg_meets_the_traffic_of_its_own_departure(tmp_path):
    roads, depart_s = random_roads(3), MONDAY_S + 30_000
    disruptions = [
        each.model_copy(update={"factor": min(each.factor, 9)})
        for each in random_disruptions(roads, 3, depart_s + 2000, 30)
    ]
    engine = Engine(load(make_store(tmp_path, roads)), disruptions)
    reference, checked = Reference(roads, disruptions), 0
    for stops in np.random.default_rng(3).choice(roads.node_id, (25, 4)).tolist():
        reply = ask(engine, *stops, stay_s=700, depart_at=moment(depart_s), include=["annotations"])
        at_s = depart_s
        for leg, ends in zip(reply.legs or (), pairwise(stops), strict=False):
            assert leg.depart_at.timestamp() == pytest.approx(at_s, abs=0.02)
            assert leg.duration_s == pytest.approx(reference.duration_s(*ends, at_s), abs=0.02)
            halfway = len(leg.annotations.nodes) // 2
            expected_s = (
                reference.drive_s(leg.annotations.nodes[: halfway + 1], at_s)
                if leg.duration_s
                else 0
            )
            assert sum(leg.annotations.duration_s[:halfway]) == pytest.approx(expected_s, abs=0.02)
            at_s, checked = at_s + leg.duration_s + 700, checked + 1
        if reply.legs:
            assert reply.duration_s == pytest.approx(at_s - 700 - depart_s, abs=0.01)
    assert checked >= 15


def test_a_stay_can_outlast_a_closure(draw):
    town = draw("""
        A---B---C
            |   |
            D---E
    """)
    town.close("BC", "08:00", "08:30")
    assert path(drive(town, "ABC")) == "ABDEC"
    reply = drive(town, "ABC", stay_s=1800, include=["geometry"])
    assert [path(leg) for leg in (reply, *reply.legs)] == ["ABC", "AB", "BC"]
    assert (reply.duration_s, reply.arrive_at) == (1920, at("08:32"))
    assert len(reply.geometry.coordinates) == 3


def test_the_leg_without_a_route_is_named(draw):
    reply = drive(draw("A---B>>>C"), "ACBA")
    assert reply.error.message == "there is no route from stop 1 to stop 2"


def test_it_goes_on_from_where_a_closure_stopped_it(draw):
    town = draw("A---B---C---D")
    town.close("BCD", "07:00", both_directions=True)
    reply = drive(town, "ACA")
    assert (path(reply), reply.disruptions) == ("ABA", ["BCD"])
    assert reply.warnings[0].startswith('stop 1 lies inside the closure "BCD"')


def test_it_is_not_stopped_at_an_edge_from_which_no_road_leads_on(draw):
    town = draw("""
        A---B>>>C-D
        |         |
        E---------F
    """)
    town.close("CDF", "07:00", both_directions=True)
    assert path(drive(town, "BD")) == "BC"
    reply = drive(town, "BDA")
    assert (path(reply), reply.disruptions) == ("BAEFEA", ["CDF"])
    assert reply.warnings[0].startswith('stop 1 lies inside the closure "CDF"')


def test_a_stop_on_the_way_is_put_where_one_can_leave_again(streets):
    town = streets("A---B---C---D\n\n    E", ways={"ABCD": "", "BE": "oneway=yes"})
    reply = drive(town, ["A", town.position("E"), "D"], include=["geometry"])
    assert path(reply) == "ABCD"
    assert reply.legs[0].geometry.coordinates[-1] == reply.legs[1].geometry.coordinates[0]
    assert reply.snapped.via[0].distance_m == pytest.approx(50, abs=0.5)


def test_a_plain_request_gets_the_same_reply_either_way(city, city_store):
    engine, random = Engine(load(city_store)), np.random.default_rng(1)
    places = np.column_stack([city.roads.lat, city.roads.lon])
    for number in range(30):
        stops = (random.choice(places, 2) + random.normal(0, 2e-4 * (number % 2), (2, 2))).tolist()
        fields = {"depart_at": at("08:00"), "include": ["nodes", "geometry"]}
        origin, destination = ({"lat": lat, "lon": lon} for lat, lon in stops)
        (plain,) = answer_questions(
            engine, [Request(origin=origin, destination=destination, **fields)], 1
        )
        own = ask(engine, *stops, **fields).model_copy(update={"version": plain.version})
        assert own.model_dump(exclude_unset=True) == plain.model_dump(exclude_unset=True)


def test_the_library_takes_it_all(city, city_store):
    router, by = cflat.open(city_store.root), at("09:00")
    shop = city.roads.lat[100], city.roads.lon[100]
    route = router.route(
        city.home, city.work, arrive_by=by, via=[cflat.Via(shop, 300), 7], include=["steps"]
    )
    assert (route.arrive_at, route.nodes[0], route.nodes[-1]) == (by, city.home, city.work)
    assert route.duration_s == pytest.approx(
        sum(leg.duration_s for leg in route.legs) + 300, abs=0.01
    )
    assert [leg.steps[-1].instruction for leg in route.legs] == [
        "Arrive at stop 1",
        "Arrive at stop 2",
        "Arrive at your destination",
    ]
    assert [point is None for point in route.snapped.via] == [False, True]

    usual = router.route(city.home, city.work, by)
    free = router.route(city.home, city.work, by, avoid=cflat.Avoid(tolls=True))
    assert [set(city.bridges[0].nodes) < set(each.nodes) for each in (usual, free)] == [True, False]
    others = [
        router.route(city.work, end, by, alternatives=1).alternatives for end in range(0, 900, 100)
    ]
    assert max(map(len, others)) == 1


@pytest.mark.parametrize(
    ("wishes", "words"),
    [
        ({"arrive_by": "09:00"}, "arrive_by is '09:00'; give a datetime"),
        ({"arrive_by": at("09:00"), "depart_at": at("08:00")}, "not both"),
        ({"via": 5}, "give a list of stops"),
        ({"alternatives": 3}, "give 0, 1 or 2"),
        ({"avoid": "tolls"}, "give a cflat.Avoid"),
        ({"include": "steps"}, "give a list"),
    ],
)
def test_the_library_names_a_bad_wish(city_store, wishes, words):
    with pytest.raises(cflat.InputError, match=words):
        cflat.open(city_store.root).route(1, 2, **wishes)
