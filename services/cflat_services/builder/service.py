"""A builder: an RQ worker that runs temporal CTRAP jobs and parts of builds, and matches traces.

A part of a build runs on a thread beside the loop, and halts between two landmarks while there is
a temporal job. So that job waits for no part, however long the part takes.
"""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from redis import RedisError
from rq import Queue
from rq.job import Job

from cflat.errors import StoreError
from cflat.store.errors import DamagedError
from cflat.store.store import Store
from cflat_services.jobs.dispatch import HOLDS
from cflat_services.jobs.orders import (
    BuildOrder,
    BuildResult,
    MatchOrder,
    MatchResult,
    Order,
    Result,
    read_traffic,
)
from cflat_services.jobs.patching import Patcher, pack_patches
from cflat_services.jobs.queues import BUILD, MATCH, TEMPORAL
from cflat_services.jobs.runner import GivenBackError, Runner
from cflat_services.replica.follower import Follower
from cflat_services.runtime.service import Service
from cflat_services.transport.bus import Bus

if TYPE_CHECKING:
    from cflat.building.parts import Maker
    from cflat_services.jobs.matching import BatchMatcher

log = logging.getLogger(__name__)

POLL_S = 0.1  # while a job runs
UPKEEP_S = 30.0
REOPEN_S = 8.0  # while no version has been whole
REST_S = 2.0  # from builds, after a part has failed, so that a faulty builder leaves them to others
FINISH_S = 2.0  # on leaving, a job has this long before it is given back


class Builder(Service):
    role = "builder"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._store, self._round = store, ""
        self._follower: Follower | None = None  # until a version is whole, like the next
        self._patcher: Patcher | None = None
        self._maker: Maker | None = None
        self._matcher: BatchMatcher | None = None
        self._damage: str | None = None  # which keeps it from opening its first version
        self._fault: str | None = None  # of the store, in the last job
        store.current()  # without which nothing can be built either
        self._open()
        # It doesn't fork: that would cost each job its mapped pages and its loaded kernels.
        self._rq = Runner(
            bus, self.name, {TEMPORAL: self.patch, BUILD: self.make, MATCH: self.match}
        )
        self._patching, self._building = threading.Thread(), threading.Thread()
        self._may_build, self._stop = threading.Event(), threading.Event()
        self._upkeep_s = self._rested_s = self._built_s = self._fault_s = time.monotonic()
        self._leaves_s = math.inf

    def facts(self) -> dict[str, Any]:
        unopened = self._follower.fault if self._follower else self._damage
        return {HOLDS: list(self._rq.in_hand), "fault": unopened or self._fault}

    def run(self, stop: threading.Event) -> None:
        self._stop = stop
        super().run(stop)
        is_busy = self._patching.is_alive() or self._building.is_alive()
        if is_busy and threading.current_thread() is threading.main_thread():
            logging.shutdown()
            os._exit(0)  # nothing interrupts a kernel, and Python can't be shut down under one

    def join(self) -> None:
        self._rq.register()

    def leave(self) -> None:
        self._stop.set()
        with suppress(RedisError):
            self._wind_down()
            self._rq.deregister()

    def step(self) -> None:
        self._rq.heartbeat()
        if time.monotonic() >= self._upkeep_s + UPKEEP_S:
            self._keep_up()
        self._take_a_job()
        if self._stop.is_set():  # while it is still present, or its jobs would seem orphaned
            self._wind_down()

    def patch(self, order: Order) -> Result | None:
        """Write the landmarks' patches to the store. Return None if it is too late for them."""
        assert self._follower
        self._follower.refresh()
        snapshot = self._follower.snapshot
        if snapshot.manifest.base != order.base:
            return None
        if self._patcher is None or self._patcher.base != order.base:
            self._round, self._patcher = "", Patcher(snapshot)
        if order.round != self._round:
            disruptions = read_traffic(self.bus, order.round)
            if disruptions is None:
                return None
            self._round = ""  # in case this fails halfway
            self._patcher.prepare(disruptions)
            self._round = order.round

        present = self._patcher.read_present(self._store, order.tasks)
        patches = self._patcher.patch(order.tasks, present)
        needed = {landmark: patch for landmark, patch in patches.items() if patch.knots}
        with self._noting_faults():
            blob = self._store.put(pack_patches(needed)) if needed else None
        return Result(blob=blob, unpatched=sorted(patches.keys() - needed.keys()))

    def make(self, order: BuildOrder) -> BuildResult:
        """Write a part of a build to the store. Its network need not be the one that is served."""
        from cflat.building.parts import Maker
        from cflat.building.progress import read_recipe
        from cflat.store.snapshot import load_networks

        with self._in_the_background():
            if self._maker is None or self._maker.recipe.name != order.build:
                self._maker, recipe = None, read_recipe(self._store, order.build)
                networks = load_networks(self._store, recipe.networks)
                self._maker = Maker(self._store, recipe, networks)
            return BuildResult(blob=self._maker.make(order.part, self._give_way))

    def match(self, order: MatchOrder) -> MatchResult | None:
        from cflat_services.jobs.matching import BatchMatcher

        with self._in_the_background():
            if self._matcher is None or self._matcher.info != order.network:
                self._matcher = BatchMatcher(self.bus, self._store, order.network)
            self._give_way()
            return self._matcher.run(order)

    @contextmanager
    def _in_the_background(self) -> Iterator[None]:
        try:
            with self._noting_faults():
                yield
        except Exception:
            self._rested_s = time.monotonic() + REST_S
            raise
        finally:
            self._built_s = time.monotonic()

    def _open(self) -> None:
        """Carry on without a version if it is damaged, since a build may mend it."""
        try:
            self._follower = Follower(self._store, patches=False)
        except DamagedError as error:
            if str(error) != self._damage:
                log.warning("taking only the jobs of builds: %s", error)
            self._damage = str(error)
        else:
            self._patcher = Patcher(self._follower.snapshot)
        finally:
            self._reopen_s = time.monotonic() + REOPEN_S

    def _can_patch(self) -> bool:
        """One that cannot open the current version leaves temporal jobs to those that can."""
        if self._follower is None and time.monotonic() >= self._reopen_s:
            self._open()
        elif self._follower and self._follower.fault:
            self._follower.poll()
        return self._follower is not None and not self._follower.fault

    def _take_a_job(self) -> None:
        kinds, is_building = [TEMPORAL] if self._can_patch() else [], self._building.is_alive()
        if not is_building and time.monotonic() >= self._rested_s:
            kinds += [BUILD, MATCH]
        taken = self._rq.take(kinds, 0 if is_building else 1) if kinds else None
        if taken and taken[0] == TEMPORAL:
            self._may_build.clear()
            self._patching = self._start(*taken[1:])
            while self._patching.is_alive() and not self._stop.is_set():
                self._patching.join(POLL_S)
            return
        self._may_build.set()
        if taken:
            self._building = self._start(*taken[1:])
        elif is_building:
            self._building.join(POLL_S)
        elif not kinds:
            time.sleep(POLL_S)

    def _wind_down(self) -> None:
        self._may_build.set()
        self._leaves_s = min(self._leaves_s, time.monotonic() + FINISH_S)
        for thread in filter(threading.Thread.is_alive, (self._patching, self._building)):
            thread.join(max(self._leaves_s - time.monotonic(), 0))
        self._rq.give_back()

    def _give_way(self) -> None:
        self._may_build.wait()
        if self._stop.is_set():
            raise GivenBackError

    def _start(self, job: Job, queue: Queue) -> threading.Thread:
        def execute() -> None:
            try:
                self._rq.execute_job(job, queue)
            except RedisError as error:
                log.warning("job %s is lost: %s", job.id, error)

        thread = threading.Thread(target=execute, daemon=True)
        thread.start()
        return thread

    def _keep_up(self) -> None:
        self._upkeep_s = time.monotonic()
        self._rq.register()
        if not self._building.is_alive() and self._upkeep_s >= self._built_s + UPKEEP_S:
            self._maker = self._matcher = None  # and their memory
        # With no job to find out, a fault would be reported for good.
        if self._upkeep_s >= self._fault_s + UPKEEP_S:
            self._fault = None

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except StoreError as error:
            self._fault, self._fault_s = str(error), time.monotonic()
            raise
        self._fault = None
