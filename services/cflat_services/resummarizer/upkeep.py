"""Chores on the store that must hold up no round: trimming it, and reading patches back."""

import logging
import threading
import time

from cflat.errors import StoreError
from cflat.store.errors import DamagedError
from cflat.store.garbage import trim
from cflat.store.manifest import Blob, Manifest
from cflat.store.store import Store

log = logging.getLogger(__name__)

EVERY_S = 30.0
CHECKED_BYTES = 16e6  # of patches each time, in turn


class Upkeep:
    def __init__(self, store: Store) -> None:
        self._store, self._began_s = store, time.monotonic()
        self._thread = threading.Thread()
        self._checked_s: dict[Blob, float] = {}
        self._damaged: list[Blob] = []

    def start_if_due(self, manifest: Manifest) -> None:
        if time.monotonic() - self._began_s >= EVERY_S and not self._thread.is_alive():
            self._began_s = time.monotonic()
            self._thread = threading.Thread(target=self._run, args=(manifest,), daemon=True)
            self._thread.start()

    def take_damaged(self) -> list[Blob]:
        return [self._damaged.pop() for _ in range(len(self._damaged))]

    def _run(self, manifest: Manifest) -> None:
        try:
            self._check_patches(manifest)
            trim(self._store)
        except StoreError as error:
            log.warning("cannot tidy the store: %s", error)

    def _check_patches(self, manifest: Manifest) -> None:
        """One that is damaged would be handed from version to version, and no worker open any."""
        blobs = (file.blob for file in manifest.temporal.patches)
        self._checked_s = {blob: self._checked_s.get(blob, 0.0) for blob in blobs}
        left_bytes = CHECKED_BYTES
        for blob in sorted(self._checked_s, key=self._checked_s.__getitem__):
            try:
                self._store.get(blob)
            except DamagedError as error:
                log.warning("redoing the patches of a file: %s", error)
                self._damaged.append(blob)
            self._checked_s[blob] = time.monotonic()
            if (left_bytes := left_bytes - blob.stored_bytes) <= 0:
                return
