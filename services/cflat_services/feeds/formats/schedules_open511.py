"""Open511's schedules: intervals, or hours that recur and exceptions for single dates."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, time, tzinfo
from typing import Annotated

from pydantic import Field

from cflat.importers.spelling import parse_time_of_day
from cflat.importers.text import quoted
from cflat_services.feeds import periods, schedule
from cflat_services.feeds.fields import Fields, Time, parse_moment
from cflat_services.feeds.reading import Reading, Timing
from cflat_services.feeds.schedule import EARLIEST, LATEST, Hours, Period

Listed = Annotated[tuple[str, ...], Field(max_length=periods.MAX_LISTED)]


class Recurring(Fields):
    start_date: Time = EARLIEST
    end_date: Time = LATEST
    daily_start_time: str = "00:00"
    daily_end_time: str = "24:00"
    days: tuple[Annotated[int, Field(ge=1, le=7)], ...] = ()  # Monday is 1


class Schedule(Fields):
    intervals: Listed = ()
    recurring_schedules: tuple[Recurring, ...] = Field(default=(), max_length=schedule.MAX_PERIODS)
    exceptions: Listed = ()

    @property
    def has_hours(self) -> bool:
        return bool(self.recurring_schedules) or len(self.intervals) > 1

    def timing(
        self, clock: tzinfo | None, of_intervals: tzinfo | None, reading: Reading, event: str
    ) -> Timing:
        """`clock` is the event's time zone. Where both kinds are given, both must hold."""
        context = reading.context
        intervals = [_interval(each, clock or of_intervals) for each in self.intervals]
        whole = intervals[0] if len(intervals) == 1 else Timing()
        if not self.has_hours:
            return whole
        spans = [
            (schedule.local(begins or EARLIEST, context), schedule.local(ends or LATEST, context))
            for begins, ends, _ in intervals
        ]
        hours = [
            each for some in self._hours() for each in periods.on_local_clock(some, clock, context)
        ]
        found = (
            piece
            for each in (hours if self.recurring_schedules else [Period()])
            for span in spans or [(EARLIEST, LATEST)]
            for piece in periods.cut(each, *span)
        )
        return periods.upcoming(periods.within_limit(found), whole, reading, event)

    def _hours(self) -> list[Period]:
        """An exception replaces the hours that begin on its date."""
        exceptions = dict(map(_exception, self.exceptions))

        def found() -> Iterator[Period]:
            for each in self.recurring_schedules:
                hours = _span(each.daily_start_time, each.daily_end_time)
                hours = hours._replace(weekdays={day - 1 for day in each.days} or hours.weekdays)
                first, last = _midnight(each.start_date), _midnight(each.end_date)
                whole = Period(
                    hours, max(hours.on(first)[0], EARLIEST), min(hours.on(last)[1], LATEST)
                )
                yield from periods.without(
                    [whole], (Period(Hours(), *hours.on(day)) for day in exceptions)
                )
            for day, spans in exceptions.items():
                yield from (Period(Hours(), *hours.on(day)) for hours in spans)

        return periods.within_limit(found())


def _interval(text: str, clock: tzinfo | None) -> Timing:
    try:
        begins, ends = (each.strip() for each in text.split("/"))
        moments = parse_moment(begins), parse_moment(ends) if ends else None
    except ValueError:
        raise ValueError(
            f"intervals: {quoted(text)} is not like 2027-01-04T21:00/2027-01-05T05:00"
        ) from None
    first, last = (
        each.replace(tzinfo=clock).astimezone(UTC) if each and clock and not each.tzinfo else each
        for each in moments
    )
    return Timing(first, last)


def _exception(text: str) -> tuple[datetime, list[Hours]]:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d( +[\d:]+-[\d:]+){0,48}", text.strip()):
        raise ValueError(f"exceptions: {quoted(text)} is not like 2027-01-04 09:00-13:00")
    day, *spans = text.split()
    return _midnight(datetime.fromisoformat(day)), [_span(*each.split("-")) for each in spans]


def _midnight(day: datetime) -> datetime:
    return min(max(datetime.combine(day, time()), EARLIEST), LATEST)


def _span(start: str, end: str) -> Hours:
    try:
        from_s, until_s = parse_time_of_day(start), parse_time_of_day(end)
    except ValueError:
        from_s = until_s = None
    if from_s is None or until_s is None:
        raise ValueError(f"schedule: {quoted(f'{start}-{end}')} is not like 09:00-13:00")
    return Hours(schedule.EVERY_DAY, from_s, until_s)
