"""The watched trips in memory, and the work that changes of traffic make for them.

A trip is *reviewed* when an arc of its route changes, which is quick unless a leg needs a new path.
Its legs are *surveyed* for obstacles when one of those changes, and after each search. A new trip
gets both, so it doesn't matter what has happened since it was answered.

New speeds concern nearly every trip, and may open a better way anywhere. They call for a *sweep*,
which reviews and surveys all. Sweeps are paced, so that a stream of small batches costs no more
than a feed, and they yield to the work that a disruption makes.
"""

import logging
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np
from redis import RedisError

from cflat.errors import CflatError, StoreError
from cflat.metric.in_force import Entry
from cflat.metric.network import Network
from cflat.runtime.budget import OverBudgetError, checking, processor_s
from cflat.runtime.jit import Array
from cflat.search.hierarchy.following import content_with_estimates
from cflat.store.errors import DamagedError
from cflat.store.manifest import Blob
from cflat.trips.engine import Engine
from cflat_services.runtime.leader import PoisonError
from cflat_services.transport.messages import InternalError, refusal
from cflat_services.transport.positions import Sighting
from cflat_services.watcher import review
from cflat_services.watcher.causes import lifted_speeds
from cflat_services.watcher.following import follow_vehicle
from cflat_services.watcher.index import ArcIndex
from cflat_services.watcher.obstacles import Surveyor
from cflat_services.watcher.review import Revision
from cflat_services.watches.watch import Key, Watch

log = logging.getLogger(__name__)

RESURVEY_S = 60.0  # for a trip whose obstacles are in doubt
POSTPONED_S = 5.0
SWEEP_S_PER_TRIP, SWEEP_S_PER_VIA = 0.002, 0.0005  # from the start of one sweep to the next's
SWEEP_S_PER_EDGE = 2e-6  # at least, since each sweep begins with a customization
REVIEWS_PER_SURVEY = 256  # so that a flood of changes doesn't starve the surveys
TASKS_PER_SWEPT = 8  # nor a sweep
TASK_S = 5.0  # of processor time, after which a trip is given up
SEARCH_S = 0.25  # no more counts for one search, which may have had to wait for new potentials

Queue = OrderedDict[Key, None]


class Fleet:
    """`open_network` returns the network on which a trip was answered, and the trip, migrated.

    Each piece of work on a trip is done within `attempt`, which may refuse it with an error.
    """

    def __init__(
        self,
        engine: Engine,
        traffic: int,
        open_network: Callable[[Watch], tuple[Network, Watch]],
        attempt: Callable[[Key, str], AbstractContextManager[None]],
    ) -> None:
        self._engine, self._traffic, self._open_network = engine, traffic, open_network
        self._surveyors, self._attempt = {engine: Surveyor(engine)}, attempt
        self._postponed: dict[Key, float] = {}  # until the store may have their network again
        self._watches: dict[Key, Watch] = {}
        self._routes, self._obstacles = ArcIndex[Key](), ArcIndex[Key]()
        self._to_review, self._to_survey = Queue(), Queue()
        self._to_sweep, self._has_new_speeds, self._next_sweep_s = Queue(), False, 0.0
        self._swept_at_s = math.inf  # when the latest sweep began
        self._speeds_end_s = -math.inf  # of all that have come or gone
        # The speeds that went before the latest sweep began, and those since, to be named as causes
        self._lifted_before, self._lifted = list[Entry](), list[Entry]()
        self._by_vehicle: dict[str | None, set[Key]] = {}
        self._sightings: dict[Key, Sighting] = {}  # for their trips' next reviews
        self._elsewhere = set[Blob]()  # other networks that trips are on
        self._resurvey_s: dict[Key, float] = {}
        self._reviews_in_a_row = self._tasks_since_sweeping = 0

    def __len__(self) -> int:
        return len(self._watches)

    def __contains__(self, key: Key) -> bool:
        return key in self._watches

    def __getitem__(self, key: Key) -> Watch:
        return self._watches[key]

    @property
    def backlog(self) -> int:
        to_sweep = len(self._watches) if self._has_new_speeds else len(self._to_sweep)
        return len(self._to_review) + len(self._to_survey) + to_sweep

    @property
    def is_busy(self) -> bool:
        """Unlike the backlog, this leaves out a sweep that is not yet due."""
        return bool(self._to_review or self._to_survey or self._to_sweep)

    def networks(self) -> set[Blob]:
        """Return the present ones, and those from which trips may have yet to move."""
        if not (self._to_review or self._postponed):
            self._elsewhere.clear()
        return {*self._engine.snapshot.manifest.network_blobs, *self._elsewhere}

    def add(self, key: Key, watch: Watch) -> None:
        self.remove(key)
        self._watches[key], self._to_review[key], self._to_survey[key] = watch, None, None
        self._by_vehicle.setdefault(watch.told.request.vehicle_id, set()).add(key)
        if self._is_on_this_map(watch):
            self._routes.put(key, watch.arcs)
        else:
            self._elsewhere.update(watch.told.network.blobs)

    def remove(self, key: Key) -> None:
        if watch := self._watches.get(key):
            trips = self._by_vehicle[vehicle := watch.told.request.vehicle_id]
            trips.remove(key)
            if not trips:
                del self._by_vehicle[vehicle]
        queues = self._to_review, self._to_survey, self._to_sweep
        for held in (self._watches, self._resurvey_s, self._postponed, self._sightings, *queues):
            held.pop(key, None)
        self._routes.remove(key)
        self._obstacles.remove(key)

    def sight(self, sighting: Sighting) -> None:
        for key in self._by_vehicle.get(sighting.vehicle_id, ()):
            self._sightings[key], self._to_review[key] = sighting, None

    def follow(self, engine: Engine, traffic: int) -> None:
        """Go on under a later engine, and queue the trips that the difference concerns."""
        earlier, self._engine, self._traffic = self._engine, engine, traffic
        if engine is earlier:
            return
        if not self.backlog:
            self._lifted_before, self._lifted = [], []
        self._lifted += lifted_speeds(earlier.traffic, engine.traffic)
        earlier_surveyor = self._surveyors[earlier]
        self._surveyors = {engine: self._new_surveyor(engine)}
        is_renamed = engine.snapshot.manifest.names != earlier.snapshot.manifest.names
        if engine.network is not earlier.network or is_renamed:
            for key, watch in list(self._watches.items()):
                self.add(key, watch)
            return
        changed = engine.traffic.changed_arcs(earlier.traffic)
        is_changed = np.zeros(engine.network.arc_count, bool)
        is_changed[changed] = True
        # Those that get there first have the least time to turn off.
        touched = self._routes.find(changed)
        touched.sort(key=lambda key: _reaches_s(self._watches[key], is_changed))
        self._to_review.update(dict.fromkeys(touched))
        for key in self._obstacles.find(changed):
            self._to_survey[key] = None
            self._to_survey.move_to_end(key, last=False)  # these are likely to bring an update
        if others := self._surveyors[engine].speeds.items() ^ earlier_surveyor.speeds.items():
            self._speeds_end_s = max(self._speeds_end_s, *(ends_s for _, ends_s in others))
            self._has_new_speeds = True

    def work(self, present_s: float) -> Iterator[tuple[Key, Revision | None]]:
        """Attend to one trip after another, for as long as the caller goes on."""
        for key in [key for key, due_s in self._resurvey_s.items() if due_s <= present_s]:
            self._to_survey[key] = None
        for key in [key for key, due_s in self._postponed.items() if due_s <= time.monotonic()]:
            self.add(key, self._watches[key])
        if self._has_new_speeds and not self._to_sweep and self._next_sweep_s <= time.monotonic():
            self._to_sweep, self._has_new_speeds = Queue.fromkeys(self._watches), False
            self._lifted_before, self._lifted = self._lifted, []
            stops = sum(len(watch.timetables) - 1 for watch in self._watches.values())
            pause_s = SWEEP_S_PER_TRIP * len(self._watches) + SWEEP_S_PER_VIA * stops
            least_s = SWEEP_S_PER_EDGE * self._engine.network.edge_count if self._watches else 0.0
            self._swept_at_s = time.monotonic()
            self._next_sweep_s = self._swept_at_s + max(pause_s, least_s)
        while self.is_busy:
            key, task = self._next_task()
            watch = self._watches[key]
            is_on = present_s < watch.ends_s or key in self._sightings
            try:
                with (
                    self._attempt(key, task.__name__),
                    checking(_Budget().check),
                    content_with_estimates(self._swept_at_s),  # newer speeds get their own sweep
                ):
                    revision = task(key, watch, present_s) if is_on else None
            except RedisError:
                raise
            except Exception as error:
                revision = _given_up(watch, error)
            if revision:
                self._apply(key, watch, revision.watch)
            yield key, revision

    def _is_on_this_map(self, watch: Watch) -> bool:
        return watch.told.is_on(self._engine.snapshot)

    def _engine_of(self, watch: Watch) -> Engine:
        return self._engine.for_vehicle(watch.told.request.vehicle)

    def _new_surveyor(self, engine: Engine) -> Surveyor:
        return Surveyor(engine, [*self._lifted_before, *self._lifted])

    def _next_task(self) -> tuple[Key, Callable[[Key, Watch, float], Revision | None]]:
        self._tasks_since_sweeping += 1
        is_idle = not (self._to_review or self._to_survey)
        if self._to_sweep and (is_idle or self._tasks_since_sweeping > TASKS_PER_SWEPT):
            (key, _), self._tasks_since_sweeping = self._to_sweep.popitem(last=False), 0
            self._watches[key] = _doubting(self._watches[key], self._speeds_end_s)
            self._to_survey[key] = None
            if key not in self._to_review:
                return key, self._sweep
            del self._to_review[key]
            return key, self._review
        if self._to_survey and (
            not self._to_review or self._reviews_in_a_row >= REVIEWS_PER_SURVEY
        ):
            key = next(iter(self._to_survey))
            if key not in self._to_review:  # a survey relies on the timetable
                del self._to_survey[key]
                self._reviews_in_a_row = 0
                return key, self._survey
        else:
            key = next(iter(self._to_review))
        del self._to_review[key]
        self._reviews_in_a_row += 1
        return key, self._review

    def _review(self, key: Key, watch: Watch, present_s: float) -> Revision | None:
        engine, sighting = self._engine_of(watch), self._sightings.pop(key, None)
        if self._is_on_this_map(watch):
            if sighting and (moved := self._follow(key, sighting, present_s)):
                return moved
            if review.may_leave_later(watch, present_s):
                self._to_survey[key] = None
            return review.review_route(engine, self._traffic, self._watches[key], present_s)
        try:
            old, watch = self._open_network(watch)
        except DamagedError:
            raise StoreError("its map is no longer in the store; send its request again") from None
        except StoreError:
            self._postponed[key] = time.monotonic() + POSTPONED_S
            self._to_survey.pop(key, None)
            return None
        if self._is_on_this_map(watch):  # it only needed migrating
            return review.review_route(engine, self._traffic, watch, present_s) or Revision(watch)
        return review.move_to_new_map(engine, self._traffic, old, watch, present_s)

    def _follow(self, key: Key, sighting: Sighting, present_s: float) -> Revision | None:
        """Start the trip again from its vehicle's position, unless that is no news to it."""
        engine = self._engine_of(watch := self._watches[key])
        try:
            trail, where = follow_vehicle(engine, watch, sighting, present_s)
        except CflatError:  # one bad position doesn't end a watch
            return None
        watch = self._watches[key] = watch._replace(trail=trail)
        if where is None:
            return None
        return review.replanned(engine, self._traffic, watch, where, present_s, review.POSITION)

    def _sweep(self, key: Key, watch: Watch, present_s: float) -> Revision | None:
        """Times that have moved too little to tell stay in memory: a successor works them out.

        Or else each feed would write every trip to Redis and to the store.
        """
        revision = self._review(key, watch, present_s)
        if revision and revision.watch and revision.watch.told is watch.told:
            self._watches[key] = revision.watch
            return None
        return revision

    def _survey(self, key: Key, watch: Watch, present_s: float) -> Revision | None:
        self._resurvey_s.pop(key, None)
        if (engine := self._engine_of(watch)) not in self._surveyors:
            self._surveyors[engine] = self._new_surveyor(engine)
        first = watch.leg_at(present_s)
        least_s = review.least_gain_s(watch, first)
        obstacles, gain_s = self._surveyors[engine].survey(watch, self._traffic, least_s, present_s)
        watch = self._watches[key] = watch._replace(obstacles=obstacles)
        self._obstacles.put(key, np.concatenate([each.arcs for each in obstacles[first:]]))

        may_leave_later = review.may_leave_later(watch, present_s)
        doubtful_from_s = min(each.doubtful_from_s for each in obstacles[first:])
        if may_leave_later:
            self._resurvey_s[key] = present_s + RESURVEY_S
        elif doubtful_from_s < math.inf:
            self._resurvey_s[key] = max(doubtful_from_s, present_s + RESURVEY_S)
        if may_leave_later or gain_s >= least_s:
            return review.better_way(engine, self._traffic, watch, present_s)
        return None

    def _apply(self, key: Key, before: Watch, after: Watch | None) -> None:
        if after is None:
            self.remove(key)
            return
        self._watches[key], self._to_survey[key] = after, None
        if after.told is not before.told:
            self._routes.put(key, after.arcs)


class _Budget:
    """What one piece of work on one trip may cost the others."""

    def __init__(self) -> None:
        self._read_s, self._left_s = processor_s(), TASK_S

    def check(self) -> None:
        before_s, self._read_s = self._read_s, processor_s()
        self._left_s -= min(self._read_s - before_s, SEARCH_S)
        if self._left_s < 0:
            raise OverBudgetError(
                f"planning the trip again takes over {TASK_S:g} s; watch fewer stops at a time"
            )


def _reaches_s(watch: Watch, is_wanted: Array) -> float:
    times_s = (each.reaches_s(is_wanted) for each in watch.timetables)
    return next((each for each in times_s if each < math.inf), math.inf)


def _doubting(watch: Watch, until_s: float) -> Watch:
    """Outdate the surveys of the legs that begin before an instant."""
    pairs = zip(watch.obstacles, watch.timetables, strict=True)
    return watch._replace(
        obstacles=tuple(own.outdated() if leg.depart_s < until_s else own for own, leg in pairs)
    )


def _given_up(watch: Watch, error: Exception) -> Revision:
    """No trip, whatever it holds, costs the others their updates."""
    if isinstance(error, PoisonError):
        log.error("gave up on watching %r: %s", watch.told.request.id, error)
        error = InternalError(f"the watcher gave up on this trip: {error}")
    elif not isinstance(error, CflatError):
        log.error("could not watch %r", watch.told.request, exc_info=error)
        error = InternalError("the watcher failed on this trip; send its request again")
    return Revision(None, refusal(watch.told.request.id, error, update=True, watched=False))
