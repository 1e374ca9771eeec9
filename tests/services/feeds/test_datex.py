"""What DATEX II records mean, and where they are."""

import gzip
import json

import pytest

from cflat.errors import InputError
from cflat_services.feeds.origins import PollError
from cflat_services.feeds.tally import Tally
from tests.support import datex
from tests.support.datex import (
    alert_c,
    at,
    described,
    document,
    gml,
    point,
    record,
    situation,
    tags,
)
from tests.support.feeds import outcome, read

WORKS = {"measure": "", "kind": "MaintenanceWorks"}
CRASH = {"measure": "", "kind": "Accident"}
NO_LANE = tags(numberOfLanesRestricted=2, numberOfOperationalLanes=0)
BLOCKED = tags(trafficConstrictionType="roadBlocked")
ANY = tags(vehicleType="anyVehicle")
HIGH = tags(heightCharacteristic=tags(comparisonOperator="greaterThan", vehicleHeight=4))
ENDED = tags(lifeCycleManagement=tags(end="true"))
RAMP = described("exitSlipRoad")


def line_of(where):
    (report,) = read(document(record(where=where))).reports
    return [(each.lat, each.lon) for each in report.where.line]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, "closed"),
        ({"measure": "carriagewayClosures"}, "closed"),
        ({"where": gml() + alert_c("both")}, "closed both"),
        ({"applicableForTrafficDirection": "bothWays"}, "closed both"),
        ({"forVehiclesWithCharacteristicsOf": ANY}, "closed"),
        ({"forVehiclesWithCharacteristicsOf": [HIGH, ANY]}, "closed"),
        ({"forVehiclesWithCharacteristicsOf": ANY + HIGH}, "it holds only for some vehicles"),
        ({"forVehiclesWithCharacteristicsOf": tags(vehicleType="lorry")}, "it holds only for some"),
        ({"forVehiclesWithCharacteristicsOf": tags(vehicleType=["car", "lorry"])}, "closed"),
        ({"forVehiclesWithCharacteristicsOf": tags(vehicleType="car") + HIGH}, "it holds only"),
        ({"applicableForTrafficType": "throughTraffic"}, "slowdown 3.0"),
        ({"where": gml() + described("cycleTrack")}, "it is on a cycle track"),
        ({"where": gml() + described(lanes=["leftLane"])}, "slowdown 1.5"),
        ({"where": gml() + described(lanes=["allLanesCompleteCarriageway"])}, "closed"),
        ({"impact": tags(numberOfOperationalLanes=1)}, "slowdown 1.5"),
        ({"measure": "laneClosures"}, "slowdown 1.5"),
        ({"measure": "laneClosures", "impact": tags(numberOfOperationalLanes=0)}, "closed"),
        (
            {"measure": "laneClosures", "where": gml() + described(lanes=["hardShoulder"])},
            "all lan",
        ),
        ({"measure": "narrowLanes", "impact": tags(numberOfOperationalLanes=0)}, "slowdown 1.2"),
        ({"measure": "singleAlternateLineTraffic"}, "slowdown 2.0 both"),
        ({"measure": "overnightClosures"}, "slowdown 1.5"),
        ({"measure": "overnightClosures", "when": tags(overallEndTime="2027-01-04T12:00Z")}, "clo"),
        ({"measure": "intermittentShortTermClosures"}, "slowdown 1.5"),
        (WORKS, "slowdown 1.2"),
        (WORKS | {"impact": BLOCKED}, "closed both"),
        (WORKS | {"impact": BLOCKED, "where": gml() + alert_c()}, "closed"),
        (WORKS | {"impact": tags(numberOfLanesRestricted=0)}, "all lanes stay open"),
        (WORKS | {"impact": tags(delays=tags(delayTimeValue=420))}, "delay 420.0"),
        ({"measure": "", "kind": "Accident", "where": point()}, "delay 180.0"),
        ({"measure": "", "kind": "SpeedManagement", "temporarySpeedLimit": 30}, "speed 30.0 True"),
        ({"measure": "", "kind": "SpeedManagement", "temporarySpeedLimit": 1}, "its speed limit"),
        (CRASH | {"trafficConstrictionType": "roadBlocked"}, "closed both"),
        (CRASH | {"trafficConstrictionType": "carriagewayBlocked"}, "closed"),
        (CRASH | {"trafficConstrictionType": "lanesBlocked"}, "slowdown 2.0"),
        (CRASH | {"trafficConstrictionType": "lanesBlocked", "impact": NO_LANE}, "closed"),
        (WORKS | {"impact": NO_LANE}, "slowdown 1.5"),
        ({"measure": "", "kind": "Conditions", "drivingConditionType": "impossible"}, "closed"),
        ({"measure": "", "kind": "PublicEvent"}, "no effect"),
        ({"probabilityOfOccurrence": "riskOf"}, "it is only a risk"),
        ({"operatorActionStatus": "requested"}, "it is only requested"),
        ({"status": "planned"}, "it is only requested or planned"),
        ({"status": "planned", "start": "2027-01-05T06:00:00Z"}, "closed"),
        ({"status": "suspended"}, "lifted"),
        ({"management": ENDED}, "lifted"),
        ({"management": tags(lifeCycleManagement=tags(end="false"))}, "closed"),
        ({"where": alert_c()}, "its place is given only by ALERT-C"),
        ({"where": alert_c() + tags(coordinatesForDisplay=at(50, 8))}, "it closes a road, and its"),
        ({"where": point() + alert_c()}, "it closes one direction"),
        ({"where": point(bearing=90) + alert_c()}, "closed"),
        ({"where": point(bearing=90) + RAMP}, "on a ramp"),
        ({"where": gml("50 8 50 8.004") + RAMP}, "on a ramp"),
        ({"where": gml() + RAMP}, "closed"),
        ({"where": tags(destination=point())}, "its place is given only by a reference"),
        (
            {"where": tags(linearWithinLinearElement=tags(linearElement=gml()))},
            "its place is given",
        ),
        ({"where": gml("50 8 50")}, "posList: give two numbers"),
        ({"where": gml(attributes='srsName="EPSG:99999"')}, "srsName: 'EPSG:99999' is unknown"),
        ({"where": gml("5 8 6 8", 'srsName="EPSG:25832"')}, "posList: it lies outside"),
        ({"start": "soon"}, "overallstarttime: 'soon' is not clearly a time"),
    ],
)
def test_what_a_record_does(fields, expected):
    found = outcome(read(document(record(**fields))))
    assert found.startswith(expected)
    assert found.endswith("both") == expected.endswith("both")


def test_records_of_one_situation_explain_one_another():
    carriageway = record("carriagewayClosures")
    contraflow = record("contraflow", name="r2")
    assert outcome(read(document(carriageway, contraflow))) == "slowdown 1.5, slowdown 1.5"
    assert outcome(read(version_3_of(carriageway, contraflow))) == "closed, slowdown 1.5"
    for_lorries = record(name="r2", forVehiclesWithCharacteristicsOf=HIGH)
    blocked = record(**WORKS, impact=BLOCKED)
    assert outcome(read(document(blocked, for_lorries))) == "slowdown 1.5 both"


def version_3_of(*records):
    return datex.version_3(*(situation(each, name=f"s{n}") for n, each in enumerate(records)))


def test_an_exercise_closes_nothing():
    reading = read(datex.version_3(situation(record(), status="securityExercise")))
    assert outcome(reading) == "it is a test or an exercise"


@pytest.mark.parametrize(
    ("positions", "attributes", "expected"),
    [
        ("50 8 50 8.1", 'srsName="WGS 84"', (50, 8)),
        ("50 8 120 50 8.1 121", 'srsName="ETRS89-LatLonh" srsDimension="3"', (50, 8)),
        ("8 50 8.1 50", 'srsName="urn:ogc:def:crs:OGC:1.3:CRS84"', (50, 8)),
        ("50 8 50 8.1", 'srsName="http://www.opengis.net/def/crs/EPSG/0/4326"', (50, 8)),
        # On a zone's central meridian, 0.9996 times the 5,540,847 m from the equator to 50 N
        ("500000 5538631 500100 5538631", 'srsName="25832"', (50, 9)),
        ("5538631 500000 5538631 500100", 'srsName="EPSG:25832"', (50, 9)),
        # Sweden's has the northing first, and 60 N lies 6,654,073 m from the equator.
        ("6651411 500000 6651411 500100", 'srsName="urn:ogc:def:crs:EPSG::3006"', (60, 15)),
        # The origin of Lambert 93, by its definition
        ("700000 6600000 700100 6600000", 'srsName="EPSG:2154"', (46.5, 3)),
    ],
)
def test_reference_systems(positions, attributes, expected):
    assert line_of(gml(positions, attributes))[0] == pytest.approx(expected, abs=2e-5)


def test_other_coordinates_give_away_a_line_with_the_longitude_first():
    where = gml("8 50 8.004 50") + tags(coordinatesForDisplay=at(50, 8.002))
    assert line_of(where) == [(50, 8), (50, 8.004)]


def test_two_ends_are_in_driving_order_and_name_their_road():
    name = tags(descriptor=tags(values=tags(value="B 9")), tpegOtherPointDescriptorType="linkName")
    to, start = (tags(pointCoordinates=at(50, lon), name=name) for lon in (8, 8.004))
    where = tags(tpegLinearLocation=tags(tpegDirection="eastBound", to=to, **{"from": start}))
    where += tags(linearWithinLinearElement=tags(linearElement=tags(roadNumber="N0125")))
    feed = datex.version_2(situation(record(where=where, location="groupOfLocations")))
    (report,) = read(feed).reports
    assert [each.lon for each in report.where.line] == [8.004, 8]
    assert report.where.road == "N125; B 9"


def itinerary(*parts):
    steps = [
        f'<locationContainedInItinerary index="{index}">{tags(location=part)}'
        "</locationContainedInItinerary>"
        for index, part in enumerate(parts)
    ]
    return "".join(reversed(steps))


def test_an_itinerary_gives_each_of_its_stretches_and_a_diversion_none():
    where = itinerary(gml(), gml("51 8 51 8.002 51 8.004"), alert_c())
    reading = read(document(record(where=where, alternativeRoute=itinerary(gml("52 8 52 9")))))
    assert {each.id: each.where.line[0].lat for each in reading.reports} == {
        "r1": 50,
        "r1/part-2": 51,
    }
    assert list(reading.notes) == ["a part of its place has no coordinates, and is left out"]
    assert line_of(itinerary(point(50, 8), point(50, 8.004))) == [(50, 8), (50, 8.004)]


def test_a_point_that_marks_a_line_is_no_second_place():
    def places(lon):
        where = tags(locationContainedInGroup=[gml(), point(50, lon, bearing=90)])
        return outcome(read(document(record(where=where))))

    assert (places(8.00001), places(8.01)) == ("closed", "closed, closed")


def test_openlr_is_passed_on_as_it_is_written():
    points = datex.openlr_points() + tags(openlrOffsets=tags(openlrPositiveOffset=40))
    where = tags(openlrLinear=tags(firstDirection=points, oppositeDirection=datex.openlr_points()))
    (report,) = read(document(record(where=where))).reports
    first, last = report.where.openlr.points
    assert (first.lon, first.bearing_deg, first.distance_m, last.bearing_deg) == (8, 90, 286, 270)
    assert (first.frc, first.lowest_frc, first.fow) == (4, 5, "single_carriageway")
    assert (report.where.openlr.positive_offset_m, report.both_directions) == (40, True)

    along = tags(openlrPointLocationReference=tags(openlrOrientation="withLineDirection") + points)
    assert outcome(read(document(record(**WORKS, where=along)))) == "delay 20.0"


def test_only_the_newest_version_of_a_record_counts():
    reading = read(version_3_of(record("narrowLanes", version=10), record(version=9)))
    assert (outcome(reading), reading.skips.total()) == ("slowdown 1.2", 1)


def test_what_has_no_place_is_named():
    tally = Tally(read(document(record(where=alert_c()))), [], [])
    assert "ALERT-C, which needs a location table, like event 'r1'" in list(tally.lines())[1]
    assert list(tally.facts()["unplaced"].values()) == [["r1"]]


@pytest.mark.parametrize(
    "fields",
    [{"forVehiclesWithCharacteristicsOf": HIGH}, {"measure": "weightRestrictionInOperation"}],
)
def test_what_holds_only_for_some_vehicles_is_named(fields):
    tally = Tally(read(document(record(**fields))), [], [])
    assert list(tally.lines())[1].endswith("not even to trucks, like event 'r1'")
    assert list(tally.facts()["for_some_vehicles"].values()) == [["r1"]]


def test_what_was_sent_is_kept_in_the_four_fields_that_every_release_reads(poller):
    poller.poll(document(record()))
    (sent,) = poller.bus.redis.hvals("cflat:feed:city:sent")
    assert len(json.loads(sent)) == 4
    poller.poll(datex.version_2(situation()))
    assert not poller.bus.redis.exists("cflat:feed:city:sent", "cflat:feed:city:groups")


def test_a_snapshot_lifts_what_it_lacks_and_an_update_only_what_it_ends(poller):
    first, second = situation(record(), record(name="r2")), situation(record(name="r3"), name="s2")
    assert poller.poll(gzip.compress(datex.version_2(first, second).encode())) == ["r1", "r2", "r3"]
    changed = situation(record("narrowLanes", version=2))
    assert poller.poll(datex.version_2(changed, method="singleElementUpdate")) == ["r1"]
    assert poller.sent()[0]["updated_at"] == "2027-01-01T00:00:02Z"
    assert poller.poll(datex.version_2(changed, method="allElementUpdate")) == ["-r2"]
    assert (
        poller.poll(f"<d2LogicalModel>{tags(exchange=tags(keepAlive='true'))}</d2LogicalModel>")
        == []
    )
    assert sorted(poller.poll(datex.version_2())) == ["-r1", "-r3"]


def test_version_3_ends_a_whole_situation_by_reference(poller):
    poller.poll(version_3_of(record(), record(name="r2")))
    closed = tags(elementReference=tags(managementStatus="closed") + '<reference id="s1"/>')
    more = tags(informationManagement=tags(informationManagedResourceList=closed))
    assert poller.poll(datex.version_3(protocol="deltaPull", more=more)) == ["-s1", "-r2"]


@pytest.mark.parametrize(
    "broken",
    [
        document(record())[:-30],
        document(record()).replace("SituationPublication", "MeasuredDataPublication"),
        "<d2LogicalModel><exchange><denyReason>wrongPartner</denyReason></exchange></d2LogicalModel>",
        "<Envelope><Body><Fault>Busy</Fault></Body></Envelope>",
    ],
)
def test_a_document_without_situations_lifts_nothing(poller, broken):
    poller.poll(document(record()))
    with pytest.raises(PollError):
        poller.poll(broken)
    assert poller.ids() == []


def test_entities_are_refused():
    with pytest.raises(InputError, match="entities"):
        read('<!DOCTYPE a [<!ENTITY e "x">]>' + document(record(name="&e;")))


def test_tomtoms_flow():
    binary = "CwWwWyOOORtgAAGQAAAbGA=="
    reading = read(
        datex.flow(
            slow=(binary, {"travelTime": 60, "travelTimeValueExtension": tags(averageSpeed=17)}),
            free=(binary, {"freeFlowSpeed": 63, "supplierCalculatedDataQuality": 96}),
            guessed=(binary, {"freeFlowSpeed": 63, "supplierCalculatedDataQuality": 50}),
            dead=(binary, {"travelTimeValueExtension": tags(averageSpeed=0)}),
            shut=(binary, {"travelTimeValueExtension": tags(roadClosure="true")}),
        )
    )
    assert outcome(reading) == "speed 17.0 600.0, speed 63.0 600.0, closed"
    slow, _, shut = reading.reports
    assert (slow.where.openlr, f"{slow.ends_at:%H:%M}", shut.ends_at) == (binary, "07:19", None)
