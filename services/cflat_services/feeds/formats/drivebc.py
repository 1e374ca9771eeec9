"""Where DriveBC departs from Open511: its intervals are in UTC, and its daily hours in words."""

import re
from collections.abc import Iterator
from datetime import UTC, tzinfo

from cflat.importers.spelling import WEEKDAYS
from cflat_services.feeds.fields import parse_weekdays
from cflat_services.feeds.formats.schedules_open511 import Recurring, Schedule

JURISDICTION = "drivebc.ca/"  # with which its ids begin

_SPANS = {"every day": "mon-sun", "daily": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
_TIME, _DAY = r"\d\d?:\d\d [ap]m", "|".join(WEEKDAYS)
_DAYS = rf"(?:{'|'.join(_SPANS)}|(?:{_DAY})(?: to (?:{_DAY}))?)"
_AND = ",? and |, "
# A whole sentence, like "From 6:00 PM to 6:00 AM PDT the next day, weekdays and Sunday."
_HOURS = re.compile(
    rf"(?:all day|(?:from (?P<start>{_TIME}))?(?:(?: to|until) (?P<end>{_TIME}))? [pm][ds]t)"
    rf"(?: the next day)?(?:,| on)? (?P<days>{_DAYS}(?:(?:{_AND}){_DAYS}){{0,6}})\.?"
)


def clock_of_intervals(event: str) -> tzinfo | None:
    return UTC if event.startswith(JURISDICTION) else None


def with_stated_hours(schedule: Schedule, description: str) -> Schedule:
    """Its one interval runs from the first day's start to the last day's end."""
    if schedule.has_hours:
        return schedule
    return schedule.model_copy(update={"recurring_schedules": tuple(_stated(description.lower()))})


def _stated(text: str) -> Iterator[Recurring]:
    for found in filter(None, map(_HOURS.fullmatch, text.split(". "))):
        spans = (_SPANS.get(each, each) for each in re.split(_AND, found["days"]))
        yield Recurring(
            daily_start_time=found["start"] or "00:00",
            daily_end_time=found["end"] or "24:00",
            days=tuple(day + 1 for day in sorted(parse_weekdays(",".join(spans)))),
        )
