import csv
import io
import json

import pytest

from cflat_schemas import Reply
from cflat_services.cli.backend import Backend
from cflat_services.cli.formats import write_csv, write_geojson
from cflat_services.cli.output import route_lines

TRIPS = b"id,from,to\na,1,3\n,4,1\nc,1,99\nd,2,2\n"


def reply(road="Via Dante", **fields):
    origin = {"lat": -33.9, "lon": -70.6, "distance_m": 12.4, "name": road}
    return Reply.model_validate(
        {
            "id": None,
            "status": "ok",
            "depart_at": "2027-01-04T08:00:00+01:00",
            "arrive_at": "2027-01-04T08:01:00+01:00",
            "duration_s": 60,
            "method": "cfca",
            "speeds": "modelled",
            "snapped": {"origin": origin, "destination": {"lat": 1, "lon": 2, "distance_m": 0}},
            "geometry": {"type": "LineString", "coordinates": [[-70.6, -33.9], [2, 1]]},
        }
        | fields
    )


def rows(text):
    assert text.startswith("\ufeff")
    return list(csv.DictReader(io.StringIO(text[1:], newline="")))


def test_plain_output_shows_the_roads_and_keeps_their_control_characters_out():
    assert list(route_lines(reply("Città\x1b[2J\n\x9b"))) == [
        "1 min 00 s (cfca)",
        r"from    Città\x1b[2J\n\x9b at -33.900000,-70.600000, 12 m away",
        "to      1.000000,2.000000, 0 m away",
        "depart  Mon 2027-01-04 08:00:00 +0100",
        "arrive  Mon 2027-01-04 08:01:00 +0100",
        "speeds  modelled, not measured",
    ]


@pytest.mark.parametrize(
    "text",
    ["=1+1", " =A1", "+A1", "-A1", "@SUM(A1)", "007", "1e5", "3-4", "MAR1", "'x", str(2**63)],
)
def test_text_that_a_spreadsheet_would_change_is_marked_as_text(capsys, text):
    write_csv([reply(text, id=text, disruptions=[text])])
    (row,) = rows(capsys.readouterr().out)
    assert row["id"] == row["origin_road"] == row["disruptions"] == f"'{text}"


@pytest.mark.parametrize("name", ["r1", "12", -5, "5th Avenue", '東京, "a";\nb'])
def test_other_ids_are_written_as_they_are(capsys, name):
    write_csv([reply(id=name)])
    assert rows(capsys.readouterr().out)[0]["id"] == str(name)


def test_csv_keeps_numbers_as_numbers(capsys):
    write_csv([reply("a\x1b", id=2**60)])
    text = capsys.readouterr().out
    assert r'"modelled","a\x1b",-33.9,-70.6,12.4,' in text
    assert rows(text)[0]["id"] == f"'{2**60}"


def test_geojson_has_the_snapped_points_as_properties(capsys):
    write_geojson([reply("=Dante")])
    (feature,) = json.loads(capsys.readouterr().out)["features"]
    wanted = {"origin_road": "=Dante", "origin_snap_m": 12.4, "speeds": "modelled"}
    assert wanted.items() <= feature["properties"].items()


def test_a_table_is_answered_with_a_table(run, street):
    result = run("route", "--batch", "-", stdin=TRIPS)
    answered = rows(result.out)
    assert "2 of 4 trips got no route" in result.err
    assert [(row["id"], row["duration_s"], row["error_code"]) for row in answered] == [
        ("a", "75.0", ""),
        ("", "", "no_route"),
        ("c", "", "unknown_node"),
        ("d", "0.0", ""),
    ]


def test_geojson_is_one_collection_with_the_failures_in_their_places(run, street):
    collection = json.loads(run("route", "--batch", "-", "--format", "GeoJSON", stdin=TRIPS).out)
    found, unreachable, unknown, still = collection["features"]
    assert (collection["type"], found["type"], found["id"]) == ("FeatureCollection", "Feature", "a")
    assert found["geometry"]["coordinates"][0] == pytest.approx([-70.6, -33.9])
    assert ("id" in unreachable, unreachable["geometry"], unknown["geometry"]) == (
        False,
        None,
        None,
    )
    assert len(still["geometry"]["coordinates"]) == 2


def test_an_empty_batch_is_an_empty_collection(run, street):
    result = run("route", "--batch", "-", "--format", "geojson")
    assert json.loads(result.out)["features"] == []
    assert "holds no trips" in result.err


def test_geojson_needs_coordinates(run, street):
    (street / "edges.csv").write_text("from,to,seconds\n1,2,30\n")
    run("import", "edges.csv", "--store", "bare")
    arguments = "--batch", "-", "--store", "bare", "--format", "geojson"
    result = run("route", *arguments, stdin=b"from,to\n2,1\n1,2\n")
    assert (result.status, result.out) == (2, "")
    assert "GeoJSON needs coordinates" in result.err


def test_a_single_route_keeps_its_exit_status_in_every_format(run, street):
    result = run("route", "--from", 4, "--to", 1, "--format", "csv")
    assert (result.status, rows(result.out)[0]["status"]) == (1, "no_route")
    result = run("route", "--from", 1, "--to", 3, "--format", "geojson")
    (feature,) = json.loads(result.out)["features"]
    assert (result.status, feature["properties"]["nodes"]) == (0, [1, 2, 3])


def test_the_heading_is_the_origins_and_the_radius_is_for_both(run, street, monkeypatch):
    asked = []
    backend = Backend(lambda requests: asked.extend(requests) or [reply()], None)
    monkeypatch.setattr("cflat_services.cli.backend._in_process", lambda *_: backend)
    aims = "--heading", 0, "--radius", 50, "--approach", "Kerb"
    run("route", "--from", "1,2", "--to", "3,4", *aims)
    assert asked[0].origin.approach == asked[0].destination.approach == "curb"
    stops = [(stop.heading_deg, stop.radius_m) for stop in (asked[0].origin, asked[0].destination)]
    assert stops == [(0, 50), (None, 50)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--from 1 --to 3,4 --heading 90", "--heading needs a position"),
        ("--from 1 --to 3 --radius 90", "--radius needs a position"),
        ("--from 1 --to 3 --approach curb", "--approach needs a position"),
        ("--from 1,2 --to 3 --approach left", "'left' is not an approach"),
        ("--from 1,2 --to 3 --radius 0", "radius_m"),
        ("--from 1,2 --to 3 --heading 361", "--heading"),
        ("--batch - --heading 0", "leave out --heading"),
        ("--batch - --json --format csv", "contradicts"),
    ],
)
def test_options_that_cannot_apply_are_refused(run, street, arguments, words):
    result = run("route", *arguments.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err
