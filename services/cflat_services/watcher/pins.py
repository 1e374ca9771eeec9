"""Keeps from `gc` the networks that watched trips are on, since moving a trip needs its old one."""

import logging
import time
from collections.abc import Set

from cflat.errors import StoreError
from cflat.store.manifest import Blob
from cflat.store.store import Store
from cflat_services.replica.snapshots import name_for
from cflat_services.watches.watch import LONGEST_WATCH_S, MAX_LEAD_S

log = logging.getLogger(__name__)

RENEW_S = 600.0
# Long enough for every trip, should no watcher run from here on
PINNED_S = RENEW_S + MAX_LEAD_S + LONGEST_WATCH_S


class Pins:
    def __init__(self, store: Store, prefix: str) -> None:
        self._store, self._name = store, f"watched-{name_for(prefix)}"
        self.wanted: Set[Blob] | None = None  # unless this process doesn't know all the trips
        self._pinned: Set[Blob] = frozenset()
        self._renew_at_s = 0.0
        self.fault: str | None = None

    def renew(self) -> None:
        wanted = self.wanted
        if wanted is None or (wanted == self._pinned and time.monotonic() < self._renew_at_s):
            return
        try:
            self._store.pin(self._name, wanted, PINNED_S)
        except StoreError as error:
            if not self.fault:
                log.warning("cannot keep the watched trips' maps from gc: %s", error)
            self.fault = str(error)
        else:
            self._pinned, self._renew_at_s, self.fault = wanted, time.monotonic() + RENEW_S, None
