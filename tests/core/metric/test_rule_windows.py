"""Held against opening-hours-py, asked for one minute at a time."""

from datetime import datetime
from random import Random
from zoneinfo import ZoneInfo

import pytest
from opening_hours import OpeningHours

from cflat.graph.timed_rules import Hours
from cflat.metric.rule_windows import possible_cases, rule_windows

ROME = ZoneInfo("Europe/Rome")
CONDITIONS = [
    "22:00-06:00",
    "Su 01:00-02:30",
    "Su 22:00-03:00",
    "Mo-Fr 16:00-11:00;Sa 00:00-11:00",
    "Mo-Sa 07:30-09:00; PH off",
    "Nov-Mar",
    "2027 Apr 02-2027 Oct 30",
    "24/7",
]


def instant_s(text, zone=ROME):
    return datetime.fromisoformat(text).replace(tzinfo=zone).timestamp()


def holds(windows, at_s):
    return bool(((windows["starts_s"] <= at_s) & (at_s < windows["ends_s"])).any())


@pytest.mark.parametrize("first_day", ["2027-03-25", "2027-10-28"])  # the clocks change
def test_a_rule_holds_in_its_cases_by_the_local_clock(first_day):
    random, span = Random(first_day), (instant_s(first_day), instant_s(first_day) + 10 * 86_400)
    parsed = {each: OpeningHours(each, country="IT") for each in CONDITIONS}
    for _ in range(30):
        hours = Hours(tuple(random.sample(CONDITIONS, 3)), tuple(random.sample(range(8), 4)))
        windows = rule_windows(hours, ROME, None, span)
        assert (windows["ends_s"][:-1] < windows["starts_s"][1:]).all()
        for at_s in range(int(span[0]), int(span[1]), 1800):
            local = datetime.fromtimestamp(at_s, ROME).replace(tzinfo=None)
            case = sum(parsed[c].is_open(local) << bit for bit, c in enumerate(hours.conditions))
            assert holds(windows, at_s) == (case in hours.cases), (hours, local)


@pytest.mark.parametrize(
    ("condition", "cases", "ruled"),
    [
        ("07:00-09:00; PH off", (1,), ["08:00"]),
        ("07:00-09:00; PH off", (0,), ["08:00", "12:00"]),
        ("PH 07:00-09:00", (1,), ["08:00"]),
    ],
)
def test_where_holidays_are_not_known_any_day_may_be_one(condition, cases, ruled):
    utc = ZoneInfo("UTC")
    span = instant_s("2027-01-04", utc), instant_s("2027-01-06", utc)
    windows = rule_windows(Hours((condition,), cases), utc, None, span)
    times = ["08:00", "12:00"]
    assert [at for at in times if holds(windows, instant_s(f"2027-01-04T{at}", utc))] == ruled


def test_hours_that_never_coincide_make_no_case():
    assert possible_cases(("07:00-09:00", "16:00-18:00")) == (0, 1, 2)
    assert possible_cases(("24/7", "Nov-May")) == (1, 3)
