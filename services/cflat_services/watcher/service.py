"""The watcher: follows the traffic, and sends updates to the trips that it concerns."""

import logging
import threading
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import lru_cache, partial
from typing import Any

from cflat.errors import StoreError
from cflat.graph.clock import now_s
from cflat.metric.network import Network
from cflat.store.errors import DamagedError
from cflat.store.snapshot import load_network
from cflat.store.store import Store
from cflat_services.monitoring.metrics import WATCHED_TRIPS
from cflat_services.replica.replica import Replica
from cflat_services.runtime.background import every
from cflat_services.runtime.leader import LeaderLease
from cflat_services.runtime.service import BLOCK_MS, Service
from cflat_services.transport.bus import Bus
from cflat_services.transport.inbox import execute_all
from cflat_services.transport.positions import take_sightings
from cflat_services.watcher.archive import Archive
from cflat_services.watcher.fleet import POSTPONED_S, Fleet
from cflat_services.watcher.migration import Renumbering
from cflat_services.watcher.pins import Pins
from cflat_services.watches.planning import warm_up
from cflat_services.watches.records import record_of, watch_of
from cflat_services.watches.registry import Registered, Registry, Stored
from cflat_services.watches.watch import Key, Watch

log = logging.getLogger(__name__)

BATCH = 512
POLL_S = 0.05
NETWORKS_KEPT = 4  # of an earlier version's vehicles
PINS_POLL_S = 2.0
SLICE_S = 0.05  # work yields to newer traffic, and sends what it has, this often


class Watcher(Service):
    role = "watcher"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._replica, self._registry = Replica(bus, store), Registry(bus)
        self._lease = LeaderLease(bus, bus.keys.watcher, self.vitals)
        self._pins = Pins(store, bus.keys.prefix)
        self._archive = Archive(store, bus.keys.prefix, self._registry, self.name)
        self._opened = lru_cache(NETWORKS_KEPT)(partial(load_network, store))
        self._renumbering = lru_cache(NETWORKS_KEPT)(partial(Renumbering, store))
        self._store_fault: tuple[float, StoreError] | None = None
        self._entries: dict[Key, bytes] = {}
        self._fleet: Fleet
        self.join()
        warm_up(self._replica.engine)

    def run(self, stop: threading.Event) -> None:
        self._replica.follower.follow(stop)
        self._archive.start()
        with every(PINS_POLL_S, self._pins.renew, "pins"):
            super().run(stop)

    def join(self) -> None:
        """Forget all, since after a fault nobody knows which writes have reached Redis.

        But first put the trips back if Redis has lost everything, as it has if it names no watcher.
        The store may lack the last of them, or be away.
        """
        if self._entries and not self.bus.redis.exists(self.bus.keys.watcher):
            log.warning("Redis has lost the watched trips; putting back %d", len(self._entries))
            trips = {
                key: Stored(entry, record_of(self._fleet[key]), self._fleet[key].ends_s)
                for key, entry in self._entries.items()
                if key in self._fleet
            }
            self._registry.put_back(trips, now_s())
        engine, traffic = self._replica.engine, self._replica.traffic.version
        self._fleet = Fleet(engine, traffic, self._open_network, self._attempt)
        self._entries = {}
        self._unread: list[Key] | None = None  # of the trips that were there when it took charge
        self._count()

    def leave(self) -> None:
        if not self.is_standing_by:  # workers that stop with it take requests for this long
            time.sleep(BLOCK_MS / 1000)
        self._archive.stop()
        self._lease.release()

    def facts(self) -> dict[str, Any]:
        fault = self._replica.follower.fault or self._archive.fault or self._pins.fault
        has_started = self._archive.is_restored or self.is_standing_by or fault
        return self._counts | {"fault": fault} | ({} if has_started else {"starting": True})

    def step(self) -> None:
        if not self._lease.is_held():
            self.join()
            if not self._lease.acquire():
                self._catch_up([])
                self.stand_by("another watcher is running")
                return
            self.is_standing_by = False
        self._lead()

    def _lead(self) -> None:
        was_restored = self._archive.is_restored
        news = self._registry.read(self._keys_to_read())
        watches = {key: self._unpack(key, registered) for key, registered in news.items()}
        self._catch_up(filter(None, watches.values()))
        for key, watch in watches.items():
            self._fleet.remove(key)
            self._entries.pop(key, None)
            if watch and (registered := news[key]):
                self._fleet.add(key, watch)
                self._entries[key] = registered.entry
        for sighting in take_sightings(self.bus) if len(self._fleet) else ():
            self._fleet.sight(sighting)
        if not self._replica.is_switching:  # or it would move new trips back to the old map
            self._work()
        self._count(knows_all=was_restored and len(news) < BATCH)
        if self._replica.is_switching or not (news or self._fleet.is_busy):
            time.sleep(POLL_S)

    def _catch_up(self, watches: Iterable[Watch]) -> None:
        """The store and the traffic are read after the trips, so that none is from later on."""
        follower = self._replica.follower
        has_strangers = not all(each.told.is_on(follower.snapshot) for each in watches)
        if has_strangers and not follower.fault:
            follower.refresh()
        self._fleet.follow(*self._replica.catch_up(self.bus.redis.get(self.bus.keys.traffic_head)))

    def _attempt(self, key: Key, task: str) -> AbstractContextManager[None]:
        """Neither another task nor a later message with the same id shares the blame."""
        return self._lease.attempt(self._entries[key] + task.encode())

    def _open_network(self, watch: Watch) -> tuple[Network, Watch]:
        """A store that is away is slow to say so, and is not asked once for each trip."""
        if self._store_fault and time.monotonic() < self._store_fault[0]:
            raise self._store_fault[1].with_traceback(None)
        try:
            network = self._opened(info := watch.told.network)
            if watch.told.numbers_copies:
                watch = self._renumbering(info.blob).migrated(watch)
            return network, watch
        except StoreError as error:
            if not isinstance(error, DamagedError):
                log.warning("trips wait to be moved to the present map: %s", error)
                self._store_fault = time.monotonic() + POSTPONED_S, error
            raise

    def _keys_to_read(self) -> list[Key]:
        if self._unread is None:
            self._unread = self._registry.all_keys()
        keys, self._unread = self._unread[:BATCH], self._unread[BATCH:]
        return keys + self._registry.take_news(self.name, BATCH, now_s())

    def _unpack(self, key: Key, registered: Registered | None) -> Watch | None:
        try:
            return watch_of(registered.record) if registered else None
        except (ValueError, TypeError) as error:
            log.warning("skipping the trip %r, which cannot be read: %s", key, error)
            return None

    def _work(self) -> None:
        pipe, present_s = self.bus.redis.pipeline(transaction=False), now_s()
        until_s = time.monotonic() + SLICE_S
        for key, revision in self._fleet.work(present_s):
            if revision:
                entry = self._entries[key] if revision.watch else self._entries.pop(key)
                self._registry.revise(pipe, self.name, key, entry, *revision, present_s)
            if time.monotonic() > until_s:
                break
        execute_all(pipe)

    def _count(self, *, knows_all: bool = False) -> None:
        """Only between steps, so that no backlog means that all updates have been sent."""
        WATCHED_TRIPS.set(len(self._fleet))
        self._pins.wanted = self._fleet.networks() if knows_all else None
        self._counts = {
            "trips": len(self._fleet),
            "backlog": self._fleet.backlog + len(self._unread or ()),
            "traffic": self._replica.traffic.version,
        }
