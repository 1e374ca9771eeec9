"""Share the matching of traces among the builders: a job for each batch, which gives back its sums.

Batches travel through Redis, and are deleted as soon as they are done, since no trace may reach the
store. A job that Redis or a builder has lost is enqueued again.
"""

import time
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from redis import RedisError

from cflat.building.learning import Observers
from cflat.errors import CflatError, InputError
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.store.manifest import NetworkInfo
from cflat.store.snapshot import load_network
from cflat.store.store import Store
from cflat.traces.learning.observing import Observed, observe
from cflat.traces.learning.prior import Prior
from cflat.traces.learning.sums import Sums
from cflat.traces.matching.batch import match_traces
from cflat.traces.trace import Traces
from cflat_services.jobs.dispatch import Dispatcher, JobState
from cflat_services.jobs.orders import KEEP_S, MatchOrder, MatchResult
from cflat_services.jobs.queues import MATCH
from cflat_services.monitoring.terminal import printable
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus, UnavailableError

POLL_S = 0.1
JOBS_PER_BUILDER, MAX_JOBS = 2, 32  # in Redis at a time, with about 5 MB each
MAX_ATTEMPTS = 3
TIMEOUT_S = 30.0  # without a builder
FIX_ARRAYS = ("time_s", "lat", "lon")


class BatchMatcher:
    """A builder's side."""

    def __init__(self, bus: Bus, store: Store, info: NetworkInfo) -> None:
        self._bus, self.info, self._prior = bus, info, Prior(load_network(store, info))

    def run(self, order: MatchOrder) -> MatchResult | None:
        redis, keys = self._bus
        if (content := redis.get(keys.batch(order.batch, "fixes"))) is None:
            return None
        traces = _unpacked(content)
        matches = match_traces(self._prior.network, traces, 1)
        observed = observe(self._prior, traces, matches, order.as_of_s)
        redis.set(keys.batch(order.batch, "sums"), pack_arrays(observed.sums.arrays()), ex=KEEP_S)
        return MatchResult(**vars(observed))


@dataclass
class _Job:
    order: MatchOrder
    content: bytes
    attempts: int = 0


def on_builders(bus: Bus) -> Observers:
    def observers(
        info: NetworkInfo, prior: Prior, batches: Iterable[Traces], as_of_s: float
    ) -> Iterator[Observed]:
        jobs = (
            _Job(MatchOrder(batch=uuid.uuid4().hex, network=info, as_of_s=as_of_s), _packed(each))
            for each in batches
        )
        return _Coordinator(bus, prior.link_count).run(jobs)

    return observers


class _Coordinator:
    def __init__(self, bus: Bus, links: int) -> None:
        self._bus, self._links, self._dispatcher = bus, links, Dispatcher(bus, MATCH)
        self._builder_seen_s = time.monotonic()

    def run(self, waiting: Iterator[_Job]) -> Iterator[Observed]:
        """Yield in the batches' order, so that the sums are those that one machine would get."""
        sent: deque[_Job] = deque()
        try:
            while True:
                room = min(JOBS_PER_BUILDER * max(self._builders(), 1), MAX_JOBS) - len(sent)
                for job in islice(waiting, max(room, 0)):
                    sent.append(job)
                    self._enqueue(job)
                if not sent:
                    return
                if observed := self._outcome(sent[0]):
                    self._withdraw([sent.popleft()])
                    yield observed
                else:
                    time.sleep(POLL_S)
        finally:
            with suppress(RedisError):
                self._withdraw(sent)

    def _builders(self) -> int:
        if count := len(processes(self._bus, "builder")):
            self._builder_seen_s = time.monotonic()
        elif time.monotonic() > self._builder_seen_s + TIMEOUT_S:
            raise UnavailableError(
                f"no builder is running under the prefix {self._bus.keys.prefix}; "
                "start some with `cflat builder`, or learn here, without --redis"
            )
        return count

    def _outcome(self, job: _Job) -> Observed | None:
        redis, keys = self._bus
        (report,) = self._dispatcher.look([job.order.job_id(keys.prefix)]).values()
        if report.state in (JobState.WAITING, JobState.RUNNING):
            return None
        if report.result and (content := redis.get(keys.batch(job.order.batch, "sums"))):
            sums = Sums.from_arrays(view_arrays(np.frombuffer(content, np.uint8)), self._links)
            return replace(Observed(sums), **dict(MatchResult.model_validate(report.result)))
        job.attempts += report.state in (JobState.FAILED, JobState.ORPHANED)
        if job.attempts == MAX_ATTEMPTS:
            reason = printable(report.reason) or "it died or stalled, perhaps for lack of memory"
            raise CflatError(
                f"a batch of traces failed {job.attempts} times. {report.builder}: {reason}"
            )
        self._enqueue(job, at_front=True)
        return None

    def _enqueue(self, job: _Job, at_front: bool = False) -> None:
        pipe = self._bus.redis.pipeline()
        pipe.multi()
        pipe.set(self._bus.keys.batch(job.order.batch, "fixes"), job.content, ex=KEEP_S)
        self._dispatcher.enqueue(pipe, job.order, at_front=at_front)
        pipe.execute()

    def _withdraw(self, jobs: Iterable[_Job]) -> None:
        pipe, keys = self._bus.redis.pipeline(), self._bus.keys
        for job in jobs:
            self._dispatcher.withdraw(pipe, [job.order.job_id(keys.prefix)])
            pipe.delete(keys.batch(job.order.batch, "fixes"), keys.batch(job.order.batch, "sums"))
        pipe.execute()


def _packed(traces: Traces) -> bytes:
    """The ids stay behind."""
    fixes = np.array([getattr(traces, name) for name in FIX_ARRAYS])
    return pack_arrays({"first_fix": traces.first_fix, "fixes": fixes})


def _unpacked(content: bytes) -> Traces:
    arrays = view_arrays(np.frombuffer(content, np.uint8))
    first_fix, fixes = arrays["first_fix"].astype(np.int64), arrays["fixes"].astype(np.float64)
    is_shaped = first_fix[0] == 0 and fixes.shape == (len(FIX_ARRAYS), first_fix[-1])
    if not (is_shaped and (np.diff(first_fix) > 0).all() and np.isfinite(fixes).all()):
        raise InputError("its batch of traces is malformed")
    return Traces([""] * (len(first_fix) - 1), first_fix, *fixes)
