"""Run rounds: enqueue their jobs on RQ, see each through, and publish the result."""

import logging
import time
from contextlib import ExitStack
from typing import Any

from rq.job import JobStatus

from cflat.store.manifest import Blob, PatchFile
from cflat.store.store import Store
from cflat_services.affected import read_affected
from cflat_services.bus import Bus
from cflat_services.jobs import Order, TemporalJob, job_queue, write_traffic
from cflat_services.presence import is_running
from cflat_services.resummarizer.rounds import Round, plan_round
from cflat_services.service import Service

log = logging.getLogger(__name__)

POLL_S = 0.1
# Reports come in bursts. A round waits for a pause in them, but not for ever.
QUIET_S = 0.3
MAX_DELAY_S = 30.0
# A job's landmarks have about this many junctions between them: a second or two of work.
JOB_JUNCTIONS = 4_000_000
MAX_JOB_LANDMARKS = 32
MAX_RETRY_S = 60.0


class Resummarizer(Service):
    role = "resummarizer"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._store, self._queue = store, job_queue(bus)
        self._pointer, self._manifest = store.pointer(), store.current()
        self._held, self._has_store = ExitStack(), False
        self._inputs: object = None
        self._due_s: tuple[float, float] | None = None  # for planning: if quiet, and in any case
        self._round: Round | None = None
        self._began_s = 0.0
        self._waiting: dict[str, Order] = {}  # by job id
        # By job id, how often it was enqueued and when it may be again
        self._retries: dict[str, tuple[int, float]] = {}
        self._patches: list[PatchFile] = []

    def facts(self) -> dict[str, Any]:
        return {"jobs": len(self._waiting)}

    def leave(self) -> None:
        self._held.close()

    def step(self) -> None:
        # Two that saw different traffic would undo each other's versions without end.
        self._has_store = self._has_store or self._store.reserve_patching(self._held)
        if not self._has_store:
            self.stand_by("another re-summarizer is running on this store")
            return
        if (pointer := self._store.pointer()) != self._pointer:
            self._manifest, self._pointer = self._store.manifest(pointer), pointer
        if self._round and self._is_pointless(self._round):
            self._end_round()
        inputs = pointer, self.bus.redis.get(self.bus.keys.affected_serial)
        if inputs != self._inputs:
            latest_s = self._due_s[1] if self._due_s else time.monotonic() + MAX_DELAY_S
            self._inputs, self._due_s = inputs, (time.monotonic() + QUIET_S, latest_s)
        if self._round is None and self._due_s and time.monotonic() >= min(self._due_s):
            self._begin(plan_round(self._manifest, read_affected(self.bus)))
            self._due_s = None
        if self._round:
            self._advance(self._round)
        time.sleep(POLL_S)

    def _is_pointless(self, round_: Round) -> bool:
        if round_.base != self._manifest.base:
            return True
        in_force = {name.decode() for name in self.bus.redis.hkeys(self.bus.keys.affected)}
        return bool(round_.covers) and in_force.isdisjoint(round_.covers)

    def _begin(self, round_: Round | None) -> None:
        self._round, self._began_s = round_, time.monotonic()
        if round_ is None:
            return
        size = min(max(JOB_JUNCTIONS // self._manifest.network.junctions, 1), MAX_JOB_LANDMARKS)
        name, windows = round_.name, list(round_.windows.items())
        for first in range(0, len(windows), size):
            order = Order(round=name, base=round_.base, windows=dict(windows[first : first + size]))
            # The same round has the same ids, so a successor finds what has been done.
            self._waiting[order.job_id(self.bus.keys.prefix)] = order

    def _advance(self, round_: Round) -> None:
        if self._waiting:
            write_traffic(self.bus, round_.name, round_.disruptions)
        ids = list(self._waiting)
        jobs = TemporalJob.fetch_many(ids, self.bus.redis, self._queue.serializer)
        for job_id, job in zip(ids, jobs, strict=True):
            self._see_through(round_, job_id, job)
        if self._waiting:
            return
        published = self._store.publish(lambda current: round_.applied_to(current, self._patches))
        if published:
            log.info(
                "published version %d: %d landmarks redone in %.1f s, %d disruptions covered",
                *(published.version, len(round_.windows)),
                *(time.monotonic() - self._began_s, len(round_.covers)),
            )
        self._end_round()

    def _see_through(self, round_: Round, job_id: str, job: Any) -> None:
        """Collect a job's result, or enqueue it if nobody is going to produce one."""
        status = job and job.get_status(refresh=False)
        if status == JobStatus.FINISHED and (blob := job.return_value()):
            landmarks = self._waiting.pop(job_id).windows
            signatures = {landmark: round_.signatures[landmark] for landmark in landmarks}
            self._patches.append(PatchFile(blob=Blob.model_validate(blob), signatures=signatures))
            job.delete()
            return
        if status == JobStatus.QUEUED:
            return
        if status == JobStatus.STARTED and is_running(self.bus, job.worker_name):
            return
        tries, not_before_s = self._retries.get(job_id, (0, 0.0))
        if time.monotonic() >= not_before_s:
            if job:
                log.warning("job %s was lost or has failed; enqueuing it again", job_id)
                job.delete()
            self._waiting[job_id].enqueue(self._queue, job_id)
            self._retries[job_id] = (
                tries + 1,
                time.monotonic() + min(2 ** min(tries, 9), MAX_RETRY_S),
            )

    def _end_round(self) -> None:
        for job in TemporalJob.fetch_many(
            list(self._waiting), self.bus.redis, self._queue.serializer
        ):
            if job and job.get_status(refresh=False) != JobStatus.STARTED:
                job.delete()
        self._round, self._inputs = None, None
        self._waiting, self._retries, self._patches = {}, {}, []
