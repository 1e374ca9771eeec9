"""The store's current version under the traffic in force, for whoever answers trips.

The consumer may be on another map than this process, for a moment or for as long as either can't
read the store. So records for another map are carried over here too.
"""

import logging
import threading
import time
from collections.abc import Mapping

from cflat.errors import StoreError
from cflat.incidents.records import Map, Record
from cflat.metric.in_force import Entry, warm_up
from cflat.store.snapshot import Snapshot
from cflat.store.store import Store
from cflat.trips.engine import Engine
from cflat_services.replica.follower import Follower
from cflat_services.replica.live import TrafficReplica
from cflat_services.replica.snapshots import SnapshotStore
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

REPAIR_S = 20.0  # how long a start waits for a consumer to replace a damaged snapshot
UNSEEN_S = 1.0  # a process that has not looked for this long was paused, or Redis was away
LOOK_AGAIN_S = 3.0  # at the snapshot, until a consumer has put the traffic back
SWITCH_S = 0.002  # how long requests wait for the traffic to be carried to a new map


class Carrier:
    """Gives the entries for one map, and remembers those that it had to carry."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.map = Map.of(snapshot)
        self._carried: dict[Record, Entry] = {}

    def entries(self, records: Mapping[str, Record]) -> list[Entry]:
        foreign = [each for each in records.values() if each.map not in ("", self.map.name)]
        self._carried = {each: self._carried.get(each) or self._carry(each) for each in foreign}
        return [self._carried.get(each) or each.entry for each in records.values()]

    def _carry(self, record: Record) -> Entry:
        from cflat.incidents.carry import carried  # matching is slow to import, and seldom needed

        try:
            return carried(record, self.map).entry
        except Exception:
            log.exception("could not carry %r over to another map", record.entry.id)
            return record.entry


class Replica:
    def __init__(self, bus: Bus, store: Store, *, background: bool = False) -> None:
        """See `Engine` for `background`."""
        self.follower, self.traffic = Follower(store, patches=True), TrafficReplica(bus)
        self._snapshots, self._lock = SnapshotStore(store, bus.keys.prefix), threading.Lock()
        self._start_traffic()
        snapshot = self.follower.snapshot
        self._carrier, self._state = Carrier(snapshot), self.traffic.state
        self._next: tuple[Carrier, threading.Thread] | None = None
        self.engine = Engine(snapshot, self._carrier.entries(self._state.records), None, background)
        warm_up(self.engine.network)
        self._seen_s = self._looked_s = time.monotonic()

    def catch_up(self, head: bytes | None) -> tuple[Engine, int]:
        """Reach the given head of the traffic or a later one. Any change makes a new engine.

        Return the engine and its traffic's version, which stay a pair whatever other threads do.
        """
        with self._lock:
            traffic, is_new = self.traffic, head != self.traffic.head
            traffic.catch_up(head)
            now_s, is_lost = time.monotonic(), traffic.state is not traffic.in_redis
            is_due = is_new or now_s > self._looked_s + LOOK_AGAIN_S
            if (is_lost and is_due) or now_s > self._seen_s + UNSEEN_S:
                # It may have missed the last changes before a loss, or the loss itself.
                traffic.catch_up_with_newest()  # or the snapshot would be read for being ahead
                saved = self._snapshots.read_in_time(unless=traffic.state.head)
                traffic.offer(saved.state if saved else traffic.state)
                self._looked_s = time.monotonic()
            self._seen_s = time.monotonic()
            snapshot = self.follower.snapshot
            if snapshot.network is not self.engine.network and not self._is_ready_for(snapshot):
                snapshot = self.engine.snapshot
            if snapshot is not self.engine.snapshot or traffic.state is not self._state:
                entries = self._carrier.entries(traffic.state.records)
                self.engine, self._state = Engine(snapshot, entries, self.engine), traffic.state
            return self.engine, traffic.version

    @property
    def is_switching(self) -> bool:
        return self._next is not None

    def _is_ready_for(self, snapshot: Snapshot) -> bool:
        """Carry the traffic to a new map in a thread, while trips are answered on the old."""
        if self._next is None or self._next[0].map.network is not snapshot.network:
            carrier, records = Carrier(snapshot), self.traffic.state.records
            thread = threading.Thread(target=carrier.entries, args=[records], daemon=True)
            self._next = carrier, thread
            if records:
                thread.start()
                thread.join(SWITCH_S)
        if self._next[1].is_alive():
            return False
        self._carrier, self._next = self._next[0], None
        return True

    def _start_traffic(self) -> None:
        """Redis may have lost the traffic, and no consumer may have put it back yet."""
        until_s = time.monotonic() + REPAIR_S
        while True:
            self.traffic.catch_up_with_newest()
            saved = self._snapshots.read(unless=self.traffic.state.head)
            self.traffic.offer(saved.state)
            if not saved.fault or self.traffic.in_redis.text:
                return
            if time.monotonic() > until_s:
                raise StoreError(
                    f"Redis has no traffic, and {saved.fault}; "
                    "start a consumer, which goes on with what is left"
                )
            time.sleep(0.1)
