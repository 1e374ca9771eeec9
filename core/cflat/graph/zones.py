"""Several time zones in one map, on the one clock that a search has.

Searches read the *main* zone's clock, and the other zones' functions are shifted onto it. Arizona
has no summer time and New Mexico has, so that shift may change through the year. A *season* is one
set of differences from the main clock. Where there are several, the period has a block for each.
A block repeats the local period for a week more, so that no trip runs out of it, and a change of
season is a change of the clocks that leads into another block.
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
# A trip knows of one change. So changes that sweep across the zones within this long count as one.
SWEEP_S = DAY_S

Season = tuple[int, ...]  # per zone, the seconds by which it is ahead of the main one


class Zones(NamedTuple):
    listed: tuple[ZoneInfo, ...]  # the main one first
    seasons: tuple[Season, ...] = ((0,),)

    @classmethod
    def foreseen(cls, listed: Sequence[ZoneInfo], from_s: float) -> Self:
        """Find the seasons from an instant on. Of too many, keep those that last longest."""
        lasts_s = Counter[Season]()
        for first_s, last_s, _, season in _spans(listed, from_s - WEEK_S, from_s + FORESEEN_S):
            if last_s - first_s >= SWEEP_S:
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
        if len(self.seasons) == 1:
            return read_clocks(self.listed[0], period_s, instants_s)
        local_period_s = self.local_period_s(period_s)

        def reading_s(at_s: Array, offset_s: Array, season: Array) -> Array:
            within_s = (at_s + offset_s - FIRST_MONDAY_S) % local_period_s
            return season * self.block_s(local_period_s) + within_s

        clock_s, change_s, shift_s = np.zeros((3, len(instants_s)))
        eras = instants_s // ERA_S
        for era in set(eras.tolist()):
            own, (from_s, offsets_s, seasons) = np.flatnonzero(eras == era), _states(self, int(era))
            state = from_s.searchsorted(instants_s[own], "right") - 1
            clock_s[own] = reading_s(instants_s[own], offsets_s[state], seasons[state])
            change_s[own] = from_s[state + 1] - instants_s[own] + clock_s[own]
            changes = state + 1 < len(seasons)
            own, after = own[changes], state[changes] + 1
            landing_s = reading_s(from_s[after], offsets_s[after], seasons[after])
            shift_s[own] = np.round(landing_s - change_s[own]) % period_s
        return Clocks(clock_s, change_s, shift_s)


@lru_cache(maxsize=256)
def _states(zones: Zones, era: int) -> tuple[Array, Array, Array]:
    """Return when each state begins and then infinity, its main UTC offset, and its season.

    Differences that no season has, as after a change of the law, get the nearest.
    """
    span_s = era * ERA_S - WEEK_S, (era + 1) * ERA_S + LOOK_AHEAD_S
    from_s, states = list[float](), list[tuple[float, int]]()
    for first_s, _, offset_s, season in _spans(zones.listed, *span_s):
        state = offset_s, int(np.abs(np.subtract(zones.seasons, season)).sum(axis=1).argmin())
        if states and first_s - from_s[-1] < SWEEP_S:
            states[-1] = state
        elif not states or state != states[-1]:
            from_s.append(first_s)
            states.append(state)
    offsets_s, seasons = np.array(states).T
    return np.append(from_s, np.inf), offsets_s, seasons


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
