"""What a feed's events do to routes. ABCD runs east along 50 N from 8 E, and EFGH south of it."""

import polyline
import pytest

from tests.support import datex, feeds
from tests.support.feeds import MONDAY, work_zone, wzdx

A, B, C, H = (50, 8), (50, 8.004), (50, 8.008), (49.998, 8.012)
CLOSURE = {
    "ID": 1,
    "EventType": "roadwork",
    "IsFullClosure": True,
    "DirectionOfTravel": "Eastbound",
    "Latitude": 50,
    "Longitude": 8.001,
    "Description": "Work near the ramp to Elm St. Traffic is diverted to the service road.",
}


@pytest.fixture
def route(draw, run, monkeypatch, tmp_path):
    monkeypatch.setenv("CFLAT_NOW", MONDAY)
    town = draw("""
        A---B---C---D
        |   |   |   |
        E---F---G---H
    """)

    def route(feed, stops, *options):
        (tmp_path / "feed.json").write_bytes(feeds.as_bytes(feed))
        trip = ["--from", ord(stops[0]), "--to", ord(stops[1]), "--json", *options]
        files = ["--store", town.store.root, "--disruptions", tmp_path / "feed.json"]
        result = run("route", *files, *trip)
        route.notes = result.err
        return bytes(result.json()[0]["nodes"]).decode()

    return route


def test_a_nightly_511_closure_holds_at_night_months_later(route):
    nights = {"Times": [{"StartTime": "21:00:00", "EndTime": "04:59:59"}], "DaysOfWeek": ["Monday"]}
    feed = [CLOSURE | {"RecurrenceSchedules": [nights]}]
    for time, path in [
        ("04T20:00", "AB"),
        ("04T21:00", "AEFB"),
        ("05T04:00", "AEFB"),
        ("05T22:00", "AB"),
    ]:
        assert route(feed, "AB", "--depart", f"2027-10-{time}") == path


@pytest.mark.parametrize(
    "stretch",
    [
        {"EncodedPolyline": polyline.encode([A, B, C])},
        {"EncodedPolyline": polyline.encode([C, B, A])},
        {"LatitudeSecondary": 50, "LongitudeSecondary": 8.007},
    ],
)
def test_a_511_closure_takes_its_whole_stretch_and_no_more(route, stretch):
    paths = [route([CLOSURE | stretch], stops) for stops in ("AB", "BC", "CD", "CA")]
    assert paths == ["AEFB", "BFGC", "CD", "CBA"]


def test_a_511_closure_whose_ends_fit_several_roads_still_closes_its_point(route):
    feed = [CLOSURE | {"LatitudeSecondary": H[0], "LongitudeSecondary": H[1]}]
    assert route(feed, "AB") == "AEFB"
    assert "only the segment at its fallback point" in route.notes


def test_a_work_zone_drawn_backwards_closes_its_named_direction(route):
    feed = wzdx(work_zone("a", line=[B[::-1], A[::-1]]))
    assert (route(feed, "AB"), route(feed, "BA")) == ("AEFB", "BA")


def test_the_report_notes_that_traffic_alternates_and_that_pages_are_missing(route):
    feed = wzdx(work_zone("a", description="Alternating traffic")) | {"exceededTransferLimit": True}
    route(feed, "AB")
    assert "1 noted: all lanes are given as closed, but traffic alternates" in route.notes
    assert "is one page of several" in route.notes


@pytest.mark.parametrize("length_deg", [1e-5, 4e-5])
def test_a_work_zone_of_a_few_metres_closes_its_direction(route, length_deg):
    feed = wzdx(work_zone("short", line=[(8.002, 50.00003), (8.002 + length_deg, 50.00003)]))
    assert (route(feed, "AB"), route(feed, "BA")) == ("AEFB", "BA")


@pytest.mark.parametrize(
    "feed",
    [
        datex.document(datex.record()),
        datex.document(datex.record(where=datex.point(bearing=90))),
        datex.document(datex.record(where=datex.tags(firstDirection=datex.openlr_points()))),
        feeds.here(feeds.here_result(currentFlow={"traversability": "closed"})),
        feeds.tomtom(iconCategory=8),
        feeds.waze([{"type": "ROAD_CLOSED", "magvar": 90}]),
        feeds.waze(jams=[{"delay": -1}]),
        feeds.open511(("CLOSED", "E")),
    ],
    ids=lambda feed: feeds.read(feed).title,
)
def test_each_format_closes_its_one_direction_and_no_more(route, feed):
    assert [route(feed, stops) for stops in ("AB", "BA", "BC")] == ["AEFB", "BA", "BC"]
