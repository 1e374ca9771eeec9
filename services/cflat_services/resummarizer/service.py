"""Plan a round, see its jobs through, publish what they have done, and plan again."""

import logging
import time
from typing import Any

from cflat.errors import StoreError
from cflat.graph.clock import now_s
from cflat.store.directory import Directory
from cflat.store.errors import DamagedError
from cflat.store.manifest import Blob, Manifest
from cflat.store.store import Store
from cflat_services.jobs.orders import Order, Result
from cflat_services.jobs.patching import Knots, read_knots
from cflat_services.monitoring.metrics import LANDMARKS_BEHIND
from cflat_services.resummarizer.backlog import Backlog, Held
from cflat_services.resummarizer.ownership import Ownership
from cflat_services.resummarizer.rounds import Round
from cflat_services.resummarizer.token_bucket import TokenBucket
from cflat_services.resummarizer.upkeep import Upkeep
from cflat_services.runtime.leader import LeaderLease, NotLeaderError
from cflat_services.runtime.service import Service
from cflat_services.transport.affected import AffectedReplica
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

POLL_S = 0.1
# Reports come in bursts. A round waits for a pause in them, but not for long.
QUIET_S = 0.3
MAX_DELAY_S = 3.0
# What may be written to the store: per minute, and at once. No round begins beyond the bytes.
VERSIONS = 60, 10
STORED_BYTES = 32e6, 256e6


class Resummarizer(Service):
    role = "resummarizer"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._store, self._affected = store, AffectedReplica(bus)
        self._lease = LeaderLease(bus, bus.keys.resummarizer, self.vitals)
        self._ownership, self._upkeep = Ownership(bus, store), Upkeep(store)
        self._versions, self._bytes = TokenBucket(*VERSIONS), TokenBucket(*STORED_BYTES)
        self._round: Round | None = None
        self._behind, self._looked_s = 0, time.monotonic()
        self._fault: str | None = None
        self._manifest = store.current()
        self._backlog, self._is_restored = Backlog(self._manifest, {}), False
        # For planning: when it is due if no more reports come, and in any case
        self._due_s: tuple[float, float] | None = None

    def facts(self) -> dict[str, Any]:
        round_ = self._round
        jobs = len(round_.waiting) if round_ else 0
        return {"jobs": jobs, "landmarks_behind": self._behind, "fault": self._fault}

    def leave(self) -> None:
        if self._lease.is_held():
            self._ownership.release()
            self._lease.release()

    def step(self) -> None:
        if self._fault or not self.is_standing_by:  # a full store needs it most
            self._upkeep.start_if_due(self._manifest)
        try:
            if not self._lease.acquire():
                raise NotLeaderError("another re-summarizer is running")
            self._work()
        except NotLeaderError as reason:
            # Its jobs are the successor's from here on.
            self._round, self._is_restored, self._behind = None, False, 0
            self.stand_by(str(reason))
        except StoreError as error:
            self._fault = str(error)
            if isinstance(error, DamagedError):
                self._is_restored = False  # a version that lists the file would never be published
            else:
                self._lease.release()  # to a standby, which may be able to reach the store
            raise
        self._fault = None
        LANDMARKS_BEHIND.set(self._behind)

    def _work(self) -> None:
        if not self._is_restored or self._is_superseded():
            self._restore(self._store.current())
        self.is_standing_by = False
        for blob in self._upkeep.take_damaged():
            self._backlog.forget(blob)
            self._due_s = 0.0, 0.0
        if self._affected.catch_up():
            self._hear_of_changes()
        if self._round:
            self._advance(self._round)
        # Results wait for their round's end. What a lifting has outdated cannot wait.
        if self._backlog.has_news and (self._round is None or self._has_lost_a_cover()):
            self._publish()
        if self._may_plan():
            self._plan()
        time.sleep(POLL_S)

    def _is_superseded(self) -> bool:
        """A directory is asked at every step, and a bucket, which charges for it, less often."""
        poll_s = self._store.backend.poll_s
        if poll_s > Directory.poll_s and time.monotonic() < self._looked_s + poll_s:
            return False
        self._looked_s = time.monotonic()
        return self._store.pointer().version != self._manifest.version

    def _restore(self, manifest: Manifest) -> None:
        """Carry on from a version that another process has published."""
        self._is_restored = False
        self._end_round()
        self._ownership.claim(manifest)
        self._affected.catch_up()
        knots: dict[int, Knots] = {}
        damaged = []
        for file in manifest.temporal.patches:
            if (found := self._read_knots(file.blob)) is None:
                damaged.append(file.blob)
            else:
                knots |= {each: found[each] for each in file.signatures if each in found}
        self._manifest, self._backlog = manifest, Backlog(manifest, knots)
        for blob in damaged:
            self._backlog.forget(blob)
        self._backlog.keep_only(self._affected.in_force, now_s())
        self._is_restored = True

    def _read_knots(self, blob: Blob) -> dict[int, Knots] | None:
        """Return None for a file that is damaged, or is no patch file."""
        try:
            return read_knots(self._store.get(blob))
        except (DamagedError, ValueError, TypeError) as error:
            log.warning("redoing the patches of a file: %s", error)
            return None

    def _hear_of_changes(self) -> None:
        latest_s = self._due_s[1] if self._due_s else time.monotonic() + MAX_DELAY_S
        self._due_s = time.monotonic() + QUIET_S, latest_s
        self._backlog.keep_only(self._affected.in_force, now_s())
        if self._round and not self._backlog.waits_for(self._round.landmarks, now_s()):
            self._end_round()

    def _has_lost_a_cover(self) -> bool:
        return not self._manifest.temporal.covers.keys() <= self._affected.in_force.keys()

    def _may_plan(self) -> bool:
        is_due = self._due_s is not None and time.monotonic() >= min(self._due_s)
        return is_due and not (self._round or self._backlog.has_news or self._bytes.is_spent)

    def _plan(self) -> None:
        tasks = self._backlog.plan(self._affected.in_force, now_s())
        if tasks:
            about = self._manifest, self._backlog.disruptions, tasks
            self._round = Round(self.bus, self._lease.transaction, *about)
        self._behind, self._due_s = len(tasks), None

    def _advance(self, round_: Round) -> None:
        for order, result in round_.collect():
            self._accept(order, result)
        if round_.is_over:
            self._end_round()

    def _accept(self, order: Order, result: Result) -> None:
        patches: dict[int, Held | None] = dict.fromkeys(result.unpatched)
        if result.blob:
            self._bytes.spend(result.blob.stored_bytes)
            if (knots := self._read_knots(result.blob)) is None:
                return
            patches |= {each: Held(result.blob, order.round, knots[each]) for each in knots}
        patches = {landmark: patches[landmark] for landmark in patches if landmark in order.tasks}
        self._backlog.accept(patches, order.tasks.keys() - patches.keys(), now_s())

    def _end_round(self) -> None:
        round_, self._round, self._due_s = self._round, None, (0.0, 0.0)
        if round_:
            round_.close()

    def _publish(self) -> None:
        if self._versions.is_spent:
            return
        temporal = self._backlog.to_publish(now_s())

        def revise(current: Manifest | None) -> Manifest | None:
            if current is None or current.version != self._manifest.version:
                self._is_restored = False  # the next step starts afresh from that version
                return None
            if not self._lease.is_held():
                raise NotLeaderError
            self._ownership.claim(current)
            return current.model_copy(update={"temporal": temporal})

        if published := self._store.publish(revise):
            self._manifest, self._behind = published, len(temporal.behind)
            self._backlog.note_published(temporal)
            self._versions.spend(1)
            self._bytes.spend(len(published.model_dump_json()))
            log.info(
                "published version %d: %d disruptions covered, %d landmarks behind",
                *(published.version, len(temporal.covers), self._behind),
            )
