import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import cflat
from tests.support.networks import make_store, roads_of
from tests.support.reference import MONDAY_S, Reference
from tests.support.town import at

A, B, C, D = map(ord, "ABCD")


@pytest.fixture
def router(draw):
    return cflat.open(draw("A---B---C>D", timezone="Europe/Berlin").store.root)


def test_a_route(router):
    route = router.route(A, C, at("08:00"))
    assert (route.nodes, route.duration_s) == ([A, B, C], 120)
    assert route.arrive_at.isoformat() == "2027-01-04T09:02:00+01:00"
    assert route.distance_m == pytest.approx(8 * 111.195 * math.cos(math.radians(50)), rel=1e-4)


def test_a_time_without_a_zone_is_local(router):
    assert router.route(A, C, at("09:00").replace(tzinfo=None)).depart_at == at("08:00")


def test_the_departure_defaults_to_now(router):
    assert abs(router.route(A, C).depart_at - datetime.now(UTC)) < timedelta(minutes=5)


@pytest.mark.parametrize("node", [A, B])
def test_a_trip_to_where_it_starts_takes_no_time(router, node):
    route = router.route(node, node)
    assert (route.nodes, route.duration_s, route.distance_m) == ([node], 0, 0)


def test_a_position_snaps_to_the_nearest_node_that_is_not_in_a_trap(router):
    assert router.route((50.0002, 8.0039), (50, 8.01)).nodes == [B, C]


def test_a_position_that_snaps_far_gets_a_warning(router):
    assert router.route((50.001, 8), C).warnings == []
    assert "1.1 km from the nearest" in router.route((50.01, 8), C).warnings[0]


def test_on_a_mostly_one_way_network_every_node_can_be_a_stop(draw):
    router = cflat.open(draw("A-B>C>D>E").store.root)
    assert router.route((50, 8.004), (50, 8.008)).nodes == [C, D, ord("E")]


@pytest.mark.parametrize(
    ("stop", "error", "message"),
    [
        (7, cflat.UnknownNodeError, "node 7 is not in the network"),
        (2**70, cflat.UnknownNodeError, str(2**70)),
        ((51, 8), cflat.OffMapError, "111.2 km"),
        ((8, 50), cflat.OffMapError, "swapped"),
        ((math.nan, 8), cflat.InputError, "not a position"),
        ((1, 2, 3), cflat.InputError, "not a stop"),
        ((1, (2, 3)), cflat.InputError, "not a stop"),
        (({}, 1), cflat.InputError, "not a stop"),
        ("A", cflat.InputError, "not a node id"),
        (65.5, cflat.InputError, "not a node id"),
        (D, cflat.NoRouteError, "no route"),
    ],
)
def test_a_bad_origin_is_explained(router, stop, error, message):
    with pytest.raises(error, match=message):
        router.route(stop, A)


def test_many_routes(router):
    routes = router.route_many([A, D, B], [C, A, A], np.full(3, MONDAY_S))
    assert routes.duration_s.tolist() == [120, math.inf, 60]
    assert [routes.nodes(index) for index in (0, 1, 2, -1)] == [[A, B, C], [], [B, A], [B, A]]
    assert len(router.route_many([], [], [])) == 0
    with pytest.raises(cflat.InputError, match="paths=True"):
        router.route_many([A], [C], [0], paths=False).nodes(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"destinations": [A, B, C]}, "equally long"),
        ({"origins": [[A, B]]}, "flat"),
        ({"origins": [A, 7]}, "node 7"),
        ({"departures": [0, math.nan]}, "Unix seconds"),
        ({"departures": [MONDAY_S * 1000] * 2}, "Unix seconds"),
        ({"departures": [at("08:00")] * 2}, "timestamp"),
        ({"departures": np.array(["2027-01-04"] * 2, "M8[s]")}, "timestamp"),
        ({"departures": np.zeros(2, np.float32)}, "float64"),
        ({"origins": [A, [B, C]]}, "not a node id"),
        ({"landmarks": 0}, "landmarks"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arrays_are_explained(router, arguments, message):
    with pytest.raises(cflat.InputError, match=message):
        router.route_many(
            **{"origins": [A, B], "destinations": [B, C], "departures": [0, 0]} | arguments
        )


@pytest.mark.parametrize("ids", [(-(2**63), 3, 2**63 - 1), (0, 2**53 + 1, 2**64 - 1)])
def test_ids_keep_all_64_bits(tmp_path, ids):
    first, middle, last = ids
    router = cflat.open(
        make_store(tmp_path, roads_of([(first, middle, 1), (middle, last, 1)])).root
    )
    assert router.route(first, last).nodes == list(ids)
    assert router.route_many([first, middle], [middle, last], 0).nodes(1) == [middle, last]
    assert router.route(first, last).distance_m is None
    with pytest.raises(cflat.UnknownNodeError):
        router.route(last - 1, first)


def test_threads_change_nothing_and_fast_routes_are_nearly_the_best(city, city_store):
    router, random = cflat.open(city_store.root), np.random.default_rng(0)
    trips = (
        *random.choice(city.roads.node_id, (2, 1500)),
        MONDAY_S + random.uniform(0, 86_400, 1500),
    )
    one, three = router.route_many(*trips), router.route_many(*trips, threads=3)
    assert (one.duration_s == three.duration_s).all()
    assert all(one.nodes(index) == three.nodes(index) for index in range(1500))
    plain, best = router.route_many(*trips, landmarks=4), router.route_many(*trips, exact=True)
    assert plain.exact.mean() < 0.2
    assert one.exact.mean() < 0.9  # a steered ball often reaches the destination of a short trip
    assert one.duration_s.sum() < plain.duration_s.sum() < 1.001 * best.duration_s.sum()
    reference = Reference(city.roads)
    for index in range(0, 1500, 50):
        assert one.duration_s[index] == pytest.approx(
            reference.drive_s(one.nodes(index), trips[2][index])
        )


def test_long_paths_outgrow_the_output_buffer(tmp_path):
    router = cflat.open(make_store(tmp_path, roads_of([(n, n + 1, 1) for n in range(5000)])).root)
    routes = router.route_many(np.arange(100), 5000, 0)
    assert all(routes.nodes(index) == list(range(index, 5001)) for index in range(100))
