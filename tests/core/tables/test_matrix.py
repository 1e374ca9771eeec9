"""A cell is the exact route for its pair and time, whatever other stops the matrix has."""

from datetime import UTC, datetime
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from cflat.store.snapshot import load
from cflat.tables import searches
from cflat.tables.matrix import matrix
from cflat.trips.engine import Engine
from cflat_schemas import MatrixRequest, Request
from cflat_services.replies.questions import answer_questions
from tests.core.search.test_following import NOW_S, feed
from tests.support.networks import make_store, random_disruptions, random_roads, roads_of
from tests.support.osm import AT_36_KMH, node_id, restriction
from tests.support.town import at

ONE_WAY = f"{AT_36_KMH}, oneway=yes"
LADDER = """
    A---B---C---D---E---F
        |           |
        G-----------H
"""


@pytest.fixture(params=["whole trees", "within deadlines"])
def checked(ask, request, monkeypatch):
    """Return a matrix among some stops, once each cell has been held against its route."""
    monkeypatch.setattr(searches, "FEW_DESTINATIONS", 2)
    if request.param == "within deadlines":
        monkeypatch.setattr(searches, "LEAST_COVER", 0)
        monkeypatch.setattr(searches, "LEAST_SPARSITY", 0)
        monkeypatch.setattr(searches, "MOST_SHARE", np.inf)
        monkeypatch.setattr(searches, "MOST_RADIUS", 1e9)

    def checked(town, stops, departures=None, distances=True, **fields):
        departures = departures or [at("08:00")]
        reply = ask(town, MatrixRequest(origins=stops, departures=departures, **fields))
        requests = [
            Request(origin=origin, destination=end, depart_at=moment, mode="exact", **fields)
            for moment, origin, end in product(departures, stops, stops)
        ]
        routes = answer_questions(Engine(town.snapshot, town.disruptions), requests, 0)
        assert {route.status for route in routes} <= {"ok", "no_route"}
        expected_s = [route.duration_s for route in routes]
        assert np.ravel(reply.durations_s).tolist() == pytest.approx(expected_s, abs=0.0011)
        if distances:
            expected_m = [route.distance_m for route in routes]
            assert np.ravel(reply.distances_m).tolist() == pytest.approx(expected_m, abs=0.11)
        return reply

    return checked


def position(lat_lon, heading_deg=None):
    return {"lat": lat_lon[0], "lon": lat_lon[1], "heading_deg": heading_deg}


def nodes(letters):
    return [{"node": node_id(letter)} for letter in letters]


@pytest.mark.parametrize("others", ["", "BCD"])
def test_two_stops_on_one_side_of_a_one_way_ring(streets, checked, others):
    ring = streets("A---B\n\n\n\nD---C", {"ABCDA": ONE_WAY})
    stops = [position(ring.position("A", "B", metres)) for metres in (80, 20)]
    reply = checked(ring, stops + nodes(others))
    assert np.array(reply.durations_s)[0, :2, :2].round(1).tolist() == [[0, 34], [6, 0]]
    assert np.array(reply.distances_m)[0, :2, :2].round().tolist() == [[0, 340], [60, 0]]


def test_restricted_turns_headings_and_a_cut_off_car_park(streets, checked):
    picture = """
        A---B---C---J

        D---E---F    P-Q

        G---H---I
    """
    ways = dict.fromkeys(["ABCJ", "DE", "EF", "GHI", "ADG", "BE", "EH", "PQ"], AT_36_KMH)
    turns = [
        restriction("no_left_turn", "DE", "E", "BE"),
        restriction("only_straight_on", "BE", "E", "EH"),
    ]
    town = streets(picture, ways | {"CFI": "maxspeed=41, oneway=yes"}, relations=turns)
    assert town.network.vertex_count > town.network.junction_count
    places = [town.position(*each) for each in [("D", "E", 30), ("E", "B", 20), ("E", "F", 61)]]
    places += [town.position("P", "Q", 10), town.position("P", "Q", 40), town.position("E")]
    stops = [position(place, heading) for place in places for heading in (None, 90, 270)]
    reply = checked(town, stops + nodes("ABEFGJP"), distances=False)
    assert reply.durations_s[0][9][12] == pytest.approx(3, abs=0.01)  # within the car park
    assert any("cut off" in warning for warning in reply.warnings)
    assert reply.origins[9].distance_m > 50
    assert reply.origins[-1] is None


@pytest.mark.parametrize("ends_at", [None, at("08:10")])
def test_stops_inside_a_closure(streets, checked, ends_at):
    town = streets(LADDER, dict.fromkeys(["ABCDEF", "BGHE"], AT_36_KMH))
    town.disrupt("BCDE", {"both_directions": True, "ends_at": ends_at})
    stops = [*nodes("ABCDF"), position(town.position("C", "D", 30))]
    reply = checked(town, stops, [at("08:00"), at("08:30")])
    assert 'origins.2 lies inside the closure "BCDE", and drives out of it' in reply.warnings


def test_stranded_cells_are_all_routed_or_the_matrix_is_refused(streets, ask, monkeypatch):
    town = streets(LADDER, dict.fromkeys(["ABCDEF", "BGHE"], AT_36_KMH))
    town.disrupt("BCDE", {"both_directions": True})
    request = MatrixRequest(origins=nodes("C"), destinations=nodes("AFG") * 900)
    assert None not in ask(town, request).durations_s[0][0]
    monkeypatch.setenv("CFLAT_BUDGET_S", "1e-9")
    assert ask(town, MatrixRequest(origins=nodes("A"), destinations=nodes("FG"))).status == "ok"
    reply = ask(town, request)
    assert (reply.error.code, reply.durations_s) == ("too_large", None)
    assert "closures or avoided roads strand" in reply.error.message


def test_avoided_roads_are_taken_only_where_there_is_no_other_way(streets, checked):
    toll = f"{AT_36_KMH}, toll=yes"
    town = streets(LADDER, {"AB": AT_36_KMH, "BCDE": toll, "EF": toll, "BGHE": AT_36_KMH})
    reply = checked(town, nodes("ABEF"), avoid={"tolls": True})
    assert reply.distances_m[0][1] == pytest.approx([100, 0, 400, 500], abs=0.5)
    assert reply.warnings == ["some routes run on toll roads, since they have no other way"]


@pytest.mark.parametrize("seed", range(4))
def test_random_networks_under_disruptions_as_the_clocks_change(tmp_path, checked, seed):
    moment = datetime(2026, *[(10, 25), (3, 29)][seed % 2], 0, 55, tzinfo=UTC)
    roads = random_roads(seed, side=4)
    town = SimpleNamespace(
        snapshot=load(make_store(tmp_path, roads, timezone="Europe/Berlin")),
        disruptions=random_disruptions(roads, seed, moment.timestamp(), count=12 * (seed > 1)),
    )
    stops = [{"node": int(each)} for each in np.random.default_rng(seed).choice(roads.node_id, 14)]
    assert checked(town, stops, [moment], distances=False, max_wait_s=600).distances_m is None


def test_positions_in_a_city_at_two_departures(city, city_store, checked):
    roads, random = city.roads, np.random.default_rng(0)
    town = SimpleNamespace(
        snapshot=load(city_store),
        disruptions=random_disruptions(roads, 0, at("08:00").timestamp(), count=150),
    )
    places = np.column_stack([roads.lat, roads.lon])[random.choice(len(roads.lat), 12)]
    stops = list(map(position, (places + random.normal(0, 3e-4, places.shape)).tolist()))
    early, rush = np.array(checked(town, stops, [at("03:00"), at("08:00")]).durations_s, float)
    assert np.nanmean(rush) > 1.1 * np.nanmean(early)


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("threads", [1, 2])
def test_deadlines_shrink_the_trees_and_change_no_cell(city_store, monkeypatch, is_live, threads):
    """The speeds fade within the first two minutes, which are a ball's."""
    monkeypatch.setenv("CFLAT_NOW", datetime.fromtimestamp(NOW_S, UTC).isoformat())
    snapshot, reached, search = load(city_store), [], searches._search
    engine = Engine(snapshot, [feed(snapshot.network, 3, 60, 60)] if is_live else [])
    stops = np.random.default_rng(1).choice(snapshot.network.node_count, 80).tolist()

    def counted(*given):
        reached.append(search(*given))
        return reached[-1]

    def cells_with(sparsity):
        monkeypatch.setattr(searches, "LEAST_SPARSITY", sparsity)
        reached.clear()
        return matrix(engine, stops[8:], stops[:8], [NOW_S], 600, None, threads).cells, sum(reached)

    monkeypatch.setattr(searches, "_search", counted)
    (whole, in_whole), (pruned, in_pruned) = cells_with(np.inf), cells_with(0)
    assert pruned["duration_s"] == pytest.approx(whole["duration_s"], abs=1e-6)
    assert in_pruned < 0.6 * in_whole


def test_a_bad_stop_is_named_by_its_place(tmp_path, ask):
    roads = roads_of([(1, 2, 10), (2, 1, 10)], {1: (50, 8), 2: (50, 8.01)})
    town = SimpleNamespace(snapshot=load(make_store(tmp_path, roads)), disruptions=[])
    good = {"node": 1}
    error = ask(town, MatrixRequest(origins=[good], destinations=[good, {"node": 7}])).error
    assert (error.code, error.message[:22]) == ("unknown_node", "destinations.1: node 7")
    error = ask(town, MatrixRequest(origins=[good, good, position((8, 50))])).error
    assert (error.code, error.message[:19]) == ("off_map", "origins.2: 8.0,50.0")
