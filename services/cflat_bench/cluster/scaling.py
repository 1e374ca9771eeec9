"""One worker and then all of them drain a full queue, in turns."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import psutil

from cflat_bench.cluster.load import Load, numbered
from cflat_bench.usage import (
    mapped_bytes,
    private_bytes,
    redis_bytes,
    redis_cpu_s,
    running,
)
from cflat_services.runtime.service import BLOCK_MS
from cflat_services.transport.bus import Bus, UnavailableError

TURNS = 5
PER_CLIENT = 500  # requests under one `reply_to`
POLL_S = 0.01
PATIENCE_S = 300
TRICKLE_PER_S = 500  # so slow that each request travels alone


class Drain(NamedTuple):
    per_s: float
    redis_s: float  # of CPU time per request: to take it in, hand it out and deliver its reply
    queued_bytes: float  # per request


def measure_scaling(bus: Bus, bodies: list[str], count: int, cache: Path) -> dict[str, Any]:
    workers, alone, together = running(bus, "worker"), list[Drain](), list[Drain]()
    drain(bus, workers, bodies, count)  # so that each has touched its pages
    for _ in range(TURNS):
        with _paused(workers[1:]):
            alone.append(drain(bus, workers[:1], bodies, count))
        together.append(drain(bus, workers, bodies, count))
    ratios = [many.per_s / one.per_s for one, many in zip(alone, together, strict=True)]
    resident, taken = mapped_bytes(workers, cache)
    return {
        "workers": len(workers),
        "requests": count,
        "one_per_s": median(each.per_s for each in alone),
        "all_per_s": median(each.per_s for each in together),
        "ratio": median(ratios),
        "ratios": ratios,
        "mapped_bytes": {"each": resident / len(workers), "together": taken},
        "private_bytes_each": private_bytes(workers) / len(workers),
        "redis_s_per_request": {
            "batched": median(each.redis_s for each in together),
            "alone": _trickle(bus, bodies, count // 10),
        },
        "redis_bytes_per_request": median(each.queued_bytes for each in together),
    }


def drain(bus: Bus, workers: Sequence[psutil.Process], bodies: list[str], count: int) -> Drain:
    redis, stream = bus.redis, bus.keys.requests
    cpu_s, empty_bytes = redis_cpu_s(bus), redis_bytes(bus)
    names = [f"client-{number}" for number in range(0, count, PER_CLIENT)]
    with _paused(workers):
        for first, name in zip(range(0, count, PER_CLIENT), names, strict=True):
            pipe = redis.pipeline(transaction=False)
            for number in range(first, min(first + PER_CLIENT, count)):
                pipe.xadd(stream, {"body": numbered(bodies, number), "reply_to": name})
            pipe.execute()
        full_bytes, began_s = redis_bytes(bus), time.monotonic()
    while redis.xlen(stream) and time.monotonic() < began_s + PATIENCE_S:
        time.sleep(POLL_S)
    time_s = time.monotonic() - began_s

    lists = (redis.lpop(bus.keys.replies(name.encode()), 2 * PER_CLIENT) or () for name in names)
    replies = (json.loads(reply) for each in lists for reply in each)
    if missing := count - len({each["id"] for each in replies if each["status"] != "error"}):
        raise UnavailableError(f"{missing:,} of {count:,} requests got no route")
    cpu_s = redis_cpu_s(bus) - cpu_s
    return Drain(count / time_s, cpu_s / count, (full_bytes - empty_bytes) / count)


def _trickle(bus: Bus, bodies: list[str], count: int) -> float:
    """Return Redis's CPU time for a request that shares no round trip with another."""
    cpu_s, load = redis_cpu_s(bus), Load(bus, bodies, TRICKLE_PER_S)
    with load.running():
        while load.sent <= count:
            time.sleep(POLL_S)
    return (redis_cpu_s(bus) - cpu_s) / load.sent


@contextmanager
def _paused(workers: Sequence[psutil.Process]) -> Iterator[None]:
    try:
        for worker in workers:
            worker.suspend()
        time.sleep(1.5 * BLOCK_MS / 1000)  # or else Redis would hand them a batch meanwhile
        yield
    finally:
        for worker in workers:
            worker.resume()
