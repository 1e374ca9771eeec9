"""Follow a store's current version."""

import logging
import threading

from cflat.store.snapshot import load
from cflat.store.store import Store

log = logging.getLogger(__name__)

POLL_S = 0.1


class Follower:
    """`snapshot` is always whole. A version that cannot be opened leaves the last good one."""

    def __init__(self, store: Store, *, patches: bool) -> None:
        self._store, self._patches = store, patches
        self.snapshot = load(store, patches=patches)
        self.fault: str | None = None

    def refresh(self) -> None:
        try:
            self.snapshot, self.fault = (
                load(self._store, self.snapshot, patches=self._patches),
                None,
            )
        except Exception as error:
            if str(error) != self.fault:
                log.warning("keeping version %d: %s", self.snapshot.manifest.version, error)
            self.fault = str(error)

    def follow(self, stop: threading.Event) -> None:
        """Refresh from a thread, so that unpacking a new version holds nothing up."""

        def poll() -> None:
            while not stop.wait(POLL_S if self.fault is None else 20 * POLL_S):
                self.refresh()

        threading.Thread(target=poll, daemon=True).start()
