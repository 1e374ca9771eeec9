"""Who is running. Each process says so in a key that expires unless it is renewed."""

import json
import os
import socket
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from redis import RedisError, WatchError

from cflat_services.bus import Bus

RENEW_S = 0.5
EXPIRE_S = 8


def process_name(role: str) -> str:
    return f"{role}-{socket.gethostname()}-{os.getpid()}-{uuid.uuid4().hex[:4]}"


@contextmanager
def present(bus: Bus, role: str, name: str, facts: Callable[[], dict[str, Any]]) -> Iterator[None]:
    """Announce this process from a thread, which goes on while a kernel runs."""
    leaving = threading.Event()

    def announce() -> None:
        while True:
            entry = json.dumps({"name": name, "role": role, "pid": os.getpid(), **facts()})
            with suppress(RedisError):
                pipe = bus.redis.pipeline().set(bus.keys.process(name), entry, ex=EXPIRE_S)
                pipe.sadd(bus.keys.processes, name).execute()
            if leaving.wait(RENEW_S):
                break
        with suppress(RedisError):
            bus.redis.delete(bus.keys.process(name))

    thread = threading.Thread(target=announce, daemon=True)
    thread.start()
    try:
        yield
    finally:
        leaving.set()
        thread.join(timeout=2)


def processes(bus: Bus) -> list[dict[str, Any]]:
    """List those that are running, and forget the others."""
    names = sorted(name.decode() for name in bus.redis.smembers(bus.keys.processes))
    entries = bus.redis.mget([bus.keys.process(name) for name in names]) if names else []
    if gone := [name for name, entry in zip(names, entries, strict=True) if entry is None]:
        bus.redis.srem(bus.keys.processes, *gone)
    return [json.loads(entry) for entry in entries if entry]


def claim(bus: Bus, key: str, name: str) -> bool:
    """Put a process's name in a key, unless one that is running is named there.

    A holder may lose the key while it is paused, so it must watch the key in its transactions.
    """
    with bus.redis.pipeline() as pipe, suppress(WatchError):
        pipe.watch(key)
        holder = (pipe.get(key) or b"").decode()
        if holder == name:
            return True
        if not is_running(bus, holder):
            pipe.multi()
            pipe.set(key, name).execute()
            return True
    return False


def is_running(bus: Bus, name: str) -> bool:
    return bool(bus.redis.exists(bus.keys.process(name)))
