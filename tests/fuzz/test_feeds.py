"""Whatever a feed gives must be messages that the consumer reads as they were meant."""

import json

import pytest

from cflat.metric.schedule import check_syntax
from cflat_services.transport.messages import parse_report, to_json
from tests.support import feeds

INCIDENT = {
    "id": "a1",
    "type": "ROAD_CLOSED",
    "location": {"polyline": "50.0 8.0 50.0 8.004", "direction": "BOTH_DIRECTIONS"},
    "updatetime": "2027-01-01T00:00:00+01:00",
    "starttime": "2027-01-04T06:00:00+01:00",
    "endtime": "2027-01-08T18:00:00+01:00",
    "schedule": {"monday": "09:00-11:00,22:00-06:00", "everyday": ["13:00-14:00"]},
    "lane_impact": {"total_closed_lanes": 1},
}
INCIDENTS_XML = """<?xml version="1.0" encoding="UTF-8"?>
<incidents xmlns="urn:cifs">
<incident id="a1"><type>HAZARD</type><subtype>HAZARD_ON_ROAD_LANE_CLOSED</subtype>
<polyline>50.0 8.0 50.0 8.004</polyline><starttime>2027-01-04T06:00:00+01:00</starttime>
<schedule><tuesday>09:00-11:00</tuesday></schedule><street>Main St</street></incident>
</incidents>
"""
EVENT = {
    "ID": "e1",
    "EventType": "roadwork",
    "Latitude": 50.0,
    "Longitude": "8.0",
    "DirectionOfTravel": "Eastbound",
    "StartDate": "04/01/2027 06:00:00",
    "PlannedEndDate": "",
    "LanesAffected": "all lanes",
    "Description": "Deck work on Dyer Avenue until 5:00 A.M. on January 9th, 2027",
}
HOURS = (
    "Work on Dyer Avenue, Sunday January 3rd, 2027 thru Friday January 8th, 2027 Sunday/ Monday, "
    "10:00 PM thru 06:00 AM, all lanes closed Continuous Monday January 11th, 2027 7:00 AM thru "
    "Tuesday January 12th, 2027 3:00 PM, right lane closed"
)
NEWER = {
    "IsFullClosure": True,
    "StartDate": 1799042400,
    "LatitudeSecondary": 50.0,
    "LongitudeSecondary": 8.004,
    "EncodedPolyline": "_sdpH_oyo@?_X",
    "Recurrence": "<b>Mon, Tue:</b><br/>9:00 PM - 5:00 AM<br/><b>Sun:</b><br/>Active all day",
}
SCHEDULE = {
    "StartDate": "1/4/2027 9:00:00 PM+01:00:00",
    "EndDate": "2/13/2027 3:00:00 AM-05:00:00",
    "Times": [{"StartTime": "21:00:00-05:00:00", "EndTime": "04:59:59-05:00:00"}],
    "DaysOfWeek": ["Monday", "Friday"],
}
OWN = {"id": "d1", "where": {"nodes": [1, 2]}, "effect": {"type": "slowdown", "factor": 3}}
SAMPLES = {
    "wzdx": [
        feeds.wzdx(feeds.work_zone("z1"), feeds.work_zone("z2", event_status="cancelled")),
        feeds.work_zone("z3", "some-lanes-closed", reduced_speed_limit_kph=40, restrictions=[{}]),
        feeds.work_zone(
            "z4", lanes=[{"status": "closed"}], beginning_milepost=2, ending_milepost=1
        ),
    ],
    "cifs": [{"incidents": [{"incident": INCIDENT}]}, [INCIDENT], INCIDENTS_XML],
    "511": [
        [EVENT],
        [EVENT | {"Description": HOURS}],
        [EVENT | NEWER],
        [EVENT | NEWER | {"RecurrenceSchedules": [SCHEDULE]}],
    ],
    "link speeds": [
        "Id,Speed,Status,DataAsOf,linkId,linkPoints,linkName\n"
        '1,23.5,0,1/4/2027 06:58:03,46,"50.0,8.0 50.001,8.00450.002,8.005",BQE N 46TH STREET\n'
        '2,0,-101,2027-01-04T06:59:00Z,47,"50.0,8.0 50.0,8.004",FDR S\n'
    ],
    "osrm": [
        "1,2,30\n2,1,0\n1,2,45.5,1\n",
        "from;to;mph\n1;2;12,5\n",
        "CwRbWyNG9RpsCQCb/jsbtAT/6/+jK1lE,30\n",
    ],
    "our own": [OWN, f'{json.dumps(OWN)}\n# over\n{{"ID": "d1", "Cleared": "True",}}\n'],
}


@pytest.mark.parametrize("name", SAMPLES)
def test_feeds(fuzz, name):
    def read(data):
        reading = feeds.read(data, zone="Europe/Berlin" if len(data) % 2 else None)
        for report in reading.reports[:20]:
            assert parse_report(to_json(report).encode()) == report
            if hours := getattr(report, "repeats", None):
                check_syntax(hours)
        for fault in reading.faults:  # they go to Redis and to logs
            assert len(reading.at(fault.place, fault.problem).encode()) < 3000
        "".join(reading.skips).encode()

    fuzz(read, list(map(feeds.as_bytes, SAMPLES[name])), 400)
