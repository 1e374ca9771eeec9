"""Keep the services of two stores from sharing a prefix in Redis.

The longest running service holds a lease, and writes into it each second what it sees of its
store. Every other service compares that with its own. A path would not do, since hosts mount one
store in different places, and nor would an id in the store, which a copy has too. But a manifest's
checksum covers the instant of its publication, so only one store goes on having the same ones.
"""

import logging
import math
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pydantic import BaseModel
from redis import RedisError, ResponseError, WatchError

from cflat.errors import CflatError, InputError, StoreError
from cflat.store.directory import Directory
from cflat.store.errors import DamagedError
from cflat.store.manifest import Pointer
from cflat.store.store import Store
from cflat_services.runtime.background import in_thread
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

RENEW_S = 1.0
LEASE_S = 8.0
HANDOVER_S = 2.5  # with this much of it left, another service of the store takes the lease
POLL_S = 0.1  # while a service waits to start
COMPARE_EVERY = 5  # renewals, once it has started
# How many renewals must show another store. The first may have been read before our own pointer.
# With a holder that has shown our store, or its successor, allow for a file system's cache.
MAX_DOUBTS, MAX_TRUSTED_DOUBTS = 2, 60


class OtherStoreError(InputError):
    """The prefix is in use for another store."""


class StoreView(BaseModel):
    """What one process sees of its store."""

    location: str
    host: str
    directory: tuple[int, int] | None = None  # its device and inode
    pointer: Pointer | None = None
    is_stale: bool = False  # the store could not be read since


class Lease(BaseModel):
    holder: str
    since_s: float  # when the holder started, by Redis's clock
    renewal: int
    store: StoreView


class StoreGuard:
    """One process's part in the lease."""

    def __init__(self, bus: Bus, store: Store) -> None:
        self._bus, self._store, self._key = bus, store, bus.keys.store
        self._name, self._renewal = uuid.uuid4().hex, 0
        seconds, microseconds = bus.redis.time()
        self._since_s = seconds + microseconds / 1e6
        location = store.location
        if isinstance(store.backend, Directory):  # whose name need not be text
            location = str(store.root.resolve()).encode(errors="replace").decode()
        self._own = StoreView(location=location, host=socket.gethostname())
        self._last: Lease | None = None
        self._is_admitted = False
        self._trusted_s = math.inf  # the start of the oldest holder that has shown our store
        # While the lease is in doubt: its renewals, and the version that we had before them
        self._doubts, self._version = 0, 0

    def enter(self, *, may_hold: bool = True) -> None:
        """Wait until the lease shows our store, or has lapsed. Raise if it shows another."""
        while not self._is_admitted:
            self.step(may_hold=may_hold)
            time.sleep(0 if self._is_admitted else POLL_S)

    def step(self, *, may_hold: bool = True) -> None:
        with self._bus.redis.pipeline() as pipe, suppress(WatchError):
            pipe.watch(self._key)
            content, left_s = pipe.get(self._key), pipe.pttl(self._key) / 1000
            lease = Lease.model_validate_json(content) if content else None
            if lease and lease.holder != self._name and lease.since_s <= self._since_s:
                self._compare(lease)
                if self._doubts or left_s > HANDOVER_S:
                    return
            if may_hold:
                self._look()
                self._renewal += 1
                ours = Lease(
                    holder=self._name, since_s=self._since_s, renewal=self._renewal, store=self._own
                )
                pipe.multi()
                with suppress(ResponseError):  # a Redis that is out of memory
                    pipe.set(self._key, ours.model_dump_json(), px=round(LEASE_S * 1000)).execute()
            self._is_admitted, self._doubts = True, 0

    def leave(self) -> None:
        """Leave the lease just long enough for the store's other services to take it."""
        with suppress(RedisError), self._bus.redis.pipeline() as pipe:
            pipe.watch(self._key)
            content = pipe.get(self._key)
            if content and Lease.model_validate_json(content).holder == self._name:
                pipe.multi()
                pipe.pexpire(self._key, round(HANDOVER_S * 1000)).execute()

    def _compare(self, lease: Lease) -> None:
        last, self._last = self._last, lease
        is_settled = self._is_admitted and not self._doubts and last and last.holder == lease.holder
        if lease == last or (is_settled and lease.renewal % COMPARE_EVERY):
            return
        self._look()
        if not self._doubts:
            self._version = self._own.pointer.version if self._own.pointer else 0
        self._doubts += 1
        if self._is_ours(lease.store):
            self._is_admitted, self._doubts = True, 0
            self._trusted_s = min(self._trusted_s, lease.since_s)
        elif self._is_admitted and (self._own.is_stale or lease.store.is_stale):
            self._doubts = 0  # an outage is no reason to end a service
        elif self._doubts > (
            MAX_TRUSTED_DOUBTS if lease.since_s >= self._trusted_s else MAX_DOUBTS
        ):
            raise OtherStoreError(
                f"services of another store, {lease.store.location} on {lease.store.host}, use "
                f"the prefix {self._bus.keys.prefix!r} in this Redis; stop them, or give "
                f"{self._store.location} another --prefix or Redis"
            )

    def _is_ours(self, theirs: StoreView) -> bool:
        own = self._own
        if theirs.is_stale and theirs.location == own.location:
            return True
        if theirs.host == own.host and theirs.directory and own.directory:
            (device, inode), (own_device, own_inode) = theirs.directory, own.directory
            if device == own_device and inode != own_inode:  # a copy, even if it is still alike
                return False
        if theirs.pointer is None or theirs.pointer == own.pointer:
            return theirs.pointer is not None
        # One of us looked later. But a holder that never catches up has what ours was copied from.
        if theirs.is_stale or theirs.pointer.version >= self._version:
            with suppress(DamagedError):
                return bool(self._store.manifest(theirs.pointer))
        return False

    def _look(self) -> None:
        try:
            seen: dict[str, object] = {"pointer": self._store.pointer(), "is_stale": False}
            if isinstance(self._store.backend, Directory):
                status = self._store.root.stat()
                seen["directory"] = status.st_dev, status.st_ino
        except (StoreError, OSError):
            seen = {"is_stale": True}
        self._own = self._own.model_copy(update=seen)


def refuse_another_store(bus: Bus, store: Store) -> None:
    """For a command that runs no service. The store need not exist yet."""
    StoreGuard(bus, store).enter(may_hold=False)


@contextmanager
def sole_store(bus: Bus, store: Store, stop: Callable[[], object]) -> Iterator[None]:
    """Run a service unless another store has the prefix, and stop it if one turns out to."""
    store.pointer()  # a store that is missing is no other store
    guard, refusals = StoreGuard(bus, store), list[CflatError]()

    def keep_stepping(leaving: threading.Event) -> None:
        while not (refusals or leaving.wait(RENEW_S)):
            try:
                guard.step()
            except OtherStoreError as error:
                log.error("stopping, since %s", error)
                refusals.append(error)
                stop()
            except Exception:  # the service itself reports a Redis or a store that is away
                log.debug("could not look at the store's lease", exc_info=True)
        guard.leave()

    guard.enter()
    with in_thread(keep_stepping, "store lease", join_s=1):
        yield
    if refusals:
        raise refusals[0]
