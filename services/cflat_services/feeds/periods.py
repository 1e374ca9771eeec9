"""Schedules with exceptions, days of the month or a clock of their own, as plain weekly periods."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from itertools import groupby, islice, pairwise
from typing import TypeVar

from cflat_schemas.disruptions import MAX_REPEATS
from cflat_services.feeds import schedule
from cflat_services.feeds.reading import Context, Reading, Skip, Timing
from cflat_services.feeds.schedule import DAY, EARLIEST, LATEST, MINUTE, Hours, Period

YEARS_AHEAD = 2  # for which dates are spelt out, after this one
MAX_LISTED = 1000  # periods or exceptions of one event
DAY_MINUTES = 1440
WEEK_MINUTES = 7 * DAY_MINUTES
NO_ZONE = "its hours are taken as local, since the network's zone is unknown; give --timezone"
CUT_SHORT = "its schedule is too long for one message, so only its next periods are sent"

T = TypeVar("T")


def within_limit(periods: Iterable[T]) -> list[T]:
    listed = list(islice(periods, MAX_LISTED + 1))
    if len(listed) > MAX_LISTED:
        raise ValueError(f"schedule: it has over {MAX_LISTED:,} periods")
    return listed


def on_days(period: Period, applies: Callable[[date], bool], context: Context) -> Iterator[Period]:
    """Keep the hours that begin on some days, like those of March."""
    first, last = _horizon(period, context)
    midnight = datetime.combine(first, time()) - DAY
    days = (midnight + number * DAY for number in range((last - midnight).days + 1))
    for is_kept, run in groupby(days, applies):
        if is_kept:
            kept = list(run)
            yield from cut(period, period.hours.on(kept[0])[0], period.hours.on(kept[-1])[1])


def on_local_clock(period: Period, clock: tzinfo | None, context: Context) -> Iterator[Period]:
    """Convert a period from another clock, in pieces between the changes of either."""
    if clock is None or context.zone is None or clock == context.zone:
        yield period
        return
    first, last = _horizon(period, context)
    years = range(first.year, last.year + 1)
    changes = [each for year in years for each in _changes(clock, context.zone, year)]
    for begins, ends in pairwise([EARLIEST, *changes, LATEST]):
        for piece in cut(period, begins, ends):
            by = _shift(clock, context.zone, max(piece.begins, min(first, piece.ends - MINUTE)))
            moved = (each if each in (EARLIEST, LATEST) else each + by for each in piece[1:])
            yield Period(piece.hours.shifted(by), *moved)


def without(periods: Iterable[Period], exceptions: Iterable[Period]) -> list[Period]:
    kept = within_limit(periods)
    for exception in within_limit(exceptions):
        kept = within_limit(piece for each in kept for piece in _without(each, exception))
    return kept


def upcoming(periods: Iterable[Period], within: Timing, reading: Reading, event: str) -> Timing:
    """Return when an event holds, by as many of its periods from today on as fit in a message."""
    context = reading.context
    begins = schedule.local(within.starts_at or EARLIEST, context)
    ends = schedule.local(within.ends_at or LATEST, context)
    pieces = [piece for each in periods for piece in cut(each, begins, ends)]
    if not pieces:
        raise Skip(schedule.NEVER)
    yesterday = datetime.combine(context.now, time()) - DAY
    pieces.sort(key=lambda each: each.begins)
    ahead = [each for each in pieces if each.ends > yesterday] or pieces[-1:]
    count = min(len(ahead), schedule.MAX_PERIODS)
    while len((found := _timing(ahead[:count], within, context)).repeats or "") > MAX_REPEATS:
        count = count * 3 // 4
    if count < len(ahead):
        reading.note(event, CUT_SHORT)
    if context.zone is None:
        reading.note(event, NO_ZONE)
    return found


def _timing(periods: Sequence[Period], within: Timing, context: Context) -> Timing:
    """The event's own start and end are kept where they are the periods', as they have offsets."""
    spans = min(each.begins for each in periods), max(each.ends for each in periods)
    starts_at, ends_at = (
        own if own and schedule.local(own, context) == local else None
        for own, local in zip(within[:2], spans, strict=True)
    )
    return schedule.timing(periods, Timing(starts_at, ends_at), context)


def cut(period: Period, begins: datetime, ends: datetime) -> Iterator[Period]:
    piece = Period(period.hours, max(period.begins, begins), min(period.ends, ends))
    if piece.begins < piece.ends:
        yield piece


def _without(period: Period, exception: Period) -> Iterator[Period]:
    overlap = next(cut(period, exception.begins, exception.ends), None)
    if overlap is None or not _minutes(period.hours) & _minutes(exception.hours):
        yield period
        return
    yield from cut(period, EARLIEST, exception.begins)
    for hours in _hours(_minutes(period.hours) & ~_minutes(exception.hours)):
        yield overlap._replace(hours=hours)
    yield from cut(period, exception.ends, LATEST)


def _minutes(hours: Hours) -> int:
    """Return a bit for each minute of the week, from Monday's first."""
    first, last = ((moment - EARLIEST) // MINUTE for moment in hours.on(EARLIEST))
    bits = sum(((1 << last) - (1 << first)) << day * DAY_MINUTES for day in set(hours.weekdays))
    return (bits | bits >> WEEK_MINUTES) & ((1 << WEEK_MINUTES) - 1)


def _hours(minutes: int) -> list[Hours]:
    bits, days = f"{minutes:0{WEEK_MINUTES}b}"[::-1], dict[tuple[int, int], set[int]]()
    for day in schedule.EVERY_DAY:
        for run in re.finditer("1+", bits[day * DAY_MINUTES : (day + 1) * DAY_MINUTES]):
            days.setdefault(run.span(), set()).add(day)
    return [Hours(weekdays, first * 60, last * 60) for (first, last), weekdays in days.items()]


def _horizon(period: Period, context: Context) -> tuple[datetime, datetime]:
    """It moves once a month, so that an unchanged event is hardly ever sent again."""
    month = datetime.combine(context.now.date().replace(day=1), time())
    first = max(period.begins, month - DAY)
    new_year = month.replace(year=min(first.year + YEARS_AHEAD + 1, LATEST.year), month=1)
    return first, min(period.ends, new_year)


def _shift(clock: tzinfo, zone: tzinfo, reading: datetime) -> timedelta:
    instant = reading.replace(tzinfo=clock).astimezone(UTC)
    return instant.astimezone(zone).replace(tzinfo=None) - reading


@lru_cache(maxsize=256)
def _changes(clock: tzinfo, zone: tzinfo, year: int) -> list[datetime]:
    """Return what `clock` reads whenever its difference from `zone` changes."""
    new_year, changes = EARLIEST.replace(year=year), []
    for day in range((new_year.replace(year=year + 1) - new_year).days):
        midnight = new_year + day * DAY
        if (before := _shift(clock, zone, midnight)) != _shift(clock, zone, midnight + DAY):
            minutes = [midnight + number * MINUTE for number in range(DAY_MINUTES + 1)]
            found = bisect_left(minutes, True, key=lambda at: _shift(clock, zone, at) != before)
            changes.append(minutes[found])
    return changes
