import gzip
from datetime import date

import pytest

from cflat.errors import InputError
from cflat.store.snapshot import load
from cflat_bench.trips import read_trips as read_bench_trips
from cflat_schemas import Node, Position
from cflat_services.cli.trip_table import read_trips

TABLE = "id,from,to,depart\nCafé,1,3,8:30\n007,2,3,mon 8:30 pm\n"


def requests(text):
    return [trip for _, trip in read_trips("trips.csv", text, lambda: date(2027, 1, 5))]


@pytest.mark.parametrize(
    "text",
    [
        "from_lat,from_lon,to_lat,to_lon\n45.464,-9.19,45.5,9.2",
        "Origin Latitude;Origin Longitude;Dest Lat;Dest Lng\n45,464;-9,19;45,5;9,2",
        "endLon\tendLat\tstartLon\tstartLat\n9.2\t45.5\t-9.19\t45.464",
        "lat1,lon1,lat2,lon2\n45.464,-9.19,45.5,9.2",
        'origin,destination\n"45.464,-9.19","45.5, 9.2"',
        "origin,origin_lat,origin_lon,to\nHome,45.464,-9.19,45.5 9.2",
    ],
)
def test_positions_are_found_under_the_names_that_people_use(text):
    (request,) = requests(text)
    assert request.origin == Position(lat=45.464, lon=-9.19)
    assert request.destination == Position(lat=45.5, lon=9.2)


def test_each_row_chooses_its_stops_and_options():
    first, second = requests(
        "from_node,from_lat,from_lon,to,heading,radius,mode,day,time\n"
        "18446744073709551615,,,2,,,,,\n"
        ",1,2,3,90,50,EXACT,Wed,8:30\n"
    )
    assert (first.origin, first.depart_at, first.mode) == (Node(node=2**64 - 1), None, "fast")
    assert second.origin == Position(lat=1, lon=2, heading_deg=90, radius_m=50)
    assert (second.mode, second.depart_at.isoformat()) == ("exact", "2027-01-06T08:30:00")


def test_an_approach_is_for_both_stops_unless_one_has_its_own():
    first, second = requests(
        "from,to,approach,to_approach\n1.5 2.5,3,CURB,\n1.5 2.5,3.5 4.5,curb,opposite\n"
    )
    assert (first.origin.approach, first.destination) == ("curb", Node(node=3))
    assert (second.origin.approach, second.destination.approach) == ("curb", "opposite")


def test_one_plain_date_settles_the_others():
    first, _ = requests("from,to,depart\n1,2,01/04/2027 8:30\n1,2,13/04/2027 8:30")
    assert first.depart_at.month == 4


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("x,1-2,2,,,,", "'1-2' in column 'from' is not an id"),
        ("x,,2,,,,", "the origin is incomplete"),
        ("x,1,2", "the header has 7 cells"),
        ("x,1,99,,,,", "node 99 is not in the network"),
        ("x,1,2,01/04/2027 8:30,,,", "is ambiguous"),
        ("x,1,2,,car,,", "mode: Input should be 'fast' or 'exact'"),
        ("x,1,2,,,90,", "a node, which has no heading"),
        ("x,95.0 1.0,2,,,,", "origin.lat"),
        ("x,45.0 1.0,2,,,,nan", "origin.radius_m"),
    ],
)
def test_a_bad_row_names_its_line_and_the_rest_go_on(run, street, row, words):
    text = f"id,from,to,depart,mode,heading,radius\na,1,2,,,,\n\n{row}\nb,4,1,,,,\n"
    result = run("route", "--batch", "-", "--json", stdin=text.encode())
    outcomes = [(reply["id"], reply["status"]) for reply in result.json()]
    assert (result.status, outcomes) == (0, [("a", "ok"), ("x", "error"), ("b", "no_route")])
    message = result.json()[1]["error"]["message"]
    assert message.startswith("line 4: ")
    assert words in message


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-16"),
        TABLE.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        f"Monday's trips\n\n{TABLE}".encode("utf-8-sig"),
    ],
)
def test_a_table_is_told_by_its_content(run, street, content):
    (street / "plain").write_text(TABLE)
    (street / "saved.jsonl").write_bytes(gzip.compress(content))
    expected = run("route", "--batch", "plain").out
    assert '"Café","ok","2027-01-05T08:30:00+01:00"' in expected
    assert run("route", "--batch", "saved.jsonl").out == expected
    assert run("route", "--batch", "-", stdin=content).out == expected


def test_ids_in_braces_are_not_taken_for_json(run, street):
    result = run("route", "--batch", "-", "--json", stdin=b"id,from,to\n{3F-25},1,2\n")
    assert [(reply["id"], reply["status"]) for reply in result.json()] == [("{3F-25}", "ok")]


def test_unused_columns_are_mentioned(caplog, capsys):
    requests("driver,from,from_lat,from_lon,to\nAda,Home,1,2,3")
    assert "ignored unknown columns: 'driver'" in caplog.text
    assert "ignored column 'from'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2\n", "expected a header with the columns"),
        ("from,origin,to\n1,2,3\n", "two columns are named from"),
        ("from,to\n", "no rows"),
    ],
)
def test_a_wrong_header_stops_the_batch(run, street, text, words):
    result = run("route", "--batch", "-", stdin=text.encode())
    assert (result.status, result.out) == (2, "")
    assert words in result.err


@pytest.mark.parametrize("cells", ["nan,30", "inf,30", "0,nan", "0,-1"])
def test_the_benchmark_refuses_times_that_would_spoil_its_figures(street, street_store, cells):
    path = street / "queries.csv"
    path.write_text(f"origin,destination,depart_s,exact_duration_s\n4,1,0,inf\n1,2,{cells}\n")
    with pytest.raises(InputError, match="line 3"):
        read_bench_trips(path, load(street_store).network)
