"""Requests at a steady rate, however slowly they are answered."""

import bisect
import json
import math
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat_bench.trips import random_trips
from cflat_services.transport.bus import Bus

TRIPS = 20_000
TICK_S = 0.001
PATIENCE_S = 30  # for the last replies
AT_ONCE = 1000
LOCAL_DEG = 0.1  # a local trip stays in a square of this side


def request_bodies(network: Network, seed: int, count: int = TRIPS) -> list[str]:
    """Return random trips that leave now. Each lacks its id, which `numbered` fills in."""
    origins, destinations, *_ = random_trips(network, count, seed)
    return [
        json.dumps({"origin": {"node": start}, "destination": {"node": end}})
        for start, end in zip(origins.tolist(), destinations.tolist(), strict=True)
    ]


def fleet_bodies(network: Network, seed: int, count: int = TRIPS) -> list[str]:
    """Return trips between positions: one across the map, then one within a town, and so on."""
    if not network.has_coordinates:
        return request_bodies(network, seed, count)
    random, nodes = np.random.default_rng(seed), network.nodes
    drawn = random.integers(network.node_count, size=count)
    square = 10_000 * (nodes.lat[drawn] // LOCAL_DEG) + nodes.lon[drawn] // LOCAL_DEG
    order = np.argsort(square, kind="stable")
    firsts = np.flatnonzero(np.diff(square[order]) == 0)
    firsts = random.choice(firsts, count // 2)
    ends = random.integers(network.node_count, size=(count // 2, 4))
    ends[:, 2], ends[:, 3] = drawn[order[firsts]], drawn[order[firsts + 1]]

    def stop(node: int) -> dict[str, float]:
        return {"lat": round(nodes.lat.item(node), 6), "lon": round(nodes.lon.item(node), 6)}

    trips = ends.reshape(-1, 2).tolist()
    return [json.dumps({"origin": stop(start), "destination": stop(end)}) for start, end in trips]


def numbered(bodies: list[str], number: int) -> str:
    return f'{{"id": "{number}", {bodies[number % len(bodies)][1:]}'


class Load:
    """A request's latency counts from when it was due, so a slow sender hides nothing."""

    def __init__(self, bus: Bus, bodies: list[str], per_s: float) -> None:
        self._bus, self._bodies, self._per_s = bus, bodies, per_s
        self._name, self._began_s = uuid.uuid4().hex, time.monotonic()
        self._latencies_s: list[float] = []  # by request; infinite until it has a good reply
        self._waiting: set[int] = set()
        self._firsts = [(-1, 0.0)]  # each higher version of the traffic, and when a reply had it

    @property
    def sent(self) -> int:
        return len(self._latencies_s)

    @property
    def failed(self) -> int:
        """Count the requests that got an error, or no reply."""
        return self._latencies_s.count(math.inf)

    @property
    def all_latencies_s(self) -> Array:
        return np.array(self._latencies_s)

    def first_under_s(self, traffic: int) -> float:
        """Return when a reply first had some version or a later one, on the monotonic clock."""
        later = self._firsts[bisect.bisect_left(self._firsts, (traffic,)) :]
        return self._began_s + later[0][1] if later else math.inf

    def latencies_s(self, from_s: float, until_s: float) -> Array:
        """Of the requests that were due between two readings of the monotonic clock."""
        return np.array(self._latencies_s[self._due_by(from_s) : self._due_by(until_s)])

    @contextmanager
    def running(self) -> Iterator[None]:
        done, self._began_s = threading.Event(), time.monotonic()
        with ThreadPoolExecutor(2) as pool:
            sending, receiving = pool.submit(self._send, done), pool.submit(self._receive, done)
            try:
                yield
            finally:
                done.set()
            sending.result()
            receiving.result()

    def _due_by(self, moment_s: float) -> int:
        return int((moment_s - self._began_s) * self._per_s)

    def _send(self, done: threading.Event) -> None:
        while not done.wait(TICK_S):
            pipe = self._bus.redis.pipeline(transaction=False)
            for number in range(self.sent, self._due_by(time.monotonic())):
                self._latencies_s.append(math.inf)
                self._waiting.add(number)
                fields = {"body": numbered(self._bodies, number), "reply_to": self._name}
                pipe.xadd(self._bus.keys.requests, fields)
            pipe.execute()

    def _receive(self, done: threading.Event) -> None:
        key, until_s = self._bus.keys.replies(self._name.encode()), math.inf
        while not done.is_set() or (self._waiting and time.monotonic() < until_s):
            if not done.is_set() or until_s == math.inf:
                until_s = time.monotonic() + PATIENCE_S
            pipe = self._bus.redis.pipeline(transaction=False)
            first, rest = pipe.blpop([key], timeout=0.5).lpop(key, AT_ONCE).execute()
            came_s = time.monotonic() - self._began_s
            for reply in map(json.loads, [*(first or ())[1:], *(rest or ())]):
                number = int(reply["id"])
                if number in self._waiting and reply["status"] != "error":
                    self._latencies_s[number] = came_s - (number + 1) / self._per_s
                self._waiting.discard(number)
                if (traffic := reply.get("version", {}).get("traffic", -1)) > self._firsts[-1][0]:
                    self._firsts.append((traffic, came_s))
