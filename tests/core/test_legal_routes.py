"""Routes on real maps, held against the tags by a reader that shares no code with the importer."""

from dataclasses import replace
from datetime import datetime
from random import Random
from types import SimpleNamespace
from typing import NamedTuple

import pytest

import cflat
from cflat.importers import read_network
from tests.support.highway_code import HighwayCode
from tests.support.networks import make_store

ROUTES = 2000
EXACT_EVERY = 7
DEPARTURE = datetime.fromisoformat("2027-01-04T08:00Z")
LEAST_TESTED = {"milan": 900, "reisterstown": 30}  # restrictions that stand in some trip's way


class Trip(NamedTuple):
    """Each stop is a step between two nodes."""

    origin: tuple
    destination: tuple
    is_mid_road: bool  # or else from the first step's tail to the last one's head
    is_exact: bool
    landmarks: int | None  # most steered trips in a small town end as exact ones


def aimed_steps(code, sign, random):
    """Return a step shortly before the sign, and one shortly after a turn that it forbids."""
    before, junction = sign.approach[-2:]
    exits = set(code.onward[junction]) - {before} - sign.exits if sign.is_only else sign.exits
    first, last = sign.approach[:2], (junction, random.choice(sorted(exits or sign.exits)))
    for _ in range(random.choice([0, 0, 1, 5])):
        if earlier := [node for node in code.back[first[0]] if node != first[1]]:
            first = random.choice(earlier), first[0]
        if later := [node for node in code.onward[last[1]] if node != last[0]]:
            last = last[1], random.choice(later)
    return first, last


def trips(code, random):
    """Yield trips without end. Two in three are aimed at the signs, each in its turn."""
    steps = [(tail, head) for tail, heads in code.onward.items() for head in heads]
    while True:
        for sign in code.signs:
            pairs = [aimed_steps(code, sign, random)]
            pairs += [random.sample(steps, 2)] * (random.random() < 0.5)
            for first, last in pairs:
                if set(first) != set(last) and {*first, *last} <= code.position.keys():
                    is_mid_road, is_exact = random.random() < 0.5, not random.randrange(EXACT_EVERY)
                    yield Trip(first, last, is_mid_road, is_exact, random.choice([None, 1, 2]))


def drive(router, code, trip):
    """Return the nodes of the route, with the far ends of the segments that it drives in part."""

    def middle(step):
        return [sum(pair) / 2 for pair in zip(*map(code.position.get, step), strict=True)]

    stops = trip.origin[0], trip.destination[1]
    if trip.is_mid_road:
        stops = middle(trip.origin), middle(trip.destination)
    try:
        route = router.route(*stops, DEPARTURE, landmarks=trip.landmarks, exact=trip.is_exact)
    except (cflat.NoRouteError, cflat.UnknownNodeError, cflat.OffMapError):
        return None

    def beyond(node, step, snapped):
        is_on_step = snapped and snapped.distance_m < 0.02 and node in step
        return [end for end in step if end != node] if is_on_step else []

    start = beyond(route.nodes[0], trip.origin, route.snapped.origin)
    end = beyond(route.nodes[-1], trip.destination, route.snapped.destination)
    if len(route.nodes) == 1 and not (start and end):  # it may only be the nearest, and not passed
        start = end = []
    return SimpleNamespace(nodes=start + route.nodes + end, method=route.method)


@pytest.fixture(scope="module", params=LEAST_TESTED)
def town(request, shared_data, tmp_path_factory):
    path = shared_data / "osm" / f"{request.param}.osm.pbf"
    code, roads = HighwayCode(path), read_network(path)
    router = cflat.open(make_store(tmp_path_factory.mktemp("store"), roads, "BC50").root)
    routes = []
    for trip in trips(code, Random(1)):
        if route := drive(router, code, trip):
            routes.append(SimpleNamespace(trip=trip, **vars(route)))
        if len(routes) == ROUTES:
            break
    return SimpleNamespace(name=request.param, code=code, roads=roads, routes=routes)


def test_no_route_runs_against_a_one_way(town):
    assert [step for route in town.routes for step in town.code.wrong_way_steps(route.nodes)] == []


def test_no_route_breaks_a_turn_restriction(town):
    broken = {
        id_: route.trip for route in town.routes for id_ in town.code.broken_relations(route.nodes)
    }
    assert broken == {}


def test_both_searches_are_checked(town):
    methods = [route.method for route in town.routes]
    assert methods.count("cfca") > ROUTES / 5
    assert methods.count("exact") > ROUTES / 10


def test_few_routes_turn_back_where_the_road_leads_on(town):
    """It is legal, and the last resort of a trip to just behind a forbidden turn."""
    assert sum(bool(town.code.u_turns(route.nodes)) for route in town.routes) < ROUTES / 20


def test_the_check_catches_the_same_routes_driven_backwards(town):
    caught = [route for route in town.routes if town.code.wrong_way_steps(route.nodes[::-1])]
    assert len(caught) > ROUTES / 2


def test_the_check_catches_a_router_that_knows_no_restrictions(town, tmp_path):
    heedless = replace(town.roads, restrictions=(), turn_costs=None)
    router = cflat.open(make_store(tmp_path, heedless).root)
    aimed = [route.trip for route in town.routes if len(route.nodes) < 200]  # the rest are dear
    routes = filter(None, (drive(router, town.code, trip) for trip in aimed))
    broken = set().union(*(town.code.broken_relations(route.nodes) for route in routes))
    assert len(broken) >= LEAST_TESTED[town.name]
