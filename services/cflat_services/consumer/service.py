"""The disruption consumer: puts reports in force, then finds the landmarks that they affect."""

import logging
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from redis import RedisError

from cflat.graph.clock import now_s
from cflat.incidents.carry import NO_ROAD, carried, stranded
from cflat.incidents.matching.report import warm_up
from cflat.incidents.records import Map, Record
from cflat.metric.disruption import Matched, harmless
from cflat.store.store import Store
from cflat_services.consumer import parsing
from cflat_services.consumer.batch import ReportBatch
from cflat_services.consumer.changes import log_changes
from cflat_services.consumer.landmarks import LandmarkFinder, LandmarkSearch
from cflat_services.consumer.liftings import Liftings
from cflat_services.consumer.publisher import Publisher
from cflat_services.consumer.receipts import HeldReceipts
from cflat_services.monitoring import metrics
from cflat_services.replica.follower import Follower
from cflat_services.runtime.leader import LeaderLease
from cflat_services.runtime.service import BLOCK_MS, Service
from cflat_services.transport.bus import Bus
from cflat_services.transport.inbox import Inbox, StreamEntry
from cflat_services.transport.reading import read_oldest
from cflat_services.transport.waiting import begin

log = logging.getLogger(__name__)

BATCH = 1024
# Other work yields to new reports this often: a closure matters more than its summaries.
SLICE_S = 0.01
CARRY_SLICES = 10  # at once, since each turn at carrying makes a version


class Consumer(Service):
    role = "consumer"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._follower = Follower(store, patches=False)
        # Only to delete and to dead-letter: `read_oldest` reads the stream, past the group.
        self._inbox = Inbox(bus, bus.keys.disruptions, "consumers", "consumer")
        self._lease = LeaderLease(bus, bus.keys.consumer, self.vitals)
        self._publisher = Publisher(bus, store, self._lease)
        self._receipts = HeldReceipts(bus, self._publisher.writer)
        self._landmarks: LandmarkFinder | None = None  # while it is the leader
        self._carrying: tuple[Record, str, Future[Record]] | None = None  # and to which map
        self._is_behind, self._is_starting = False, True
        metrics.TRAFFIC_UNSAVED.set_function(lambda: self._publisher.writer.unsaved_s)
        self._warm_up()

    def facts(self) -> dict[str, Any]:
        """Feeds send their events again when the network that they are matched to changes."""
        facts: dict[str, Any] = {"fault": self._publisher.writer.fault or self._follower.fault}
        if self._is_starting:  # so Redis may still lack the traffic that the store has
            facts["starting"] = True
        if self.is_standing_by:
            return facts
        return facts | {"network": Map.of(self._follower.snapshot).name}

    def run(self, stop: threading.Event) -> None:
        self._follower.follow(stop)
        with self._receipts.in_background(), self._publisher.writer.in_background():
            super().run(stop)

    def join(self) -> None:
        self._inbox.join()
        self._landmarks = self._carrying = None

    def leave(self) -> None:
        self._lease.release()

    def step(self) -> None:
        try:
            self._step()
        finally:
            self._is_starting = False

    def _step(self) -> None:
        if not self._lease.acquire():
            self._landmarks = None
            self._publisher.follow()
            metrics.DISRUPTIONS_IN_FORCE.set(0)
            self.stand_by("another consumer is running")
            return
        self.is_standing_by = False
        if self._landmarks is None or not self._publisher.is_as_left(self.bus.redis):
            self._publisher.recover()
            self._receipts.adopt()
            self._landmarks = LandmarkFinder(self.bus, self._lease)
            self._is_behind = True
        self._publisher.take_in_overlooked()

        block_ms = None if self._is_behind else BLOCK_MS
        entries = read_oldest(self.bus, self.bus.keys.disruptions, BATCH, block_ms)
        self._put_in_force(entries)
        snapshot = self._follower.snapshot
        self._is_behind = self._carry_over(Map.of(snapshot))
        self._is_behind = self._is_behind or self._landmarks.work(
            snapshot, self._publisher.state, SLICE_S
        )
        metrics.DISRUPTIONS_IN_FORCE.set(len(self._publisher.state.records))
        self._publisher.writer.check_now_and_then(self._publisher.state)

    def _put_in_force(self, entries: list[StreamEntry]) -> None:
        """Publish the new traffic, hold the receipts and delete the reports, all or nothing."""
        publisher = self._publisher
        before, present_s = publisher.state, now_s()
        batch = ReportBatch(before, Map.of(self._follower.snapshot), present_s, Liftings(self.bus))
        with publisher.transaction() as pipe:
            replays = publisher.count_replays(entries)
            receipts = batch.handle(entries, replays, publisher.stamps, self._lease)
            entries = entries[: len(receipts)]
            head = publisher.head_for(records := batch.records())
            pipe.multi()
            publisher.stamps.write(pipe, batch.stamps)
            batch.liftings.write(pipe)
            version = {"traffic": head.version}
            stamped = (each.model_copy(update=version) for each in receipts)
            self._inbox.finish(pipe, ((each._replace(reply_to=None), None) for each in entries))
            self._receipts.hold(pipe, zip(entries, stamped, strict=True))
            publisher.divergence.touch(pipe, batch.settled)
            for entry, receipt in zip(entries, receipts, strict=True):
                if receipt.error and not entry.reply_to:
                    self._inbox.dead_letter(pipe, entry, receipt.error.message)
            publisher.commit(pipe, records, head, entries)
        log_changes(before.records, records, receipts[replays:], present_s)
        metrics.DISRUPTION_DELAY.observe_all(
            [
                self._inbox.now_s() - entry.sent_s
                for entry, receipt in zip(entries[replays:], receipts[replays:], strict=True)
                if receipt.status in ("in_force", "lifted")
            ]
        )

    def _carry_over(self, to: Map) -> bool:
        """Publish some more records for the present map. Return whether there were any.

        Workers don't wait for this: each carries what isn't for its own map.
        """
        before, moved = self._publisher.state.records, dict[str, Record]()
        behind = [key for key, record in before.items() if record.map != to.name]
        until_s = time.monotonic() + CARRY_SLICES * SLICE_S
        for key in sorted(behind, key=lambda key: not isinstance(before[key].entry, Matched)):
            with suppress(TimeoutError):
                moved[key] = self._carried_by(until_s, key, before[key], to)
            if key not in moved or time.monotonic() > until_s:
                break
        if not behind:
            self._carrying = None
        if moved:
            records: Mapping[str, Record] = {**before, **moved}
            with self._publisher.transaction() as pipe:
                pipe.multi()
                self._publisher.commit(pipe, records, self._publisher.head_for(records), [])
        return bool(behind)

    def _carried_by(self, until_s: float, key: str, record: Record, to: Map) -> Record:
        """A batch of speeds may take seconds, so a thread goes on with it after a TimeoutError."""
        if isinstance(record.entry, Matched):
            return self._carried(key, record, to)
        if self._carrying is None or self._carrying[:2] != (record, to.name):
            self._carrying = record, to.name, begin(lambda: self._carried(key, record, to))
        return self._carrying[2].result(until_s - time.monotonic())

    def _carried(self, key: str, record: Record, to: Map) -> Record:
        try:
            with self._lease.attempt(f"{key} to {to.name}"):
                record = carried(record, to)
        except RedisError:
            raise
        except Exception:
            log.exception("could not carry %s over to the present map", key)
            record = stranded(record, to)
        if isinstance(record.entry, Matched) and not record.entry.segments:
            log.warning("disruption %r of %r: %s", record.entry.id, record.entry.source, NO_ROAD)
        return record

    def _warm_up(self) -> None:
        """Load the kernels now, so that they don't delay the second report."""
        snapshot = self._follower.snapshot
        LandmarkSearch(snapshot).affected_by(harmless(snapshot.network))
        warm_up(snapshot.network)
        parsing.warm_up()
