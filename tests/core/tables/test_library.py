import math
from datetime import timedelta

import numpy as np
import pytest
import shapely
from shapely.geometry import shape

import cflat
from tests.support.reference import Reference
from tests.support.town import at

RUSH = at("08:00")


@pytest.fixture(scope="module")
def router(city_store):
    return cflat.open(city_store.root)


def test_a_matrix_has_an_axis_for_a_list_of_departures(router, city):
    stops = np.array([city.home, city.work, 7, 8])
    single = router.matrix(stops, depart_at=RUSH)
    best_s = Reference(city.roads).tree(city.home, RUSH.timestamp())
    assert single.duration_s[0] == pytest.approx([best_s[each] for each in stops], abs=0.01)
    several = router.matrix(stops[:3], stops, [at("03:00"), RUSH], threads=2)
    assert several.duration_s.shape == several.distance_m.shape == (2, 3, 4)
    assert (several.duration_s[1] == single.duration_s[:3]).all()


def test_a_bad_stop_is_an_error_unless_it_is_skipped(router, city):
    stops = [city.home, 10**9, (math.nan, 0), city.work, (-80, 0)]
    with pytest.raises(cflat.UnknownNodeError, match=r"origins\.1: "):
        router.matrix(stops)
    table = router.matrix(stops, stops[:4], RUSH, skip_bad_stops=True)
    expected = np.full((5, 4), math.inf)
    expected[::3, ::3] = router.matrix(stops[::3], depart_at=RUSH).duration_s
    assert (table.duration_s == expected).all()
    assert [(each.side[0], each.position, each.error.code) for each in table.bad_stops] == [
        ("o", 1, "unknown_node"),
        ("o", 2, "bad_request"),
        ("o", 4, "off_map"),
        ("d", 1, "unknown_node"),
        ("d", 2, "bad_request"),
    ]
    assert np.isinf(router.matrix([10**9], stops, skip_bad_stops=True).duration_s).all()


def test_each_departure_is_its_route(router, city):
    window = router.departures(city.home, city.work, at("06:00"), at("10:00"), 1800, exact=True)
    routes = [router.route(city.home, city.work, each, exact=True) for each in window.departures]
    assert window.duration_s.tolist() == [route.duration_s for route in routes]
    assert window.best_depart_at == min(routes, key=lambda route: route.duration_s).depart_at
    assert len(routes) == 9


def test_an_isochrone_holds_the_end_of_a_route_that_is_no_longer(router, city):
    duration_s = router.route(city.home, city.work, RUSH, exact=True).duration_s
    found = router.isochrones(city.home, [duration_s / 2, duration_s], RUSH)
    work = shapely.Point(city.roads.lon[city.work], city.roads.lat[city.work])
    features = found.__geo_interface__["features"]
    assert [shape(each["geometry"]).covers(work) for each in features] == [True, False]


@pytest.mark.parametrize(
    ("call", "fault"),
    [
        (lambda router: router.matrix([]), "origins is"),
        (lambda router: router.matrix([1], 2), "destinations is 2"),
        (lambda router: router.matrix([1], depart_at="08:00"), "depart_at is '08:00'"),
        (lambda router: router.matrix([1], avoid="tolls"), "give a cflat.Avoid"),
        (lambda router: router.departures(1, 2, RUSH, RUSH + timedelta(1), 0), "step_s is 0"),
        (lambda router: router.departures(1, 2, RUSH, RUSH + timedelta(1), 1e-320), "the limit"),
        (lambda router: router.isochrones(1, 600), "durations_s is 600"),
        (lambda router: router.isochrones(1, [math.nan]), "a duration is nan"),
    ],
)
def test_a_bad_argument_is_named(router, call, fault):
    with pytest.raises(cflat.InputError, match=fault):
        call(router)
