"""The store's current version under the traffic in force, for whoever answers trips."""

import threading

from cflat.queries.engine import Engine
from cflat.store.store import Store
from cflat.traffic.in_force import warm_up
from cflat_services.bus import Bus
from cflat_services.follower import Follower
from cflat_services.live import Replica


class Situation:
    def __init__(self, bus: Bus, store: Store) -> None:
        self.follower, self.traffic = Follower(store, patches=True), Replica(bus)
        self.engine, self._head = Engine(self.follower.snapshot), self.traffic.head
        self._lock = threading.Lock()
        warm_up(self.engine.network)

    def catch_up(self, head: bytes | None) -> tuple[Engine, int]:
        """Reach the given head of the traffic or a later one. Any change makes a new engine.

        Return the engine and its traffic's version, which stay a pair whatever other threads do.
        """
        with self._lock:
            self.traffic.catch_up(head)
            snapshot = self.follower.snapshot
            if snapshot is not self.engine.snapshot or self.traffic.head != self._head:
                self.engine = Engine(snapshot, self.traffic.in_force.values(), self.engine)
                self._head = self.traffic.head
            return self.engine, self.traffic.version
