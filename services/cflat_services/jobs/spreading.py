"""Spread a build over the builders: a job for each part, enqueued until the part is in the store.

The store knows what is done. Redis only hands the work out, and may lose all of it at any time.
"""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from pydantic import ValidationError
from redis import RedisError

from cflat.building.build import Workforce
from cflat.building.progress import Progress
from cflat.errors import CflatError, StoreError
from cflat_services.jobs.dispatch import Dispatcher, JobReport, JobState
from cflat_services.jobs.orders import BuildOrder, BuildResult
from cflat_services.jobs.queues import BUILD
from cflat_services.monitoring.terminal import printable
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus, UnavailableError

POLL_S = 0.1
MIN_JOBS = 128  # in Redis at a time, or two for each builder
MAX_ATTEMPTS = 5
BACKOFF_S = 1.0  # after a part's first failure, and twice as long after each further one
TIMEOUT_S = 600.0  # without a builder, without Redis or without the store
REMIND_S = 30.0
RESUMES = "what is done is kept, so build again to resume"


def on_builders(bus: Bus, on_landmark: Callable[[], None], say: Callable[[str], None]) -> Workforce:
    return lambda progress: Coordinator(bus, progress, on_landmark, say).run()


class Coordinator:
    def __init__(
        self,
        bus: Bus,
        progress: Progress,
        on_landmark: Callable[[], None],
        say: Callable[[str], None],
    ) -> None:
        self._bus, self._progress, self._jobs = bus, progress, Dispatcher(bus, BUILD)
        self._on_landmark, self._say = on_landmark, say
        orders = (BuildOrder(build=progress.recipe.name, part=part) for part in progress.missing)
        self._orders = {order.job_id(bus.keys.prefix): order for order in orders}
        self._failures: Counter[str] = Counter()  # by job, like the next
        self._due_s: dict[str, float] = {}
        self._doubts_store = False
        self._enqueued: set[str] = set()
        self._shown, self._most_builders = progress.landmarks_done, 0
        self._held_up: tuple[float, float] | None = None  # since when, and when it was last said

    def run(self) -> int:
        """Return the most builders that there were."""
        try:
            while self._progress.missing:
                self.step()
                time.sleep(POLL_S)
        finally:
            with suppress(RedisError):
                self._withdraw_what_waits()
        return self._most_builders

    def step(self) -> None:
        try:
            obstacle = self._advance()
        except RedisError as error:
            obstacle = f"Redis has failed ({error})"
        except StoreError as error:
            obstacle, self._doubts_store = str(error), True
        for _ in range(self._shown, self._progress.landmarks_done):
            self._shown += 1
            self._on_landmark()
        if obstacle and self._progress.missing:
            self._wait_out(obstacle)
        else:
            self._held_up = None

    def _advance(self) -> str | None:
        """Return what keeps the work from going on, if anything does."""
        if self._doubts_store:  # no job's failure counts until it is back
            self._progress.save()
            self._doubts_store = False
        self._progress.save_if_due()
        builders = len(processes(self._bus, "builder"))
        self._most_builders = max(self._most_builders, builders)

        done = self._progress.done
        self._withdraw([key for key, order in self._orders.items() if order.part in done])
        self._orders = {key: each for key, each in self._orders.items() if each.part not in done}
        reports = self._jobs.look(list(self._orders)[: max(MIN_JOBS, 2 * builders)])
        missing = []
        for job_id, report in reports.items():
            if reason := self._take(job_id, report):
                self._withdraw([job_id])
                self._count_failure(job_id, reason)
            elif report.state == JobState.MISSING and time.monotonic() >= self._due_s.get(
                job_id, 0
            ):
                missing.append(job_id)
        self._enqueue(missing)

        if builders:
            return None
        return (
            f"no builder is running under the prefix {self._bus.keys.prefix}; "
            "start some with `cflat builder`, or build here, without --redis"
        )

    def _enqueue(self, ids: list[str]) -> None:
        """One that was enqueued before has waited its turn, and goes to the front."""
        pipe = self._bus.redis.pipeline()
        pipe.multi()
        for job_id in (each for each in reversed(ids) if each in self._enqueued):
            self._jobs.enqueue(pipe, self._orders[job_id], at_front=True)
        for job_id in (each for each in ids if each not in self._enqueued):
            self._jobs.enqueue(pipe, self._orders[job_id])
        pipe.execute()
        self._enqueued.update(ids)

    def _take(self, job_id: str, report: JobReport) -> str | None:
        """Take in a job's part if it is done. Return the reason if the job has failed."""
        if report.state == JobState.ORPHANED:
            return f"{report.builder} died or stalled over it, perhaps for lack of memory"
        if report.state == JobState.FAILED:
            return f"{report.builder} says: {printable(report.reason)}"
        if report.state != JobState.DONE:
            return None
        part, store = self._orders[job_id].part, self._progress.store
        with suppress(ValidationError):
            blob = BuildResult.model_validate(report.result).blob
            if store.has(blob) if blob else not self._progress.recipe.parts[part].landmarks:
                self._progress.add(part, blob)
                return None
        return f"what {report.builder} made is not in {store.location}; give it the same store"

    def _count_failure(self, job_id: str, reason: str) -> None:
        self._failures[job_id] += 1
        failures, part = self._failures[job_id], self._orders[job_id].part
        name = f"shard {part}" if self._progress.recipe.parts[part].landmarks else "the hierarchies"
        if failures == MAX_ATTEMPTS:
            raise CflatError(f"{name} failed {failures} times: {reason}; {RESUMES}")
        self._say(f"enqueueing {name} again: {reason}")
        self._due_s[job_id] = time.monotonic() + BACKOFF_S * 2 ** (failures - 1)

    def _wait_out(self, obstacle: str) -> None:
        now_s = time.monotonic()
        since_s, said_s = self._held_up or (now_s, now_s - REMIND_S - 1)
        if now_s - since_s >= TIMEOUT_S:
            raise UnavailableError(f"gave up waiting: {obstacle}; {RESUMES}")
        if now_s - said_s >= REMIND_S:
            self._say(f"waiting: {obstacle}")
            said_s = now_s
        self._held_up = since_s, said_s

    def _withdraw_what_waits(self) -> None:
        """A job that runs is left to end. The next build finds its result, if it comes soon."""
        queued, done = set(self._jobs.queued()), self._progress.done
        ids = [key for key, order in self._orders.items() if key in queued or order.part in done]
        self._withdraw(ids)

    def _withdraw(self, ids: list[str]) -> None:
        pipe = self._bus.redis.pipeline()
        self._jobs.withdraw(pipe, ids)
        pipe.execute()
