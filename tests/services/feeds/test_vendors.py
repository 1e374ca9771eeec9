"""HERE, TomTom and Waze. The documents are written from their documentation."""

import pytest

from cflat.errors import InputError
from cflat_services.feeds.origins import Limits, PollError, origin_at
from tests.support.feeds import here, here_result, outcome, read, tomtom, waze, waze_xml

OPEN = {"speed": 5, "confidence": 0.9, "traversability": "open"}
SHUT = {"jamFactor": 10, "traversability": "closed"}
BLOCKED = {"level": 5, "delay": -1, "speed": 0, "blockingAlertUuid": "a0"}
GUESSED = "its speed is not from live measurements"
SOME = "it holds only for some vehicles, and is applied to none, not even to trucks"
NO_DIRECTION = "it closes one direction, and its place doesn't tell which"


def flow(**fields):
    return here(here_result(currentFlow=fields))


def incident(**fields):
    return here(here_result(incidentDetails={"id": "2", "originalId": "1"} | fields))


@pytest.mark.parametrize(
    ("feed", "expected"),
    [
        (flow(**OPEN), "speed 18.0 600.0"),
        (flow(**OPEN | {"speed": 0}), "speed 0.1 600.0"),
        (flow(**OPEN | {"confidence": 0.7}), GUESSED),
        (flow(**SHUT), "closed"),
        (incident(type="construction", roadClosed=True), "closed"),
        (incident(type="roadClosure", roadClosed=False), "slowdown 1.5"),
        (incident(roadClosed=True, vehicleRestrictions=[{"vehicleType": "lorry"}]), SOME),
        (incident(type="accident", criticality="major"), "slowdown 3.0"),
        (
            here({"location": {"olr": "CCoB"}, "currentFlow": OPEN}),
            "it has no shape; ask for locationReferencing=shape",
        ),
        (tomtom(iconCategory=8, delay=None), "closed"),
        (tomtom(iconCategory=8, events=[{"code": 403}]), SOME),
        (tomtom(iconCategory=8, probabilityOfOccurrence="risk_of"), "it is only a risk"),
        (tomtom([(50, 8)], iconCategory=8), NO_DIRECTION),
        (tomtom(iconCategory=6, delay=240), "delay 240.0"),
        (tomtom(iconCategory=6, magnitudeOfDelay=3), "slowdown 3.0"),
        (tomtom(iconCategory=2), "no effect on traffic is stated"),
        (
            tomtom(iconCategory=8, timeValidity="future"),
            "it lies in the future and has no startTime; add that to `fields`",
        ),
        (waze(jams=[{"level": 3, "speed": 2.5}]), "speed 9.0 600.0"),
        (waze(jams=[{"level": 3, "speed": 2.5, "speedKMH": 9.1}]), "speed 9.1 600.0"),
        (waze(jams=[{"level": 4, "speed": 0, "delay": 90}]), GUESSED),
        (waze([{"type": "ROAD_CLOSED", "magvar": 90}], [BLOCKED]), "closed"),
        (waze([{"type": "ROAD_CLOSED", "magvar": 0}]), NO_DIRECTION),
        (waze([{"type": "WEATHERHAZARD", "subtype": "HAZARD_ON_SHOULDER"}]), "all lanes stay open"),
        (waze([{"type": "JAM", "subtype": "JAM_HEAVY_TRAFFIC"}]), "delay 300.0"),
        (waze([{"type": "JAM"}], [{"speed": 1}]), "speed 3.6 600.0"),
    ],
)
def test_what_an_event_does(feed, expected):
    assert outcome(read(feed)) == expected


def test_only_the_closed_sub_segment_is_closed():
    parts = [OPEN | {"length": 71.5}, SHUT | {"length": 143}, OPEN | {"length": 71.5, "speed": 10}]
    reading = read(flow(**SHUT, subSegments=parts))
    assert outcome(reading) == "speed 18.0 600.0, closed, speed 36.0 600.0"
    closed = reading.reports[1].where
    assert [closed.line[0].lon, closed.line[-1].lon] == pytest.approx([8.001, 8.003])
    assert closed.road == "Main St"


def test_a_closure_of_a_few_metres_is_a_point_with_a_heading():
    parts = [OPEN | {"length": 276}, SHUT | {"length": 10}]
    where = read(flow(**SHUT, subSegments=parts)).reports[1].where
    assert (where.point.lon, where.heading_deg) == (pytest.approx(8.00393, abs=1e-5), 90)


def test_a_reopened_road_and_a_lost_sub_segment_are_lifted(poller):
    first, second = poller.poll(
        flow(**SHUT, subSegments=[OPEN | {"length": 9}, SHUT | {"length": 9}])
    )
    assert poller.poll(flow(**OPEN | {"speed": 6})) == [first, f"-{second}"]


def test_an_incident_keeps_its_id_through_updates():
    assert [each.id for each in read(incident(type="accident")).reports] == ["1"]
    assert (
        read(tomtom(iconCategory=6, delay=1)).events == read(tomtom(iconCategory=6, delay=9)).events
    )


@pytest.mark.parametrize(
    "empty", [here(), {"incidents": []}, {"startTimeMillis": 1}, {"events": []}, waze_xml(waze())]
)
def test_a_feed_with_nothing_to_report_lifts_all(poller, empty):
    poller.poll(tomtom(id="t1", iconCategory=8))
    assert poller.poll(empty) == ["-t1"]


def test_wazes_georss_gives_what_its_json_gives():
    alerts = [{"type": "ROAD_CLOSED"}, {"type": "ACCIDENT", "magvar": 90, "reportDescription": "A"}]
    feed = waze(alerts, [BLOCKED, {"level": 3, "speed": 2.5, "speedKMH": 9.1}])
    del feed["endTimeMillis"]
    assert outcome(read(waze_xml(feed))) == "delay 180.0, closed, speed 9.1 600.0"
    assert read(waze_xml(feed)).reports == read(feed).reports
    cut_short = read(waze_xml(feed).replace(" 8.004<", "<", 1))
    assert [each.event for each in cut_short.faults] == ["1"]


def test_wazes_other_feed_is_not_taken_for_an_empty_one():
    with pytest.raises(InputError, match="Traffic View"):
        read({"routes": [], "jams": []})


@pytest.mark.parametrize(
    "path",
    [
        "/v7/flow?in=bbox:8,50,9,51&apiKey={}",
        "/traffic/services/5/incidentDetails?key={}&bbox=8,50,9,51",
        "/partners/1/waze-feeds/{}?format=1",
    ],
)
def test_a_vendors_key_is_in_no_id_error_or_status(poller, server, path):
    key = "c0ffee00-made-up00-key0"
    url = server.url + path.format(key)
    poller.restart(url)
    with pytest.raises(PollError) as caught:
        poller.poll(f"No access to {url}", status=403)
    source = origin_at(url, (), Limits(1, 1)).source
    assert key not in f"{caught.value} {source} {poller.bus.redis.hgetall('cflat:feeds')}"


def test_a_flow_goes_by_its_shape_alone():
    renamed = flow(**OPEN)
    renamed["results"][0]["location"] |= {"description": "High St", "length": 286}
    assert read(renamed).events == read(flow(**SHUT)).events


def test_an_id_may_have_been_saved_as_a_decimal():
    assert read(waze(jams=[{"uuid": 7.0, "speed": 1}])).events == {"7"}
