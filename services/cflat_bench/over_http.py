"""Times a route over HTTP against a bare round trip to the same server, one request at a time."""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from http.client import HTTPConnection
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from cflat.errors import InputError
from cflat.metric.network import Network
from cflat.router import Router
from cflat.store.snapshot import load_network
from cflat.store.store import Store
from cflat_bench.trips import Trips, random_trips
from cflat_bench.yardstick import timed_s
from cflat_services.runtime.address import DEFAULT_HOST, listen
from cflat_services.runtime.embedded import embedded_redis, real_server
from cflat_services.runtime.supervisor import Supervisor
from cflat_services.transport.bus import UnavailableError

TARGET_ROUND_TRIPS = 5
WARM_UP_TRIPS = 50
REPEATS = 3


class Call(NamedTuple):
    kind: str
    path: str
    body: bytes | None = None


def measure_http(store: Store, count: int, seed: int, redis: str | None) -> dict[str, Any]:
    network = load_network(store, store.current().network)
    if not network.has_coordinates:
        raise InputError("a route's geometry needs coordinates; import the network with --nodes")
    if not (redis or real_server()):
        raise InputError("this needs a real Redis; install redis-server, or give --redis")
    trips, router = random_trips(network, count, seed), Router(store.location)
    query_s = median(timed_s(lambda: router.route_many(*trips[:3])) for _ in range(REPEATS)) / count

    with ExitStack() as stack:
        url, prefix = (
            redis or stack.enter_context(embedded_redis()),
            f"cflat-bench-{uuid.uuid4().hex}",
        )
        services = Supervisor(["worker"], store, url, prefix)
        services.add_gateway(listener := stack.enter_context(listen(DEFAULT_HOST, 0)))
        stack.callback(
            services.bus.redis.delete, services.bus.keys.requests, services.bus.keys.processes
        )
        stack.enter_context(services).await_ready()
        connection = stack.enter_context(closing(HTTPConnection(*listener.getsockname())))
        turns = list(_turns(network, trips))
        _time(connection, turns[:WARM_UP_TRIPS])
        times_s = _time(connection, turns)

    bare_s = median(times_s["bare"])
    return {"trips": count, "query_s": query_s, "target": TARGET_ROUND_TRIPS} | {
        kind: {
            "median_s": median(each),
            "p99_s": float(np.quantile(each, 0.99)),
            "round_trips": (median(each) - query_s * (kind != "bare")) / bare_s,
        }
        for kind, each in times_s.items()
    }


def _turns(network: Network, trips: Trips) -> Iterator[list[Call]]:
    """The kinds take turns, so that whatever else the machine does slows all alike."""
    for origin, destination, at_s in zip(*(each.tolist() for each in trips[:3]), strict=True):
        moment = f"{datetime.fromtimestamp(at_s, UTC):%FT%TZ}"
        places = [network.position(node) for node in network.require([origin, destination])]
        stops = {
            "nodes": [{"node": origin}, {"node": destination}],
            "positions": [{"lat": lat, "lon": lon} for lat, lon in places],
        }
        calls = [Call("bare", "/live")]
        for kind, (start, end) in stops.items():
            request = {"origin": start, "destination": end, "depart_at": moment}
            body = json.dumps(request | {"include": ["geometry"]}).encode()
            calls.append(Call(kind, "/v1/route", body))
        line = ";".join(f"{lon},{lat}" for lat, lon in places)
        yield [*calls, Call("osrm", f"/route/v1/driving/{line}?overview=full&depart_at={moment}")]


def _time(connection: HTTPConnection, turns: list[list[Call]]) -> dict[str, list[float]]:
    times_s: dict[str, list[float]] = {}
    for kind, path, body in (call for turn in turns for call in turn):
        began_s = time.perf_counter()
        connection.request("POST" if body else "GET", path, body)
        response = connection.getresponse()
        content = response.read()
        times_s.setdefault(kind, []).append(time.perf_counter() - began_s)
        if response.status != 200 and b'"NoRoute"' not in content:
            raise UnavailableError(f"the gateway refused a trip: {content.decode()}")
    return times_s
