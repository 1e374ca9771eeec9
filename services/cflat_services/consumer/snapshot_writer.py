"""Saves the traffic in the store, from a thread, so that no closure waits for the store.

Each write takes all that has been offered since the last one began, so a flood makes few writes.

A snapshot is replaced by compare-and-swap, and never by an older version of its traffic. A consumer
that takes over begins far above its predecessor, so one that wakes can't undo its work.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cflat.errors import StoreError
from cflat.store.errors import ConflictError, DamagedError
from cflat_services.consumer.stamps import Stamps
from cflat_services.replica.live import TrafficState
from cflat_services.replica.snapshots import SavedTraffic, SnapshotStore
from cflat_services.runtime.background import in_thread
from cflat_services.transport.waiting import begin

log = logging.getLogger(__name__)

WAIT_S = 2.0  # after which a change is said to be unsaved, though the store may yet answer
RETRY_S = 1.0
CHECK_S = 300.0
LEAVE_S = 3.0  # how long a consumer that is stopping waits for the store
SLOW_S = 10.0  # a store that has taken this long is at fault


class SnapshotWriter:
    """Offers are numbered, and saving one saves all before it."""

    def __init__(
        self, snapshots: SnapshotStore, stamps: Stamps, is_leader: Callable[[], bool]
    ) -> None:
        self._snapshots, self._stamps, self._is_leader = snapshots, stamps, is_leader
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._wanted: TrafficState | None = None
        self.offers = self._last_saved = self._last_tried = 0
        self.has_tried = threading.Event()  # set after each try, for one listener to clear
        self._behind_s = self._untried_s = 0.0  # since when an offer has been unsaved, or untried
        self._saved: SavedTraffic | None = None  # as this process last saw it
        self._is_stale = False  # so it must be read again
        self._known = 0  # the newest version in the store that the consumer has allowed for
        self._tried = set[bytes | None]()  # the heads that its own last writes may have left
        self._fault: str | None = None
        self._check_at_s = time.monotonic() + CHECK_S
        # A snapshot with changes that the consumer doesn't know of. Nothing is saved meanwhile.
        self.overlooked: SavedTraffic | None = None

    @property
    def unsaved_s(self) -> float:
        return time.monotonic() - self._behind_s if self._wanted else 0.0

    @property
    def fault(self) -> str | None:
        reason = self._fault or ("the store is slow" if self.unsaved_s > SLOW_S else None)
        return f"the traffic is not saved: {reason}" if reason and self._wanted else None

    def has_saved(self, offer: int) -> bool | None:
        """Return None while that is worth waiting for."""
        with self._lock:
            if offer <= self._last_tried:
                return offer <= self._last_saved
            is_late = offer <= self.offers and time.monotonic() > self._untried_s + WAIT_S
            return False if is_late else None

    def allow_for(self, version: int) -> None:
        self._known, self.overlooked = max(self._known, version), None
        self._wake.set()

    def allow_only_for(self, version: int) -> None:
        """Take any later snapshot for news, even one that this process wrote."""
        self._known, self._tried, self.overlooked = version, set(), None

    def offer(self, state: TrafficState) -> None:
        with self._lock:
            if self._wanted is None:
                self._behind_s = time.monotonic()
            if self._last_tried == self.offers:
                self._untried_s = time.monotonic()
            self._wanted, self.offers = state, self.offers + 1
        self._wake.set()

    def check_now_and_then(self, state: TrafficState) -> None:
        """A snapshot may be damaged or deleted. Reading all of it holds up no write."""
        if self._is_stale and self._wanted is None:
            self.offer(state)
        if (saved := self._saved) and time.monotonic() > self._check_at_s:
            self._check_at_s = time.monotonic() + CHECK_S

            def check() -> None:
                if saved.log.is_damaged():
                    self._is_stale = True

            begin(check)

    @contextmanager
    def in_background(self) -> Iterator[None]:
        with in_thread(self._keep_saving, "snapshot writer", LEAVE_S, self._wake):
            yield
        if self._wanted:
            log.warning("stopping with traffic that the store lacks")

    def _keep_saving(self, leaving: threading.Event) -> None:
        while not leaving.is_set():
            self._wake.wait(RETRY_S)
            self._wake.clear()
            began_s = time.monotonic()
            self.save()
            if self._fault:  # so that tries in vain take at most half of the time
                leaving.wait(min(time.monotonic() - began_s, RETRY_S))
        self.save()

    def save(self) -> None:
        """Try once to save the last offer."""
        with self._lock:
            state, offers, began_s = self._wanted, self.offers, time.monotonic()
        if state is None or self.overlooked:
            return
        try:
            is_saved, fault = self._write(state), None
        except Exception as error:
            is_saved, fault = False, str(error) or repr(error)
            if fault != self._fault:
                unforeseen = not isinstance(error, StoreError)
                log.warning("cannot save the traffic: %s", error, exc_info=unforeseen)
            self._is_stale |= isinstance(error, DamagedError)
        if self.overlooked:
            return
        if self._fault and is_saved:
            log.info("the traffic is saved again")
        with self._lock:
            self._fault, self._last_tried, self._untried_s = fault, offers, began_s
            if is_saved:
                self._last_saved = offers
            if not fault:
                self._behind_s = began_s
                self._wanted = None if self.offers == offers else self._wanted
        self.has_tried.set()

    def _write(self, state: TrafficState) -> bool:
        """Return False if the store has traffic that this state must not replace."""
        while True:
            if self._is_stale or not self._saved:
                self._saved, self._is_stale = None, False
                self._saved = self._snapshots.read()
                self._stamps.mark_all_unsaved(self._saved.stamps)
            saved = self._saved
            theirs, ours = saved.state.head, state.head
            is_related = theirs.lineage == ours.lineage
            is_news = theirs.version > self._known and saved.state.text not in self._tried
            if is_news and (is_related or not self._known):
                self._saved, self.overlooked = None, saved
                return False
            if theirs.lineage and not is_related:  # so the versions say nothing
                if not self._is_leader():
                    self._saved = None
                    return False
            elif theirs.version > ours.version:
                return False
            stamps = self._stamps.unsaved()
            if saved.state is state and not stamps:
                return True
            self._tried.add(state.text)  # the write may succeed although its answer is lost
            try:
                self._saved = self._snapshots.write(state, stamps, saved)
            except ConflictError:
                self._saved = None
            else:
                self._stamps.mark_saved(stamps)
                self._tried = {state.text}
                return True
