"""Saves the traffic in the store, from a thread, so that no closure waits for the store.

A snapshot is replaced by compare-and-swap, and never by an older version of its traffic. A consumer
that takes over begins far above its predecessor, so one that wakes can't undo its work.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cflat.errors import StoreError
from cflat.store.errors import ConflictError
from cflat_services.consuming.stamps import Stamps
from cflat_services.live import State
from cflat_services.saved import Saved, Shelf

log = logging.getLogger(__name__)

PAUSE_S = 0.1  # between two snapshots, and at least as long as the last one took
RETRY_S = 1.0
CHECK_S = 300.0
LEAVE_S = 3.0  # how long a consumer that is stopping waits for the store
SLOW_S = 10.0  # a store that has taken this long is at fault


class Keeper:
    def __init__(self, shelf: Shelf, stamps: Stamps, is_in_charge: Callable[[], bool]) -> None:
        self._shelf, self._stamps, self._is_in_charge = shelf, stamps, is_in_charge
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._wanted: State | None = None
        self._offers, self._behind_s = 0, 0.0
        self._saved: Saved | None = None  # as this process last saw it
        self._known = 0  # the newest version in the store that the consumer has allowed for
        self._tried: tuple[int, ...] = ()  # the versions that its own last write may have left
        self._fault: str | None = None
        self._check_at_s = time.monotonic() + CHECK_S
        self._is_in_background = False
        # A snapshot with changes that the consumer doesn't know of. Nothing is saved meanwhile.
        self.overlooked: Saved | None = None

    @property
    def unsaved_s(self) -> float:
        return time.monotonic() - self._behind_s if self._wanted else 0.0

    @property
    def fault(self) -> str | None:
        reason = self._fault or ("the store is slow" if self.unsaved_s > SLOW_S else None)
        return f"the traffic is not saved: {reason}" if reason and self._wanted else None

    def allow_for(self, version: int) -> None:
        self._known, self.overlooked = max(self._known, version), None

    def offer(self, state: State) -> None:
        with self._lock:
            if self._wanted is None:
                self._behind_s = time.monotonic()
            self._wanted, self._offers = state, self._offers + 1
        self._wake.set()

    def check_now_and_then(self, state: State) -> None:
        """A snapshot may be damaged or deleted while the traffic stands still."""
        if time.monotonic() > self._check_at_s:
            self._saved, self._check_at_s = None, time.monotonic() + CHECK_S
            self.offer(state)

    def save_unless_in_background(self) -> None:
        """For a consumer that is stepped rather than run."""
        if not self._is_in_background:
            self._try_saving()

    @contextmanager
    def in_background(self) -> Iterator[None]:
        leaving = threading.Event()

        def keep() -> None:
            while not leaving.is_set():
                self._wake.wait(RETRY_S)
                self._wake.clear()
                began_s = time.monotonic()
                self._try_saving()
                taken_s = min(time.monotonic() - began_s, RETRY_S)
                leaving.wait(RETRY_S if self._fault else max(PAUSE_S, taken_s))
            self._try_saving()

        self._is_in_background = True
        thread = threading.Thread(target=keep, name="keeper", daemon=True)
        thread.start()
        try:
            yield
        finally:
            leaving.set()
            self._wake.set()
            thread.join(LEAVE_S)
            if self._wanted:
                log.warning("stopping with traffic that the store lacks")

    def _try_saving(self) -> None:
        with self._lock:
            state, offers, began_s = self._wanted, self._offers, time.monotonic()
        try:
            if state is None or self.overlooked or not self._save(state):
                return
        except Exception as error:
            if str(error) != self._fault:
                unforeseen = not isinstance(error, StoreError)
                log.warning("cannot save the traffic: %s", error, exc_info=unforeseen)
            self._saved, self._fault = None, str(error)
            return
        if self._fault:
            log.info("the traffic is saved again")
        with self._lock:
            self._fault, self._behind_s = None, began_s
            if self._offers == offers:
                self._wanted = None

    def _save(self, state: State) -> bool:
        """Return whether the state needs no more saving."""
        while True:
            saved = self._saved or self._shelf.read()
            theirs, ours = saved.state.head, state.head
            is_related = theirs.lineage == ours.lineage
            is_news = theirs.version > self._known and theirs.version not in self._tried
            if is_news and (is_related or not self._known):
                self._saved, self.overlooked = None, saved
                return False
            if theirs.lineage and not is_related:  # so the versions say nothing
                if not self._is_in_charge():
                    return True
            elif theirs.version > ours.version:
                return True
            # The write may succeed although its answer is lost.
            self._tried = theirs.version, ours.version
            try:
                self._saved = self._shelf.write(state, self._stamps.to_save(), saved)
            except ConflictError:
                self._saved = None
            else:
                return True
