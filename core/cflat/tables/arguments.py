"""Checks on what a program passes to a `Router`."""

from collections.abc import Iterable
from datetime import datetime
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

from cflat.errors import InputError
from cflat.graph.clock import instant_s, now_s
from cflat.trips.options import Avoid

MAX_DEPARTURES = 1_000_000


def instant_of(zone: ZoneInfo, name: str, moment: object) -> float:
    """None is now."""
    if not isinstance(moment, datetime | None):
        raise InputError(f"{name} is {moment!r}; give a datetime")
    return now_s() if moment is None else instant_s(moment, zone)


def some(name: str, given: object, what: str) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable) or not (items := list(given)):
        raise InputError(f"{name} is {given!r}; give a list of one or more {what}")
    return items


def seconds(name: str, given: object) -> float:
    if not (isinstance(given, Real) and 0 < float(given) < float("inf")):
        raise InputError(f"{name} is {given!r}; give seconds above 0")
    return float(given)


def checked_avoid(avoid: object) -> Avoid | None:
    if not isinstance(avoid, Avoid | None):
        raise InputError(f"avoid is {avoid!r}; give a cflat.Avoid")
    return avoid
