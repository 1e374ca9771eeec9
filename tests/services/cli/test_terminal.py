"""What commands print to a real terminal, for ids that would steer it."""

import csv
import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest

from cflat_services.runtime.supervisor import Supervisor
from cflat_services.transport.bus import DEFAULT_PREFIX
from tests.support.system import closure, command, trip

ID = "a\x1b[2Jb\x9b2Jc\u202ed\x7fe\rf\u2066g"
STEERING = re.compile("[\x1b\x9b\u202e\x7f\u2066]|\r(?!\r?\n)")


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    with (
        subprocess.Popen(command(*arguments), stdout=theirs, stderr=theirs),
        os.fdopen(ours, "rb") as screen,
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # which is how a terminal ends
            while more := screen.read1():
                shown += more
    assert not STEERING.search(shown.decode()), shown
    return shown.decode()


@pytest.fixture
def trips(city, tmp_path):
    (file := tmp_path / "trips.jsonl").write_text(json.dumps(trip(city.home, city.work, id=ID)))
    return file


def test_json_is_escaped_and_means_the_same(city_store, trips):
    shown = on_a_terminal("route", "--store", city_store.root, "--batch", trips, "--format", "json")
    assert json.loads(shown.splitlines()[0])["id"] == ID


def test_a_pipe_gets_the_same_escapes_but_a_table_keeps_its_ids(run, city_store, trips):
    def written(kind):
        return run("route", "--store", city_store.root, "--batch", trips, "--format", kind).out

    assert not STEERING.search(written("json") + written("geojson"))
    assert json.loads(written("geojson"))["features"][0]["id"] == ID
    assert list(csv.reader(written("csv").split("\r\n")))[1][0] == ID


def test_a_matrix(city, city_store, tmp_path):
    with (stops := tmp_path / "stops.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("id", "node"), (ID, city.home), ("work", city.work)])
    assert "2J" in on_a_terminal("matrix", "--origins", stops, "--store", city_store.root)


def test_receipts_and_the_list(city, own_store, real_redis, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    (file := tmp_path / "closure.json").write_text(
        json.dumps(closure(city.bridges[0].nodes, id=ID))
    )
    with Supervisor(["consumer", "worker"], own_store, real_redis, DEFAULT_PREFIX) as services:
        services.await_ready()
        for arguments in (["disrupt", file, "--wait"], ["disruptions"]):
            assert "2J" in on_a_terminal(*arguments, "--redis", real_redis)
        assert "2J" in on_a_terminal("disrupt", file, "--wait", "--json", "--redis", real_redis)


def test_an_error_that_quotes_a_file(city_store, tmp_path):
    file = tmp_path / "no\x1b[2J\u202efile.csv"
    assert "2J" in on_a_terminal("route", "--store", city_store.root, "--batch", file)
