"""What keeps a trip from a better way.

Route the trip as if there were no disruptions, and add those that would hinder that route. Route it
again under these alone, and so on, until the route is no longer better than the trip's own. The
disruptions that were added are then enough to rule out every better way. So whatever becomes of
the others, no better way opens until one of these changes.

A batch of live speeds is added with the newer ones of its series, which hide parts of it. It can
change on any one of its arcs, and those are too many to list, so new speeds call for a new look.

Most trips need one round: their own route is as good as any.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cflat.metric.in_force import Entry
from cflat.metric.speeds import SpeedBatch
from cflat.runtime.jit import Array
from cflat.trips.engine import Engine
from cflat.trips.query import RouteQuery
from cflat.trips.timetable import hindering_arcs
from cflat_services.watches.watch import Watch, route_and_watch

MAX_ROUNDS = 8  # each but the first may take an exact search
ENGINES_KEPT = 16


class Obstacles(NamedTuple):
    arcs: Array  # where the better ways are hindered
    rule_out_better: bool  # if not, only routing the trip tells whether there is a better way
    # From when a better way may open although none of the arcs changes
    doubtful_from_s: float
    has_speeds: bool  # live speeds are among them


class Surveyor:
    """Finds obstacles under one engine's traffic."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        entries = enumerate(engine.traffic.disruptions)
        self._batches = {number: each for number, each in entries if type(each) is SpeedBatch}
        # Many trips go round the same few disruptions.
        self._engine_with = lru_cache(ENGINES_KEPT)(
            lambda chosen: Engine(
                engine.snapshot, [engine.traffic.disruptions[each] for each in chosen], engine
            )
        )

    def has_same_speeds(self, other: "Surveyor") -> bool:
        return set(self._batches.values()) == set(other._batches.values())

    def obstacles(self, watch: Watch, ahead: RouteQuery) -> Obstacles:
        disruptions = self._engine.traffic.disruptions
        request, ahead = watch.told.request, ahead._replace(include=())
        chosen, arcs, quickest_s = frozenset[int](), np.empty(0, np.int32), math.inf
        for _ in range(MAX_ROUNDS):
            _, rival = route_and_watch(
                self._engine_with(chosen), request, ahead, watch.told.traffic
            )
            quickest_s = min(quickest_s, rival.told.arrive_s - ahead.instant_s)
            if is_ruled_out := not watch.is_beaten_by(rival):
                break
            hindering = hindering_arcs(self._engine, rival.timetable)
            arcs, more = np.union1d(arcs, hindering), self._disruptions_on(hindering) - chosen
            chosen |= more
            if not more or len(chosen) == len(disruptions):
                break
        else:
            return Obstacles(arcs, False, -math.inf, self._has_speeds(chosen))

        doubtful_from_s = math.inf
        if chosen and not watch.has_route:
            # A closure becomes passable by itself, once its end is near enough to wait for.
            first_end_s = min(
                self._next_end_s(disruptions[each], ahead.instant_s) for each in chosen
            )
            passable_s = first_end_s - watch.timetable.max_wait_s
            doubtful_from_s = max(passable_s - quickest_s, ahead.instant_s)
        if not rival.has_route and self._engine.traffic.standing:
            doubtful_from_s = ahead.instant_s  # the map's own rules may be what bars it
        return Obstacles(arcs, is_ruled_out, doubtful_from_s, self._has_speeds(chosen))

    def _next_end_s(self, entry: Entry, instant_s: float) -> float:
        if isinstance(entry, SpeedBatch):
            return entry.ends_s
        window = entry.next_window(self._engine.network.zone, instant_s)
        return window[1] if window else entry.ends_s

    def _has_speeds(self, chosen: frozenset[int]) -> bool:
        return not chosen.isdisjoint(self._batches)

    def _disruptions_on(self, arcs: Array) -> set[int]:
        events = self._engine.traffic.overlay.events
        numbers = events["disruption"][np.isin(events["arc"], arcs)]
        found = set(numbers[numbers < len(self._engine.traffic.disruptions)].tolist())
        live = self._engine.traffic.overlay.live
        slots = live.speeds["slot"][np.isin(live.speeds["arc"], arcs)]
        found |= set(live.windows["disruption"][slots].tolist())
        batches = [self._batches[number] for number in found & self._batches.keys()]
        return found | {
            number
            for number, each in self._batches.items()
            if any(each.series == old.series for old in batches)
        }
