import subprocess
import sys
import threading
from datetime import date, timedelta

import fakeredis
import pytest

from cflat_services.cli.departures import dated, day_comes_first, parse_departure
from cflat_services.runtime.announced import await_zone
from cflat_services.runtime.presence import present, processes
from cflat_services.transport.bus import Bus, Keys, UnavailableError, connect
from cflat_services.worker.service import Worker
from tests.support.system import PATIENCE_S, eventually

TUESDAY = date(2027, 1, 5)


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("08:30", "2027-01-05T08:30:00"),
        (" 8:30 ", "2027-01-05T08:30:00"),
        ("8:30 PM", "2027-01-05T20:30:00"),
        ("8 a.m.", "2027-01-05T08:00:00"),
        ("12:15am", "2027-01-05T00:15:00"),
        ("24:00", "2027-01-06T00:00:00"),
        ("tue 08:30", "2027-01-05T08:30:00"),
        ("mon 08:30", "2027-01-11T08:30:00"),
        ("WEDNESDAY, 8:30:15", "2027-01-06T08:30:15"),
        ("Tomorrow at 08:30", "2027-01-06T08:30:00"),
        ("8:30pm tomorrow", "2027-01-06T20:30:00"),
        ("2027-01-04 08:30", "2027-01-04T08:30:00"),
        ("2027-01-04t8:30z", "2027-01-04T08:30:00+00:00"),
        ("2027-01-04 8:30 pm", "2027-01-04T20:30:00"),
        ("2027-01-04 08:30 UTC", "2027-01-04T08:30:00+00:00"),
        ("2027-01-04", "2027-01-04T00:00:00"),
        ("20270104T0830+0100", "2027-01-04T08:30:00+01:00"),
        ("Mon 2027-01-04 08:30:00 -0500", "2027-01-04T08:30:00-05:00"),
        ("2027/1/4 8:30", "2027-01-04T08:30:00"),
        ("04.01.2027 08:30", "2027-01-04T08:30:00"),
        ("31/01/2027 08:30", "2027-01-31T08:30:00"),
        ("1/31/2027 8:30 AM", "2027-01-31T08:30:00"),
        ("4 Jan 2027 08:30", "2027-01-04T08:30:00"),
        ("4th Sept. 2027 8:30", "2027-09-04T08:30:00"),
        ("2027.01.04 8:30", "2027-01-04T08:30:00"),
        ("January 4, 2027, 8:30", "2027-01-04T08:30:00"),
    ],
)
def test_a_departure_is_read_as_it_was_meant(text, moment):
    assert dated(parse_departure(text), lambda: TUESDAY).isoformat() == moment


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("01/04/2027 08:30", "ambiguous.*2027-04-01 or 2027-01-04"),
        ("1/14/27 8:30", "two digits"),
        ("4 Jan 27 8:30", "two digits"),
        ("Jan 2027 8:30", "write it like"),
        ("1 of 2027 8:30", "write it like"),
        ("2027/13/01 8:30", "write it like"),
        ("01.13.2027 8:30", "write it like"),
        ("2027-01-04 08:30 UTC+1", "write it like"),
        ("25:00", "not a time of day"),
        ("13:00 pm", "not a time of day"),
        ("monday", "no time of day"),
        ("08:30Z", "no date"),
        ("tue 2027-01-04 08:30", "is a Monday"),
        ("2027-02-30 08:30", "write it like"),
        ("2027-01-04 08.30", "write it like"),
        ("2027-01-04 08:30 CET", "write it like"),
        ("9999-12-31 24:00", "write it like"),
        ("46391.35", "serial number"),
        ("830", "write it like"),
    ],
)
def test_a_doubtful_departure_is_refused_by_name(text, words):
    with pytest.raises(ValueError, match=words):
        parse_departure(text)


@pytest.mark.parametrize(
    ("form", "day_first"),
    [
        ("%d/%m/%Y", True),
        ("%m-%d-%Y", False),
        ("%d.%m.%Y", False),
        ("%Y/%m/%d", True),
        ("%a %b %d %Y", True),
        ("%d-%B-%Y", None),
    ],
)
def test_every_day_of_a_leap_year_comes_back(form, day_first):
    for day in (date(2028, 1, 1) + timedelta(days) for days in range(366)):
        assert parse_departure(f"{day:{form}} 8:30", day_first).date() == day


def test_a_column_settles_the_order_of_day_and_month_only_where_it_agrees():
    assert day_comes_first(["01/04/2027 8:30", "13/04/2027 8:30"]) is True
    assert day_comes_first(["01/04/2027", "04/13/2027"]) is False
    assert day_comes_first(["13/04/2027", "04/13/2027"]) is None
    assert day_comes_first(["01/04/2027", "13.04.2027"]) is None


@pytest.mark.parametrize(
    ("text", "moment"),
    [("08:30", "2027-01-05T08:30:00+01:00"), ("NOW", "2027-01-05T00:30:00+01:00")],
)
def test_the_day_is_the_networks(run, street, text, moment):
    (reply,) = run("route", "--from", 1, "--to", 2, "--depart", text, "--json").json()
    assert reply["depart_at"] == moment


def test_the_engine_judges_a_time_that_the_clocks_skip(run, street, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-03-27T12:00:00Z")
    typed, written = (
        run("route", "--from", 1, "--to", 2, "--depart", text)
        for text in ("sun 2:30", "2027-03-28T02:30")
    )
    assert (typed.status, typed.err) == (written.status, written.err)
    assert "Europe/Berlin" in typed.err


def test_the_queue_tells_the_zone_and_its_client_loads_no_numba(street, street_store, real_redis):
    (street / "trips.csv").write_text("from,to,depart\n1,2,8:30\n")
    stop, worker = threading.Event(), Worker(connect(real_redis, "cflat"), street_store)
    thread = threading.Thread(target=worker.run, args=[stop])
    thread.start()
    script = "import sys; sys.modules['numba'] = None; from cflat_services.cli import main; main()"
    try:
        for trip in ("--from 1 --to 2 --depart 8:30 --json", "--batch trips.csv"):
            command = [sys.executable, "-c", script, "route", "--redis", real_redis, *trip.split()]
            output = subprocess.check_output(command, timeout=PATIENCE_S)
            assert b"2027-01-05T08:30:00+01:00" in output
    finally:
        stop.set()
        thread.join()


def test_a_zone_that_no_worker_tells_is_not_guessed():
    bus = Bus(fakeredis.FakeRedis(protocol=2), Keys("cflat"))
    with pytest.raises(UnavailableError, match="start one"):
        await_zone(bus, 0.1)
    with present(bus, "worker", "silent", dict):
        eventually(lambda: processes(bus))
        with pytest.raises(UnavailableError, match="no worker told"):
            await_zone(bus, 0.1)
    with (
        present(bus, "worker", "east", lambda: {"timezone": "Asia/Tokyo"}),
        present(bus, "worker", "west", lambda: {"timezone": "UTC"}),
    ):
        eventually(lambda: len(processes(bus)) == 2)
        with pytest.raises(UnavailableError, match=r"disagree.*; give the departure with its"):
            await_zone(bus, 0.1)
