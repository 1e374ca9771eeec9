"""Inputs that once broke a parser. The long ones took it minutes or hours, or gigabytes."""

import json
from datetime import date

import pytest

from cflat.errors import InputError
from cflat.importers import read_network
from cflat.importers.osm.profile_files import profile_text, read_profile
from cflat.importers.speeds import apply_speeds
from cflat.importers.speeds.formats import parse_days
from cflat.importers.table import parse_table
from cflat_services.cli.trip_options import parse_stop
from cflat_services.cli.trip_table import read_trips
from cflat_services.feeds.fields import parse_moment
from cflat_services.text.json_text import Splitter, as_json5
from tests.support import feeds
from tests.support.osm import OsmMap, restriction

pytestmark = pytest.mark.usefixtures("in_bounds")

SPACES = " " * 500_000


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("2 1 1 864000\n0 1 1e308 0 600\n", "has k = 1e\\+308"),
        ("from,to,seconds,length_m\n1,2,30,1e39\n", "line 2: length_m is 1e\\+39, above the limit"),
        (f"<osm><remark>runtime error{SPACES}<", "damaged or cut off"),
        (f'<osm><way id="{"9" * 5000}" action="delete"/></osm>', "damaged or cut off"),
    ],
    ids=["points", "length", "remark", "deleted id"],
)
def test_a_network_is_refused(tmp_path, text, fault):
    (tmp_path / "network").write_text(text)
    with pytest.raises(InputError, match=fault):
        read_network(tmp_path / "network")


@pytest.mark.parametrize(
    ("tags", "travel_s"),
    [("maxspeed=0.0000000000000001", 3600), (f"route=ferry, duration=0.{'0' * 320}1", 36)],
    ids=["limit", "duration"],
)
def test_a_tag_near_zero_gives_a_finite_time(tmp_path, tags, travel_s):
    roads = read_network(OsmMap("A---B", {"AB": tags}).write(tmp_path / "town.osm"))
    assert roads.scale == pytest.approx(travel_s, rel=0.01)


def test_speeds_that_overflow_are_left_out_quietly(tmp_path):
    roads = read_network(OsmMap("A---B", "AB").write(tmp_path / "town.osm"))
    (tmp_path / "speeds").write_text("way,hour,mph\n1,8,20\n1,1e308,20\n1,9,1.7e308\n")
    notes = " ".join(apply_speeds(roads, [tmp_path / "speeds"]).notes)
    assert "1e+308 is not an hour" in notes
    assert "inf km/h is not a speed" in notes


@pytest.mark.parametrize(
    "table", ["from,to,mph\n1,2,{}\n", "id,link_points,data_as_of,speed\n1,x,2027-01-04,{}\n"]
)
def test_live_speeds_that_overflow_are_left_out_quietly(table):
    assert "is not a speed" in feeds.read(table.format("1.7e308")).faults[0].problem


def test_a_huge_restriction_is_left_out(tmp_path):
    town = OsmMap("A---B---C", "AB BC", relations=[restriction("no_entry", "AB", "B", "BC")])
    more = "".join(f'<member type="way" ref="{n}" role="to"/>' for n in range(10, 110))
    (tmp_path / "town.osm").write_text(town.xml().replace("<member", f"{more}<member", 1))
    assert "with over 100 members" in " ".join(read_network(tmp_path / "town.osm").notes)


def test_a_barrier_on_thousands_of_ways_is_refused(tmp_path):
    nodes = "".join(f'<node id="{n}" lat="0.001" lon="{n / 1e5}"/>' for n in range(2, 5002))
    ways = "".join(
        f'<way id="{n}"><nd ref="1"/><nd ref="{n}"/><tag k="highway" v="residential"/></way>'
        for n in range(2, 5002)
    )
    barrier = '<node id="1" lat="0" lon="0"><tag k="barrier" v="bollard"/></node>'
    (tmp_path / "town.osm").write_text(f'<osm version="0.6">{barrier}{nodes}{ways}</osm>')
    with pytest.raises(InputError, match="node 1 has 5000 incoming arcs, and the limit is 254"):
        read_network(tmp_path / "town.osm")


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("a." * 100_000 + "a = 1", "over 200 dots"),
        ("height_m = " + "[" * 5000, "nested too deeply"),
        ("height_m = " + "9" * 5000, "endless number"),
        ("height_m = 0x" + "f" * 5000, "height_m should be a valid number"),
    ],
    ids=["dots", "nesting", "digits", "hexadecimal"],
)
def test_a_profile_is_refused(tmp_path, line, fault):
    (tmp_path / "car.toml").write_text(profile_text().replace("height_m = 1.7", line))
    with pytest.raises(InputError, match=fault):
        read_profile(tmp_path / "car.toml")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("a,b" + ",c" * 2000 + "\n1" * 50_000, "far fewer cells than the 2,002 columns"),
        ("a,b\n" + 'x","y\n' * 30_000, "a quote that is never closed"),
    ],
    ids=["short rows", "quotes"],
)
def test_a_table_is_given_up(text, fault):
    with pytest.raises(InputError, match=fault):
        parse_table("table", text, ["a", "b"], lenient=True)


def test_a_bad_row_with_a_long_id_costs_only_its_own_reply():
    text = f"id,from,to\n{'x' * 300},1,no\nb,1,2\n"
    (_, refusal), (_, request) = read_trips("trips", text, lambda: date(2027, 1, 4))
    assert (refusal.id, refusal.status, request.id) == (None, "error", "b")


def test_runs_of_spaces_are_passed_over():
    assert parse_days(f"mon{SPACES}tue") == 0b11
    assert parse_moment(f"2027-01-04{SPACES}08:00 UTC").isoformat() == "2027-01-04T08:00:00+00:00"


def test_an_offset_with_seconds_keeps_its_instant_in_a_message():
    zone = feeds.work_zone("z", start_date="2027-01-04T07:00:30+01:00:30")
    assert '"starts_at":"2027-01-04T06:00:00Z"' in feeds.read(zone).reports[0].model_dump_json()


def test_comments_that_never_close_are_not_each_read_to_the_end():
    assert as_json5("/* " * 150_000) == "/* " * 150_000
    assert json.loads(as_json5("/* maps/*.osm ** */ [1, /*/ 2 /*/ 3]")) == [1, 3]


def test_cut_off_messages_are_not_each_read_to_the_end():
    assert len(list(Splitter(None).split('{"a":\n' * 8000))) == 8000


def test_an_event_past_a_limit_is_a_fault_of_its_own():
    event = {"ID": "e", "EventType": "roadwork", "Latitude": 50, "Longitude": 8}
    reading = feeds.read([event | {"LanesAffected": "alternat" * 100_000}, event])
    assert (len(reading.entries), len(reading.faults)) == (1, 1)
    hours = {"everyday": "09:00-11:00," * 201}
    incident = {"id": "i", "type": "JAM", "polyline": "50 8 50 8.1", "schedule": hours}
    assert "the limit is 200" in feeds.read({"incidents": [incident]}).faults[0].problem


def test_a_node_id_may_have_any_kind_of_space_around_it():
    assert parse_stop("--from", "\x1f7") == {"node": 7}
