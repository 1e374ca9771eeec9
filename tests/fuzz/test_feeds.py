"""Whatever a feed gives must be messages that the consumer reads as they were meant."""

import json

import pytest

from cflat.metric.schedule import check_syntax
from cflat_services.transport.messages import parse_report, to_json
from tests.support import datex, feeds
from tests.support.datex import tags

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
RECURRING = tags(
    recurringTimePeriodOfDay=tags(startTimeOfPeriod="21:00:00Z", endTimeOfPeriod="05:00:00Z"),
    recurringDayWeekMonthPeriod=tags(applicableDay="monday", applicableMonth="march"),
)
BOUNDED = tags(startOfPeriod="2027-03-01T00:00:00+01:00", endOfPeriod="2027-03-09T00:00:00Z")
RECORDS = [
    datex.record(when=tags(validPeriod=[RECURRING, BOUNDED], exceptionPeriod=BOUNDED)),
    datex.record(where=datex.gml("500000 5538631 500100 5538631", 'srsName="EPSG:25832"')),
    datex.record(where=tags(firstDirection=datex.openlr_points())),
    datex.record(
        "laneClosures",
        datex.point(bearing=90) + datex.described(lanes=["leftLane"]) + datex.alert_c(),
        impact=tags(numberOfOperationalLanes=1, delayTimeValue=60),
    ),
]
NIGHTS = {"start_date": "2027-01-04", "daily_start_time": "22:00", "daily_end_time": "05:00"}
SUB_SEGMENTS = [{"length": 9, "speed": 3.5}, {"length": 20, "traversability": "closed"}]
SAMPLES = {
    "datex": [
        *map(datex.document, RECORDS),
        datex.flow(f1=("CwWwWyOOORtgAAGQAAAbGA==", {"averageSpeed": 17})),
    ],
    "open511": [
        feeds.open511_xml(),
        feeds.open511(description="From 6:00 PM to 6:00 AM PDT, weekdays and Sunday. Road closed."),
        feeds.open511(("CLOSED", "E"), ("SOME_LANES_CLOSED", "W"), timezone="Europe/London"),
        feeds.open511(
            description="Road closed.",
            timezone="Asia/Tokyo",
            schedule={
                "recurring_schedules": [NIGHTS | {"days": [1, 5], "end_date": "2027-04-04"}],
                "exceptions": ["2027-01-08 09:00-11:00"],
            },
        ),
    ],
    "vendors": [
        feeds.waze_xml(feeds.waze([{"type": "ACCIDENT", "magvar": 90}], [{"speedKMH": 9.5}])),
        feeds.here(feeds.here_result(currentFlow={"subSegments": SUB_SEGMENTS})),
        feeds.here(feeds.here_result(incidentDetails={"id": "1", "roadClosed": True})),
        feeds.tomtom(iconCategory=6, delay=60, roadNumbers=["A4"], events=[{"code": 101}]),
        feeds.waze([{"type": "ROAD_CLOSED", "magvar": 90}], [{"speed": 2.5}, {"delay": -1}]),
    ],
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
