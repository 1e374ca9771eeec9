"""WZDx and Waze CIFS."""

import json
from collections import Counter

import pytest

from cflat.errors import InputError
from cflat_schemas import Cleared
from tests.support.feeds import read, windows, work_zone, wzdx

CLOSURE = {
    "type": "ROAD_CLOSED",
    "polyline": "50 8 50 8.004",
    "direction": "BOTH_DIRECTIONS",
    "street": "Rue d'été",
    "starttime": "2027-01-04T06:00:00+01:00",
}


def effects(reading):
    return {each.id: each.effect.model_dump(exclude_defaults=True) for each in reading.reports}


def cifs(**fields):
    return {"incidents": [{"id": 7} | CLOSURE | fields]}


def cifs_xml(more="", prologue=""):
    fields = "".join(f"<{tag}>{text}</{tag}>" for tag, text in CLOSURE.items())
    return f'{prologue}<incidents><incident id="7">{fields}{more}</incident></incidents>'


def test_only_all_lanes_closed_closes_a_work_zone():
    detour = work_zone("detour", core_details={"event_type": "detour"})
    reading = read(
        wzdx(
            work_zone("shut", reduced_speed_limit_kph=40),
            work_zone("merge", "some-lanes-closed-merge-left", reduced_speed_limit_kph=40),
            work_zone("flags", "flagging"),
            work_zone("shift", "all-lanes-open-shift-left", reduced_speed_limit_kph=0),
            detour,
        )
    )
    assert effects(reading) == {
        "shut": {"type": "closed"},
        "merge": {"type": "slowdown", "factor": 1.5},
        "merge/limit": {"type": "speed", "kmh": 40, "limit": True},
        "flags": {"type": "slowdown", "factor": 2},
    }
    assert reading.skipped_events == {"shift", "detour"}


def test_a_work_zone_runs_one_way_from_its_first_point():
    (zone,) = read(wzdx(work_zone("a"))).reports
    assert [(point.lat, point.lon) for point in zone.where.line] == [(50, 8), (50, 8.004)]
    assert (zone.both_directions, zone.source, zone.description) == (False, "wzdx", "Main St")


def test_a_work_zone_at_one_point_is_a_spot_with_a_heading():
    (zone,) = read(wzdx(work_zone("a", "some-lanes-closed", line=[(8, 50), (8, 50)]))).reports
    assert (zone.where.heading_deg, zone.effect.type) == (90, "delay")


def test_version_3_has_flat_properties_and_limits_in_mph():
    feature = work_zone(None, "all-lanes-open", road_event_id="old", reduced_speed_limit=25)
    feature["properties"] |= feature["properties"].pop("core_details")
    (zone,) = read({"road_event_feed_info": {}, "features": [feature]}).reports
    assert (zone.id, zone.description, round(zone.effect.kmh)) == ("old", "Main St", 40)


@pytest.mark.parametrize("status", ["cancelled", "completed"])
def test_a_work_zone_that_is_called_off_is_lifted(status):
    assert type(*read(wzdx(work_zone("a", event_status=status))).reports) is Cleared


@pytest.mark.parametrize(
    ("bad", "problem"),
    [
        (work_zone("x", end_date="soon"), "end_date: 'soon' is not clearly a time"),
        (work_zone("x", end_date=None), "needs start_date and end_date"),
        (work_zone("x", "all-lanes-shut"), "not one that WZDx defines"),
        (work_zone("x", line=[(8, 500), (8, 50)]), "lat: Input should be less"),
        (work_zone("x", line=[]), "coordinates: Field required"),
        (work_zone("x") | {"geometry": None}, "geometry"),
        (work_zone(None), "no id"),
        ("nonsense", "no id"),
    ],
)
def test_one_bad_event_is_named_and_the_others_go_on(bad, problem):
    reading = read(wzdx(work_zone("a"), bad, work_zone("b")))
    (fault,) = reading.faults
    assert problem in fault.problem
    assert list(effects(reading)) == ["a", "b"]


@pytest.mark.parametrize("whole", [json.dumps(wzdx(work_zone("a")), indent=1), cifs_xml()])
def test_half_a_document_is_refused_whole(whole):
    with pytest.raises(InputError, match=r"feed, line \d+: .* cut off"):
        read(whole[:-20])


@pytest.mark.parametrize(
    "document",
    [
        cifs_xml(),
        cifs_xml().replace("<incidents>", '<incidents xmlns="urn:waze">'),
        cifs_xml(prologue='<?xml version="1.0" encoding="UTF-16"?>\r\n').encode("utf-16"),
        cifs_xml(prologue='<?xml version="1.0" encoding="windows-1252"?>').encode("cp1252"),
        {"incidents": [{"incident": {"id": "7"} | CLOSURE}]},
        {"incidents": {"incident": [{"@id": "7"} | CLOSURE]}},
        cifs(polyline=None, direction=None, street=None, location=CLOSURE),
    ],
)
def test_every_shape_of_cifs_gives_the_same(document):
    assert read(document).reports == read(cifs()).reports != []


def test_an_incident_without_an_end_lasts_14_days():
    (closure,) = read(cifs()).reports
    assert closure.ends_at.isoformat() == "2027-01-18T06:00:00+01:00"
    assert (closure.both_directions, closure.effect.type) == (True, "closed")


@pytest.mark.parametrize(
    ("kind", "subtype", "factor"),
    [
        ("ACCIDENT", "ACCIDENT_MAJOR", 3),
        ("JAM", None, 2),
        ("HAZARD", "HAZARD_ON_ROAD_LANE_CLOSED", 1.5),
        ("HAZARD", "ROAD_CLOSED_HAZARD", 1.2),
        ("HAZARD", "HAZARD_ON_SHOULDER_ANIMALS", None),
        ("POLICE", None, None),
    ],
)
def test_other_incidents_only_slow_a_road(kind, subtype, factor):
    reports = read(cifs(type=kind, subtype=subtype)).reports
    assert [each.effect.factor for each in reports] == ([factor] if factor else [])


def test_a_schedule_repeats_on_the_local_clock():
    schedule = {"monday": "05:00-09:00", "saturday": "12:00-23:59, 23:00-02:00"}
    document = cifs(starttime="2027-01-04T05:30Z", endtime="2028-01-01T00:00Z", schedule=schedule)
    reading = read(document, zone="Europe/Berlin")
    assert windows(reading) == ["Mon 04 06:30-Mon 09:00", "Sat 09 12:00-Sun 02:00"]
    assert windows(reading, "2027-10-04") == ["Mon 04 05:00-Mon 09:00", "Sat 09 12:00-Sun 02:00"]
    assert [each.id for each in reading.reports] == ["7"]


def test_a_schedule_that_misses_its_window_is_skipped():
    assert read(cifs(endtime="2027-01-06T00:00Z", schedule={"friday": "9:00-10:00"})).skips


def test_a_start_that_the_clocks_skip_is_still_sent():
    (closure,) = read(cifs(starttime="2027-03-28T02:30"), zone="Europe/Berlin").reports
    assert closure.starts_at.isoformat() == "2027-03-28T01:30:00+00:00"


def test_an_incident_without_a_start_is_going_on_however_old_it_is():
    (hazard,) = read(cifs(type="HAZARD", starttime=None, creationtime="2026-01-01T00:00Z")).reports
    assert hazard.ends_at.isoformat() == "2027-01-18T00:00:00+00:00"


def test_an_end_in_the_year_9999_is_none():
    assert read(wzdx(work_zone("a", end_date="9999-12-31T23:59:59Z"))).reports[0].ends_at is None


def test_a_schedule_that_cannot_be_read_closes_nothing():
    reading = read(cifs_xml("<schedule><monday>mornings</monday></schedule>"))
    assert (reading.reports, reading.faults[0].event) == ([], "7")


def test_xml_entities_are_never_expanded_or_fetched(server):
    for entity in ('"text"', f'SYSTEM "{server.url}/entity"'):
        prologue = f"<!DOCTYPE incidents [<!ENTITY e {entity}>]>"
        with pytest.raises(InputError, match="entities are never expanded"):
            read(cifs_xml("<description>&e;</description>", prologue))
    assert read(cifs_xml(prologue=f'<!DOCTYPE incidents SYSTEM "{server.url}/dtd">')).reports
    assert server.requests == []


def test_the_real_feeds_are_read_without_a_fault(shared_data):
    folder = shared_data / "feeds"
    for example in (folder / "wzdx-spec").iterdir():
        reading = read(example.read_bytes())
        assert not reading.faults
        assert "closed" not in {each.effect.type for each in reading.reports}
    colorado = read((folder / "colorado-wzdx-2025-08-07.json").read_bytes())
    kinds = Counter(each.effect.type for each in colorado.reports)
    assert (kinds, colorado.faults) == ({"slowdown": 225, "closed": 3, "delay": 2}, [])
    dialog = read((folder / "cifs-dialog.xml").read_bytes(), "2023-06-03T00:00Z", "Europe/Paris")
    assert windows(dialog, "2023-06-03")[:2] == ["Mon 05 18:00-Mon 22:00", "Tue 06 18:00-Tue 22:00"]
    # Two run from a Saturday to a Monday, on Tuesdays and Thursdays.
    assert (len(dialog.reports), dialog.skips.total(), dialog.faults) == (5, 2, [])


def test_a_field_counts_whether_it_is_nested_or_flat():
    (lifting,) = read(wzdx(work_zone("a", core_details={"event_status": "cancelled"}))).reports
    assert isinstance(lifting, Cleared)
    assert not read(wzdx(work_zone("a", event_type="detour"))).reports
    incident = CLOSURE | {"id": "a", "direction": None, "location": CLOSURE}
    assert read({"incidents": [incident]}).reports[0].both_directions


@pytest.mark.parametrize("bare", [work_zone("a"), [work_zone("a")], [CLOSURE | {"id": "a"}]])
def test_events_need_nothing_around_them(bare):
    assert [(each.id, each.effect.type) for each in read(bare).reports] == [("a", "closed")]


def test_a_work_zone_may_be_a_point_or_a_line_from_a_gis():
    point = {"type": "Point", "coordinates": [8, 50]}
    lines = {"type": "MultiLineString", "coordinates": [[[8, 50], [8.004, 50]]]}
    spot, line = read(wzdx(*(work_zone("a") | {"geometry": g} for g in (point, lines)))).reports
    assert (spot.where.heading_deg, len(line.where.line)) == (90, 2)


def test_a_work_zone_that_states_no_impact_closes_nothing():
    zones = wzdx(work_zone("a", None), work_zone("b", None, reduced_speed_limit_kph=30))
    assert [each.effect.type for each in read(zones).reports] == ["slowdown", "speed"]


@pytest.mark.parametrize("flaw", ['"a\nb"', r'"cut \ud83d"', "'a', /* b */", "True, # b\n"])
def test_a_flaw_in_an_unused_field_does_not_cost_the_feed(flaw):
    text = json.dumps(cifs(remark="?")).replace('"?"', flaw)
    assert read(text).reports == read(cifs()).reports != []


def test_every_format_names_its_road_unless_it_is_about_a_ramp():
    event_511 = {"ID": 1, "Latitude": 50, "Longitude": 8, "EventType": "roadwork"}
    documents = {
        "Main St": wzdx(work_zone("z1")),
        None: wzdx(work_zone("z1", description="The on-ramp is closed")),
        "Elm St": [{"id": 1, "type": "JAM", "polyline": "50 8 50 8.1", "street": "Elm St"}],
        "I-87": [event_511 | {"RoadwayName": "I-87 Northbound"}],
        "BQE": "id,speed,data_as_of,link_points,link_name\n"
        '1,9,2027-01-04T06:59Z,"50.0,8.0 50.1,8.0",BQE N 46TH STREET\n',
    }
    assert [read(each).reports[0].where.road for each in documents.values()] == list(documents)
