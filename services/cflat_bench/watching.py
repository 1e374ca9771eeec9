"""Many watched trips under one closure or a feed, through services that are already running."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from cflat.graph.clock import now_s
from cflat.metric.functions import typical_s
from cflat.metric.network import Network
from cflat_bench.feeds import messages_of
from cflat_bench.trips import random_trips
from cflat_bench.usage import cpu_s, private_bytes, running
from cflat_schemas import (
    Cancel,
    Cleared,
    Closed,
    Disruption,
    LiveSpeeds,
    Node,
    Reply,
    Request,
    Stretch,
)
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus, UnavailableError
from cflat_services.transport.messages import Report, to_json
from cflat_services.watches.watch import NOTICEABLE_S

TRIPS = 10_000
DEPARTURES_OVER_S = 1800
CLOSES_IN_S = 1800  # so that some of the trips on the road pass before it closes
PATIENCE_S = 120.0  # without any sign of progress
POP_AT_ONCE = 1024
FEEDS, FEED_EVERY_S = 3, 30.0
CHECKED = 300
SLACK_S = 5.0  # for the error of `fast`

Segment = tuple[int, int]


def measure_watching(bus: Bus, network: Network, seed: int, trips: int = TRIPS) -> dict[str, Any]:
    """Watch random trips, close the segment that most of them use, and lift the closure again.

    No other disruption may be in force, and the services must have this process's clock.
    """
    app, begins_s = App(bus), round(now_s())
    closes_s = begins_s + CLOSES_IN_S
    lifted = Cleared(id=app.name, source="bench", cleared=True)
    requests = _requests(network, trips, seed, begins_s)
    try:
        replies, registering_s = app.ask(requests)
        watched = [each for each in replies if each.watched is None]
        usage = Counter(pair for each in watched for pair in pairwise(each.nodes or ()))
        ((segment, users),) = usage.most_common(1)
        closure = Disruption(
            id=lifted.id,
            source=lifted.source,
            where=Stretch(nodes=segment),
            starts_at=network.local(closes_s),
            effect=Closed(type="closed"),
        )
        updates, closing_s = app.report(closure)
        restored, lifting_s = app.report(lifted)
    finally:
        bus.client().disrupt([lifted], wait=False)
        app.ask([Cancel(id=number, cancel=True) for number in range(trips)])

    touched = {each.id for each in watched if _enters_s(network, each, segment) >= closes_s}
    updated = {each.id for each in updates}
    return {
        "trips": len(watched),
        "registering_s": registering_s,
        "on_the_road": users,
        "touched": len(touched),
        "updates": len(updates),
        "missed": len(touched - updated),
        "needless": len(updates) - len(touched & updated),
        "still_closed": sum(_enters_s(network, each, segment) >= closes_s for each in updates),
        "last_update_s": closing_s,
        "lifted": {
            "updates": len(restored),
            "needless": sum(each.id not in touched for each in restored),
            "last_update_s": lifting_s,
        },
    }


def measure_watching_a_feed(
    bus: Bus, network: Network, feeds: Iterator[LiveSpeeds], scale: float, seed: int
) -> dict[str, Any]:
    """Watch trips that leave within five minutes, and send a feed now and again.

    Some are put off until after the last feed, and then held against `exact`. An app that was last
    told of a noticeably different arrival has missed an update, or a better way.
    """
    app, (watcher,), every_s = App(bus), running(bus, "watcher"), FEED_EVERY_S * min(scale, 1)
    app.report(*messages_of(next(feeds).speeds))
    requests = _requests(network, max(round(TRIPS * scale), 1), seed, round(now_s()), 300)
    app.ask(requests)

    def send_feed() -> tuple[list[Reply], float, float]:
        feed, began_s, began_cpu_s = next(feeds), time.monotonic(), cpu_s(watcher)
        updates, last_s = app.report(*messages_of(feed.speeds))
        time.sleep(max(began_s + every_s - time.monotonic(), 0))
        return updates, last_s, cpu_s(watcher) - began_cpu_s

    rounds = [send_feed() for _ in range(FEEDS - 1)]
    late_at = network.local(round(now_s() + 2 * max(rounds[-1][1], FEED_EVERY_S)))
    checked = [each.model_copy(update={"depart_at": late_at}) for each in requests[:CHECKED]]
    first = app.ask(checked)[0]
    rounds.append(send_feed())
    told = {each.id: each for each in (*first, *rounds[-1][0])}

    exact = {"watch": False, "mode": "exact"}
    best = bus.client().ask_many([each.model_copy(update=exact) for each in checked])
    gaps_s = [
        abs((told[request.id].duration_s or 0) - (reply.duration_s or 0))
        for request, reply in zip(checked, best, strict=True)
    ]
    return {
        "trips": bus.redis.zcard(bus.keys.watch_ends),
        "updates": max(len(updates) for updates, _, _ in rounds),
        "last_update_s": max(last_s for _, last_s, _ in rounds),
        "cpu_s": max(took_s for _, _, took_s in rounds),
        "checked": len(checked),
        "missed": sum(each > NOTICEABLE_S + SLACK_S for each in gaps_s),
        "private_bytes": private_bytes([watcher]),
    }


def _requests(
    network: Network, count: int, seed: int, begins_s: float, over_s: int = DEPARTURES_OVER_S
) -> list[Request]:
    origins, destinations, *_ = random_trips(network, count, seed)
    departures_s = begins_s + np.random.default_rng(seed).integers(over_s, size=count)
    trips = zip(origins.tolist(), destinations.tolist(), departures_s.tolist(), strict=True)
    return [
        Request(
            id=number,
            origin=Node(node=origin),
            destination=Node(node=destination),
            depart_at=network.local(depart_s),
            include=("nodes",),
            watch=True,
        )
        for number, (origin, destination, depart_s) in enumerate(trips)
    ]


def _enters_s(network: Network, reply: Reply, segment: Segment) -> float:
    """Return when a route enters a segment, going by its nodes and the typical times alone."""
    segments = list(pairwise(reply.nodes or ()))
    if not reply.depart_at or segment not in segments:
        return -np.inf
    depart_s = reply.depart_at.timestamp()
    clock_s = depart_clock_s = network.clocks(np.array([depart_s])).clock_s.item()
    nodes = network.find(reply.nodes or ())[: segments.index(segment) + 1].tolist()
    for tail, head in pairwise(nodes):
        arcs = network.arcs_between(tail, head)
        clock_s += min(typical_s(network.functions, arc, clock_s) for arc in arcs)
    return depart_s + clock_s - depart_clock_s


class App:
    """Its methods return what has arrived, and the seconds until the last of it."""

    def __init__(self, bus: Bus) -> None:
        self._bus, self.name = bus, uuid.uuid4().hex

    def ask(self, messages: Sequence[Request | Cancel]) -> tuple[list[Reply], float]:
        began_s = time.monotonic()
        self._send(messages)
        return self._collect(began_s, lambda count: count >= len(messages) and self._is_idle(0))

    def report(self, *reports: Report) -> tuple[list[Reply], float]:
        began_s = time.monotonic()
        *_, receipt = self._bus.client().disrupt(reports)
        return self._collect(began_s, lambda _: self._is_idle(receipt.traffic or 0))

    def _send(self, messages: Iterable[Request | Cancel]) -> None:
        pipe = self._bus.redis.pipeline(transaction=False)
        for message in messages:
            pipe.xadd(self._bus.keys.requests, {"body": to_json(message), "reply_to": self.name})
        pipe.execute()

    def _collect(self, began_s: float, is_done: Callable[[int], bool]) -> tuple[list[Reply], float]:
        redis, key = self._bus.redis, self._bus.keys.replies(self.name.encode())
        bodies, last_s = list[bytes](), began_s
        while not (is_done(len(bodies)) and not redis.exists(key)):
            if first := redis.blpop([key], timeout=1):
                bodies += [first[1], *(redis.lpop(key, POP_AT_ONCE) or [])]
                last_s = time.monotonic()
            elif time.monotonic() > last_s + PATIENCE_S:
                raise UnavailableError(
                    f"nothing came for {PATIENCE_S:g} s; start a worker and a watcher"
                )
        return list(map(Reply.model_validate_json, bodies)), last_s - began_s

    def _is_idle(self, traffic: int) -> bool:
        """Tell whether the watcher has dealt with all trips, up to a version of the traffic."""
        redis, keys = self._bus
        in_charge, trips = (redis.get(keys.watcher) or b"").decode(), redis.zcard(keys.watch_ends)
        return any(
            (each["trips"], each["backlog"]) == (trips, 0) and each["traffic"] >= traffic
            for each in processes(self._bus)
            if each["name"] == in_charge
        )
