import sys
from itertools import pairwise, permutations

import numpy as np
import pytest

import cflat
from cflat.runtime.budget import checking
from cflat.store.snapshot import load
from cflat.tours import reorder
from cflat.tours.estimates import UNREACHED_WEIGHT
from cflat.tours.survey import Survey
from cflat.tours.tour import Tour
from cflat.trips.engine import Engine
from cflat.trips.query import RouteQuery
from cflat.trips.visits import Visit
from cflat_schemas import Avoid, Request
from cflat_schemas.routes import MAX_REORDERED
from cflat_services.replies.questions import answer_request, is_slow
from tests.support.networks import make_store, random_roads
from tests.support.osm import FIRST_NODE_ID
from tests.support.reference import MONDAY_S, Reference
from tests.support.town import at
from tests.support.trips import ask, drive, moment, path

STREET = "A---B---C---D---E---F---G---H---I"
SQUARE = [(-0.002, -0.002), (-0.002, 0.002), (0.002, 0.002), (0.002, -0.002)]
SIDE_STREET = """
    A---B---C---D
        |
        E-F
"""
RING = """
    A---B---C---D---E
    |               |
    J---I---H---G---F
"""


@pytest.fixture(params=["all orders", "by the solver"])
def either_way(request, monkeypatch):
    if request.param == "by the solver":
        monkeypatch.setattr(reorder, "FEW_STOPS", 1)


def test_the_reply_is_that_of_the_best_order(draw, either_way):
    town = draw(STREET)
    reply = drive(town, ["A", "D", (50.0, 8.004), "C", "E"], reorder=True, include=["steps"])
    assert (reply.order, path(reply), reply.duration_s) == ([1, 2, 0], "ABCDE", 240)
    assert [point is None for point in reply.snapped.via] == [True, False, True]
    assert [leg.steps[-1].instruction[-6:] for leg in reply.legs[:3]] == [
        "stop 2",
        "stop 3",
        "stop 1",
    ]


def test_being_on_time_comes_before_being_quick(draw, either_way):
    windows = [(None, None), (None, at("08:04"))]
    reply = drive(draw(STREET), "ABDCE", stay_s=300, windows=windows, reorder=True)
    assert (reply.order[0], reply.late_s) == (1, 0)


def test_where_no_order_is_on_time_it_takes_the_least_late(draw, either_way):
    windows = [(None, at("08:01")), (None, at("08:00"))]
    reply = drive(draw(STREET), "CFBC", windows=windows, reorder=True)
    assert (reply.order, reply.late_s) == ([1, 0], 300)
    assert reply.warnings == ["it is late at 2 stops, and most at stop 1, by 240 s"]


def test_an_order_that_is_as_good_as_any_is_kept(draw, either_way):
    town = draw(RING)
    assert [drive(town, stops, reorder=True).order for stops in ("ACFHA", "AHFCA")] == [
        [0, 1, 2]
    ] * 2


def test_it_goes_round_the_way_that_misses_a_later_jam(draw, either_way):
    town = draw(RING)
    town.slow("IJ", 5, "08:20", "12:00")
    town.slow("JI", 5, "08:20", "12:00")
    reply = drive(town, "ABCDEGHIA", stay_s=600, reorder=True)
    assert (path(reply), reply.disruptions) == ("AJIHGFEDCBA", [])


def test_a_stop_is_put_off_until_its_street_reopens(draw, either_way):
    town = draw(SIDE_STREET)
    town.close("BEF", "07:00", "09:00", both_directions=True)
    reply = drive(town, "ADCEDA", stay_s=1800, reorder=True)
    assert ("E" in path(reply), reply.warnings, reply.wait_s) == (True, [], 0)
    assert reply.duration_s < drive(town, "ADCEDA", stay_s=1800).duration_s


def test_one_way_streets_can_leave_only_one_order(draw, either_way):
    town = draw("A>>>B>>>C>>>D>>>E")
    assert drive(town, "ADBCE", reorder=True).order == [1, 2, 0]
    failed = drive(town, "BDACE", reorder=True)
    assert (failed.error.message, failed.order) == ("there is no route from stop 1 to stop 2", None)


def test_avoided_roads_change_the_order(draw, either_way):
    town = draw(RING)
    between_b_and_c = [(50.0004, 8.005), (50.0004, 8.007), (49.9996, 8.006)]
    avoid = {"areas": [[{"lat": lat, "lon": lon} for lat, lon in between_b_and_c]]}
    assert drive(town, "AGCBI", reorder=True).order == [2, 1, 0]
    assert path(drive(town, "ACGBI", reorder=True, avoid=avoid)) == "ABAJIHGFEDCDEFGHI"


def test_with_a_time_to_arrive_by_it_leaves_last(draw, either_way):
    windows = [(None, None), (None, at("08:20"))]
    reply = drive(draw(STREET), "ABDCE", arrive="09:00", stay_s=600, windows=windows, reorder=True)
    assert (reply.order[0], reply.depart_at, reply.late_s) == (1, at("08:17"), 0)


@pytest.mark.parametrize(
    ("stops", "open_end", "order", "driven"),
    [("AECB", "destination", [2, 1, 0], "ABCDE"), ("CBDE", "origin", [0, 2, 1], "BCDE")],
)
def test_an_open_end_is_one_more_stop(draw, either_way, stops, open_end, order, driven):
    town = draw(STREET)
    reply = drive(town, stops, reorder=True, open_end=open_end)
    assert (reply.order, path(reply), len(reply.legs)) == (order, driven, 4)


def test_it_finds_what_brute_force_finds_under_changing_traffic(tmp_path):
    roads, random = random_roads(3), np.random.default_rng(7)
    engine, reference = Engine(load(make_store(tmp_path, roads))), Reference(roads, [])
    ids = engine.network.nodes.id[engine.network.on_mainland]

    def score(stops, spans_s, order, at_s):
        late_s = 0
        for ends, stop in zip(
            pairwise([stops[0], *(stops[1 + n] for n in order), stops[-1]]),
            [*order, None],
            strict=True,
        ):
            at_s += duration_s(*ends, at_s)
            if stop is not None:
                late_s += max(at_s - spans_s[stop][1], 0)
                at_s = max(at_s, spans_s[stop][0]) + 600
        return round(late_s, 1), at_s

    known = {}

    def duration_s(*trip):
        if trip not in known:
            known[trip] = reference.duration_s(*trip)
        return known[trip]

    for width_s in (1800, 7200, 10**6):
        stops, depart_s = random.choice(ids, 8, replace=False).tolist(), MONDAY_S + 25_000
        spans_s = [(s, s + width_s) for s in (depart_s + random.integers(3600, size=6)).tolist()]
        options = {"windows": [tuple(map(moment, span)) for span in spans_s], "stay_s": 600}
        reply = ask(
            engine, *stops, depart_at=moment(depart_s), mode="exact", reorder=True, **options
        )
        late_s, arrive_s = min(
            score(stops, spans_s, order, depart_s) for order in permutations(range(6))
        )
        assert (reply.late_s, reply.duration_s) == pytest.approx(
            (late_s, arrive_s - depart_s), abs=0.2
        )


@pytest.fixture(scope="module")
def tour(city, city_store):
    """An engine, and a request with twelve stops, half of which have a window."""
    engine, random = Engine(load(city_store)), np.random.default_rng(2)
    places = random.choice(np.column_stack([city.roads.lat, city.roads.lon]), 12).tolist()
    via = [{"stop": {"lat": lat, "lon": lon}, "stay_s": 180} for lat, lon in places]
    for number, each in enumerate(via[::2]):
        each |= {"earliest": at(f"08:{number}0"), "latest": at(f"09:{number}0")}
    depot = {"node": city.home}
    return engine, Request(
        origin=depot, destination=depot, depart_at=at("08:00"), via=via, reorder=True
    )


def test_a_tour_is_the_same_each_time_and_what_its_order_would_get(tour):
    engine, request = tour
    reply = answer_request(engine, request, 1)
    assert reply == answer_request(engine, request, 1)
    fixed = answer_request(engine, request.in_order(reply.order), 1)
    given = answer_request(engine, request.in_order(range(12)), 1)
    assert (sorted(reply.order), reply.legs) == (list(range(12)), fixed.legs)
    assert (reply.late_s, reply.duration_s) < (given.late_s, given.duration_s)


def test_a_poor_solver_cannot_make_it_worse(tour, monkeypatch):
    engine, request = tour
    best = request.in_order(answer_request(engine, request, 1).order)
    monkeypatch.setattr(reorder, "repaired", lambda _, order: order[::-1])
    monkeypatch.setattr(reorder, "cheapest", lambda _, orders, count: orders[-count:])
    again = answer_request(engine, best.model_copy(update={"reorder": True}), 1)
    assert again.order == list(range(12))


def test_it_is_a_slow_request_that_can_be_stopped_in_the_solver(tour, monkeypatch):
    engine, request = tour
    assert is_slow(request.model_copy(update={"via": request.via[:2]}))
    callers = set()
    with checking(lambda: callers.add(sys._getframe(2).f_code.co_name)):
        answer_request(engine, request, 1)
    assert {"on_iteration", "_moved", "_search", "_ask"} <= callers
    monkeypatch.setenv("CFLAT_BUDGET_S", "0.0001")
    assert answer_request(engine, request, 1).error.code == "too_large"


def test_without_the_extra_it_says_what_to_install(tour, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvrp", None)
    assert "pip install pyvrp" in answer_request(*tour, 1).error.message


def test_the_estimates_know_that_a_closed_stop_is_not_reached(draw):
    town = draw(SIDE_STREET)
    town.close("BEF", "07:00", "09:00", both_directions=True)
    visits, depart_s = [Visit(2400)] * 3, at("08:00").timestamp()
    query = RouteQuery(list(map(ord, "AECDA")), depart_s, visits=visits)
    survey = Survey(Tour(Engine(town.snapshot, town.disruptions), query))
    survey.spread(np.arange(3))
    closed_first, closed_last = survey.estimates.costs(np.array([[0, 1, 2], [1, 2, 0]]))
    assert closed_first > UNREACHED_WEIGHT > closed_last


def test_stops_inside_an_avoided_area_are_ordered_too(tour):
    engine, request = tour
    stop = request.via[3].stop
    square = [{"lat": stop.lat + north, "lon": stop.lon + east} for north, east in SQUARE]
    free = answer_request(engine, request, 1)
    request = request.model_copy(update={"avoid": Avoid(areas=[square])})
    reply, as_before = (
        answer_request(engine, r, 1) for r in (request, request.in_order(free.order))
    )
    assert any("no other way" in warning for warning in reply.warnings)
    assert (reply.late_s, reply.duration_s) <= (as_before.late_s, as_before.duration_s)


def test_a_stop_by_name_has_its_window_and_its_turn(streets):
    town = streets("A---B---C---D", ways={"AB": "", "BC": "name=Mill Lane", "CD": "name=Kiln Road"})
    via = [
        {"stop": {"place": "Kiln Road"}, "earliest": at("09:00")},
        {"stop": {"place": "Mill Lane"}, "latest": at("08:30")},
    ]
    home = {"node": FIRST_NODE_ID + ord("A")}
    request = Request(origin=home, destination=home, depart_at=at("08:00"), via=via, reorder=True)
    reply = answer_request(Engine(town.snapshot), request, 1)
    assert (reply.order, reply.late_s, reply.legs[2].depart_at) == ([1, 0], 0, at("09:00"))
    assert [point.name for point in reply.snapped.via] == ["Kiln Road", "Mill Lane"]


def test_the_library_reorders(draw):
    router = cflat.open(draw(STREET).store.root)
    a, b, c, d = map(ord, "ABCD")
    assert router.route(a, d, via=[c, b], reorder=True).order == [1, 0]
    assert router.route(a, b, via=[d, c], reorder=True, open_end="destination").order == [2, 1, 0]
    assert [router.route(a, d, reorder=each).order for each in (True, False)] == [[], None]
    with pytest.raises(cflat.InputError, match="open_end needs reorder"):
        router.route(a, d, open_end="origin")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"open_end": "origin"}, "An open end needs reorder"),
        ({"reorder": True, "via": [{"stop": {"node": 1}}] * (MAX_REORDERED + 1)}, "limit is 200"),
    ],
)
def test_a_bad_request_is_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        Request(origin={"node": 1}, destination={"node": 2}, **fields)
