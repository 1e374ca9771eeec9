"""A round is some seconds of jobs on one state of the traffic.

Only one runs at a time, and it collects only its own jobs. So a job that outlives its round is
never heard of again, and cannot replace a newer result.
"""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from rq.exceptions import NoSuchJobError
from rq.job import JobStatus

from cflat.store.manifest import Manifest
from cflat.traffic.disruption import Matched
from cflat_services.bus import Bus
from cflat_services.jobs import Order, Result, SharedTraffic, TemporalJob, job_queue
from cflat_services.patching import Task
from cflat_services.presence import is_running

log = logging.getLogger(__name__)

# From its first result, a round starts jobs for this long. It then waits for those that run.
ROUND_S = 5.0
STRAGGLER_S = 10.0
FIRST_RESULT_S = 300.0  # a builder's first job may have to compile the kernels
# A job's landmarks have about this many junctions between them: at most a second or two of work.
JOB_JUNCTIONS = 2_000_000
MAX_JOB_LANDMARKS = 32
MAX_JOBS = 128


class Round:
    def __init__(
        self,
        bus: Bus,
        manifest: Manifest,
        disruptions: Sequence[tuple[Matched, int]],
        tasks: Mapping[int, Task],
    ) -> None:
        """Enqueue the first of the tasks, in their order."""
        self._bus, self._queue = bus, job_queue(bus)
        self._traffic = SharedTraffic(bus, disruptions)
        self._began_s, self._has_results, self._is_running = time.monotonic(), False, False
        size = min(max(JOB_JUNCTIONS // manifest.network.junctions, 1), MAX_JOB_LANDMARKS)
        base, items = manifest.base, list(tasks.items())[: size * MAX_JOBS]
        orders = (
            Order(round=self._traffic.name, base=base, tasks=dict(items[first : first + size]))
            for first in range(0, len(items), size)
        )
        # The same work has the same id, so a successor finds what has been done.
        self.waiting = {order.job_id(bus.keys.prefix): order for order in orders}
        self._collected: list[str] = []
        self._enqueue()

    @property
    def landmarks(self) -> list[int]:
        return [landmark for order in self.waiting.values() for landmark in order.tasks]

    @property
    def is_over(self) -> bool:
        """Jobs that were lost or have failed hold it to its full length, so none is hammered."""
        patience_s = ROUND_S
        if self._is_running:
            patience_s += STRAGGLER_S if self._has_results else FIRST_RESULT_S
        return not self.waiting or time.monotonic() - self._began_s >= patience_s

    def collect(self) -> list[tuple[Order, Result]]:
        """Return the results that have come in, and withdraw the jobs that it is too late for."""
        is_closing = self._has_results and time.monotonic() - self._began_s >= ROUND_S
        results, self._is_running = [], False
        for job in filter(None, self._jobs(list(self.waiting))):
            status = job.get_status(refresh=False)
            if status == JobStatus.FINISHED and (result := job.return_value()):
                results.append((self.waiting[job.id], Result.model_validate(result)))
            elif status == JobStatus.QUEUED and is_closing:
                job.delete()
            self._is_running |= self._is_being_run(job)
        # Only now, so that a fault of Redis above loses no result.
        for order, _ in results:
            job_id = order.job_id(self._bus.keys.prefix)
            self._collected.append(job_id)
            del self.waiting[job_id]
        if results and not self._has_results:
            self._began_s, self._has_results = time.monotonic(), True
        return results

    def close(self) -> None:
        """Take its jobs and its traffic out of Redis. A job that still runs expires by itself."""
        for job in filter(None, self._jobs([*self._collected, *self.waiting])):
            if job.get_status(refresh=False) == JobStatus.FAILED:
                log.warning("job %s has failed; its landmarks wait for the next round", job.id)
            if not self._is_being_run(job):
                job.delete()
        self._traffic.withdraw()

    def _enqueue(self) -> None:
        self._traffic.share()
        left_over = [each for each in self._queue.job_ids if each not in self.waiting]
        for job in filter(None, self._jobs(left_over)):
            job.delete()
        jobs = self._jobs(list(self.waiting))
        for (job_id, order), job in zip(self.waiting.items(), jobs, strict=True):
            if job and self._will_deliver(job):
                continue
            if job:
                job.delete()
            order.enqueue(self._queue, job_id)

    def _will_deliver(self, job: Any) -> bool:
        status = job.get_status(refresh=False)
        has_result = status == JobStatus.FINISHED and job.return_value()
        return bool(has_result or status == JobStatus.QUEUED or self._is_being_run(job))

    def _is_being_run(self, job: Any) -> bool:
        is_started = job.get_status(refresh=False) == JobStatus.STARTED
        return is_started and is_running(self._bus, job.worker_name)

    def _jobs(self, ids: list[str]) -> list[Any]:
        """Return None for one that is gone."""
        try:
            return TemporalJob.fetch_many(ids, self._bus.redis, self._queue.serializer)
        except NoSuchJobError:
            # A builder that starts a job just as it is withdrawn leaves a stump, which RQ refuses.
            return [None] if len(ids) == 1 else [self._jobs([each])[0] for each in ids]
