"""Queries are timed through the interface that users have, with S measured just before each."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

from cflat.errors import InputError
from cflat.graph.position import Position
from cflat.metric.network import Network
from cflat.oracle.summaries.ctrap import Ctrap
from cflat.router import Router
from cflat.stops.snapping import snap_trip
from cflat.store.blobs import compress
from cflat.store.manifest import SummariesInfo
from cflat.store.snapshot import load, load_network, summary_bytes
from cflat.store.store import Store
from cflat_bench.starts import Start, route_start, worker_start
from cflat_bench.trips import Trips, errors, random_trips, read_trips
from cflat_bench.yardstick import Yardstick, timed_s
from cflat_schemas import Node, Request
from cflat_services.runtime.embedded import embedded_redis, real_server
from cflat_services.runtime.supervisor import Supervisor
from cflat_services.transport.bus import UnavailableError, connect

REPEATS = 3
FAST_TURNS = 7
STARTS = 2  # of which the quicker counts: the first may have to fill the caches
CTRAP_LANDMARKS = 20
SCATTER_DEG = 0.0005  # about 50 m

Figures = dict[str, Any]


def measure(
    store: Store,
    queries: Path | None,
    count: int,
    seed: int,
    city: int | None,
    redis: str | None,
    say: Callable[[str], None],
) -> Figures:
    manifest = store.current()
    summaries = manifest.summaries
    if summaries is None:
        raise InputError(f"the store has no summaries; run: cflat build --store {store.location}")
    network = load_network(store, manifest.network)
    trips = read_trips(queries, network) if queries else random_trips(network, count, seed, city)
    router, yardstick = Router(store.location), Yardstick(network)
    route_all = partial(router.route_many, *trips[:3])
    count, yardsticks_s = len(trips.origins), list[float]()

    def speed(work: Callable[[], float], turns: int = 1) -> Figures:
        """S and the work take turns, so that a busy spell of the machine hits both."""
        pairs = [(yardstick.measure_s(), work()) for _ in range(turns)]
        yardsticks_s.extend(unit_s for unit_s, _ in pairs)
        return {
            "time_s": median(time_s for _, time_s in pairs),
            "in_s": median(time_s / unit_s for unit_s, time_s in pairs),
        }

    say("measuring fast queries")
    found = route_all()  # which also brings the summaries into memory
    fast = speed(lambda: timed_s(route_all) / count, FAST_TURNS)
    say("measuring exact queries")
    results = []
    exact = speed(lambda: timed_s(lambda: results.append(route_all(exact=True))) / count)
    exact_s = results[0].duration_s
    error = errors(found.duration_s, exact_s if trips.exact_s is None else trips.exact_s)
    fast["error"] = {"mean": error.mean(), "p99": np.percentile(error, 99), "max": error.max()}
    fast["exact_share"] = found.exact.mean()
    exact["deviation"] = (
        None if trips.exact_s is None else abs(errors(exact_s, trips.exact_s)).max()
    )
    snapping = None
    if network.has_coordinates:
        say("measuring snapping")
        snapping = speed(partial(_snapping_s, network, trips, seed))
        snapping["share_of_fast"] = snapping["time_s"] / fast["time_s"]
    say("measuring CTRAP")
    ctrap = speed(partial(_ctrap_s, Ctrap(network), summaries))

    def warm(start: Callable[[], Start]) -> Figures:
        yardsticks_s.append(yardstick.measure_s())
        quickest = min(start() for _ in range(STARTS))
        return quickest._asdict() | {"in_s": quickest.time_s / yardsticks_s[-1]}

    say("measuring warm starts")
    longest = int(np.argmax(np.where(exact_s < np.inf, exact_s, -1)))
    ends = (int(ids[longest]) for ids in trips[:2])
    starts: Figures = {"route": warm(partial(route_start, store, *ends)), "worker": None}
    queue = None
    if redis or real_server():
        say("measuring the queue")
        requests = _requests(trips)
        with _own_queue(redis) as where:
            queue = _queue(store, router, trips, requests, *where)
            starts["worker"] = warm(partial(worker_start, store, requests[longest], *where))
    cells = manifest.map.nodes * len(manifest.landmarks)
    return {
        **manifest.network.model_dump(include={"source", "nodes", "arcs"}),
        "landmark_set": summaries.name,
        "trips": count,
        "yardstick_s": median(yardsticks_s),
        "fast": fast,
        "exact": exact,
        "snapping": snapping,
        "ctrap": ctrap,
        "bytes_per_node_and_landmark": {
            "mapped": summary_bytes(store, manifest) / cells,
            "stored": manifest.stored_bytes / cells,
        },
        "mapped_bytes_per_node": _mapped_bytes_per_node(store),
        "build": manifest.build_cost and manifest.build_cost.model_dump(),
        "queue": queue,
        "warm_start": starts,
    }


def _mapped_bytes_per_node(store: Store) -> Figures:
    """Of all that a worker maps for the default vehicle beyond the network."""
    snapshot = load(store, patches=False)
    parts = {
        "summaries": [snapshot.summaries.records],
        "hierarchies": snapshot.hierarchies,
        "links": snapshot.roadway[1:],
    }
    nodes = snapshot.network.node_count
    shares = {name: sum(each.nbytes for each in arrays) / nodes for name, arrays in parts.items()}
    return shares | {"all": sum(shares.values())}


def _snapping_s(network: Network, trips: Trips, seed: int) -> float:
    """Time both stops of a trip, from positions that are scattered around its nodes."""
    nodes = network.require(np.column_stack(trips[:2]))
    places = np.stack([network.nodes.lat[nodes], network.nodes.lon[nodes]], axis=-1)
    places += np.random.default_rng(seed).normal(0, SCATTER_DEG, places.shape)
    pairs = np.clip(places, [-90, -180], [90, 180]).tolist()

    def snap_all() -> None:
        for start, end in pairs:
            snap_trip(network, Position(*start), Position(*end))

    return median(timed_s(snap_all) for _ in range(REPEATS)) / len(pairs)


def _ctrap_s(ctrap: Ctrap, summaries: SummariesInfo) -> float:
    def summarize(root: int) -> None:
        compress(ctrap.summarize(root, summaries.epsilon, summaries.slope))

    roots = summaries.landmarks[:: -(-len(summaries.landmarks) // CTRAP_LANDMARKS)]
    summarize(roots[0])
    return mean(timed_s(partial(summarize, root)) for root in roots)


def _requests(trips: Trips) -> list[Request]:
    return [
        Request(
            origin=Node(node=start),
            destination=Node(node=end),
            depart_at=datetime.fromtimestamp(at_s, UTC),
        )
        for start, end, at_s in zip(*(each.tolist() for each in trips[:3]), strict=True)
    ]


@contextmanager
def _own_queue(redis: str | None) -> Iterator[tuple[str, str]]:
    """Yield a Redis's URL and a prefix that nobody else uses, and leave no key behind."""
    prefix = f"cflat-bench-{uuid.uuid4().hex[:8]}"
    with nullcontext(redis) if redis else embedded_redis() as url:
        bus = connect(url, prefix)
        yield url, prefix
        for key in bus.redis.scan_iter(f"{prefix}:*", count=10_000):
            bus.redis.delete(key)


def _queue(
    store: Store, router: Router, trips: Trips, requests: list[Request], url: str, prefix: str
) -> Figures:
    """Time a client's whole exchange with one worker, in turns with `route_many`."""
    with Supervisor(["worker"], store, url, prefix) as services:
        services.await_ready()
        client = services.bus.client()

        def exchange() -> None:
            if any(reply.status == "error" for reply in client.ask_each(requests)):
                raise UnavailableError("the worker refused a trip; see its log above")

        exchange()
        in_process = partial(router.route_many, *trips[:3], paths=False)
        turns_s = [(timed_s(exchange), timed_s(in_process)) for _ in range(REPEATS)]
    queue_s, direct_s = map(median, zip(*turns_s, strict=True))
    return {
        "per_s": len(requests) / queue_s,
        "route_many_per_s": len(requests) / direct_s,
        "ratio": direct_s / queue_s,
    }
