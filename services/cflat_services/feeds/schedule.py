"""A feed's weekly hours, as a disruption's window and `repeats`. All is on the local clock."""

import math
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from cflat_services.feeds.reading import Context, Skip, Timing

DAY, MINUTE = timedelta(days=1), timedelta(minutes=1)
DAY_S, LAST_MINUTE_S = 86_400, 86_340
EVERY_DAY = range(7)
MAX_PERIODS = 200
NEVER = "its hours never fall between its start and its end"
# They stand for no start and no end, within the years that a disruption may name.
EARLIEST, LATEST = (datetime.combine(date(year, 1, 1), time()) for year in (1972, 2998))

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WEEKDAYS = ("Mo", "Tu", "We", "Th", "Fr", "Sa", "Su")

Window = tuple[datetime, datetime]


class Hours(NamedTuple):
    weekdays: Collection[int] = EVERY_DAY  # on which they begin; Monday is 0
    from_s: float = 0  # since midnight
    until_s: float = DAY_S  # on the next day, unless it is later than `from_s`

    @property
    def is_always(self) -> bool:
        begins, ends = self.on(EARLIEST)
        return ends - begins == DAY and len(set(self.weekdays)) == len(EVERY_DAY)

    def on(self, midnight: datetime) -> Window:
        """Return them in whole minutes, since feeds write 16:59:59 for 17:00."""
        # They also write 23:59 for midnight, and cars would be sent through the minute between.
        until_s = DAY_S if self.until_s >= LAST_MINUTE_S else self.until_s
        first, last = math.floor(self.from_s / 60), math.ceil(until_s / 60)
        return midnight + first * MINUTE, midnight + last * MINUTE + DAY * (last <= first)

    def shifted(self, by: timedelta) -> "Hours":
        begins, ends = (moment + by for moment in self.on(EARLIEST))
        days = (begins - EARLIEST).days
        from_s, until_s = ((moment - EARLIEST).seconds for moment in (begins, ends))
        return Hours({(day + days) % 7 for day in self.weekdays}, from_s, until_s)


class Period(NamedTuple):
    hours: Hours = Hours()
    begins: datetime = EARLIEST
    ends: datetime = LATEST

    def on(self, midnight: datetime) -> Window | None:
        """Return the hours that begin on a day, as far as they lie in the period."""
        begins, ends = self.hours.on(midnight)
        begins, ends = max(begins, self.begins), min(ends, self.ends)
        return (
            (begins, ends) if midnight.weekday() in self.hours.weekdays and begins < ends else None
        )


def timing(periods: Sequence[Period], within: Timing, context: Context) -> Timing:
    """Return when an event holds that has these periods, and may have a start and an end."""
    if not periods:
        return within
    if len(periods) > MAX_PERIODS:
        raise ValueError(f"schedule: it has {len(periods):,} spans, and the limit is {MAX_PERIODS}")
    starts_at = within.starts_at or min(each.begins for each in periods)
    ends_at = within.ends_at or max(each.ends for each in periods)
    first, last = local(starts_at, context), local(ends_at, context)
    # Without the zone, only the consumer can tell where an instant lies on the local clock.
    is_exact = context.zone or not (starts_at.tzinfo or ends_at.tzinfo)
    bounds = (first, last) if is_exact else (EARLIEST, LATEST)
    periods = [each for each in periods if _occurs(each, *bounds)]
    if not periods:
        raise Skip(NEVER)

    rules = list[str]()
    for each in periods:
        if each.begins > first or each.ends < last:
            rules += _dated_rules(each)
        elif each.hours.is_always:
            rules = []
            break
        else:
            rules.append(_weekly_rule(each.hours))
    # After a semicolon, a rule would replace the small hours of the night before it.
    repeats = ", ".join(dict.fromkeys(rules))
    return Timing(
        None if starts_at == EARLIEST else starts_at,
        None if ends_at == LATEST else ends_at,
        repeats or None,
    )


def local(moment: datetime, context: Context) -> datetime:
    """Where the network's zone is unknown, a time's own offset is the best that there is."""
    if moment.tzinfo and context.zone and EARLIEST.year < moment.year < LATEST.year:
        moment = moment.astimezone(context.zone)
    return min(max(moment.replace(tzinfo=None), EARLIEST), LATEST)


def offsets(context: Context) -> list[timedelta]:
    """Return the UTC offsets that the network's zone has through the year, today's first."""
    seasons = (context.now + days * DAY for days in range(0, 365, 90))
    return [moment.astimezone(context.zone or UTC).utcoffset() or timedelta() for moment in seasons]


def _occurs(period: Period, first: datetime, last: datetime) -> bool:
    cut = Period(period.hours, max(period.begins, first), min(period.ends, last))
    midnight = datetime.combine(cut.begins, time())
    return any(cut.on(midnight + days * DAY) for days in range(-1, 8))


def _dated_rules(period: Period) -> Iterator[str]:
    """Yield a rule for the days whose hours are whole, and one for each end that cuts a day's."""
    begins, ends = period.hours.on(EARLIEST)
    first = EARLIEST - (begins - period.begins) // DAY * DAY
    last = EARLIEST + (period.ends - ends) // DAY * DAY
    if first <= last:
        yield f"{_date(first)}-{_date(last)} {_weekly_rule(period.hours)}"
    for midnight in (first - DAY, last + DAY):
        if (cut := period.on(midnight)) and cut[0] > EARLIEST and cut[1] < LATEST:
            day = datetime.combine(cut[0], time())
            hours = Hours(EVERY_DAY, (cut[0] - day).seconds, (cut[1] - day).seconds or DAY_S)
            yield f"{_date(day)} {_span(hours)}"


def _weekly_rule(hours: Hours) -> str:
    """It always names its days, since bare hours would join the rule before them."""
    days = sorted(set(hours.weekdays))
    weekdays = "Mo-Su" if len(days) == len(EVERY_DAY) else ",".join(_WEEKDAYS[day] for day in days)
    return f"{weekdays} {_span(hours)}"


def _span(hours: Hours) -> str:
    begins, ends = hours.on(EARLIEST)
    return f"{begins:%H:%M}-" + ("24:00" if ends == EARLIEST + DAY else f"{ends:%H:%M}")


def _date(day: datetime) -> str:
    return f"{day.year} {_MONTHS[day.month - 1]} {day.day:02}"
