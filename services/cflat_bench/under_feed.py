"""A consumer and one worker under a vendor's feed: how soon it counts, their memory, their rate."""

import itertools
import time
from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

import cflat
from cflat.graph.clock import now_s
from cflat.metric.network import Network
from cflat.store.store import Store
from cflat_bench.cluster.load import request_bodies
from cflat_bench.cluster.scaling import drain
from cflat_bench.feeds import messages_of
from cflat_bench.trips import random_trips
from cflat_bench.usage import cpu_s, folder_bytes, private_bytes, redis_bytes, running
from cflat_bench.yardstick import timed_s
from cflat_client import Client
from cflat_schemas import LiveSpeeds, Node, Request
from cflat_services.transport.bus import Bus, UnavailableError

FEEDS = 40
PROBES = 32  # trips that are asked for again and again
PROBING_S = 1.5
FULL_SPEED = 1.5  # times what they take in the end
TRIPS, TURNS = 5000, 3
SMALL_BATCH, SMALL_BATCHES = 500, 20
SETTLE_S = 4.0  # Redis gives an idle client's buffers back after a few seconds


def measure_feed(
    bus: Bus, store: Store, network: Network, feeds: Iterator[LiveSpeeds], scale: float, seed: int
) -> dict[str, Any]:
    client, (worker,) = bus.client(), running(bus, "worker")
    count, pace = max(round(TRIPS * min(scale, 1)), PROBES), min(scale, 1)
    origins, destinations, *_ = random_trips(network, count, seed)
    ends = zip(origins[:PROBES].tolist(), destinations[:PROBES].tolist(), strict=True)
    probes = [Request(origin=Node(node=start), destination=Node(node=end)) for start, end in ends]
    bodies = request_bodies(network, seed, count)

    def memory() -> dict[str, int]:
        time.sleep(SETTLE_S * pace)
        return {
            "worker": private_bytes([worker]),
            "consumer": private_bytes(running(bus, "consumer")),
            "redis": redis_bytes(bus),
            "store": folder_bytes(store.root) - empty_bytes,
        }

    drain(bus, [worker], bodies, count)
    empty_bytes, delays_s, memories = folder_bytes(store.root), [], []
    memories.append(memory())
    for feed in itertools.islice(feeds, max(round(FEEDS * scale), 2)):
        delays_s.append(
            _until_obeyed_s(client, [*messages_of(feed.speeds)], probes, PROBING_S * pace)
        )
        if len(delays_s) == 1:
            memories.append(memory())
    memories.append(memory())

    router, rates = cflat.open(store.location).under([feed]), []
    route_many = partial(router.route_many, origins, destinations, paths=False)
    route_many(now_s())  # both sides have their potentials before they are timed
    drain(bus, [worker], bodies, count)
    for _ in range(TURNS):
        began_cpu_s = time.process_time()
        direct_s = timed_s(partial(route_many, now_s()))
        direct_cpu_s, began_cpu_s = time.process_time() - began_cpu_s, cpu_s(worker)
        queued = drain(bus, [worker], bodies, count)
        queued_cpu_s = cpu_s(worker) - began_cpu_s + queued.redis_s * count
        rates.append((queued.per_s, count / direct_s, direct_cpu_s / queued_cpu_s))

    small_s = []
    for turn in range(max(round(SMALL_BATCHES * pace), 1)):
        rows = feed.speeds[turn :: max(len(feed.speeds) // SMALL_BATCH, SMALL_BATCHES)]
        small = LiveSpeeds(source="fleet", speeds=rows)
        small_s.append(_until_obeyed_s(client, [small], probes, PROBING_S * pace / 3))
    return {
        "speeds": len(feed.speeds),
        "feeds": len(delays_s),
        "median_s": median(obeyed_s for obeyed_s, _ in delays_s),
        "full_speed_s": median(full_s for _, full_s in delays_s),
        "max_s": max(full_s for _, full_s in delays_s),
        "small_batch_s": median(obeyed_s for obeyed_s, _ in small_s),
        "bytes": dict(zip(("none", "first", "last"), memories, strict=True)),
        "per_s": median(own for own, _, _ in rates),
        "route_many_per_s": median(direct for _, direct, _ in rates),
        "ratio": median(own / direct for own, direct, _ in rates),
        "cpu_ratio": median(ratio for _, _, ratio in rates),
    }


def _until_obeyed_s(
    client: Client, feed: list[LiveSpeeds], probes: list[Request], probing_s: float
) -> tuple[float, float]:
    """Return the time until a reply obeys them, and until replies come at their full speed."""
    sent_s = time.monotonic()
    if error := next((each.error for each in client.disrupt(feed) if each.error), None):
        raise UnavailableError(f"the feed was refused: {error.message}")
    client.ask(probes[0])
    obeyed_s, rounds = time.monotonic() - sent_s, list[tuple[float, float]]()
    while len(rounds) < 3 or time.monotonic() < sent_s + obeyed_s + probing_s:
        rounds.append((time.monotonic() - sent_s, timed_s(partial(client.ask_many, probes))))
    usual_s = median(took_s for _, took_s in rounds[len(rounds) * 2 // 3 :])
    return obeyed_s, next(began_s for began_s, took_s in rounds if took_s <= FULL_SPEED * usual_s)
