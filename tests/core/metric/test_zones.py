"""Maps that lie in several time zones."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from tzfpy import get_tz

import cflat
from cflat.building.learning import learn
from cflat.errors import InputError, StoreError
from cflat.graph.period import DAY_S, WEEK_S
from cflat.graph.zones import Zones
from cflat.importers import read_network
from cflat.importers.osm.zone import zones_of_nodes
from cflat.metric.functions import typical_s
from cflat.metric.in_force import Traffic
from cflat.metric.overlay import cross
from cflat.metric.prepare import prepare
from cflat.metric.shifting import points_of
from cflat.store.checks.network import check_network
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.store.verification import Inspection
from cflat.trips.path import driver_at
from cflat_schemas import Disruption
from tests.support.borders import CORNERS, WAYS, Border, Reference, random_speeds
from tests.support.networks import random_roads
from tests.support.osm import OsmMap, letters, node_id, restriction

FIXTURE = Path(__file__).parents[1] / "store" / "format-6-zones"
NEW_YEAR_S = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
A, B, C, D = map(node_id, "ABCD")


@pytest.fixture(autouse=True)
def _new_year(monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-01T00:00:00Z")


def naive(text):
    return datetime.fromisoformat(text)


@cache
def changes_in_2027(*zones):
    """Return the half hours at which any of the zones changes its clocks."""
    times_s = np.arange(NEW_YEAR_S, NEW_YEAR_S + 365 * DAY_S, 1800)
    offsets = [
        [datetime.fromtimestamp(at_s, zone).utcoffset() for zone in zones] for at_s in times_s
    ]
    return times_s[1:][[one != other for one, other in pairwise(offsets)]]


@pytest.mark.parametrize("name", CORNERS)
def test_each_road_has_the_rush_hours_of_its_own_clock_all_year(name, tmp_path):
    border, random = Border(name, tmp_path, landmarks="R3"), np.random.default_rng(1)
    assert {border.zone(each) for each in "ABEFIJ"} == {border.zone("A")} != {border.zone("C")}
    reference, router = Reference(border.file), cflat.open(border.store.location)
    departures_s = NEW_YEAR_S + random.integers(365 * DAY_S, size=60).astype(float)
    trips = [random.choice([*"ABCDEFGHIJKL"], 2, replace=False) for _ in departures_s]
    true_s = [
        reference.duration_s(*trip, at_s) for trip, at_s in zip(trips, departures_s, strict=True)
    ]
    ends = [[node_id(each) for each in side] for side in zip(*trips, strict=True)]
    assert router.route_many(*ends, departures_s, exact=True).duration_s == pytest.approx(
        true_s, abs=0.01
    )
    assert router.route_many(*ends, departures_s).duration_s == pytest.approx(true_s, rel=0.01)
    for month in (1, 7):
        due = border.at("L", f"2027-{month:02}-05 08:00")
        route = router.route(A, node_id("L"), arrive_by=due.replace(tzinfo=None), exact=True)
        depart_s = route.depart_at.timestamp()
        assert depart_s + reference.duration_s("A", "L", depart_s) == pytest.approx(
            due.timestamp(), abs=0.05
        )


@pytest.mark.parametrize("period_s", [DAY_S, WEEK_S])
@pytest.mark.parametrize(
    "names",
    [
        "Europe/Madrid Europe/Lisbon",
        "America/Phoenix America/Denver",
        "America/Denver America/Phoenix America/Los_Angeles",
        "Australia/Sydney Australia/Brisbane Australia/Adelaide",
        "Europe/Madrid Africa/Casablanca Asia/Kathmandu",
        "America/Chicago America/New_York America/Los_Angeles",
        "America/Halifax America/St_Johns",
        "America/New_York America/Havana",
        "Pacific/Apia Pacific/Pago_Pago Pacific/Auckland",
    ],
)
def test_a_trips_clock_reads_each_roads_local_time_through_a_change(names, period_s):
    listed, random = [*map(ZoneInfo, names.split())], np.random.default_rng(2)
    local = prepare(random_roads(3, period_s=period_s), listed[0].key)
    node_zone = random.integers(len(listed), size=local.node_count, dtype=np.uint8)
    network = local.in_zones(Zones.foreseen(listed, NEW_YEAR_S), node_zone)
    traffic, arcs = Traffic(network), np.flatnonzero(local.functions.arc_function >= 0)
    for at_s in random.choice(changes_in_2027(*listed), 150) + random.uniform(-3, 3, 150) * 3600:
        arc, since_s = (
            random.choice(arcs),
            random.choice([0, 3 * 3600, 6 * DAY_S]) * random.random(),
        )
        zone = listed[node_zone[local.graph.arc_tail[arc]]]
        offset_s = datetime.fromtimestamp(at_s, zone).utcoffset().total_seconds()
        time_s, ratio = points_of(local.functions, local.functions.arc_function[arc])
        true = np.interp((at_s + offset_s - 4 * DAY_S) % period_s, time_s, ratio)
        true_s = pytest.approx(true * local.functions.arc_worst_s[arc], rel=1e-4)
        (reading_s,) = network.arc_clocks_s(at_s, np.array([arc]))
        assert typical_s(network.functions, arc, reading_s) == true_s

        # So little of the arc is driven that no wait for the change can pay.
        driver, clock_s = driver_at(network, at_s - since_s, 0)
        overlay, clock_s = traffic.overlay_at(at_s - since_s), clock_s + since_s
        leave_s, *_ = cross(network.metric, overlay, driver, arc, 1e-4, clock_s)
        assert 1e4 * (leave_s - clock_s) == true_s


@pytest.mark.parametrize("name", ["Alabama and Georgia", "South Australia and Victoria"])
def test_given_speeds_follow_zones_that_change_their_clocks_one_after_another(name, tmp_path):
    speeds, random = [random_speeds(tmp_path / "speeds.csv")], np.random.default_rng(3)
    border = Border(name, tmp_path, landmarks="R3", speeds=speeds)
    reference, router = Reference(border.file, speeds=speeds), cflat.open(border.store.location)
    for change_s in changes_in_2027(border.zone("A"), border.zone("D")):
        for depart_s in change_s + random.uniform(-3600, 1800, 2):
            at, stops = datetime.fromtimestamp(depart_s, UTC), [*map(node_id, "AFDL")]
            true_s = [reference.duration_s(*trip, depart_s) for trip in product("AFDL", repeat=2)]
            assert router.matrix(stops, None, at).duration_s.ravel() == pytest.approx(true_s, 1e-5)
            trips = *zip(*product(stops, repeat=2), strict=True), depart_s
            assert router.route_many(*trips, exact=True).duration_s == pytest.approx(true_s, 1e-5)
            fast = router.route_many(*trips)
            along_s = [reference.along_s(fast.nodes(n), depart_s) for n in range(len(fast))]
            assert fast.duration_s == pytest.approx(along_s, 1e-5)


@pytest.mark.parametrize("name", ["Portugal and Spain", "Arizona and New Mexico"])
def test_a_rule_that_crosses_the_border_holds_by_each_roads_clock(name, tmp_path):
    closed = "highway=primary, access:conditional=no @ (08:00-09:00)"
    ways = {each: tags for each, tags in WAYS.items() if each != "ABCD"} | {"ABCD": closed}
    border = Border(name, tmp_path, ways, speeds=["free-flow"])
    router = cflat.open(border.store.location)
    for tail, head in ("AB", "CD", "DC"):
        for time, is_open in (("07:59", True), ("08:01", False), ("09:01", True)):
            for month in ("01", "07"):
                at = border.at(tail, f"2027-{month}-05 {time}")
                around = node_id(chr(ord(tail) + 4))
                lead_s = router.route(around, node_id(tail), at).duration_s
                before = at - timedelta(seconds=lead_s)
                route = router.route(around, node_id(head), before, via=[node_id(tail)])
                is_direct = letters(route.legs[1].nodes) == tail + head and not route.wait_s
                assert is_direct == is_open, (tail, time, month)


def test_a_turn_is_banned_by_its_junctions_clock(tmp_path):
    ways = dict.fromkeys(["AB", "BC", "CD", "BF", "FG", "CG"], "highway=primary")
    tags = "restriction:conditional=no_right_turn @ (08:00-09:00)"
    bans = [restriction("", "AB", "B", "BF", tags), restriction("", "CD", "C", "CG", tags)]
    border = Border("Portugal and Spain", tmp_path, ways, relations=bans, speeds=["free-flow"])
    router = cflat.open(border.store.location)
    for origin, junction, end in ("ABF", "DCG"):
        lead = timedelta(seconds=router.route(node_id(origin), node_id(junction)).duration_s)
        for time, is_banned in (("07:55", False), ("08:05", True), ("09:05", False)):
            at = border.at(junction, f"2027-01-05 {time}") - lead
            path = letters(router.route(node_id(origin), node_id(end), at).nodes)
            assert (path != origin + junction + end) == is_banned


@pytest.fixture(scope="module")
def iberia(tmp_path_factory):
    return Border("Portugal and Spain", tmp_path_factory.mktemp("iberia"))


def test_times_are_on_their_own_stops_clocks(iberia):
    router = cflat.open(iberia.store.location)
    via = cflat.Via(iberia.map.position("C"), earliest=naive("2027-01-05 11:00"))
    route = router.route(A, B, naive("2027-01-05 08:00"), via=[via])
    there, back = route.legs
    assert route.depart_at.isoformat() == "2027-01-05T08:00:00+00:00"
    assert back.depart_at.isoformat() == "2027-01-05T11:00:00+01:00"
    assert [each.arrive_at.tzname() for each in (there, back, route)] == ["CET", "WET", "WET"]

    for stop, offset in ((A, "+00:00"), (iberia.map.position("D"), "+01:00")):
        at, shown = naive("2027-01-05 08:00"), f"2027-01-05T08:00:00{offset}"
        assert router.route(B, stop, arrive_by=at).arrive_at.isoformat() == shown
        for bad in (1, (41.0, -20.0), (41.0, 20.0)):  # unknown, and off the map on either side
            matrix = router.matrix([bad, stop, B], None, at, skip_bad_stops=True)
            assert matrix.departures[0].isoformat() == shown
        assert router.departures(stop, C, at, at).best_depart_at.isoformat() == shown
        assert router.isochrones(stop, [600], at).depart_at.isoformat() == shown


def test_an_hour_is_skipped_only_where_the_stop_lies(iberia):
    router, at = cflat.open(iberia.store.location), naive("2027-03-28 01:30")
    assert router.route(D, A, at).depart_at.isoformat() == "2027-03-28T01:30:00+01:00"
    with pytest.raises(InputError, match="never occurs in Europe/Lisbon"):
        router.route(A, D, at)


@pytest.mark.parametrize("road", ["AB", "CD"])
@pytest.mark.parametrize(
    "when",
    [{"repeats": "08:00-09:00"}, {"starts_at": "2027-01-05T08:00", "ends_at": "2027-01-05T09:00"}],
)
def test_a_disruptions_times_are_those_of_its_road(iberia, road, when):
    ends, effect = [*map(node_id, road)], {"type": "delay", "seconds": 30}
    report = Disruption(id="works", where={"nodes": ends}, effect=effect, **when)
    router = cflat.open(iberia.store.location).under([report])
    for time, meets in (("07:30", False), ("08:30", True), ("09:30", False)):
        route = router.route(*ends, iberia.at(road[0], f"2027-01-05 {time}"))
        assert bool(route.disruptions) == meets


@pytest.mark.parametrize("name", ["Portugal and Spain", "Arizona and New Mexico"])
def test_speeds_are_learned_by_each_roads_own_hour(name, tmp_path, monkeypatch):
    """The traces are of July, and hold in January too."""
    monkeypatch.setenv("CFLAT_NOW", "2027-08-01T00:00:00Z")
    border, rows = Border(name, tmp_path), ["trip_id,time,lat,lon"]
    for number in range(20):
        for tail, head in ("AE", "DH"):
            for hour, kmh in ((12, 25), (15, 70)):
                start_s = border.at(tail, f"2027-07-06 {hour}:00").timestamp() + 30 * number
                for metres in range(100, 12_000, 400):
                    lat, lon = border.map.position(tail, head, metres)
                    at_s = start_s + 3.6 * metres / kmh
                    rows.append(f"{tail}{hour}-{number},{at_s:.1f},{lat:.6f},{lon:.6f}")
    (tmp_path / "traces.csv").write_text("\n".join(rows) + "\n")
    learn(border.store, [tmp_path / "traces.csv"])
    assert Inspection(border.store).of_store() == []
    router = cflat.open(border.store.location)
    for road in ("AE", "DH"):
        for day in ("2027-07-13", "2028-01-11"):
            durations_s = [
                router.route(*map(node_id, road), naive(f"{day} {hour}:00")).duration_s
                for hour in range(10, 16)
            ]
            assert np.argmax(durations_s) == 2


def test_a_link_across_the_border_is_slow_when_its_traces_were(tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-08-01T00:00:00Z")
    ways = {"ABCD": "highway=primary"}
    border = Border("Portugal and Spain", tmp_path, ways, speeds=["free-flow"])
    midnight, rows = datetime(2027, 7, 6, tzinfo=UTC), ["trip_id,time,lat,lon"]
    for number, hour in product(range(10), range(6, 19)):
        kmh, start_s = 50 if hour == 12 else 72, midnight.timestamp() + 3600 * hour + number
        for metres in range(100, 72_000, 1000):
            lat, lon = border.map.position("A", "D", metres)
            rows.append(f"{hour}-{number},{start_s + 3.6 * metres / kmh:.1f},{lat:.6f},{lon:.6f}")
    (tmp_path / "traces.csv").write_text("\n".join(rows) + "\n")
    learn(border.store, [tmp_path / "traces.csv"])
    router, hours = cflat.open(border.store.location), np.arange(9, 16)
    for road in ((A, B), (C, D)):
        durations_s = router.route_many(*road, midnight.timestamp() + 3600 * hours).duration_s
        assert hours[durations_s.argmax()] == 12


def test_a_named_zone_holds_for_all_roads(tmp_path):
    border = Border("Portugal and Spain", tmp_path, timezone="Europe/Madrid")
    opened = load(border.store)
    assert opened.manifest.map.timezones == ("Europe/Madrid",)
    plain = prepare(read_network(border.file), "Europe/Madrid")
    assert opened.network.metric_arrays().keys() == plain.metric_arrays().keys()


def test_nodes_get_their_own_zones_but_for_a_few_strays(tmp_path):
    roads = read_network(OsmMap("A-B", "AB").write(tmp_path / "map.osm"))
    random = np.random.default_rng(0)
    lat, lon = random.uniform((38.6, -7.5), (39.2, -6.7), (5000, 2)).T
    lat[:3], lon[:3] = 48.85, 2.35
    arcs = {"node_id": np.arange(5000), "tail": np.arange(5000), "way": np.zeros(5000, int)}
    names, node_zone, stray = zones_of_nodes(
        replace(roads, lat=lat, lon=lon, **arcs), "Europe/Madrid"
    )
    assert (names, stray) == (["Europe/Madrid", "Europe/Lisbon"], ("Europe/Paris",))
    true = ["Europe/Madrid"] * 3 + [*map(get_tz, lon[3:].tolist(), lat[3:].tolist())]
    assert [names[each] for each in node_zone] == true


def test_a_stored_map_of_two_seasons_answers_as_it_did():
    assert Inspection(Store(FIXTURE)).of_store() == []
    router = cflat.open(FIXTURE)
    for *ends, depart_at, arrive_at in json.loads((FIXTURE / "trips.json").read_bytes()):
        arrives = router.route(*ends, naive(depart_at), exact=True).arrive_at
        assert arrives.isoformat(timespec="seconds") == arrive_at


@pytest.mark.parametrize(
    ("name", "spoil", "fault"),
    [
        ("zones.node_zone", lambda each: each + 1, "is not from 0 to 1"),
        ("zones.node_zone", lambda each: each[1:], "has shape"),
        ("zones.ahead_s", lambda each: each[:1], "does not fit the period"),
        ("zones.ahead_s", lambda each: each[:0], "has not 1 to 4 seasons"),
        ("zones.ahead_s", lambda each: each + 1, "ahead of itself"),
        ("local.arc_function", lambda each: each + 99, "is not from -1"),
        ("local.first_point", lambda each: each[:-1], "does not run from 0"),
    ],
)
def test_faulty_zones_are_refused(name, spoil, fault):
    opened = load(Store(FIXTURE))
    arrays = opened.network.map_arrays() | opened.network.metric_arrays()
    check_network(arrays, opened.network_info)
    with pytest.raises(StoreError, match=f"{name}.* {fault}"):
        check_network(arrays | {name: spoil(arrays[name])}, opened.network_info)
