"""Who is running. Each process says so in a key that expires unless it is renewed."""

import json
import logging
import math
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from redis import RedisError

from cflat_services.monitoring.secrets import hidden
from cflat_services.runtime.background import in_thread
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

RENEW_S = 0.5
EXPIRE_S = 8
UNHEARD_S = 3.0  # a Redis that has not answered for this long counts as away
SETTLE_S = 2.5  # for all to come back to a Redis that has forgotten them
METRICS_S = 2.0

Facts = Callable[[], dict[str, Any]]


def process_name(role: str) -> str:
    return f"{role}-{socket.gethostname()}-{os.getpid()}-{uuid.uuid4().hex[:4]}"


class Presence:
    """One process's entry, and beside it any metrics that a gateway is to export for it."""

    def __init__(
        self, bus: Bus, role: str, name: str, facts: Facts, metrics: Callable[[], str] | None
    ) -> None:
        self._bus, self._name, self._facts, self._metrics = bus, name, facts, metrics
        self._identity = {"name": name, "role": role, "pid": os.getpid()}
        self._entry, self._complaint = json.dumps(self._identity), ""
        self._heard_s = self._returned_s = self._metrics_s = -math.inf
        self._turn = threading.Lock()  # only the first of two announcements learns of a loss

    @property
    def is_heard(self) -> bool:
        return time.monotonic() < self._heard_s + UNHEARD_S

    def announce(self) -> None:
        keys, pipe = self._bus.keys, self._bus.redis.pipeline(transaction=False)
        # A Redis that is out of memory refuses all but this, which so keeps the process present.
        pipe.expire(keys.process(self._name), EXPIRE_S)
        with self._complaining():
            facts = {**self._identity, **self._facts()}
            if facts.get("fault"):
                facts["fault"] = hidden(str(facts["fault"]))
            self._entry = json.dumps(facts)
        pipe.set(keys.process(self._name), self._entry, ex=EXPIRE_S)
        pipe.sadd(keys.processes, self._name)
        if self._metrics and time.monotonic() > self._metrics_s + METRICS_S:
            self._metrics_s = time.monotonic()
            with self._complaining():
                pipe.set(keys.metrics(self._name), self._metrics(), ex=EXPIRE_S)
        with self._turn, suppress(RedisError, OSError):
            was_known, *_ = pipe.execute(raise_on_error=False)
            if not isinstance(was_known, Exception):
                if not was_known and self._heard_s > -math.inf:
                    self._returned_s = time.monotonic()
                self._heard_s = time.monotonic()

    def may_lead(self, *, was_leader: bool) -> bool:
        """Be present first. Where Redis had forgotten this process, give the leader time too."""
        self.announce()
        is_settled = time.monotonic() > self._returned_s + SETTLE_S
        return self.is_heard and (is_settled or was_leader)

    def withdraw(self) -> None:
        keys = self._bus.keys
        with suppress(RedisError, OSError):
            self._bus.redis.delete(keys.process(self._name), keys.metrics(self._name))

    @contextmanager
    def _complaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if repr(error) != self._complaint:
                log.exception("could not describe this process")
            self._complaint = repr(error)


@contextmanager
def present(
    bus: Bus,
    role: str,
    name: str,
    facts: Facts,
    is_live: Callable[[], bool] = lambda: True,
    metrics: Callable[[], str] | None = None,
) -> Iterator[Presence]:
    """Announce this process from a thread, which goes on while a kernel runs."""
    presence = Presence(bus, role, name, facts, metrics)

    def keep_announcing(leaving: threading.Event) -> None:
        while not leaving.is_set():
            try:
                (presence.announce if is_live() else presence.withdraw)()
            except Exception:  # redis-py has errors of any kind for a socket closed under it
                log.debug("could not announce this process", exc_info=True)
            leaving.wait(RENEW_S)
        presence.withdraw()

    with in_thread(keep_announcing, "presence", join_s=1):
        yield presence


def processes(bus: Bus, role: str | None = None) -> list[dict[str, Any]]:
    """List those that are running, or those of one role, and forget the others."""
    names = sorted(name.decode() for name in bus.redis.smembers(bus.keys.processes))
    entries = bus.redis.mget([bus.keys.process(name) for name in names]) if names else []
    if gone := [name for name, entry in zip(names, entries, strict=True) if entry is None]:
        bus.redis.srem(bus.keys.processes, *gone)
    running = map(json.loads, filter(None, entries))
    return [each for each in running if role in (None, each.get("role"))]


def is_running(bus: Bus, name: str) -> bool:
    return bool(bus.redis.exists(bus.keys.process(name)))
