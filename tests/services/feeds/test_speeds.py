"""OSRM's speed files, and speeds along polylines."""

import subprocess
import sys

import pytest

from cflat.errors import InputError
from cflat_services.feeds.formats import osrm
from cflat_services.transport.messages import MAX_SPEEDS_BYTES, to_json
from tests.support.feeds import read
from tests.support.references import straight_reference

LINE = "40.70011,-73.99011 40.70112,-73.99112"


def links(*rows, points=LINE):
    lines = [
        f'{link},2027-01-04T{time}:00,{mph},{status},"{points}"' for link, time, mph, status in rows
    ]
    return read("\n".join(["link_id,data_as_of,speed,status,link_points", *lines, ""]))


@pytest.mark.parametrize(
    "text",
    [
        "1,2,30.5\n2,18446744073709551615,0\n",
        "1,2,99,1.0,note\r\n2,18446744073709551615,0\r\n1,2,30.5",
        "\ufefffrom;to;km/h\n1;2;30,5\n2;18446744073709551615;0\n",
        "1\t2\t30.5\n2\t18446744073709551615\t0\n".encode("utf-16"),
    ],
)
def test_speed_files_are_read_however_they_are_saved(text):
    (report,) = read(text, source="probes").reports
    assert (report.source, report.speeds) == ("probes", [(1, 2, 30.5), (2, 2**64 - 1, 0)])


@pytest.mark.parametrize("header", ["", "OpenLR,speed\n"])
def test_live_speeds_keyed_by_openlr_go_in_small_messages(header):
    keys = [straight_reference((50, 8 + at / 1e4), (50.001, 8)) for at in range(501)]
    reading = read(header + "".join(f"{key},30\n" for key in [*keys, "Cw=="]))
    assert [len(each.openlr) for each in reading.reports] == [500, 1]
    assert (reading.reports[1].openlr, len(reading.faults)) == ([(keys[-1], 30)], 1)


def test_the_column_of_references_may_come_last():
    key = straight_reference((50, 8), (50.001, 8))
    assert read(f"km/h;OpenLR\n30,5;{key}\n").reports[0].openlr == [(key, 30.5)]


def test_bad_rows_are_named_by_line_and_the_others_count():
    reading = read("1,2,30\n2,3,-5\n3,4,nan\nx,5,20\n5,6,900\n6,7,40\n7,8")
    assert [fault.place for fault in reading.faults] == [f"line {n}" for n in (2, 3, 4, 5, 7)]
    assert (reading.reports[0].speeds, reading.is_cut_off) == ([(1, 2, 30), (6, 7, 40)], True)


def test_typical_speeds_are_not_taken_for_live_ones():
    with pytest.raises(InputError, match="cflat import --speeds"):
        read("from,to,hour,speed_kmh\n1,2,8,30\n")


def test_a_large_file_is_split_into_messages_that_fit(monkeypatch):
    rows, widest = osrm.ROWS_PER_MESSAGE, f"{-(2**63)},{-(2**63)},1.2345678901234567e-100\n"
    (one,) = read(widest).reports
    assert len(to_json(one.model_copy(update={"speeds": one.speeds * rows}))) < MAX_SPEEDS_BYTES
    monkeypatch.setattr(osrm, "ROWS_PER_MESSAGE", 2)
    assert [len(each.speeds) for each in read("1,2,3\n2,3,4\n3,4,5\n").reports] == [2, 1]


def test_reading_speeds_does_not_load_numba():
    program = "from tests.support.feeds import read; import sys; read('1,2,3'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert ("numpy" in modules, "numba" in modules) == (True, False)


def test_a_link_takes_its_newest_row_and_then_fades():
    (link,) = links((1, "07:00", 10, 0), (1, "07:05", 25, 0), (1, "06:55", 50, 0)).reports
    assert (round(link.effect.kmh), link.effect.fade_s) == (40, 600)
    assert link.ends_at.isoformat() == "2027-01-04T07:25:00"


def test_a_sensor_without_data_closes_nothing():
    reading = links(
        (1, "07:00", 0, -101), (2, "07:00", 0, 0), (3, "07:00", 30, -101), (4, "07:00", "", 0)
    )
    assert (reading.reports, reading.skips) == ([], {"the sensor has no data": 4})


@pytest.mark.parametrize(
    "tail", ["4", "40.7", "40.70213,", "40.70213,-7", "40.70213,-73.", "40.7,-73.99"]
)
def test_a_polyline_loses_its_broken_tail(tail):
    (link,) = links((1, "07:00", 30, 0), points=f"{LINE} {tail}").reports
    assert [point.lon for point in link.where.line] == [-73.99011, -73.99112]


def test_points_that_have_lost_their_space_are_parted():
    (link,) = links((1, "07:00", 30, 0), points=LINE.replace(" ", "")).reports
    assert [point.lat for point in link.where.line] == [40.70011, 40.70112]


def test_a_point_that_has_strayed_is_dropped():
    (link,) = links((1, "07:00", 30, 0), points=LINE.replace(" ", " 40.70051,-74.891 ")).reports
    assert [point.lon for point in link.where.line] == [-73.99011, -73.99112]


def test_every_real_link_lies_in_new_york(shared_data):
    reading = read((shared_data / "feeds" / "nyc-dot-speeds.csv").read_bytes())
    assert (len(reading.reports), reading.faults) == (123, [])
    points = [point for link in reading.reports for point in link.where.line]
    assert all(40.4 < point.lat < 41 and -74.3 < point.lon < -73.7 for point in points)


@pytest.mark.parametrize(
    ("name", "first_lat"),
    [
        ("BQE N A - B", 40.7),
        ("BQE S A - B", 40.8),
        ("CVE SB A", 40.8),
        ("LIE W A", 40.7),
        ("S", 40.7),
    ],
)
def test_a_line_that_is_drawn_against_its_names_direction_is_turned_round(name, first_lat):
    row = f'1,2027-01-04T08:00:00,30,{name},"40.7000,-74.0000 40.8000,-73.9900"'
    (report,) = read(f"link_id,data_as_of,speed,link_name,link_points\n{row}\n").reports
    assert report.where.line[0].lat == first_lat


def test_a_date_with_points_has_the_day_first():
    rows = 'id,speed,data_as_of,link_points\n7,10,04.01.2027 06:58,"50.0,8.0 50.0,8.004"\n'
    (speed,) = read(rows).reports
    assert (speed.id, speed.starts_at.isoformat()) == ("7", "2027-01-04T06:58:00")
