"""The services and the command line on a map in two time zones."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from cflat.graph.clock import instant_s
from cflat_services.feeds.document import Document
from cflat_services.feeds.formats import read_document
from cflat_services.feeds.reading import Context
from cflat_services.runtime.announced import announced_other_zones
from tests.support.borders import LISBON, MADRID, Border
from tests.support.feeds import as_bytes, open511, spans
from tests.support.osm import letters, node_id

A, B, C, D = ({"node": node_id(each)} for each in "ABCD")
EIGHT = "2027-01-05T08:00:00"
IN_PORTUGAL, IN_SPAIN = f"{EIGHT}Z", f"{EIGHT}+01:00"


@pytest.fixture(scope="module")
def iberia(tmp_path_factory):
    return Border("Portugal and Spain", tmp_path_factory.mktemp("iberia"))


@pytest.fixture
def served(iberia, watching):
    return watching(iberia.store, node_id)


@pytest.mark.parametrize("options", [{}, {"max_wait_s": 60}])  # with the shortcut, and without
def test_a_route_leaves_by_the_origins_clock_and_arrives_by_the_destinations(
    served, iberia, options
):
    position = dict(zip(("lat", "lon"), iberia.map.position("D", "C", 500), strict=True))
    there = served.ask({"origin": A, "destination": position, "depart_at": EIGHT} | options)
    back = served.ask({"origin": position, "destination": A, "depart_at": EIGHT} | options)
    assert (there["depart_at"], there["arrive_at"][:13], there["arrive_at"][19:]) == (
        IN_PORTUGAL,
        "2027-01-05T10",
        "+01:00",
    )
    assert (back["depart_at"], back["arrive_at"][:13], back["arrive_at"][19:]) == (
        IN_SPAIN,
        "2027-01-05T08",
        "Z",
    )


@pytest.mark.parametrize(("origin", "other", "shown"), [(A, D, IN_PORTUGAL), (D, A, IN_SPAIN)])
def test_tables_leave_by_the_origins_clock(served, origin, other, shown):
    trip = {"origin": origin, "destination": other, "earliest": EIGHT, "latest": EIGHT}
    best = served.ask({"type": "departures"} | trip)["best"]
    assert best["depart_at"] == shown
    assert best["arrive_at"][19:] != shown[19:]
    areas = {"type": "isochrone", "origin": origin, "durations_s": [600], "depart_at": EIGHT}
    assert served.ask(areas)["depart_at"] == shown


def test_all_parts_of_a_matrix_leave_at_one_instant(served, monkeypatch):
    request = {"type": "matrix", "origins": [A, B, C, D], "depart_at": "2027-01-05T06:30:00"}
    whole = served.ask(request)
    assert whole["departures"] == ["2027-01-05T06:30:00Z"]
    monkeypatch.setattr("cflat_services.worker.matrix_parts.LEAST_ROWS", 2)
    monkeypatch.setattr("cflat_services.worker.matrix_parts.PART_NODES", 0)
    in_parts = served.ask(request)
    assert (in_parts["departures"], in_parts["durations_s"]) == (
        whole["departures"],
        whole["durations_s"],
    )


def test_a_watched_tour_keeps_each_stops_clock(served):
    via = [{"stop": D, "earliest": "2027-01-04T12:00:00"}]
    reply = served.watch("A", "B", via=via)
    assert reply["legs"][1]["depart_at"] == "2027-01-04T12:00:00+01:00"
    served.close("BC")
    (update,) = served.updates()
    at_d, at_b = update["stops"]
    assert at_d["depart_at"] == "2027-01-04T12:00:00+01:00"
    assert (at_d["arrive_at"][-6:], at_b["arrive_at"][-1]) == ("+01:00", "Z")
    assert served.worker.facts()["other_timezones"] == served.store.current().map.other_timezones


def test_a_watched_tour_goes_on_from_a_zone_that_skips_the_hour_of_its_departure(
    served, monkeypatch
):
    monkeypatch.setenv("CFLAT_NOW", "2027-03-28T00:20:00Z")
    via = [{"stop": B, "stay_s": 7200}]
    served.watch("C", "A", via=via, depart_at="2027-03-28T01:30:00")
    monkeypatch.setenv("CFLAT_NOW", "2027-03-28T01:30:00Z")
    served.close("BA", starts=None)
    (update,) = served.updates()
    assert letters(update["nodes"]) == "BFEA"


def test_the_workers_tell_feeds_of_the_other_zones(served, monkeypatch):
    monkeypatch.setattr(
        "cflat_services.runtime.announced.processes", lambda *_: [served.worker.facts()]
    )
    assert (
        announced_other_zones(served.bus) == {*served.store.current().map.other_timezones} != set()
    )


@pytest.mark.parametrize(
    ("road", "zone", "hour"), [("AB", "Europe/Lisbon", 22), ("CD", "Europe/Madrid", 23)]
)
def test_a_feeds_hours_are_converted_to_their_roads_clock(iberia, road, zone, hour):
    line = {"type": "LineString", "coordinates": [iberia.map.position(each)[::-1] for each in road]}
    night = {"start_date": "2027-01-04", "daily_start_time": "22:00", "daily_end_time": "22:30"}
    feed = open511(
        ("CLOSED", "BOTH"),
        geography=line,
        timezone="UTC",
        schedule={"recurring_schedules": [night]},
    )
    now_s = datetime.fromisoformat("2027-01-04T07:00Z").timestamp()
    context = Context(
        now_s, None, ZoneInfo("Europe/Madrid"), other_zones=frozenset(["Europe/Lisbon"])
    )
    (report,) = read_document(Document("feed", as_bytes(feed)), context).reports
    assert [begins.hour for begins, _ in spans(report, "2027-01-05", 2, zone)] == [hour] * 2


def test_a_feeds_time_is_not_settled_by_a_change_of_the_main_clock(iberia):
    """Half past two occurs twice in Spain, and once in Portugal."""
    line = {"type": "LineString", "coordinates": [iberia.map.position(each)[::-1] for each in "AB"]}
    feed = open511(
        ("CLOSED", "BOTH"), geography=line, schedule={"intervals": ["2027-10-31T02:30/"]}
    )
    context = Context(0.0, None, MADRID, other_zones=frozenset([LISBON.key]))
    (report,) = read_document(Document("feed", as_bytes(feed)), context).reports
    assert (
        instant_s(report.starts_at, LISBON) == datetime(2027, 10, 31, 2, 30, 0, 0, UTC).timestamp()
    )


@pytest.mark.parametrize(("origin", "day"), [(A, "2027-01-05"), (D, "2027-01-06")])
def test_a_time_without_a_date_is_on_the_origins_day(iberia, run, monkeypatch, origin, day):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-05T23:30:00Z")
    start = "--store", iberia.store.location, "--json", "--from", origin["node"]
    trip = *start, "--to", B["node"]

    def reply(*arguments):
        return json.loads(run(*arguments).out)

    times = [
        reply("route", *trip, "--depart", "23:45")["depart_at"],
        reply("matrix", *trip, "--depart", "23:45")["departures"][0],
        reply("isochrone", *start, "--within", "5min", "--depart", "23:45")["depart_at"],
        reply("departures", *trip, "--latest", "23:45")["departures"][-1],
    ]
    assert {each[:16] for each in times} == {f"{day}T23:45"}


def test_the_command_line_shows_the_zones(iberia, run):
    store = "--store", iberia.store.location
    main, other = iberia.store.current().map.timezones
    assert f"the map lies in the time zone {main}, and in {other}" in iberia.told
    assert f"arcs, {main} + {other}" in run("status", *store).out
    assert json.loads(run("status", *store, "--json").out)["other_timezones"] == [other]
    stops = "--from", A["node"], "--via", D["node"], "--to", B["node"]
    *_, start, at_d, end = run("route", *store, *stops, "--depart", EIGHT).out.splitlines()
    assert ("08:00:00 +0000" in start, "+0100" in at_d, "+0000" in end) == (True, True, True)
