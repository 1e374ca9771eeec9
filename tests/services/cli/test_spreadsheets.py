"""Stops and trips as a dispatcher keeps them."""

import csv
from datetime import date, time

import pytest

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
