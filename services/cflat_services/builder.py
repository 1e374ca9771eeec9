"""A builder: an RQ worker that runs temporal CTRAP jobs."""

from contextlib import suppress
from typing import Any

from redis import RedisError
from rq import Queue, SimpleWorker
from rq.exceptions import DequeueTimeout
from rq.serializers import JSONSerializer

from cflat.store.store import Store
from cflat_services.bus import Bus
from cflat_services.follower import Follower
from cflat_services.jobs import Order, Result, TemporalJob, job_queue, read_traffic
from cflat_services.patching import Patcher, pack_patches
from cflat_services.service import Service

WORKER_TTL_S = 15  # RQ lengthens the socket's time-out to about this
MAINTENANCE_S = 10  # RQ then notices a job that a dying builder took and never started


class Builder(Service):
    role = "builder"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._store, self._follower = store, Follower(store, patches=False)
        self._round, self._patcher = "", Patcher(self._follower.snapshot)
        # It doesn't fork: that would cost each job its mapped pages and its loaded kernels.
        self._rq = SimpleWorker(
            [job_queue(bus)],
            name=self.name,
            connection=bus.redis,
            job_class=type("Job", (TemporalJob,), {"task": self.patch}),
            serializer=JSONSerializer,
            maintenance_interval=MAINTENANCE_S,
            worker_ttl=WORKER_TTL_S,
        )

    def join(self) -> None:
        with suppress(ValueError):  # it is still registered
            self._rq.register_birth()

    def leave(self) -> None:
        with suppress(RedisError):
            self._rq.register_death()

    def step(self) -> None:
        """Take the place of RQ's own loop, which heeds no signal while Redis is away."""
        rq = self._rq
        rq.heartbeat()
        if rq.should_run_maintenance_tasks:
            rq.run_maintenance_tasks()
        with suppress(DequeueTimeout):
            taken = Queue.dequeue_any(rq.queues, 1, rq.connection, rq.job_class, rq.serializer)
            if taken:
                rq.execute_job(*taken)

    def patch(self, order: Order) -> dict[str, Any] | None:
        """Write the landmarks' patches to the store. Return a `Result`, or None if too late."""
        self._follower.refresh()
        snapshot = self._follower.snapshot
        if snapshot.manifest.base != order.base:
            return None
        if self._patcher.base != order.base:
            self._round, self._patcher = "", Patcher(snapshot)
        if order.round != self._round:
            disruptions = read_traffic(self.bus, order.round)
            if disruptions is None:
                return None
            self._round = ""  # in case this fails halfway
            self._patcher.prepare(disruptions)
            self._round = order.round

        patches = self._patcher.patch(order.tasks)
        needed = {landmark: patch for landmark, patch in patches.items() if patch.knots}
        blob = self._store.put(pack_patches(needed)) if needed else None
        return Result(blob=blob, unpatched=sorted(patches.keys() - needed.keys())).model_dump()
