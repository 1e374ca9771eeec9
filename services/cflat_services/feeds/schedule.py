"""Weekly hours as single windows, since a disruption happens once. All is on the local clock."""

from collections.abc import Collection, Iterator
from datetime import datetime, time, timedelta
from typing import NamedTuple

from cflat_services.feeds.reading import Context

DAY = timedelta(days=1)
HORIZON = 14 * DAY
NOT_DUE = f"not scheduled in the next {HORIZON.days} days"
EVERY_DAY = range(7)
LAST_MINUTE_S = 86_340
FURTHEST_BEHIND_UTC = timedelta(hours=12)

Window = tuple[datetime, datetime]


class Hours(NamedTuple):
    weekdays: Collection[int]  # on which they begin; Monday is 0
    from_s: float  # since midnight
    until_s: float  # on the next day, unless it is later than `from_s`

    def on(self, midnight: datetime) -> Window:
        # Feeds write 23:59 for midnight, and a router would send cars through the minute between.
        until_s = DAY.total_seconds() if self.until_s >= LAST_MINUTE_S else self.until_s
        ends_at = midnight + timedelta(seconds=until_s) + DAY * (until_s <= self.from_s)
        return midnight + timedelta(seconds=self.from_s), ends_at


def occurrences(hours: Hours, within: Window, context: Context) -> Iterator[Window]:
    """Yield those that are not over and begin within the horizon, cut to fit `within`."""
    first, last = (local(moment, context) for moment in within)
    now = local(context.now, context)
    not_over = now if context.zone else now - FURTHEST_BEHIND_UTC
    midnight = datetime.combine(max(first, not_over), time()) - DAY
    while midnight < min(last, now + HORIZON):
        begins, ends = hours.on(midnight)
        begins, ends = max(begins, first), min(ends, last)
        if midnight.weekday() in hours.weekdays and max(begins, not_over) < ends:
            yield begins, ends
        midnight += DAY


def local(moment: datetime, context: Context) -> datetime:
    """Where the network's zone is unknown, a time's own offset is the best that there is."""
    if moment.tzinfo and context.zone:
        moment = moment.astimezone(context.zone)
    return moment.replace(tzinfo=None)


def occurrence_id(event: str, window: Window) -> str:
    return f"{event}@{window[0]:%Y-%m-%dT%H:%M}/{window[1]:%H:%M}"
