"""When a timed rule holds, as windows of instants."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from cflat.errors import InputError
from cflat.graph.local_time import FIRST_MONDAY_S, steady_offsets
from cflat.graph.period import WEEK_S
from cflat.graph.timed_rules import Hours
from cflat.metric.schedule import TABLES_KEPT, WINDOW, Schedule, Span
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array

Place = tuple[float, float] | None  # where the sun rises and sets

_WEEKLY = re.compile(r"(mo|tu|we|th|fr|sa|su|off|closed|24/7|\d\d?:\d\d|[-,; ])*", re.IGNORECASE)
_SUN = re.compile("dawn|sun|dusk", re.IGNORECASE)
_UTC = ZoneInfo("UTC")


def rule_windows(hours: Hours, zone: ZoneInfo, place: Place, span: Span) -> Array:
    """Return the windows within a span. One that lasts to its end has no end.

    Where the zone's public holidays are not known, a rule holds if it would on either kind of day.
    """
    checkpoint()
    readings = [hours.conditions]
    if lacks_holidays(hours, zone):
        readings.append(tuple(map(as_if_holiday, hours.conditions)))
    tables = [[_edges_s(each, zone, place, span) for each in reading] for reading in readings]
    from_s = np.unique(np.concatenate([span[:1], *(each for table in tables for each in table)]))
    from_s = from_s[from_s < span[1]]
    is_ruled = np.zeros(1 << len(hours.conditions), bool)
    is_ruled[list(hours.cases)] = True
    holds = np.any([is_ruled[_cases_at(table, from_s)] for table in tables], axis=0)
    changes = np.diff(holds, prepend=False, append=False)
    return np.append(from_s, math.inf)[changes].view(WINDOW)


def follows_the_sun(hours: Hours) -> bool:
    return any(_SUN.search(each) for each in hours.conditions)


def lacks_holidays(hours: Hours, zone: ZoneInfo) -> bool:
    return any("PH" in each for each in hours.conditions) and not _has_holidays(zone)


def as_if_holiday(condition: str) -> str:
    return condition.replace("PH", "Mo-Su")


@lru_cache(maxsize=TABLES_KEPT)
def possible_cases(conditions: tuple[str, ...]) -> tuple[int, ...]:
    """Leave out those that no week has, such as morning and evening at once."""
    weekly = [bool(_WEEKLY.fullmatch(each)) for each in conditions]
    table = [
        _week_s(each) if w else np.empty(0) for each, w in zip(conditions, weekly, strict=True)
    ]
    from_s = np.concatenate([[0.0], *table])
    seen = set(_cases_at(table, from_s[from_s < WEEK_S]).tolist())
    known = sum(is_weekly << bit for bit, is_weekly in enumerate(weekly))
    return tuple(case for case in range(1 << len(conditions)) if case & known in seen)


def _cases_at(table: Sequence[Array], instants_s: Array) -> Array:
    cases = np.zeros(len(instants_s), np.int64)
    for bit, edges_s in enumerate(table):
        cases |= (edges_s.searchsorted(instants_s, "right") & 1) << bit
    return cases


def _edges_s(condition: str, zone: ZoneInfo, place: Place, span: Span) -> Array:
    """Return each window's start and then its end. Weekly hours, as most are, are only repeated."""
    if not _WEEKLY.fullmatch(condition):
        return _dated_edges_s(_schedule(condition, zone, place), zone, span)
    parts = []
    for from_s, until_s, offset_s in steady_offsets(zone, *span):
        monday_s = from_s - (from_s + offset_s - FIRST_MONDAY_S) % WEEK_S
        edges_s = np.arange(monday_s, until_s, WEEK_S)[:, None] + _week_s(condition)
        parts.append(edges_s.ravel().clip(from_s, until_s))
    return np.concatenate(parts)


def _schedule(condition: str, zone: ZoneInfo, place: Place) -> Schedule:
    if "PH" not in condition or _has_holidays(zone):
        return Schedule.read(condition, zone, place)
    of_no_country = Schedule.read(as_if_holiday(condition), zone, place)
    return of_no_country.model_copy(update={"hours": condition})


@lru_cache(maxsize=TABLES_KEPT)
def _dated_edges_s(schedule: Schedule, zone: ZoneInfo, span: Span) -> Array:
    return np.array(list(schedule.windows(zone, *span)), float).ravel()


@lru_cache(maxsize=TABLES_KEPT)
def _week_s(condition: str) -> Array:
    """Return the edges since Monday at 00:00."""
    week = FIRST_MONDAY_S, FIRST_MONDAY_S + WEEK_S
    return _dated_edges_s(Schedule(hours=condition, zone="UTC"), _UTC, week) - FIRST_MONDAY_S


@lru_cache
def _has_holidays(zone: ZoneInfo) -> bool:
    try:
        return bool(Schedule.read("PH", zone, None))
    except InputError:
        return False
