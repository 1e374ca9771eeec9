"""Keeps the watched trips in the store, and puts back what Redis has lost.

Redis marks each trip that changes as *unsaved*, and a thread of the watcher in charge copies those
to a `SegmentLog`. A trip that has ended early leaves a tombstone until it would have arrived, so
that older data doesn't bring it back. The log and Redis both name the last write by its *head*. If
Redis has an earlier head, or none, it has lost data.

A held reply wakes the thread. Each write takes all that has come since the last one began, and then
releases the replies, so a flood makes few writes.
"""

import json
import logging
import threading
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, Self

from redis import RedisError

from cflat.errors import StoreError
from cflat.graph.clock import now_s
from cflat.store.errors import ConflictError, DamagedError
from cflat.store.store import Store
from cflat_services.replica.live import order_of
from cflat_services.replica.segment_log import SegmentLog, header_of
from cflat_services.replica.snapshots import name_for
from cflat_services.transport.waiting import begin
from cflat_services.watches.registry import Registry, Stored, Unsaved
from cflat_services.watches.scripts import MAX_MARKS
from cflat_services.watches.watch import Key

log = logging.getLogger(__name__)

FORMAT = 1
AT_ONCE = 1024
PACE = 0.2  # between writes that no reply waits for, of the store's time between polls
RETRY_S = 1.0
SWEEP_S = 1.0  # for trips that are over, and updates that have been read
SAVING_S = 3.0  # after its last sweep, replies no longer wait for a watcher
TOMBSTONE_S = 3600.0  # for a trip that has ended before it was ever saved
CHECK_S = 3600.0
LEAVE_S = 3.0  # how long a watcher that is stopping waits for the store


class ArchiveHead(NamedTuple):
    lineage: str
    serial: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        lineage, _, serial = text.partition(":")
        return cls(lineage or uuid.uuid4().hex[:12], int(serial or 0))

    def __str__(self) -> str:
        return f"{self.lineage}:{self.serial}"


class Archive:
    def __init__(self, store: Store, prefix: str, registry: Registry, watcher: str) -> None:
        self._store, self._name = store, f"private/trips/{name_for(prefix)}"
        self._registry, self._watcher = registry, watcher
        self._log: SegmentLog | None = None  # once Redis has all that it holds
        self._head = ArchiveHead("")
        self._kept: dict[Key, Stored] = {}  # what the log holds, but for records and updates
        self._sweep_at_s = self._check_at_s = 0.0
        self._is_damaged = False
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, name="archive", daemon=True)
        self.fault: str | None = None

    @property
    def is_restored(self) -> bool:
        return self._log is not None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Save what is left."""
        self._leaving.set()
        self._thread.join(LEAVE_S)
        self._stop_holding()

    def save(self) -> bool:
        """Save all that has changed, and tell if that was done. A failure shows as a fault."""
        try:
            while self._save_some():
                pass
        except RedisError:
            return False  # the watcher's own step reports it
        except Exception as error:
            fault = f"the watched trips are not saved: {error}"
            if fault != self.fault:
                log.warning("%s", fault, exc_info=not isinstance(error, StoreError))
            self.fault = fault
            self._stop_holding()
            return False
        if self.fault:
            self.fault, self._sweep_at_s = None, 0.0
        return self.is_restored

    def _keep_saving(self) -> None:
        pace_s = PACE * self._store.backend.poll_s
        while not self._leaving.is_set():
            if self.save():
                with suppress(RedisError):
                    self._registry.await_held(pace_s)
            else:
                self._leaving.wait(RETRY_S if self.fault else pace_s)
        self._sweep_at_s = 0.0
        self.save()

    def _stop_holding(self) -> None:
        with suppress(RedisError):
            self._registry.hold_replies(self._watcher, 0)

    def _save_some(self) -> bool:
        """Return whether there may be more."""
        if (head := self._registry.saved_head(self._watcher)) is None:
            self._log = None
            return False
        if self._log is None or self._is_damaged or head != str(self._head):
            self._log, self._is_damaged, self._sweep_at_s = None, False, 0.0
            self._log = self._restore(head)
        over, head = self._sweep(self._log), str(self._head)
        unsaved = self._registry.unsaved(AT_ONCE)
        if not (over or any(unsaved)):
            return False
        try:
            self._write(self._log, dict.fromkeys(over) | self._to_keep(unsaved.trips))
        except (ConflictError, DamagedError):
            self._log = None
            return True
        self._registry.mark_saved(self._watcher, head, str(self._head), unsaved)
        return len(unsaved.marks) >= AT_ONCE

    def _to_keep(self, trips: Mapping[Key, Stored]) -> dict[Key, Stored | None]:
        kept: dict[Key, Stored | None] = {}
        unsaved = Stored(b"0-0", b"", now_s() + TOMBSTONE_S)
        for key, trip in trips.items():
            if trip.record:
                kept[key] = trip
            elif len(self._kept) < MAX_MARKS:
                last = self._kept.get(key, unsaved)
                entry = max(trip.entry, last.entry, key=order_of)
                kept[key] = Stored(entry, b"", last.ends_s, trip.update)
            elif key in self._kept:
                kept[key] = None
        return kept

    def _write(self, segments: SegmentLog, trips: Mapping[Key, Stored | None]) -> None:
        if not trips:
            return
        head = self._head._replace(serial=self._head.serial + 1)
        changes = {key.decode("latin-1"): trip and _packed(trip) for key, trip in trips.items()}
        segments.write({"format": FORMAT, "head": str(head)}, changes)
        self._head = head
        for key, trip in trips.items():
            if trip:
                self._kept[key] = _outline(trip)
            else:
                del self._kept[key]

    def _sweep(self, segments: SegmentLog) -> list[Key]:
        """Now and then, return the trips that are over."""
        if time.monotonic() < self._sweep_at_s:
            return []
        self._sweep_at_s, present_s = time.monotonic() + SWEEP_S, now_s()
        if self._thread.is_alive() and not self.fault:
            self._registry.hold_replies(self._watcher, SAVING_S)
        self._registry.forget_read_updates()
        if self._kept and time.monotonic() > self._check_at_s:
            self._check_at_s = time.monotonic() + CHECK_S
            begin(lambda: self._check(segments))
        return [key for key, trip in self._kept.items() if trip.ends_s <= present_s]

    def _check(self, segments: SegmentLog) -> None:
        self._is_damaged = segments.is_damaged()

    def _restore(self, head: str) -> SegmentLog:
        in_redis, (segments, in_store, trips) = ArchiveHead.parse(head), self._read()
        is_related = in_redis.lineage == in_store.lineage
        is_behind = in_store.serial > in_redis.serial and (is_related or not in_redis.serial)
        if is_behind:
            present_s = now_s()
            going = {key: trip for key, trip in trips.items() if trip.ends_s > present_s}
            self._registry.put_back(going, present_s, self._watcher)
            count = sum(bool(trip.record) for trip in going.values())
            log.info("the store has %d watched trip(s); put back what Redis had lost", count)
        watched = set(self._registry.all_keys())
        is_sound = (is_behind or in_redis == in_store) and not segments.fault
        self._registry.mark_unsaved(watched - trips.keys() if is_sound else watched | trips.keys())
        self._head = in_store if is_behind else in_redis
        self._kept = {key: _outline(trip) for key, trip in trips.items()}
        self._check_at_s = time.monotonic() + CHECK_S
        self._registry.mark_saved(self._watcher, head, str(self._head), Unsaved({}, {}))
        return segments

    def _read(self) -> tuple[SegmentLog, ArchiveHead, dict[Key, Stored]]:
        segments, values, head = SegmentLog(self._store, self._name), {}, ""
        if note := segments.open():
            if (header := header_of(note))["format"] > FORMAT:
                raise StoreError("those in the store are of a later release; upgrade cflat")
            values, head = segments.load(note), header["head"]
        if segments.fault:
            if not segments.is_current():
                return self._read()
            log.error("%s", segments.fault)
        trips = {key.encode("latin-1"): _unpacked(values.pop(key)) for key in list(values)}
        return segments, ArchiveHead.parse(head), trips


def _outline(trip: Stored) -> Stored:
    return Stored(trip.entry, b"", trip.ends_s)


def _packed(trip: Stored) -> bytes:
    header = json.dumps([trip.entry.decode(), trip.ends_s, len(trip.update)])
    return b"".join([header.encode(), b"\n", trip.update, trip.record])


def _unpacked(value: bytes) -> Stored:
    header, _, rest = value.partition(b"\n")
    entry, ends_s, size = json.loads(header)
    return Stored(entry.encode(), rest[size:], ends_s, rest[:size])
