"""When DATEX II records hold. The network is in Berlin, and 4 January 2027 is a Monday."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.datex import document, record, tags
from tests.support.feeds import outcome, read, spans, windows

ZONE = "Europe/Berlin"
DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def period(start=None, end=None, hours=None, **days):
    bounds = {"startOfPeriod": start, "endOfPeriod": end}
    text = tags(**{name: each for name, each in bounds.items() if each})
    if hours:
        times = tags(startTimeOfPeriod=hours[0], endTimeOfPeriod=hours[1])
        text += tags(recurringTimePeriodOfDay=times)
    return text + (tags(recurringDayWeekMonthPeriod=tags(**days)) if days else "")


def reading(valid=(), exceptions=(), zone=ZONE, **more):
    when = tags(**more, validPeriod=list(valid), exceptionPeriod=list(exceptions))
    return read(document(record(start="2027-01-01T00:00:00Z", when=when)), zone=zone)


def test_nights_begin_on_their_days():
    nights = period(hours=("22:00:00", "05:00:00"), applicableDay=["monday", "friday"])
    assert windows(reading([nights])) == ["Mon 04 22:00-Tue 05:00", "Fri 08 22:00-Sat 05:00"]


def test_hours_in_utc_move_with_summer_time_and_local_ones_do_not():
    def on(offset, day):
        hours = (f"20:00:00{offset}", f"21:00:00{offset}")
        return windows(reading([period(hours=hours)]), day, 1)[0][7:12]

    assert [on("Z", day) for day in ("2027-03-27", "2027-03-28", "2027-11-01")] == [
        "21:00",
        "22:00",
        "21:00",
    ]
    assert [on("+01:00", day) for day in ("2027-03-27", "2027-03-28")] == ["20:00", "20:00"]


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ({"applicableWeek": "firstWeekOfMonth"}, ["01-04", "02-01", "03-01"]),
        ({"applicableInstanceOfDayWithinMonth": "lastInstance"}, ["01-25", "02-22", "03-29"]),
        ({"applicableCalenderWeekWithinMonth": "secondWeek"}, ["01-04", "02-08", "03-08"]),
        ({"applicableMonth": "february"}, ["02-01", "02-08", "02-15", "02-22"]),
    ],
)
def test_some_mondays(days, expected):
    (report,) = reading([period(applicableDay="monday", **days)]).reports
    assert [f"{each:%m-%d}" for each, _ in spans(report, "2027-01-01", 90, ZONE)] == expected


def test_a_single_period_keeps_its_instants_without_a_zone():
    (report,) = reading([period("2027-01-04T20:00:00Z", "2027-01-05T04:00:00Z")], zone=None).reports
    assert (report.ends_at, report.repeats) == (datetime(2027, 1, 5, 4, tzinfo=UTC), None)


def test_holidays_are_not_guessed():
    holidays = tags(recurringSpecialDay=tags(specialDayType="publicHoliday"))
    assert outcome(reading([holidays])) == outcome(reading([], [holidays])) == "slowdown 1.5"


def test_works_that_overrun_have_no_end():
    (report,) = reading(overallEndTime="2027-01-02T00:00:00Z", overrunning="true").reports
    assert report.ends_at is None


def test_a_year_of_nights_is_sent_as_far_as_it_fits():
    evenings = (datetime(2026, 12, 1, 21, tzinfo=UTC) + timedelta(day) for day in range(365))
    found = reading(
        period(at.isoformat(), (at + timedelta(hours=7)).isoformat()) for at in evenings
    )
    assert windows(found, "2027-02-01", 1) == ["Mon 01 00:00-Mon 05:00", "Mon 01 22:00-Tue 00:00"]
    assert "too long for one message" in next(iter(found.notes))


@pytest.mark.parametrize("seed", range(60))
def test_periods_and_exceptions_against_asking_hour_by_hour(seed):
    rng, zone = random.Random(seed), ZoneInfo(ZONE)
    origin = datetime(2027, 3, 20, tzinfo=UTC)  # the clocks change on the 28th

    def drawn():
        first = origin + timedelta(hours=rng.randrange(200))
        last = first + timedelta(hours=rng.randrange(1, 250))
        hours = rng.sample(range(24), 2) if rng.random() < 0.7 else None
        days = rng.sample(range(7), rng.randint(1, 7)) if rng.random() < 0.6 else []
        return first, last, hours, days, bool(hours) and rng.random() < 0.4

    def written(first, last, hours, days, is_utc):
        times = hours and [f"{hour:02}:00:00{'Z' * is_utc}" for hour in hours]
        named = {"applicableDay": [DAYS[day] for day in days]} if days else {}
        return period(first.isoformat(), last.isoformat(), times, **named)

    def holds(at, first, last, hours, days, is_utc):
        clock = at.astimezone(UTC if is_utc else zone).replace(tzinfo=None)
        begin, end = hours or (0, 24)
        since_h = (clock.hour - begin) % 24
        day = (clock - timedelta(hours=since_h)).weekday()
        return (
            first <= at < last
            and since_h < ((end - begin) % 24 or 24)
            and (day in days or not days)
        )

    valid, exceptions = ([drawn() for _ in range(rng.randint(least, 3))] for least in (1, 0))
    found = reading([written(*each) for each in valid], [written(*each) for each in exceptions])
    assert not found.faults
    held = [span for each in found.reports for span in spans(each, "2027-03-19", 22, ZONE)]
    for at in (origin + timedelta(hours=hour, minutes=30) for hour in range(480)):
        expected = any(holds(at, *each) for each in valid)
        expected &= not any(holds(at, *each) for each in exceptions)
        local = at.astimezone(zone).replace(tzinfo=None)
        assert any(begins <= local < ends for begins, ends in held) == expected, at


def test_too_many_periods_are_refused():
    assert outcome(reading([period(applicableDay="monday")] * 1001)).endswith("over 1,000 periods")
