"""A 511 event's hours, as its fields `RecurrenceSchedules` and `Recurrence` give them."""

import html
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Annotated

from pydantic import AfterValidator

from cflat.importers.spelling import parse_time_of_day, parse_weekday
from cflat.importers.text import quoted
from cflat_services.feeds import schedule
from cflat_services.feeds.fields import Fields, parse_moment, parse_weekdays
from cflat_services.feeds.reading import Context
from cflat_services.feeds.schedule import Hours, Period

MAX_CHARACTERS = 4000  # of `Recurrence`

# As in `1/9/2022 9:00:00 PM-05:00:00` and `23:59:59-05:00:00`
_OFFSET = re.compile(r"(.*:\d\d(?:\.\d+)?(?: ?[AP]M)?) ?(?:Z|([-+])(\d\d):(\d\d)(?::00)?)", re.I)
_DAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_TIME = r"\d\d?(?::\d\d){0,2}(?: ?[ap]m)?"
_DAYS = re.compile(rf"\b({_DAY}(?:(?: ?[-,/] ?| to ){_DAY})*) ?:?")
_SPAN = re.compile(rf"all day|({_TIME}) ?(?:-|to) ?({_TIME})")
# Other ways to write the same, in the order in which they are replaced
_SPELLINGS = {
    r"<[^<>]*>|\b(?:active|from)\b": " ",
    r"\b(?:daily|every ?day)\b": "mon-sun",
    r",? and\b": ",",
    r"\u2013|\b(?:thru|through|until)\b": "-",
    r"([ap])\.m\b\.?": r"\1m",
    r"\s+": " ",
}


class Times(Fields):
    start_time: str
    end_time: str


def _weekday(name: str) -> str:
    parse_weekday(name)
    return name


class Schedule(Fields):
    start_date: str = ""
    end_date: str = ""
    times: tuple[Times, ...] = (Times(start_time="00:00", end_time="24:00"),)
    days_of_week: tuple[Annotated[str, AfterValidator(_weekday)], ...] = ()


def scheduled(schedules: Iterable[Schedule], day_first: bool, context: Context) -> Iterator[Period]:
    for each in schedules:
        weekdays = set(map(parse_weekday, each.days_of_week)) or schedule.EVERY_DAY
        begins, ends = schedule.EARLIEST, schedule.LATEST
        if each.start_date:
            begins = _moment(each.start_date, day_first, context)
        if each.end_date:
            is_whole_day = not (":" in each.end_date or each.end_date.isdigit())
            ends = _moment(each.end_date, day_first, context) + schedule.DAY * is_whole_day
        for times in each.times:
            start, shift = _on_the_clock(times.start_time, context)
            end, _ = _on_the_clock(times.end_time, context)
            yield Period(Hours(weekdays, _time_s(start), _time_s(end)).shifted(shift), begins, ends)


def respelt(recurrence: str) -> str:
    """Return it in the plain words that `described` reads, or empty if it says nothing."""
    text = html.unescape(recurrence).lower()
    for pattern, plainly in _SPELLINGS.items():
        text = re.sub(pattern, plainly, text)
    return "" if text.strip() in ("none", "no data", "n/a") else text.strip()


def described(recurrence: str) -> list[Period]:
    """Read `mon, tue: 9:00 pm - 5:00 am`. Return nothing unless all of it is read."""
    before, *parts = _DAYS.split(recurrence)
    if not parts:
        before, parts = "", ["mon-sun", before]
    if before or not all(
        _SPAN.search(spans) and not _SPAN.sub("", spans).strip(" ,;.") for spans in parts[1::2]
    ):
        return []
    try:
        return [
            Period(Hours(parse_weekdays(days), _time_s(start or "0:00"), _time_s(end or "24:00")))
            for days, spans in zip(parts[::2], parts[1::2], strict=True)
            for start, end in _SPAN.findall(spans)
        ]
    except ValueError:
        return []


def _on_the_clock(text: str, context: Context) -> tuple[str, timedelta]:
    """Return a time without its offset, and what must be added to make it the network's.

    Publishers write today's offset after every time, even one in another season. So an offset that
    the network's zone has at some time of the year means the local clock.
    """
    found = _OFFSET.fullmatch(text)
    if not (found and context.zone):
        return found[1] if found else text, timedelta()
    offset = timedelta(hours=int(found[3] or 0), minutes=int(found[4] or 0))
    offset *= -1 if found[2] == "-" else 1
    own = schedule.offsets(context)
    return found[1], timedelta() if offset in own else own[0] - offset


def _moment(text: str, day_first: bool, context: Context) -> datetime:
    written, shift = _on_the_clock(text, context)
    try:
        return schedule.local(parse_moment(written, day_first=day_first), context) + shift
    except ValueError as error:
        raise ValueError(f"recurrence_schedules: {quoted(text)} {error}") from None


def _time_s(text: str) -> float:
    try:
        if (time_s := parse_time_of_day(text)) is not None:
            return time_s
    except ValueError:
        pass
    raise ValueError(f"recurrence_schedules: {quoted(text)} is not a time like 21:00:00")
