"""Departures as people type them: `08:30`, `mon 8:30 pm`, `2027-01-04 08:30`, `now`.

A local time stays without an offset, so that the engine is the one to judge a time that the
clocks' change repeats or skips. As in `spelling`, a ValueError's text is the rest of a sentence.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from cflat_services.text import dates

DAYS_AHEAD = {"": 0, "today": 0, "tomorrow": 1, "yesterday": -1}
UNREADABLE = "is not a time; write it like 08:30, mon 08:30 or 2027-01-04T08:00Z"

_SERIAL_NUMBER = re.compile(r"\d{5}([.,]\d+)?|0[.,]\d{3,}")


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
    if not text[:4].isdigit() and (undated := _undated(text)):
        return undated
    try:
        return dates.parse_datetime(text, day_first)
    except ValueError as error:
        raise ValueError(str(error).replace(dates.UNREADABLE, UNREADABLE)) from None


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
    proofs = set(dates.order_proofs(texts))
    return proofs.pop() if len(proofs) == 1 else None


def _undated(text: str) -> Undated | None:
    day, since_midnight, offset = dates.split_time(text)
    weekday = dates.weekday_named(day)
    if day not in DAYS_AHEAD and weekday is None:
        return None
    if since_midnight is None:
        raise ValueError("has no time of day; write it like mon 08:30")
    if offset:
        raise ValueError("has a UTC offset but no date; add the date, or drop the offset")
    return Undated(since_midnight, DAYS_AHEAD.get(day, 0), weekday)
