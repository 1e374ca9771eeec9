"""A round is some seconds of jobs on one state of the traffic.

Only one runs at a time, and it collects only its own jobs. So a job that outlives its round is
never heard of again, and cannot replace a newer result.
"""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any

from pydantic import ValidationError

from cflat.metric.disruption import Matched
from cflat.oracle.summaries.temporal import SUBTREE_VERTICES
from cflat.store.manifest import Manifest
from cflat_services.jobs.dispatch import Dispatcher, JobReport, JobState
from cflat_services.jobs.orders import Order, Result, SharedTraffic
from cflat_services.jobs.patching import Task
from cflat_services.jobs.queues import TEMPORAL
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

# From its first result, a round starts jobs for this long. It then waits for those that run.
ROUND_S = 5.0
STRAGGLER_S = 10.0
FIRST_RESULT_S = 300.0  # a builder's first job may have to compile the kernels
# A job searches about this many vertices for all its landmarks: at most a second or two of work.
JOB_VERTICES = 2_000_000
MAX_JOB_LANDMARKS = 32
MAX_JOBS = 128


class Round:
    def __init__(
        self,
        bus: Bus,
        transaction: Callable[[], AbstractContextManager[Any]],
        manifest: Manifest,
        disruptions: Sequence[tuple[Matched, int]],
        tasks: Mapping[int, Task],
    ) -> None:
        """Enqueue the first of the tasks, in their order. All writes go through `transaction`."""
        self._jobs, self._transaction = Dispatcher(bus, TEMPORAL), transaction
        self._traffic = SharedTraffic(bus, disruptions)
        self._began_s, self._has_results, self._is_running = time.monotonic(), False, False
        vertices = min(SUBTREE_VERTICES * max(len(disruptions), 1), manifest.vehicles[0].vertices)
        size = min(max(JOB_VERTICES // vertices, 1), MAX_JOB_LANDMARKS)
        base, items = manifest.base, list(tasks.items())[: size * MAX_JOBS]
        orders = (
            Order(round=self._traffic.name, base=base, tasks=dict(items[first : first + size]))
            for first in range(0, len(items), size)
        )
        self.waiting = {order.job_id(bus.keys.prefix): order for order in orders}
        self._collected: list[str] = []
        self._enqueue()

    @property
    def landmarks(self) -> list[int]:
        return [landmark for order in self.waiting.values() for landmark in order.tasks]

    @property
    def is_over(self) -> bool:
        """Jobs that were lost or have failed hold it to its full length, so none is hammered."""
        limit_s = ROUND_S
        if self._is_running:
            limit_s += STRAGGLER_S if self._has_results else FIRST_RESULT_S
        return not self.waiting or time.monotonic() - self._began_s >= limit_s

    def collect(self) -> list[tuple[Order, Result]]:
        """Return the results that have come in, and withdraw the jobs that it is too late for."""
        is_closing = self._has_results and time.monotonic() - self._began_s >= ROUND_S
        reports = self._jobs.look(list(self.waiting))
        self._is_running = any(each.state == JobState.RUNNING for each in reports.values())
        if is_closing and (late := _in_state(reports, JobState.WAITING)):
            with self._transaction() as pipe:
                self._jobs.withdraw(pipe, late)
        # Only now, so that a fault of Redis above loses no result.
        results = []
        for job_id in _in_state(reports, JobState.DONE):
            with suppress(ValidationError):  # a job that came too late has no result
                result = Result.model_validate(reports[job_id].result)
                results.append((self.waiting.pop(job_id), result))
                self._collected.append(job_id)
        if results and not self._has_results:
            self._began_s, self._has_results = time.monotonic(), True
        return results

    def close(self) -> None:
        """Take its jobs and its traffic out of Redis. A job that still runs expires by itself."""
        reports = self._jobs.look(list(self.waiting))
        if failed := _in_state(reports, JobState.FAILED):
            log.warning(
                "%d jobs have failed, and their landmarks wait for the next round: %.300r",
                *(len(failed), reports[failed[0]].reason),
            )
        ended = reports.keys() - _in_state(reports, JobState.RUNNING)
        with self._transaction() as pipe:
            self._jobs.withdraw(pipe, [*self._collected, *ended])
            self._traffic.withdraw(pipe)

    def _enqueue(self) -> None:
        left_over = [each for each in self._jobs.queued() if each not in self.waiting]
        reports = self._jobs.look(list(self.waiting))
        with self._transaction() as pipe:
            self._traffic.share(pipe)
            self._jobs.withdraw(pipe, left_over)
            for job_id, (state, _, result, _) in reports.items():
                if not (result or state in (JobState.WAITING, JobState.RUNNING)):
                    self._jobs.enqueue(pipe, self.waiting[job_id])


def _in_state(reports: Mapping[str, JobReport], state: JobState) -> list[str]:
    return [job_id for job_id, report in reports.items() if report.state == state]
