"""Stops and trips as a dispatcher keeps them."""

import csv
from datetime import date, time

import pytest

from cflat_services.cli.stop_table import read_stops
from cflat_services.cli.trip_table import read_trips
from tests.support.workbooks import ods, xlsx

CUSTOMERS = [
    ["Clienti di gennaio"],
    [],
    ["Codice", "Latitudine", "Longitudine", "lat"],
    [101, -33.9, -70.6, "not this"],
    ["K-2", "?", -70.6],
    ["@K3", "-33,91", "-70,61"],
    ["K-4", 10, 10],
]
COLUMNS = "--columns", "id=Codice,lat=Latitudine,lon=Longitudine"


def cells(result):
    return list(csv.reader(result.out.removeprefix("\ufeff").splitlines()))


def test_a_bad_stop_is_named_and_the_others_have_their_cells(run, street):
    (street / "a.xlsx").write_bytes(xlsx(Clienti=CUSTOMERS))
    result = run("matrix", "--origins", "a.xlsx", *COLUMNS, "--square", "durations")
    assert cells(result) == [
        ["duration_s", "101", "K-2", "'@K3", "K-4"],
        ["101", "0.0", "", "75.0", ""],
        ["K-2", "", "", "", ""],
        ["'@K3", "5.0", "", "0.0", ""],
        ["K-4", "", "", "", ""],
    ]
    unread, far = result.err.splitlines()[-2:]
    assert unread == "cflat: a.xlsx, line 5, stop 'K-2': '?' in column 'Latitudine' is not a number"
    assert far.startswith("cflat: a.xlsx, line 7, stop 'K-4': 10.0,10.0 ")
    assert result.status == 2

    (reply,) = run("matrix", "--origins", "a.xlsx", "--to", 2, *COLUMNS, "--json").json()
    assert reply["durations_s"] == [[[30], [None], [35], [None]]]
    bad_stops = [(each["position"], each["error"]["code"]) for each in reply["bad_stops"]]
    assert bad_stops == [(1, "bad_request"), (3, "off_map")]


def test_origins_and_destinations_may_be_two_sheets(run, street):
    (street / "a.ods").write_bytes(ods(Clienti=CUSTOMERS[:4], Depositi=[["node"], [3]]))
    files = "--origins", "a.ods", "--sheet", "Depositi", "--destinations", "a.ods"
    result = run("matrix", *files, "--destinations-sheet", "Clienti", *COLUMNS)
    assert (result.status, cells(result)[1][1:4]) == (0, ["3", "101", "5.0"])


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ("", "found 'Codice,Nord,Est'; name yours like --columns lat=TITLE"),
        ("lat=Nord,lon=Est,id=Codce", "no column is called 'codce' in 'Codice,Nord,Est'"),
        ("north=Nord", "there is no column 'north' to name; name id, "),
        ("lat=Nord,lon=nord", "the title 'nord' is given to two columns"),
    ],
)
def test_a_missing_column_says_how_to_name_it(run, street, columns, fault):
    text = b"Clienti\nCodice,Nord,Est\n1,2,3\n"
    result = run("matrix", "--origins", "-", "--columns", columns, stdin=text)
    assert (result.status, result.out) == (2, "")
    assert fault in result.err


def test_each_trip_of_a_batch_departs_or_arrives(run, street):
    day = date(2027, 1, 6)
    rows = [
        ["id", "Da", "A", "date", "depart", "arrive"],
        [1, 1, 4, day, time(8), None],
        [2, 1, 4, day, None, time(9)],
        [3, 1, 4, day, time(8), time(9)],
    ]
    options = "--columns", "from=Da,to=A", "--sheet", "Trips", "--json"
    workbook = xlsx(Notes=[["none"]], Trips=rows)
    leaves, arrives, both = run("route", "--batch", "-", *options, stdin=workbook).json()
    assert (leaves["id"], leaves["depart_at"]) == ("1", "2027-01-06T08:00:00+01:00")
    assert arrives["arrive_at"] == "2027-01-06T09:00:00+01:00"
    assert both["error"]["message"].startswith("line 4: it has a departure and an arrival")


def test_a_recorded_arrival_beside_a_departure_is_no_deadline(run, street):
    text = b"from,to,departure_time,arrival_time\n1,4,08:00,08:10\n"
    (reply,) = run("route", "--batch", "-", "--json", stdin=text).json()
    assert reply["arrive_at"] == "2027-01-05T08:01:20+01:00"


TOUR = [
    ["id", "node", "Sosta", "earliest", "latest"],
    ["depot", 1],
    ["007", 2, 10, time(9), time(9, 30)],
    ["B", 3, "0,5", None, time(9, 5)],
    ["yard", 4],
]
FROM_A_TABLE = "route", "--stops", "-", "--columns", "stay_min=Sosta", "--depart", "wed 08:00"


def test_a_tours_timetable_has_the_tables_own_ids(run, street):
    header, *rows = cells(run(*FROM_A_TABLE, "--format", "csv", stdin=xlsx(A=TOUR)))
    assert [(row[0], row[1][8:19], row[2][11:19], row[header.index("late_s")]) for row in rows] == [
        ("depot", "", "08:00:00", ""),
        ("'007", "06T08:00:30", "09:10:00", "0.0"),
        ("B", "06T09:10:45", "09:11:15", "345.0"),
        ("yard", "06T09:11:20", "", "0.0"),
    ]


def test_a_reordered_tour_lists_its_stops_as_they_are_visited(run, street):
    result = run(*FROM_A_TABLE, "--reorder", stdin=ods(A=TOUR))
    assert [line.split()[0] for line in result.out.splitlines()[-4:]] == [
        "depot",
        "B",
        "007",
        "yard",
    ]


def test_the_window_of_the_last_row_is_kept(run, street):
    result = run(*FROM_A_TABLE, stdin=xlsx(A=TOUR[:4]))
    assert [line.split()[0] for line in result.out.splitlines()[-3:]] == ["depot", "007", "B"]
    assert "it is late at stop 'B', by 345 s" in result.err


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        (
            "node,stay\n1,\n2,10\n3,0:10\nx,\n",
            ["3: '10' in column 'stay' has no unit", "5: 'x' in"],
        ),
        ("id,node\na,1\nb,8\nc,2\nd,9\n", ["3, stop 'b': node 8 is", "5, stop 'd': node 9 is"]),
    ],
)
def test_every_bad_stop_of_a_tour_is_named(run, street, text, faults):
    result = run("route", "--stops", "-", stdin=text.encode())
    assert (result.status, result.out) == (2, "")
    for line, fault in zip(result.err.splitlines(), faults, strict=True):
        assert line.startswith(f"cflat: standard input, line {fault}")


@pytest.mark.parametrize(
    ("text", "stops"),
    [
        ("Address\nVia Po 1, Milano\n#N/A\n", [{"place": "Via Po 1, Milano"}, {}]),
        (
            "lat,lon,address,city\n1,2,Via Po,Rho\n,,Via Po,Rho\n",
            [{"lat": 1, "lon": 2}, {"place": "Via Po, Rho"}],
        ),
    ],
)
def test_a_stop_without_coordinates_goes_by_its_address(tmp_path, text, stops):
    (path := tmp_path / "stops.csv").write_text(text)
    assert [stop.fields for stop in read_stops((path, None))[0]] == stops


def test_a_trips_ends_may_be_names():
    text = "from,to,Destination address\nVia Po 1,Shop,Via Roma 2\n7,8,Via Roma 2\n1.2E+11,8,\n"
    named, nodes, rounded = (trip for _, trip in read_trips("a.csv", text, date.today))
    assert (named.origin.place, named.destination.place) == ("Via Po 1", "Via Roma 2")
    assert nodes.destination.node == 8
    assert "may have rounded" in rounded.error.message
