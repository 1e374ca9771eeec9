"""What people type, and the tables and batches that they give to commands."""

import io
import json
from contextlib import suppress
from datetime import date, datetime, time
from zipfile import ZipFile

import pytest
import typer

from cflat.oracle.landmarks.names import format_name, parse_name
from cflat_schemas import MatrixRequest, Reply, Via
from cflat_services.cli import trip_options
from cflat_services.cli.departures import dated, parse_departure
from cflat_services.cli.inputs import read_batch
from cflat_services.cli.stop_table import read_stops
from cflat_services.cli.tour_table import read_tour
from cflat_services.transport.messages import parse_question, to_json
from tests.support.workbooks import xlsx, zipped

REQUEST = {"id": "r1", "origin": {"lat": 52.5, "lon": 13.4}, "destination": {"node": 7}}
BATCHES = [
    f"{json.dumps(REQUEST)}\n" * 3,
    json.dumps([REQUEST, REQUEST | {"depart_at": "2027-01-04T08:00:00Z"}], indent=2),
    'Go\n\n// a\n{"Origin": {"Lat": "52,5", "lon": 13}, /* c */ "destination": {"node": 1,},}\n',
    "id,from_lat,from_lon,to,depart,heading,radius,mode\na,52.5,13.4,7,mon 07:45,90,50,exact\n",
    'origin;destination;date;time;landmarks\n"(52.5, 13.4)";8;31/01/2027;8:30 pm;3\n1;2;;now;\n',
]


def today():
    return date(2027, 1, 4)


def typed(data):
    return data[:1000].decode(errors="surrogateescape")  # as Python hands over an argument


def test_landmark_names(fuzz):
    def read(data):
        quotas = parse_name(typed(data))
        assert parse_name(format_name(quotas)) == quotas

    fuzz(read, ["BC1K", "sr250", "BC8K + R8K", "40"], 500)


def test_departures(fuzz):
    def read(data):
        if moment := dated(parse_departure(typed(data)), today):
            assert parse_departure(moment.isoformat()) == moment

    samples = ["08:30", "mon 8:30 pm", "tomorrow at 7am", "2027-01-04T08:30:15.5+01:00", "now"]
    fuzz(read, [*samples, "Mon, 4 Jan 2027 8:30 UTC", "04.01.2027 24:00"], 1500, ValueError)


@pytest.mark.parametrize(
    ("parse", "samples"),
    [
        (
            trip_options.parse_via,
            ["135297", "52.5,13.4@10min", "-7 @ 1.5h", "7@9:00-10:30@5m", "7@..mon 8am"],
        ),
        (lambda text: trip_options.parse_avoid([text], None), ["tolls, ferries", "motorways"]),
        (lambda text: trip_options.parse_avoid(None, [text]), ["52.5,13.4 52.6, 13.4;52.5,13.5"]),
    ],
    ids=["via", "avoid", "area"],
)
def test_stops_and_wishes(fuzz, parse, samples):
    fuzz(lambda data: parse(typed(data)), samples, 400)


def test_batches(fuzz, tmp_path):
    def read(data):
        (tmp_path / "batch").write_bytes(data)
        trips = [trip for run in read_batch(tmp_path / "batch", today).runs for trip in run]
        lines = [line for line, _ in trips]
        assert lines == sorted(lines) or "never closed" in trips[-1][1].error.message
        for _, trip in trips[:20]:
            text = to_json(trip)
            assert isinstance(trip, Reply) or parse_question(text.encode()) == trip

    fuzz(read, BATCHES, 700)


def test_tables_of_tours(fuzz, tmp_path):
    def read(data):
        (tmp_path / "tour").write_bytes(data)
        with suppress(typer.Exit):  # after naming the bad rows
            for stop, stay_s, window in read_tour(
                tmp_path / "tour", None, {}, [None] * 2, ()
            ).visits:
                assert Via(stop=stop.fields, stay_s=stay_s).stay_s >= 0
                window.dated(today, lambda: datetime.combine(today(), time(23)), is_arrival=False)

    rows = '1;"Via Po 1";Rho;10min;8:00;mon 9:30\n2;Duomo;;0:05;;tomorrow 10am\n3;Scala;;;;\n'
    fuzz(read, [f"id;address;town;stay;earliest;latest\n{rows}"], 300)


def test_workbooks(fuzz, tmp_path):
    """Few, since each starts a process. Damage to the archive alone would stop at its checksum."""

    def read(data):
        (tmp_path / "stops").write_bytes(zipped(parts | {sheet: data}))
        assert read_stops((tmp_path / "stops", None))[0]

    archive = ZipFile(io.BytesIO(xlsx(A=[["id", "lat", "lon", "day"], ["a", 52.5, 13, today()]])))
    parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    fuzz(read, [parts[sheet]], 20)


def test_tables_of_stops(fuzz, tmp_path):
    def read(data):
        (tmp_path / "stops").write_bytes(data)
        for stop, _, _, fault in read_stops((tmp_path / "stops", None))[0]:
            assert fault or MatrixRequest(origins=[stop])

    samples = ['name;lat;lon;heading\n"a; b";52,5;13,4;90\nc;52,6;13,5;\n', "id,node\na,1\nb,2\n"]
    fuzz(read, samples, 400)
