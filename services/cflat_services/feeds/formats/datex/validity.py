"""When a record holds: between its start and its end, in its periods, but for its exceptions."""

import calendar
from collections.abc import Iterator
from datetime import date, datetime, time, tzinfo
from functools import partial
from itertools import product
from xml.etree.ElementTree import Element

from cflat.importers.spelling import WEEKDAYS
from cflat.importers.text import quoted
from cflat_services.feeds import periods, schedule
from cflat_services.feeds.formats.datex.elements import NOTHING, every, is_true, moment, text, words
from cflat_services.feeds.reading import Context, Reading, Skip, Timing
from cflat_services.feeds.schedule import DAY_S, EARLIEST, LATEST, Hours, Period

_MONTHS = "january february march april may june july august september october november december"
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
# Version 2's weeks are days 1 to 7 and so on, like version 3's instances of a day.
_SEVENS = ("applicableweek", "applicableinstanceofdaywithinmonth")
_CALENDAR_WEEKS = ("applicablecalenderweekwithinmonth", "applicablecalendarweekwithinmonth")
_PLAIN = {"startofperiod", "endofperiod", "periodname"}


def timing(validity: Element, reading: Reading, event: str) -> Timing:
    context = reading.context
    whole = Timing(moment(validity, "overallstarttime"), moment(validity, "overallendtime"))
    if is_true(validity, "overrunning"):
        whole = whole._replace(ends_at=None)
    valid = every(validity, "validperiod")
    exceptions = [each for each in every(validity, "exceptionperiod") if not _is_special(each)]
    if not (valid or exceptions):
        return whole
    if len(valid) == 1 and not exceptions and {each.tag for each in valid[0]} <= _PLAIN:
        return _narrowed(whole, valid[0], context)
    periods.within_limit(pair for each in valid + exceptions for pair in _recurrences(each))
    bounds = (
        schedule.local(whole.starts_at or EARLIEST, context),
        schedule.local(whole.ends_at or LATEST, context),
    )
    kept = periods.without(
        (each for some in valid for each in _periods(some, bounds, context))
        if valid
        else [Period()],
        (each for some in exceptions for each in _periods(some, bounds, context)),
    )
    return periods.upcoming(kept, whole, reading, event)


def has_hours(validity: Element) -> bool:
    """Tell whether it has hours of the day, or is no longer than a night."""
    spans = [("startofperiod", "endofperiod", each) for each in every(validity, "validperiod")]
    for start, end, element in spans or [("overallstarttime", "overallendtime", validity)]:
        begins, ends = moment(element, start), moment(element, end)
        is_short = (
            begins
            and ends
            and ends.replace(tzinfo=None) - begins.replace(tzinfo=None) < schedule.DAY
        )
        if not (is_short or every(element, "recurringtimeperiodofday")):
            return False
    return True


def has_unknown_days(validity: Element) -> bool:
    """Holidays and school days differ by region, and a period that has only a name says nothing."""
    listed = every(validity, "validperiod", "exceptionperiod")
    return any(map(_is_special, listed))


def _is_special(period: Element) -> bool:
    is_only_named = {each.tag for each in period} == {"periodname"}
    return is_only_named or bool(every(period, "recurringspecialday"))


def _narrowed(whole: Timing, period: Element, context: Context) -> Timing:
    """A single period needs no local hours, so its instants stay exact."""
    clock = partial(schedule.local, context=context)
    starts = filter(None, [whole.starts_at, moment(period, "startofperiod")])
    ends = filter(None, [whole.ends_at, moment(period, "endofperiod")])
    first, last = max(starts, key=clock, default=None), min(ends, key=clock, default=None)
    if first and last and clock(first) >= clock(last):
        raise Skip(schedule.NEVER)
    return Timing(first, last)


def _recurrences(period: Element) -> Iterator[tuple[Element, Element]]:
    """Pair each of its sets of days with each of its hours. What it lacks means all."""
    names = ("recurringdayweekmonthperiod", "recurringtimeperiodofday")
    days, times = (period.findall(name) or [NOTHING] for name in names)
    return product(days, times)


def _periods(period: Element, bounds: schedule.Window, context: Context) -> Iterator[Period]:
    begins = max(schedule.local(moment(period, "startofperiod") or EARLIEST, context), bounds[0])
    ends = min(schedule.local(moment(period, "endofperiod") or LATEST, context), bounds[1])
    # A day wider, since the hours may be on another clock than these bounds
    wider = max(begins - schedule.DAY, EARLIEST), min(ends + schedule.DAY, LATEST)
    for days, times in _recurrences(period):
        weekdays = _numbered(words(days, "applicableday"), WEEKDAYS, "applicableDay")
        from_s, clock = _time_of_day(text(times, "starttimeofperiod"), 0, context)
        until_s, _ = _time_of_day(text(times, "endtimeofperiod"), DAY_S, context)
        hours = Hours(weekdays or schedule.EVERY_DAY, from_s, until_s)
        for some in _on_its_days(Period(hours, *wider), days, context):
            for each in periods.on_local_clock(some, clock, context):
                yield from periods.cut(each, begins, ends)


def _on_its_days(period: Period, days: Element, context: Context) -> Iterator[Period]:
    months = _numbered(words(days, "applicablemonth"), _MONTHS.split(), "applicableMonth")
    sevens, weeks = (_ordinals(words(days, *names)) for names in (_SEVENS, _CALENDAR_WEEKS))
    if not (months or sevens or weeks):
        return iter([period])
    return periods.on_days(period, partial(_applies, months, sevens, weeks), context)


def _applies(months: set[int], sevens: set[int], weeks: set[int], day: date) -> bool:
    """All count from 0, and -1 is the last. A calendar week starts on Monday."""
    first_weekday, length = calendar.monthrange(day.year, day.month)
    seven = {(day.day - 1) // 7} | ({-1} if day.day + 7 > length else set())
    week = {(first_weekday + day.day - 1) // 7}
    week |= {-1} if day.day + 6 - day.weekday() >= length else set()
    pairs = (months, {day.month - 1}), (sevens, seven), (weeks, week)
    return all(not asked or asked & own for asked, own in pairs)


def _ordinals(names: set[str]) -> set[int]:
    starts = {name.partition("week")[0].removesuffix("instance") for name in names}
    return {each - 1 for each in _numbered(starts, ("last", *_ORDINALS), "applicableWeek")}


def _numbered(names: set[str], known: tuple[str, ...] | list[str], field: str) -> set[int]:
    if unknown := names - set(known):
        raise ValueError(f"{field}: {quoted(min(unknown))} is not one that DATEX II defines")
    return set(map(known.index, names))


def _time_of_day(written: str, default_s: float, context: Context) -> tuple[float, tzinfo | None]:
    """Return the seconds since midnight, and their clock unless it is the local one."""
    if not written:
        return default_s, None
    try:
        read = time.fromisoformat("00" + written[2:] if written.startswith("24:00") else written)
    except ValueError:
        raise ValueError(f"{quoted(written)} is not a time of day like 21:00:00") from None
    since_midnight = datetime.combine(EARLIEST, read.replace(tzinfo=None)) - EARLIEST
    # As in 511 feeds, an offset of the network's own zone means its clock in any season.
    is_local = not written.endswith("Z") and read.utcoffset() in schedule.offsets(context)
    return since_midnight.total_seconds(), None if is_local else read.tzinfo
