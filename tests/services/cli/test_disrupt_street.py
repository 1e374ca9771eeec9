"""Closing a street from the command line."""

import pytest

from cflat.store.store import Store
from cflat_services.transport.bus import connect
from tests.services.feeds.test_commands import running
from tests.support.consumer import Consumer
from tests.support.osm import OsmMap
from tests.support.system import PATIENCE_S

TOWN = OsmMap(
    """
         P    X-Y    U--V                                   S--T
         |    W-Z
    A----B-----C----D
    """,
    ways={
        "ABCD": "name=Main Street",
        "PB": "name=Mill Lane",
        "XYZWX": "name=Market Square, highway=pedestrian",
        "UV": "name=Main, highway=pedestrian",
        "ST": "name=Mill Lane, highway=pedestrian",
    },
)


@pytest.fixture
def close(run, tmp_path, real_redis, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:00:00Z")
    monkeypatch.setenv("CFLAT_REDIS", real_redis)
    monkeypatch.setenv("CFLAT_TIMEOUT", str(PATIENCE_S))
    store = Store(tmp_path / "store")
    assert run("import", TOWN.write(tmp_path / "town.osm"), "--store", store.root).status == 0
    with running(Consumer(connect(real_redis), store)):
        yield lambda *options: run("disrupt", "--timezone", "Europe/Berlin", "--street", *options)


def test_options_close_a_street_and_lift_it(close, run):
    stretch = "main st", "--from", "Mill Lane", "--to", "Market Square", "--direction", "Eastbound"
    closed = close(*stretch, "--id", "fair", "--ends-at", "tue 18:00", "--description", "A fair")
    assert closed.out == "fair: in force on 1 arc(s), from traffic version 1 (Main Street)\n"
    (listed,) = run("disruptions", "--json").json()[0]["disruptions"]
    assert (listed["ends_at"], listed["description"]) == ("2027-01-05T17:00:00+00:00", "A fair")

    for options, words in (
        (("Main",), "is open to none of the vehicles"),
        (("Mill Lane",), "may be"),
        (("Main Street", "--from", "Mill Lane"), "the stretch may be"),
        (("Main Street", "--direction", "up"), "where.direction"),
        (("Main Street", "--ends-at", "never"), "is not a time"),
    ):
        refused = close(*options)
        assert (refused.status, words in refused.err) == (2, True)
    assert "lifted fair (Main Street)" in run("disruptions", "--lift", "fair").err
    assert run("disruptions", "--lift", "fair").status == 2
