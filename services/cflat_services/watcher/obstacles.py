"""What keeps a leg from a better way.

Route the leg under the speeds alone, and add the disruptions that would hinder that route. Route
it again with these, and so on, until the route is no longer better than the leg's own. The
disruptions that were added are then enough to rule out every better way. So whatever becomes of
the others, no better way opens until one of these changes, or a speed does.

A *speed* is a batch of live speeds, or a disruption that sets one. Only those can make a road
quicker than is typical.

Most legs need one round: their own route is as good as any.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial

import numpy as np

from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.runtime.jit import Array
from cflat.trips.avoid import sized
from cflat.trips.drive import NO_ARCS, Drive, Planner
from cflat.trips.engine import Engine
from cflat.trips.kept import SAME_S
from cflat.trips.onward import arrival, drive_on
from cflat.trips.timetable import ROUNDING_S, hindering_arcs
from cflat_schemas import Request
from cflat_services.replies.fields import avoid_of, size_of
from cflat_services.watcher.causes import is_speed
from cflat_services.watcher.whereabouts import Whereabouts, by_the_clock
from cflat_services.watches.planning import known_of
from cflat_services.watches.watch import CLEAR, Flaws, Obstacles, Watch

MAX_ROUNDS = 8  # each but the first may take an exact search
ENGINES_KEPT = 16


class Surveyor:
    """Finds obstacles under one engine's traffic.

    `lifted` are speeds that have lately gone. One that lay on a better way was an obstacle too.
    """

    def __init__(self, engine: Engine, lifted: Sequence[Entry] = ()) -> None:
        self._engine, self._lifted = engine, lifted
        entries = engine.traffic.disruptions
        self.speeds = {id(each): each.ends_s for each in entries if is_speed(each)}
        self._hindrances = {
            number: each
            for number, each in enumerate(entries)
            if isinstance(each, Matched) and not is_speed(each)
        }
        # Many trips go round the same few disruptions.
        self._engine_with = lru_cache(ENGINES_KEPT)(partial(_with_only, engine))

    def survey(
        self, watch: Watch, traffic: int, least_gain_s: float, present_s: float
    ) -> tuple[tuple[Obstacles, ...], float]:
        """Survey the legs ahead that are in doubt. Also return what routing them may gain."""
        found, first, gain_s = list(watch.obstacles), watch.leg_at(present_s), 0.0
        if first < len(found) - 1:
            least_gain_s = SAME_S  # small gains on several legs add up
        for number in range(first, len(found)):
            if found[number].is_clear:
                continue
            leg, timetable = watch.told.legs[number], watch.timetables[number]
            # A later departure may find a route where this very traffic has left none.
            has_waited = leg.flaws.is_missing and timetable.depart_s < present_s - SAME_S
            is_fresh = leg.traffic == traffic and not has_waited
            is_driven = 0 < timetable.first_ahead(present_s) == len(timetable.passages)
            if is_driven or not leg.searched:
                found[number] = CLEAR
            elif is_fresh and not (self._hindrances or leg.flaws.is_missing):
                found[number] = CLEAR  # its path is the answer to these very speeds
            else:
                where = by_the_clock(self._engine, watch, present_s, number)
                found[number] = self.obstacles(least_gain_s, watch, where)
                gain_s += 0.0 if is_fresh else found[number].gain_s
        return tuple(found), gain_s

    def obstacles(self, least_gain_s: float, watch: Watch, where: Whereabouts) -> Obstacles:
        """Survey one leg, from where it is ahead. A way that gains less counts as no better."""
        request, leg = watch.told.request, watch.told.legs[where.leg]
        max_wait_s = watch.timetables[where.leg].max_wait_s
        chosen, arcs, quickest_s = frozenset[int](), NO_ARCS, math.inf
        doubtful_from_s, lifted = math.inf, list[Entry]()
        for _ in range(MAX_ROUNDS):
            planner = _planner(self._engine_with(chosen), request)
            ends = where.start.stop, leg.ends[1].stop
            _, drive = drive_on(planner, where.arrived, *ends, where.depart_s)
            quickest_s = min(quickest_s, drive.duration_s)
            if (gain_s := _gain_s(drive, watch, where.leg)) < least_gain_s:
                gain_s = 0.0
                break
            lifted += self._lifted_on(drive.path.arcs)
            hindering = hindering_arcs(self._engine, drive.timetable(max_wait_s))
            arcs, more = np.union1d(arcs, hindering), self._hindrances_on(hindering) - chosen
            chosen |= more
            if not more or len(chosen) == len(self._hindrances):
                break
        else:
            doubtful_from_s = -math.inf

        if chosen and leg.flaws.is_missing:
            # A closure becomes passable by itself, once its end is near enough to wait for.
            first_end_s = min(self._next_end_s(each, where.depart_s) for each in chosen)
            doubtful_from_s = min(doubtful_from_s, first_end_s - max_wait_s - quickest_s)
        traffic = self._engine.traffic
        if not drive.is_found and (traffic.standing or len(traffic.layer.standstills)):
            doubtful_from_s = where.depart_s  # what bars it may end without any report
        # What has gone is remembered until the leg is routed again, since it is then the cause.
        hindrances = map(self._hindrances.__getitem__, chosen)
        known = known_of([*hindrances, *lifted], watch.obstacles[where.leg].known)
        return Obstacles(arcs, gain_s, doubtful_from_s, known)

    @cached_property
    def _lifted_at(self) -> Array:
        """For each arc, the number of the last lifted speed on it, or -1."""
        network = self._engine.network
        numbers = np.full(network.arc_count, -1, np.int32)
        for number, each in enumerate(self._lifted):
            arcs = each.arcs(network) if isinstance(each, Matched) else each.arcs_on(network)[1]
            numbers[arcs] = number
        return numbers

    def _lifted_on(self, arcs: Array) -> list[Entry]:
        numbers = np.unique(self._lifted_at[arcs]).tolist() if self._lifted else []
        return [self._lifted[number] for number in numbers if number >= 0]

    def _next_end_s(self, number: int, instant_s: float) -> float:
        window = self._hindrances[number].next_window(self._engine.network.zones, instant_s)
        return window[1] if window else self._hindrances[number].ends_s

    def _hindrances_on(self, arcs: Array) -> set[int]:
        events = self._engine.traffic.overlay.events
        return self._hindrances.keys() & events["disruption"][np.isin(events["arc"], arcs)].tolist()


def _planner(engine: Engine, request: Request) -> Planner:
    engine = sized(engine, size_of(request.size))
    landmarks = engine.settled_landmarks(request.landmarks, exact=request.mode == "exact")
    max_wait_s = DEFAULT_MAX_WAIT_S if request.max_wait_s is None else request.max_wait_s
    return Planner(engine, landmarks, max_wait_s, avoid_of(request.avoid))


def _gain_s(drive: Drive, watch: Watch, number: int) -> float:
    """A way that is better, and arrives facing elsewhere, may gain any time on the next leg."""
    leg, *later = watch.told.legs[number : number + 2]
    if not drive.is_found or Flaws.of(drive) != leg.flaws:
        return math.inf if Flaws.of(drive) < leg.flaws else -math.inf
    gain_s = watch.arrives_s(number) - drive.arrive_s
    if gain_s > ROUNDING_S and later and later[0].searched and drive.live.network.has_turn_costs:
        arrived = arrival(drive, leg.ends[1].stop)
        return math.inf if arrived and arrived != later[0].searched.arrived else gain_s
    return gain_s


def _with_only(engine: Engine, chosen: frozenset[int]) -> Engine:
    """Keep the speeds, and some of the other disruptions."""
    entries = engine.traffic.disruptions
    kept = [each for number, each in enumerate(entries) if number in chosen or is_speed(each)]
    return engine if len(kept) == len(entries) else Engine(engine.snapshot, kept, engine)
