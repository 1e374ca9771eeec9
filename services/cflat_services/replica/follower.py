"""Follow a store's current version."""

import logging
import math
import threading
import time

import numpy as np

from cflat.oracle.summaries.patches import DETOUR
from cflat.store.snapshot import Snapshot, load, load_version
from cflat.store.store import Store
from cflat_services.replica.unpacking import touch_pages, unpack_aside

log = logging.getLogger(__name__)

RETRY_S = 2.0, 8.0  # after a fault: the least, and the most for one that was slow to show


class Follower:
    """`snapshot` is always whole. A version that cannot be opened leaves the last good one.

    `fault` then says why, until the newest version has been opened.
    """

    def __init__(self, store: Store, *, patches: bool) -> None:
        self._store, self._patches = store, patches
        self.snapshot = load(store, patches=patches)
        self.fault: str | None = None
        self._due_s = -math.inf

    def refresh(self, *, gently: bool = False) -> None:
        began_s = time.monotonic()
        try:
            self.snapshot = self._newest(gently)
        except Exception as error:
            if str(error) != self.fault:
                log.warning("keeping version %d: %s", self.snapshot.manifest.version, error)
            self.fault = str(error)
            pause_s = min(max(RETRY_S[0], 3 * (time.monotonic() - began_s)), RETRY_S[1])
        else:
            if self.fault is not None:
                log.info("the store is back, at version %d", self.snapshot.manifest.version)
            self.fault, pause_s = None, self._store.backend.poll_s
        self._due_s = time.monotonic() + pause_s

    def poll(self) -> None:
        """Refresh, but no more often than the store should be asked."""
        if time.monotonic() >= self._due_s:
            self.refresh()

    def follow(self, stop: threading.Event) -> None:
        """Refresh from a thread, so that neither a new version nor a silent store holds us up."""
        if self._patches and self.snapshot.manifest.landmarks:
            from cflat.store.checks.patches import checked_patch

            # Its kernel is loaded now, and not amid queries.
            checked_patch({"0": np.frombuffer(b"", DETOUR)}, 0, self.snapshot.network.turns)

        def keep_up() -> None:
            while not stop.wait(max(self._due_s - time.monotonic(), 0)):
                self.refresh(gently=True)

        threading.Thread(target=keep_up, daemon=True).start()

    def _newest(self, gently: bool) -> Snapshot:
        store, held = self._store, self.snapshot
        if (pointer := store.pointer()) == held.pointer:
            return held
        manifest = store.manifest(pointer)
        if not gently or manifest.base == held.manifest.base:
            return load_version(store, pointer, manifest, held, patches=self._patches)
        unpack_aside(store, manifest)
        newest = load(store, held, patches=self._patches)  # it has new patches by now
        touch_pages(newest)
        return newest
