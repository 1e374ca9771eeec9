"""Several time zones in one map, on the one clock that a search has.

Searches read the *main* zone's clock, and the other zones' functions are shifted onto it. Arizona
has no summer time and New Mexico has, so that shift may change through the year. A *season* is one
set of differences from the main clock. Where there are several, the period has a block for each.
A block repeats the local period for a week more, so that no trip runs out of it, and a change of
season is a change of the clocks that leads into another block.

Zones may change their clocks one after another, as in the United States. The old reading is then
right for a zone until its own change, and the new reading from there on. So a trip keeps the old
one, and each road adds the shift from its own zone's change.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from cflat.graph.local_time import (
    ERA_S,
    FIRST_MONDAY_S,
    LOOK_AHEAD_S,
    Clocks,
    read_clocks,
    steady_offsets,
)
from cflat.graph.period import DAY_S, WEEK_S
from cflat.runtime.jit import Array

MAX_ZONES = 256
MAX_SEASONS = 4
FORESEEN_S = 730 * DAY_S  # over which seasons are looked for
# A trip knows of one change of the clocks. Zones that follow within this long share in it.
STEADY_S = DAY_S

Season = tuple[int, ...]  # per zone, the seconds by which it is ahead of the main one


class _Era(NamedTuple):
    """Its states, in each of which all clocks are steady, and the changes between them."""

    offset_s: Array  # of the main zone, from UTC
    season: Array
    until_s: Array  # when the first zone changes, and infinite for the last state
    changes_s: Array  # by change and zone
    settled_s: Array  # per change: when the last zone has changed


class Zones(NamedTuple):
    listed: tuple[ZoneInfo, ...]  # the main one first
    seasons: tuple[Season, ...] = ((0,),)

    @classmethod
    def foreseen(cls, listed: Sequence[ZoneInfo], from_s: float) -> Self:
        """Find the seasons from an instant on. Of too many, keep those that last longest."""
        lasts_s = Counter[Season]()
        for first_s, last_s, _, season in _spans(listed, from_s - WEEK_S, from_s + FORESEEN_S):
            if last_s - first_s >= STEADY_S:
                lasts_s[season] += round(last_s - first_s)
        return cls(tuple(listed), tuple(sorted(dict(lasts_s.most_common(MAX_SEASONS)))))

    @property
    def main(self) -> ZoneInfo:
        return self.listed[0]

    @property
    def keep_one_time(self) -> bool:
        return not any(map(any, self.seasons))

    def named(self, name: str) -> ZoneInfo:
        """Return the zone of that name, or the main one if the map lacks it."""
        return next((each for each in self.listed if each.key == name), self.main)

    def block_s(self, local_period_s: float) -> float:
        return local_period_s + WEEK_S if len(self.seasons) > 1 else local_period_s

    def local_period_s(self, period_s: float) -> float:
        return period_s / len(self.seasons) - WEEK_S if len(self.seasons) > 1 else period_s

    def clocks(self, period_s: float, instants_s: Array) -> Clocks:
        """While the zones change one after another, it is the old reading with the change due."""
        if len(self.listed) == 1:
            return read_clocks(self.main, period_s, instants_s)
        local_period_s = self.local_period_s(period_s)

        def reading_s(era: _Era, state: Array, at_s: Array) -> Array:
            within_s = (at_s + era.offset_s[state] - FIRST_MONDAY_S) % local_period_s
            return era.season[state] * self.block_s(local_period_s) + within_s

        clock_s, change_s, shift_s = np.zeros((3, len(instants_s)))
        numbers = instants_s // ERA_S
        for number in set(numbers.tolist()):
            own, era = np.flatnonzero(numbers == number), _era(self, int(number))
            at_s = instants_s[own]
            state = era.settled_s.searchsorted(at_s, "right")
            due_s = np.maximum(era.until_s[state], at_s)
            clock_s[own] = reading_s(era, state, at_s)
            change_s[own] = due_s - at_s + clock_s[own]
            own, state, due_s = (each[due_s < np.inf] for each in (own, state, due_s))
            shift_s[own] = np.round(reading_s(era, state + 1, due_s) - change_s[own]) % period_s
        return Clocks(clock_s, change_s, shift_s)

    def staggered_changes_s(self, era: int) -> Array:
        """Return a row of the zones' own instants for each change in which those differ."""
        own = _era(self, era)
        return own.changes_s[own.until_s[:-1] < own.settled_s]

    def readings_s(self, period_s: float, instant_s: float) -> Array:
        """Return the clock time at which each zone's functions stand at an instant."""
        clock_s, _, shift_s = self.clocks(period_s, np.array([instant_s]))
        changes_s = self.staggered_changes_s(int(instant_s // ERA_S))
        under_way = changes_s[instant_s < changes_s.max(axis=1)][:1]
        return clock_s + shift_s * (under_way <= instant_s).any(axis=0)


@lru_cache(maxsize=256)
def _era(zones: Zones, number: int) -> _Era:
    """Differences that no season has, as after a change of the law, get the nearest."""
    spans = list(_spans(zones.listed, number * ERA_S - WEEK_S, (number + 1) * ERA_S + LOOK_AHEAD_S))
    first_s, last_s, offset_s, ahead_s = map(np.array, zip(*spans, strict=True))
    steady, own_s = np.flatnonzero(last_s - first_s >= STEADY_S), offset_s[:, None] + ahead_s
    changes_s = np.empty((len(steady) - 1, len(zones.listed)))
    for change, (old, new) in enumerate(pairwise(steady)):
        has_changed = own_s[old + 1 : new + 1] == own_s[new]
        changes_s[change] = first_s[old + 1 + has_changed.argmax(axis=0)]
    season = np.abs(ahead_s[steady, None] - np.array(zones.seasons)).sum(axis=2).argmin(axis=1)
    until_s = np.append(last_s[steady[:-1]], np.inf)
    return _Era(offset_s[steady], season, until_s, changes_s, first_s[steady[1:]])


def _spans(
    zones: Sequence[ZoneInfo], from_s: float, until_s: float
) -> Iterator[tuple[float, float, float, Season]]:
    """Cut a span where any clock changes. Yield each part with its main UTC offset and season."""
    offsets_s: dict[float, dict[int, float]] = {}  # by instant, those of the zones that change
    for number, zone in enumerate(zones):
        before_s = None
        for first_s, _, offset_s in steady_offsets(zone, from_s, until_s):
            if offset_s != before_s:
                offsets_s.setdefault(first_s, {})[number] = before_s = offset_s
    present_s: dict[int, float] = {}
    for first_s, last_s in pairwise([*sorted(offsets_s), until_s]):
        present_s |= offsets_s[first_s]
        season = tuple(round(each - present_s[0]) for each in present_s.values())
        yield first_s, last_s, present_s[0], season
