import csv
import json
import re
from pathlib import Path

import pytest

from cflat.store.snapshot import load
from cflat.trips.engine import Engine
from cflat_services.replies.questions import answer_questions
from cflat_services.transport.messages import parse_question
from tests.support.system import closure

RUSH = ("--depart", "2027-01-04T08:00Z")


def rows_of(result):
    assert result.status == 0, result.err
    return list(csv.reader(result.out.splitlines()))[1:]


def test_a_matrix_is_a_csv_with_a_row_for_each_cell(run, street):
    rows = rows_of(run("matrix", "--from", 1, "--from", "4", *RUSH))
    assert [row[1:4] for row in rows] == [
        ["1", "1", "0.0"],
        ["1", "4", "80.0"],
        ["4", "1", ""],
        ["4", "4", "0.0"],
    ]
    assert rows[0][0] == "2027-01-04T09:00:00+01:00"


def test_stops_from_a_spreadsheet_keep_their_names_as_text(run, street):
    text = "Name;Latitude;Longitude\r\nDépôt;-33,9;-70,6\r\n=1+1;-33,91;-70,61\r\n"
    (street / "stops.csv").write_bytes(text.encode("utf-8-sig"))
    times = "--depart", "08:00", "--depart", "wed 09:00"
    rows = rows_of(run("matrix", "--origins", "stops.csv", "--to", 2, *times))
    assert [(row[0][:13], row[1], row[3]) for row in rows] == [
        ("2027-01-05T08", "Dépôt", "30.0"),
        ("2027-01-05T08", "'=1+1", "35.0"),
        ("2027-01-06T09", "Dépôt", "30.0"),
        ("2027-01-06T09", "'=1+1", "35.0"),
    ]
    (reply,) = run("matrix", "--origins", "-", "--json", stdin=b"node\n1\n2\n3\n").json()
    assert reply["durations_s"] == [[[0, 30, 75], [50, 0, 45], [5, 35, 0]]]


def test_when_to_leave_under_disruptions(run, street):
    (street / "works.json").write_text(json.dumps(closure([2, 3], "08:00", "08:20")))
    window = "--earliest", "2027-01-04 09:00", "--latest", "09:30", "--disruptions", "works.json"
    assert run("departures", "--from", 1, "--to", 4, *window).out.splitlines() == [
        "Mon 09:00:00   20 min 50 s  ##############################",
        "Mon 09:15:00    5 min 50 s  ########",
        "Mon 09:30:00    1 min 20 s  ##",
        "best: leave Mon 2027-01-04 09:30:00 +0100, arrive 09:31:20 after 1 min 20 s",
    ]


def test_a_window_runs_past_midnight(run, street):
    window = "--earliest", "23:00", "--latest", "01:00", "--step", "2h", "--json"
    (reply,) = run("departures", "--from", 1, "--to", 4, *window).json()
    assert reply["departures"] == ["2027-01-05T23:00:00+01:00", "2027-01-06T01:00:00+01:00"]
    assert run("departures", "--from", 4, "--to", 1, *window).status == 1


def test_isochrones_are_geojson(run, street):
    (collection,) = run("isochrone", "--from", 1, "--within", "20s,1min").json()
    assert [each["properties"]["duration_s"] for each in collection["features"]] == [60, 20]


@pytest.mark.parametrize(
    ("arguments", "stdin", "fault"),
    [
        (["matrix"], b"", "give --from, or --origins"),
        (["matrix", "--from", 1, "--to", 9], b"", "--to 9: node 9 is not in the network"),
        (["matrix", "--origins", "-"], b"lat,lon\n\n95,2\n", "3: 95.0,2.0 is not a position"),
        (["isochrone", "--from", 1, "--within", 10], b"", "--within is '10'; give a time"),
        (["isochrone", "--from", 1, "--within", "13h"], b"", "less than or equal to 43200"),
    ],
)
def test_a_mistake_is_one_line(run, street, arguments, stdin, fault):
    result = run(*arguments, stdin=stdin)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert fault in result.err


def test_the_benchmark_checks_its_matrices(run, city_store):
    sizes = "--stops", 4, "--trips", 1
    (figures,) = run("bench-questions", "--store", city_store.root, *sizes, "--json").json()
    assert figures["matrix"]["deviation_s"] < 0.002
    assert figures["departures"].keys() == figures["arrive_by"].keys() == {"fast", "exact"}


def test_the_requests_in_the_manual_are_answered(street_store):
    manual = (Path(__file__).parents[3] / "docs/guides/tables.md").read_text()
    bodies = re.findall(r"```json\n(.*?)```", manual, re.DOTALL)
    questions = [parse_question(body.encode()) for body in bodies]
    replies = answer_questions(Engine(load(street_store)), questions, 0)
    assert [reply.status for reply in replies] == ["ok"] * 3
