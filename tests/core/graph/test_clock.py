from datetime import datetime

import numpy as np
import pytest

from cflat import InputError
from cflat.graph.clock import instant_s, now_s, zone_named
from cflat.graph.period import DAY_S, WEEK_S
from cflat.metric.prepare import prepare
from tests.support.networks import roads_of
from tests.support.reference import MONDAY_S


@pytest.mark.parametrize(
    ("moment", "period_s", "clock_s"),
    [
        ("2027-01-04T07:00Z", DAY_S, 8 * 3600),
        ("2027-07-05T06:00Z", DAY_S, 8 * 3600),
        ("2027-01-03T23:00Z", WEEK_S, 0),
        ("2027-01-06T07:00Z", WEEK_S, 2 * DAY_S + 8 * 3600),
    ],
)
def test_typical_traffic_follows_the_local_clock(moment, period_s, clock_s):
    network = prepare(roads_of([(1, 2, 1)], period_s=period_s), "Europe/Berlin")
    assert network.clocks(np.array([datetime.fromisoformat(moment).timestamp()]))[0] == [clock_s]


@pytest.mark.parametrize(
    ("moment", "fault"),
    [
        ("2026-10-25T02:30", "occurs twice"),
        ("2026-03-29T02:30", "never occurs"),
        ("0001-01-01T00:00", "out of range"),
        ("9999-12-31T23:59Z", "out of range"),
    ],
)
def test_a_time_that_names_no_instant_is_refused(moment, fault):
    with pytest.raises(InputError, match=fault):
        instant_s(datetime.fromisoformat(moment), zone_named("Europe/Berlin"))


@pytest.mark.parametrize("name", ["Mars/Olympus", "", "../etc/passwd", "Europe"])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(InputError, match="unknown time zone"):
        zone_named(name)


def test_the_clock_can_be_held(monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T01:00:10+01:00")
    assert now_s() == MONDAY_S + 10
    monkeypatch.setenv("CFLAT_NOW", "soon")
    with pytest.raises(InputError, match="CFLAT_NOW"):
        now_s()
