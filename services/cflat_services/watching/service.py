"""The watcher: follows the traffic, and sends updates to the trips that it concerns."""

import logging
import time
from functools import lru_cache, partial
from typing import Any

from cflat.network.clock import now_s
from cflat.store.snapshot import load_network
from cflat.store.store import Store
from cflat_services.bus import Bus
from cflat_services.inbox import execute_all
from cflat_services.presence import claim
from cflat_services.service import Service
from cflat_services.situation import Situation
from cflat_services.watching.fleet import Fleet
from cflat_services.watching.registry import Registered, Registry
from cflat_services.watching.watch import Key, Watch, warm_up

log = logging.getLogger(__name__)

BATCH = 512
POLL_S = 0.05
SLICE_S = 0.05  # work yields to newer traffic, and sends what it has, this often


class Watcher(Service):
    role = "watcher"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._now, self._registry = Situation(bus, store), Registry(bus)
        self._open_network = lru_cache(1)(partial(load_network, store))
        self.join()
        warm_up(self._now.engine)

    def join(self) -> None:
        """Forget all, since after a fault nobody knows which writes have reached Redis."""
        self._fleet = Fleet(self._now.engine, self._now.traffic.version, self._open_network)
        self._entries: dict[Key, bytes] = {}
        self._unread: list[Key] | None = None  # of the trips that were there when it took charge
        self._count()

    def facts(self) -> dict[str, Any]:
        return self._counts | {"fault": self._now.follower.fault}

    def step(self) -> None:
        if self.bus.redis.get(self.bus.keys.watcher) != self.name.encode():
            self.join()
            if not claim(self.bus, self.bus.keys.watcher, self.name):
                self.stand_by("another watcher is running")
                return
            self.is_standing_by = False
        news = self._registry.read(self._keys_to_read())
        # The store and the traffic are read after the trips, so that none is from a later version.
        self._now.follower.refresh()
        self._now.catch_up(self.bus.redis.get(self.bus.keys.traffic_head))
        self._fleet.follow(self._now.engine, self._now.traffic.version)
        for key, registered in news.items():
            self._take_in(key, registered)
        self._work()
        self._count()
        if not (news or self._fleet.backlog):
            time.sleep(POLL_S)

    def _keys_to_read(self) -> list[Key]:
        if self._unread is None:
            self._unread = self._registry.all_keys()
        keys, self._unread = self._unread[:BATCH], self._unread[BATCH:]
        return keys + self._registry.take_news(BATCH, now_s())

    def _take_in(self, key: Key, registered: Registered | None) -> None:
        self._fleet.remove(key)
        self._entries.pop(key, None)
        if registered:
            try:
                self._fleet.add(key, Watch.from_bytes(registered.record))
                self._entries[key] = registered.entry
            except (ValueError, TypeError) as error:
                log.warning("skipping the trip %r, which cannot be read: %s", key, error)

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

    def _count(self) -> None:
        """Only between steps, so that no backlog means that all updates have been sent."""
        self._counts = {
            "trips": len(self._fleet),
            "backlog": self._fleet.backlog + len(self._unread or ()),
            "traffic": self._now.traffic.version,
        }
