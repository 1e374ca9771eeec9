"""The traffic as the leader writes it, and how it comes back after a loss.

A new leader goes by the newest of Redis, its own memory and the store's snapshot, and
publishes that under a version far above all three. A predecessor may have used numbers of which no
trace is left, so the new one is also no lower than the clock's microseconds. No run of versions or
of takeovers gets ahead of those for long.
"""

import logging
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from redis import WatchError
from redis.client import Pipeline

from cflat.errors import StoreError
from cflat.incidents.records import Record, notice_of
from cflat.store.store import Store
from cflat_services.consumer.divergence import Divergence
from cflat_services.consumer.snapshot_writer import SnapshotWriter
from cflat_services.consumer.stamps import Stamps
from cflat_services.replica.live import (
    FOLLOWS,
    LIFTED,
    Head,
    TrafficReplica,
    TrafficState,
    order_of,
)
from cflat_services.replica.snapshots import SavedTraffic, SnapshotStore
from cflat_services.runtime.leader import LeaderLease
from cflat_services.transport.bus import Bus
from cflat_services.transport.inbox import StreamEntry, execute_all

log = logging.getLogger(__name__)

JUMP = 1_000_000  # for a clock that is behind the predecessor's
CHANGES_KEPT = 1000


class Publisher:
    def __init__(self, bus: Bus, store: Store, lease: LeaderLease) -> None:
        self._bus, self._lease = bus, lease
        self._snapshots, self._replica = SnapshotStore(store, bus.keys.prefix), TrafficReplica(bus)
        self.stamps = Stamps(bus)
        self.writer = SnapshotWriter(self._snapshots, self.stamps, lease.is_held)
        self._in_doubt: TrafficState | None = None  # sent to Redis, which never said that it has it
        self._replayed = (0, 0)  # entries up to this one have been applied before
        self.divergence = Divergence(bus)
        saved = self._snapshots.read()
        self._is_first = saved.log.tag is None and self._begin(saved)
        self._learn(saved)

    @property
    def state(self) -> TrafficState:
        return self._replica.state

    def follow(self) -> None:
        """Keep a standby's memory fresh."""
        self._is_first = False
        self._replica.catch_up_with_newest()
        self.divergence.restart(self.state.head.version)
        if self.writer.overlooked:  # by now that is its successor's work
            self.writer.allow_for(self.writer.overlooked.state.head.version)

    def recover(self) -> None:
        """Take over the traffic."""
        keys, replica = self._bus.keys, self._replica
        saved = self._snapshots.read_in_time()
        with self._lease.fenced(keys.traffic_head) as pipe:
            replica.catch_up(pipe.get(keys.traffic_head))
            self._settle_doubt()
            if saved:
                self._learn(saved)
            state, is_lost = self.state, self.state is not replica.in_redis
            found = replica.in_redis.head.version
            self._diverge(saved, is_lost=is_lost)
            replayed = self._last_replayed(state) if is_lost else pipe.get(keys.traffic_replayed)
            self._replayed = order_of(replayed or b"0-0")

            pipe.multi()
            self.stamps.restore(pipe)
            self.divergence.write(pipe)
            if is_lost:
                pipe.set(keys.traffic_replayed, replayed)
            # Feeds then send all again. The oldest format has not kept their reports.
            if is_lost or (state.text and not state.head.lineage):
                pipe.set(keys.traffic_restored, uuid.uuid4().hex)
            if state.text or (saved and saved.fault):
                self._publish(pipe, state.records, self._next_head(leaps=True))
            else:
                execute_all(pipe)
                self.writer.offer(state)
        if is_lost:
            log.warning(
                "Redis had version %d of the traffic; put back version %d, with %d in force",
                found,
                state.head.version,
                len(state.records),
            )

    def is_as_left(self, redis: Any) -> bool:
        return redis.get(self._bus.keys.traffic_head) == self.state.text

    @contextmanager
    def transaction(self) -> Iterator[Pipeline]:
        """It fails unless this process is the leader, and Redis has the last that it published."""
        with self._lease.fenced(self._bus.keys.traffic_head) as pipe:
            if not self.is_as_left(pipe):
                raise WatchError("the traffic in Redis is not as the consumer left it")
            yield pipe

    def count_replays(self, entries: list[StreamEntry]) -> int:
        return sum(order_of(entry.id) <= self._replayed for entry in entries)

    def head_for(self, records: Mapping[str, Record]) -> Head:
        """Return the head under which some records would be in force."""
        if records is self.state.records:
            return self.state.head
        return self._next_head(leaps=not (self.state.text or self._is_first))

    def commit(
        self, pipe: Pipeline, records: Mapping[str, Record], head: Head, entries: list[StreamEntry]
    ) -> None:
        """Run a transaction, which also publishes the records if they are new."""
        if len(entries) > self.count_replays(entries):
            head = head._replace(applied=entries[-1].id.decode())
        if records is self.state.records:
            execute_all(pipe)
            if entries:  # for their stamps and their receipts
                self.writer.offer(self.state)
        else:
            self._publish(pipe, records, head)
            log.info("traffic version %d: %d in force", head.version, len(records))

    def take_in_overlooked(self) -> None:
        """Add the changes of a snapshot that could not be read on taking over."""
        if self.writer.has_saved(self.writer.offers):
            if self.divergence.is_blind:
                with self.transaction() as pipe:
                    pipe.multi()
                    pipe.delete(self._bus.keys.traffic_diverged)
                    pipe.execute()
            self.divergence.restart(self.state.head.version)
        if (saved := self.writer.overlooked) is None:
            return
        version = saved.state.head.version
        if version <= self.divergence.base:
            self.writer.allow_for(self.divergence.base)
            return
        records = self.divergence.merged(self.state, saved.state)
        head = self._next_head(leaps=True, above=version)._replace(lineage=saved.state.head.lineage)
        self.stamps.learn(saved.stamps)
        with self.transaction() as pipe:
            pipe.multi()
            self.stamps.restore(pipe)
            pipe.set(self._bus.keys.traffic_restored, uuid.uuid4().hex)
            self._publish(pipe, records, head)
        self.divergence.base = version
        self.writer.allow_for(version)
        log.warning("took in version %d of the traffic from the store", version)

    def _diverge(self, saved: SavedTraffic | None, *, is_lost: bool) -> None:
        """Settle which snapshots may be replaced, and which must be merged in first."""
        if not is_lost:
            self.divergence.inherit()
        if self.divergence.is_blind:
            self.writer.allow_only_for(self.divergence.base)
        else:
            self.divergence.restart(self.state.head.version, is_blind=saved is None)
            self.writer.allow_for(
                max(self.divergence.base, saved.state.head.version if saved else 0)
            )

    def _begin(self, absent: SavedTraffic) -> bool:
        """Leave an empty snapshot, which tells all later consumers not to count from 1."""
        try:
            self._snapshots.write(TrafficState(), {}, absent)
        except StoreError:
            return False
        return True

    def _learn(self, saved: SavedTraffic) -> None:
        if saved.fault:
            log.error("%s", saved.fault)
        self._replica.catch_up_with_newest()
        self._replica.offer(saved.state)
        if self.state.head.lineage in ("", saved.state.head.lineage):
            self.stamps.learn(saved.stamps)

    def _settle_doubt(self) -> None:
        """A client may have had its receipt. If its message is still queued, it comes up again."""
        state, self._in_doubt = self._in_doubt, None
        stream = self._bus.keys.disruptions
        if state and not self._bus.redis.xrange(stream, state.head.applied, state.head.applied):
            self._replica.offer(state)

    def _last_replayed(self, state: TrafficState) -> bytes:
        """Whatever is added to the stream from here on is new, even if Redis's clock is behind."""
        last = self._bus.redis.xrevrange(self._bus.keys.disruptions, state.head.applied, count=1)
        return last[0][0] if last else b"0-0"

    def _next_head(self, *, leaps: bool, above: int = 0) -> Head:
        head = self.state.head
        version = max(head.version, above)
        version = max(version + JUMP, time.time_ns() // 1000) if leaps else version + 1
        return head._replace(version=version, lineage=head.lineage or uuid.uuid4().hex[:12])

    def _publish(self, pipe: Pipeline, records: Mapping[str, Record], head: Head) -> None:
        self._is_first = False
        self._in_doubt = state = self._queue_changes(pipe, records, head)
        execute_all(pipe)
        self._in_doubt = None
        self._replica.note(state)
        self.writer.offer(state)

    def _queue_changes(
        self, pipe: Pipeline, records: Mapping[str, Record], head: Head
    ) -> TrafficState:
        """Queue the commands that turn what Redis has into a new version."""
        keys, before = self._bus.keys, self._replica.in_redis
        state = TrafficState(head.to_bytes(), records)
        gone = [key for key in before.records if key not in records]
        fresh = {
            key: record.content
            for key, record in records.items()
            if key not in before.records or before.records[key].content != record.content
        }
        if before.text is None:
            pipe.delete(keys.traffic_changes)
        if gone:
            pipe.hdel(keys.traffic_state, *gone)
        if fresh:
            pipe.hset(keys.traffic_state, mapping=fresh)  # type: ignore[arg-type]
        told = {key: notice_of(each) for key, each in fresh.items()}
        changes = {FOLLOWS: before.text or b""} | dict.fromkeys(gone, LIFTED) | told
        pipe.xadd(keys.traffic_changes, changes, f"{head.version}-0", CHANGES_KEPT)  # type: ignore[arg-type]
        pipe.set(keys.traffic_head, state.text or b"")
        return state
