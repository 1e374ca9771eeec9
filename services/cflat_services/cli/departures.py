"""Departures as people type them: `08:30`, `mon 8:30 pm`, `2027-01-04 08:30`, `now`.

A local time stays without an offset, so that the engine is the one to judge a time that the
clocks' change repeats or skips. As in `spelling`, a ValueError's text is the rest of a sentence.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from cflat.importers.spelling import WEEKDAYS, parse_time_of_day, parse_weekday

DAYS_AHEAD = {"": 0, "today": 0, "tomorrow": 1, "yesterday": -1}
UNREADABLE = "is not a departure; write it like 08:30, mon 08:30 or 2027-01-04T08:00Z"

_TIME = re.compile(
    r"(?:\bat\s+|(?<=\d)t|(?<![\w:.]))"
    r"(?P<clock>\d\d?(?::\d\d){0,2}\s*[ap]\.?\s?m\b\.?|\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)"
    r"\s*(?P<offset>z\b|utc\b|[-+]\d\d(?::?\d\d)?)?(?![\d:])"
)
# `fromisoformat` would take 08.30 for eight o'clock and 0.3 seconds.
_FRACTION_OF_HOUR = re.compile(r"[ t]\d\d[.,]\d")
_SERIAL_NUMBER = re.compile(r"\d{5}([.,]\d+)?|0[.,]\d{3,}")
_YEAR_LAST = re.compile(r"(?<![\d/.-])(\d\d?)([/.-])\s?(\d\d?)\2\s?(\d{4}|\d\d)\b")
_DATE_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")


class Undated(NamedTuple):
    """A departure whose date depends on what day it is where the network lies."""

    since_midnight: timedelta
    days_ahead: int = 0
    weekday: int | None = None


Departure = datetime | Undated | None  # None is now


def parse_departure(text: str, day_first: bool | None = None) -> Departure:
    """Read a departure. `day_first` settles a date like 01/04/2027, which is otherwise refused."""
    text = " ".join(text.lower().split())
    if text == "now":
        return None
    if _SERIAL_NUMBER.fullmatch(text):
        raise ValueError("looks like a spreadsheet's serial number; format the cells as times")
    if not _FRACTION_OF_HOUR.search(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text.upper())

    found = _TIME.search(text)
    day = _TIME.sub(" ", text, count=1).strip(" ,")
    since_midnight = timedelta(seconds=parse_time_of_day(found["clock"]) or 0 if found else 0)
    offset = found and found["offset"]
    weekday = _weekday(day)
    if day in DAYS_AHEAD or weekday is not None:
        if not found:
            raise ValueError("has no time of day; write it like mon 08:30")
        if offset:
            raise ValueError("has a UTC offset but no date; add the date, or drop the offset")
        return Undated(since_midnight, DAYS_AHEAD.get(day, 0), weekday)

    midnight = f"{_date(day, day_first)}T00:00{(offset or '').replace('utc', 'z')}"
    try:
        return datetime.fromisoformat(midnight.upper()) + since_midnight
    except (ValueError, OverflowError):
        raise ValueError(UNREADABLE) from None


def dated(departure: Departure, today: Callable[[], date]) -> datetime | None:
    """A bare time is today's, and a weekday is the next one, counting today.

    Both hold even once the time has passed, so that a day's timetable stays on one day.
    """
    if not isinstance(departure, Undated):
        return departure
    day = today() + timedelta(days=departure.days_ahead)
    if departure.weekday is not None:
        day += timedelta(days=(departure.weekday - day.weekday()) % 7)
    return datetime.combine(day, time()) + departure.since_midnight


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Return what dates like 31/01/2027 prove about the others in their column, if they agree."""
    dates = filter(None, map(_YEAR_LAST.search, texts))
    pairs = {(int(found[1]), int(found[3])) for found in dates if found[2] != "."}
    proofs = {first > 12 for first, second in pairs if (first > 12) != (second > 12)}
    return proofs.pop() if len(proofs) == 1 else None


def _weekday(text: str) -> int | None:
    try:
        return parse_weekday(text)
    except ValueError:
        return None


def _date(text: str, day_first: bool | None) -> date:
    """Read a date, which must fall on the weekday that it may start with."""
    word, _, rest = text.partition(" ")
    weekday = _weekday(word.rstrip(","))
    day = _calendar_date(text if weekday is None else rest, day_first)
    if weekday not in (None, day.weekday()):
        raise ValueError(f"contradicts itself, as {day} is a {WEEKDAYS[day.weekday()].title()}")
    return day


def _calendar_date(text: str, day_first: bool | None) -> date:
    if found := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = int(found[1]), found[2], int(found[3]), found[4]
        if len(year) == 2:
            raise ValueError("is ambiguous, as its year has two digits; write it like 2027-01-04")
        if mark == "." or max(first, second) > 12 or first == second:
            day_first = mark == "." or first > 12  # nobody writes the month first with points
        if day_first is None:
            raise ValueError(
                "is ambiguous, as the day or the month could come first; "
                f"write {year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}"
            )
        text = f"{year} {second} {first}" if day_first else f"{year} {first} {second}"
    words = " ".join(re.split(r"[\s,./-]+", text))
    for form in _DATE_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(words, form).date()  # noqa: DTZ007 (only the date is used)
    raise ValueError(UNREADABLE)
