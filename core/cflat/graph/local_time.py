"""Where the local clock stands at an instant, and when it is next put forward or back."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache, partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from cflat.graph.period import DAY_S
from cflat.runtime.jit import Array

FIRST_MONDAY_S = 4 * DAY_S  # Unix time began on a Thursday
# A zone's changes are listed for an era at a time, and for longer after it than any trip takes.
ERA_S = 64 * DAY_S
LOOK_AHEAD_S = 16 * DAY_S


class Clocks(NamedTuple):
    """Per instant. All but the shift are clock times; see `Driver`."""

    clock_s: Array  # within the period
    change_s: Array  # infinite where none is near
    shift_s: Array


def read_clocks(zone: ZoneInfo, period_s: float, instants_s: Array) -> Clocks:
    offset_s, change_s, shift_s = np.empty((3, len(instants_s)))
    eras = instants_s // ERA_S
    for era in set(eras.tolist()):
        within, (changes_s, offsets_s, shifts_s) = eras == era, _changes(zone, int(era))
        next_change = changes_s.searchsorted(instants_s[within], "right")
        offset_s[within], shift_s[within] = offsets_s[next_change], shifts_s[next_change]
        change_s[within] = changes_s[next_change]
    clock_s = (instants_s + offset_s - FIRST_MONDAY_S) % period_s
    return Clocks(clock_s, change_s - instants_s + clock_s, shift_s % period_s)


def steady_offsets(
    zone: ZoneInfo, from_s: float, until_s: float
) -> Iterator[tuple[float, float, float]]:
    """Cut a span into parts in which the clocks don't change. Yield each with its UTC offset."""
    while from_s < until_s:
        era = int(from_s // ERA_S)
        changes_s, offsets_s, _ = _changes(zone, era)
        next_change = changes_s.searchsorted(from_s, "right")
        last_s = min(changes_s.item(next_change), (era + 1) * ERA_S, until_s)
        yield from_s, last_s, offsets_s.item(next_change)
        from_s = last_s


@lru_cache(maxsize=256)
def _changes(zone: ZoneInfo, era: int) -> tuple[Array, Array, Array]:
    """Return the changes' instants and then infinity, the offset before each, and its step."""
    offset_at = partial(_offset_s, zone)
    changes_s, offsets_s = [], [offset_at(era * ERA_S)]
    for day_s in range(era * ERA_S, (era + 1) * ERA_S + LOOK_AHEAD_S, DAY_S):
        if (offset_s := offset_at(day_s + DAY_S)) != offsets_s[-1]:
            day = range(day_s, day_s + DAY_S)
            changes_s.append(day_s + bisect_left(day, True, key=lambda s: offset_at(s) == offset_s))
            offsets_s.append(offset_s)
    return np.append(changes_s, np.inf), np.array(offsets_s), np.append(np.diff(offsets_s), 0.0)


def _offset_s(zone: ZoneInfo, instant_s: int) -> float:
    offset = datetime.fromtimestamp(instant_s, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
