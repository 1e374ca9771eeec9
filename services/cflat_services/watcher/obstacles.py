"""What keeps a trip from a better way.

Route the trip under the speeds alone, and add the disruptions that would hinder that route. Route
it again with these, and so on, until the route is no longer better than the trip's own. The
disruptions that were added are then enough to rule out every better way. So whatever becomes of
the others, no better way opens until one of these changes, or a speed does.

A *speed* is a batch of live speeds, or a disruption that sets one. Only those can make a road
quicker than is typical.

Most trips need one round: their own route is as good as any.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry
from cflat.runtime.jit import Array
from cflat.trips.avoid import sized
from cflat.trips.engine import Engine
from cflat.trips.query import RouteQuery
from cflat.trips.routing import find_route
from cflat.trips.timetable import hindering_arcs
from cflat_services.replies.fields import size_of
from cflat_services.watches.watch import Watch

MAX_ROUNDS = 8  # each but the first may take an exact search
ENGINES_KEPT = 16


class Obstacles(NamedTuple):
    arcs: Array  # where the better ways are hindered
    rule_out_better: bool  # if not, only routing the trip tells whether there is a better way
    # From when a better way may open although none of the arcs changes
    doubtful_from_s: float


class Surveyor:
    """Finds obstacles under one engine's traffic."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        entries = engine.traffic.disruptions
        self.speeds = frozenset(id(each) for each in entries if _is_speed(each))
        self.hindrances = {
            number: each
            for number, each in enumerate(entries)
            if isinstance(each, Matched) and not _is_speed(each)
        }
        # Many trips go round the same few disruptions.
        self._engine_with = lru_cache(ENGINES_KEPT)(partial(_with_only, engine))

    def obstacles(self, watch: Watch, ahead: RouteQuery) -> Obstacles:
        size, ahead = size_of(watch.told.request.size), ahead._replace(include=())
        chosen, arcs, quickest_s = frozenset[int](), np.empty(0, np.int32), math.inf
        for _ in range(MAX_ROUNDS):
            (leg,) = find_route(sized(self._engine_with(chosen), size), ahead).legs
            quickest_s = min(quickest_s, leg.drive.arrive_s - ahead.instant_s)
            stops_short = leg.end.stop != watch.told.end.stop
            if is_ruled_out := not watch.is_beaten_by(leg.drive.arrive_s, stops_short):
                break
            hindering = hindering_arcs(self._engine, leg.drive.timetable(ahead.max_wait_s))
            arcs, more = np.union1d(arcs, hindering), self._hindrances_on(hindering) - chosen
            chosen |= more
            if not more or len(chosen) == len(self.hindrances):
                break
        else:
            return Obstacles(arcs, False, -math.inf)

        doubtful_from_s = math.inf
        if chosen and not watch.has_route:
            # A closure becomes passable by itself, once its end is near enough to wait for.
            first_end_s = min(self._next_end_s(each, ahead.instant_s) for each in chosen)
            passable_s = first_end_s - watch.timetable.max_wait_s
            doubtful_from_s = max(passable_s - quickest_s, ahead.instant_s)
        traffic = self._engine.traffic
        if not leg.drive.is_found and (traffic.standing or len(traffic.layer.standstills)):
            doubtful_from_s = ahead.instant_s  # what bars it may end without any report
        return Obstacles(arcs, is_ruled_out, doubtful_from_s)

    def _next_end_s(self, number: int, instant_s: float) -> float:
        window = self.hindrances[number].next_window(self._engine.network.zone, instant_s)
        return window[1] if window else self.hindrances[number].ends_s

    def _hindrances_on(self, arcs: Array) -> set[int]:
        events = self._engine.traffic.overlay.events
        return self.hindrances.keys() & events["disruption"][np.isin(events["arc"], arcs)].tolist()


def _is_speed(entry: Entry) -> bool:
    return not isinstance(entry, Matched) or (entry.speed_kmh is not None and not entry.is_limit)


def _with_only(engine: Engine, chosen: frozenset[int]) -> Engine:
    """Keep the speeds, and some of the other disruptions."""
    entries = engine.traffic.disruptions
    kept = [each for number, each in enumerate(entries) if number in chosen or _is_speed(each)]
    return engine if len(kept) == len(entries) else Engine(engine.snapshot, kept, engine)
