"""The store's current network, for the calls that draw on it."""

import math
import threading
import time

from cflat.errors import StoreError
from cflat.metric.network import Network
from cflat.store.manifest import Learned, NetworkInfo, Pointer
from cflat.store.snapshot import load_network
from cflat.store.store import Store

RETRY_S = 10.0


class LatestNetwork:
    """It looks only when it is asked, and keeps what it has while the store is away."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._pointer: Pointer | None = None
        self._held: tuple[NetworkInfo, Network] | None = None
        self._due_s = -math.inf
        self.learned: Learned | None = None  # of the network that `get` last gave
        self.vehicles: tuple[NetworkInfo, ...] = ()  # all that are on its map, itself first

    def get(self) -> tuple[NetworkInfo, Network]:
        with self._lock:
            if self._held is None:
                self._held = self._read()
            elif time.monotonic() >= self._due_s:
                try:
                    self._held = self._read()
                except StoreError:
                    self._due_s = time.monotonic() + RETRY_S
            return self._held

    def _read(self) -> tuple[NetworkInfo, Network]:
        held, pointer = self._held, self._store.pointer()
        if held is None or pointer != self._pointer:
            manifest = self._store.manifest(pointer)
            if held is None or manifest.network != held[0]:
                held = manifest.network, load_network(self._store, manifest.network)
            self.learned, self.vehicles = manifest.learned, manifest.networks
        self._pointer, self._due_s = pointer, time.monotonic() + self._store.backend.poll_s
        return held
