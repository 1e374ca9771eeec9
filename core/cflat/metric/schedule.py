"""Local hours in OpenStreetMap's opening_hours syntax, as windows of instants.

A schedule holds whenever the local clock reads one of its hours. So it misses the hour that the
clocks skip, and holds again in the one that they repeat.

Windows are worked out for one era at a time, when a trip first sets out in it. So a schedule costs
the same however long it runs.
"""

import math
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import cache, lru_cache, partial
from importlib.resources import files
from typing import TYPE_CHECKING, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, ConfigDict

from cflat.errors import InputError
from cflat.graph.local_time import ERA_S, LOOK_AHEAD_S, steady_offsets
from cflat.graph.period import DAY_S
from cflat.graph.zones import Zones
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array

if TYPE_CHECKING:
    from opening_hours import OpeningHours

Span = tuple[float, float]

WINDOW = np.dtype([("starts_s", np.float64), ("ends_s", np.float64)])
YEAR_S = 366 * DAY_S
MOST_YEARS_TO_FIRST = 10  # a schedule must hold within so many of its start
TABLES_KEPT = 16_384  # per era
ERAS_KEPT = 8
EXAMPLE = "write it like 'Mo-Fr 22:00-05:00', in OpenStreetMap's opening_hours syntax"

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 (on the local clock)
_COMMENT = re.compile(r'"[^"]*"')
_SUN = re.compile("dawn|sunrise|sunset|dusk", re.IGNORECASE)
# opening-hours-py parses these, but then guesses, ignores them or fails on some dates.
_REFUSED = {
    r"(^|[;,|]) *\"": "has a rule that is only a comment; give its days or hours",
    r"unknown": "has `unknown`, which leaves open whether it holds",
    r"SH": "has school holidays, whose dates are not known; give the dates",
    r"(\d:\d\d|\)|dawn|sunrise|sunset|dusk)\+(?!\d)": "has hours with an open end; give their end",
    r":\d\d */": "has points in time; give spans like 07:00-11:00",
    r"feb ?3[01]|(apr|jun|sep|nov) ?31": "has a day that its month lacks",
    r"\+[\d:]+\) ?- ?(\(\w+\+|(?!24:00)(2[4-9]|[34]\d):)": (
        "has hours that may both begin and end after midnight; give their end as a time of day"
    ),
}


class Schedule(BaseModel):
    model_config = ConfigDict(frozen=True)

    hours: str
    zone: str  # its road's when it was read; a network without that zone takes its main one
    country: str | None = None  # whose public holidays it names
    position: tuple[float, float] | None = None  # where the sun rises and sets, if it names that

    @classmethod
    def read(cls, hours: str, zone: ZoneInfo, position: tuple[float, float] | None) -> Self:
        """Raise an InputError for hours that cannot be evaluated, at this place."""
        rules, country, near = _COMMENT.sub('"', hours), None, None
        if "PH" in rules and not (country := _countries().get(zone.key)):
            raise InputError(
                f"repeats has public holidays, but the time zone {zone.key} names no country; "
                "give the dates, or import with a --timezone like Europe/Berlin"
            )
        if _SUN.search(rules):
            if position is None:
                raise InputError(
                    "repeats follows the sun, but the network has no coordinates; "
                    "give times of day, or import with --nodes"
                )
            near = round(position[0], 2), round(position[1], 2)
        schedule = cls(hours=hours, zone=zone.key, country=country, position=near)
        schedule.check(zone)
        return schedule

    def check(self, zone: ZoneInfo) -> None:
        _parsed(self, zone)

    def windows(self, zone: ZoneInfo, from_s: float, until_s: float) -> Iterator[Span]:
        """Yield them in order, cut to fit. No two touch."""
        starts_s = ends_s = -math.inf
        for first_s, last_s in _daily_windows(self, zone, from_s, until_s):
            if first_s > ends_s:
                if starts_s < ends_s:
                    yield starts_s, ends_s
                starts_s = first_s
            ends_s = last_s
        if starts_s < ends_s:
            yield starts_s, ends_s

    def require_a_window(self, zone: ZoneInfo, starts_s: float, ends_s: float) -> None:
        until_s = min(ends_s, starts_s + MOST_YEARS_TO_FIRST * YEAR_S)
        if not any(_daily_windows(self, zone, starts_s, until_s)):
            when = f"within {MOST_YEARS_TO_FIRST} years of its start"
            when = "between its start and ends_at" if until_s == ends_s else when
            raise InputError(f"repeats never holds {when}, by the clocks of {zone.key}")


def check_syntax(hours: str) -> None:
    """Raise an InputError for hours that no network would take."""
    Schedule(hours=hours, zone="UTC").check(ZoneInfo("UTC"))


def era_span(era: int) -> Span:
    """Return the first departure of an era, and the last arrival that is allowed for."""
    return era * ERA_S, (era + 1) * ERA_S + LOOK_AHEAD_S


@lru_cache(maxsize=ERAS_KEPT)
def era_tables(zones: Zones, era: int) -> Callable[[Schedule], Array]:
    """Each era has a cache of its own, so that trips at far dates never displace today's tables."""
    return lru_cache(TABLES_KEPT)(partial(_era_windows, zones, era))


def _era_windows(zones: Zones, era: int, schedule: Schedule) -> Array:
    """Return the windows for the trips that set out in an era.

    The first that begins later than any trip arrives stands for all the rest, and has no end.
    """
    checkpoint()
    (from_s, horizon_s), rows = era_span(era), []
    until_s = horizon_s + YEAR_S
    for starts_s, ends_s in schedule.windows(zones.named(schedule.zone), from_s, until_s):
        is_last = starts_s >= horizon_s or ends_s == until_s
        rows.append((starts_s, math.inf if is_last else ends_s))
        if is_last:
            break
    return np.array(rows, WINDOW)


def _daily_windows(
    schedule: Schedule, zone: ZoneInfo, from_s: float, until_s: float
) -> Iterator[Span]:
    parsed = _parsed(schedule, zone)
    for first_s, last_s, offset_s in steady_offsets(zone, from_s, until_s):
        for day in range(
            int((first_s + offset_s) // DAY_S), math.ceil((last_s + offset_s) / DAY_S)
        ):
            for local_s in _hours_on(*parsed, day):
                starts_s, ends_s = local_s[0] - offset_s, local_s[1] - offset_s
                if starts_s < last_s and ends_s > first_s:
                    yield max(starts_s, first_s), min(ends_s, last_s)


def _hours_on(rules: "OpeningHours", on_workdays: "OpeningHours", day: int) -> list[Span]:
    """Return seconds since 1970 on the local clock.

    Over more than a day, opening-hours-py skips ahead, and may miss where hours run past midnight.
    """
    from opening_hours import State

    midnight = _EPOCH + timedelta(day)
    intervals = list(rules.intervals(midnight, midnight + timedelta(1)))
    if any(each[2] == State.UNKNOWN for each in intervals):  # a holiday in some regions only
        intervals = list(on_workdays.intervals(midnight, midnight + timedelta(1)))
    return [
        (_local_s(starts), _local_s(ends))
        for starts, ends, state, _ in intervals
        if state == State.OPEN
    ]


def _local_s(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()


@lru_cache(maxsize=TABLES_KEPT)
def _parsed(schedule: Schedule, zone: ZoneInfo) -> tuple["OpeningHours", "OpeningHours"]:
    """Return its rules with the public holidays, and without."""
    # Imported late, since most processes never meet a schedule.
    import opening_hours

    def parse(country: str | None) -> "OpeningHours":
        # Only the sun needs a zone. Finding the country by position would take 100 MB.
        sun_zone, position = zone if schedule.position else None, schedule.position
        return opening_hours.OpeningHours(
            schedule.hours, sun_zone, country, position, auto_country=False
        )

    try:
        parsed = parse(schedule.country), parse(None)
    except opening_hours.ParserError as error:  # type: ignore[attr-defined]
        place = re.search(r"--> 1:(\d+)", str(error))
        rest = schedule.hours[int(place[1]) - 1 :] if place else schedule.hours
        where = f"at {rest[:30]!r}" if rest else "at its end"
        raise InputError(f"repeats cannot be read {where}; {EXAMPLE}") from None
    except opening_hours.UnknownCountryError:  # type: ignore[attr-defined]
        raise InputError(
            f"repeats has public holidays, and those of {schedule.country} are not known; "
            "give the dates"
        ) from None
    rules = _COMMENT.sub('"', schedule.hours)
    for pattern, fault in _REFUSED.items():
        if re.search(pattern, rules, re.IGNORECASE):
            raise InputError(f"repeats {fault}")
    return parsed


@cache
def _countries() -> dict[str, str]:
    """By time zone."""
    lines = (files("tzdata") / "zoneinfo" / "zone.tab").read_text("utf-8").splitlines()
    return {row[2]: row[0] for line in lines if line[0] != "#" for row in [line.split("\t")]}
