"""How soon reports count, seen from an app that keeps every worker busy."""

import itertools
import json
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from cflat.metric.network import Network
from cflat_bench.trips import random_trips
from cflat_client import Client
from cflat_schemas import Cleared, Closed, Disruption, Stretch
from cflat_services.transport.bus import Bus, UnavailableError
from cflat_services.transport.messages import Report

IN_FLIGHT = 256
CLOSURES_AT_ONCE = 10  # older ones are lifted
PAUSE_S = 0.2
PATIENCE_S = 60


def measure_closures(bus: Bus, network: Network, count: int, seed: int) -> dict[str, Any]:
    """Time each closure from its sending to its receipt, or to the last reply that ignores it."""
    client, sent = bus.client(), []
    with _load(bus, network, seed) as replies:
        for number, nodes in enumerate(_segments(network, count, seed)):
            closure = Disruption(
                id=str(number),
                source="bench",
                where=Stretch(nodes=nodes),
                effect=Closed(type="closed"),
            )
            sent.append(_report(client, closure))
            time.sleep(PAUSE_S)
            client.disrupt([_lifting(str(number - CLOSURES_AT_ONCE))], wait=False)
            time.sleep(PAUSE_S / 4)
    client.disrupt([_lifting(str(number)) for number in range(count)])

    came_s, versions = np.array(replies).T
    delays_s = [
        came_s[versions < version].max(initial=confirmed_s) - sent_s
        for sent_s, confirmed_s, version in sent
    ]
    return {
        "closures": count,
        "replies_per_s": len(replies) / np.ptp(came_s),
        "median_s": np.median(delays_s),
        "p99_s": np.percentile(delays_s, 99),
    }


def _segments(network: Network, count: int, seed: int) -> list[tuple[int, int]]:
    arcs = np.resize(np.random.default_rng(seed).permutation(network.arc_count), count)
    return network.segments(arcs)


def _lifting(name: str) -> Cleared:
    return Cleared(id=name, source="bench", cleared=True)


def _report(client: Client, report: Report) -> tuple[float, float, int]:
    """Return when it was sent, when it was confirmed, and the traffic's version."""
    sent_s = time.monotonic()
    (receipt,) = client.disrupt([report])
    if receipt.error:
        raise UnavailableError(f"a report was refused: {receipt.error.message}")
    return sent_s, time.monotonic(), receipt.traffic


@contextmanager
def _load(bus: Bus, network: Network, seed: int) -> Iterator[Sequence[tuple[float, int]]]:
    """Keep the queue full. Yield a growing list of when each reply came, and its traffic."""
    origins, destinations, *_ = random_trips(network, 5000, seed)
    bodies = itertools.cycle(
        json.dumps({"origin": {"node": start}, "destination": {"node": end}})
        for start, end in zip(origins.tolist(), destinations.tolist(), strict=True)
    )
    name, done, replies = uuid.uuid4().hex, threading.Event(), list[tuple[float, int]]()
    key = bus.keys.replies(name.encode())

    def run() -> None:
        waiting = 0
        while not done.is_set() or waiting:
            pipe = bus.redis.pipeline(transaction=False)
            while waiting < IN_FLIGHT and not done.is_set():
                pipe.xadd(bus.keys.requests, {"body": next(bodies), "reply_to": name})
                waiting += 1
            *_, first, rest = pipe.blpop([key], timeout=1).lpop(key, IN_FLIGHT).execute()
            came_s, came = time.monotonic(), [*(first or ())[1:], *(rest or ())]
            replies.extend((came_s, json.loads(each)["version"]["traffic"]) for each in came)
            waiting -= len(came)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield replies
    finally:
        done.set()
        thread.join(PATIENCE_S)
