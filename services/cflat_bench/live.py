"""Set the stage for each measurement of live traffic: a store, a Redis and services of its own."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from cflat.errors import InputError
from cflat.graph.clock import now_s
from cflat.incidents.ledger import with_reports
from cflat.metric.in_force import Entry
from cflat.runtime import machine
from cflat.store.manifest import Temporal
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat_bench.closure_work import measure_closure_work
from cflat_bench.feeds import Speeds, feeds
from cflat_bench.latency import measure_closures
from cflat_bench.own_services import own_services
from cflat_bench.patching import measure_patching
from cflat_bench.replay import measure_bystanders, measure_replay, summarize
from cflat_bench.searches import measure_searches
from cflat_bench.trips import read_trips
from cflat_bench.under_feed import measure_feed
from cflat_bench.watching import measure_watching, measure_watching_a_feed
from cflat_bench.watching_tours import measure_watching_tours
from cflat_bench.worst_errors import measure_errors, random_closures
from cflat_bench.yardstick import Yardstick
from cflat_services.runtime.supervisor import all_roles
from cflat_services.transport.bus import Bus
from cflat_services.transport.messages import Report


def _summarizers() -> list[str]:
    return ["consumer", "resummarizer", *["builder"] * machine.cores()]


class LiveBench:
    def __init__(
        self,
        store: Store,
        reports: Sequence[Report],
        queries: Path | None,
        speeds: Speeds,
        scale: float,
        seed: int,
    ) -> None:
        self._store, self._reports, self._scale, self._seed = store, reports, scale, seed
        self._snapshot = load(store, patches=False)
        if not self._snapshot.manifest.landmarks:
            raise InputError(
                f"the store has no summaries; run: cflat build --store {store.location}"
            )
        self._feeds = partial(feeds, self._snapshot.network, seed, speeds)
        self._trips = queries and read_trips(queries, self._snapshot.network)
        self._yardstick = Yardstick(self._snapshot.network)

    def measure(self, part: str) -> dict[str, Any]:
        return {"yardstick_s": self._yardstick.measure_s(), **self._measure(part)}

    def _measure(self, part: str) -> dict[str, Any]:
        network, seed, cores = self._snapshot.network, self._seed, machine.cores()
        if part == "bystanders":
            return measure_bystanders(self._snapshot, self._count(1000), seed)
        if part == "patching":
            return measure_patching(self._snapshot, self._count(1000), seed)
        if part == "closure-work":
            return measure_closure_work(self._snapshot, self._count(10), seed)
        if part == "searches":
            return self._searches()
        if part == "errors":
            return self._errors()
        roles = {
            "replay": _summarizers(),
            "feed": ["consumer", "worker"],
            "watching-feed": ["consumer", "worker", "watcher"],
        }
        with self._services(roles.get(part, all_roles(cores))) as (bus, store):
            if part == "feed":
                return measure_feed(bus, store, network, self._feeds(), self._scale, seed)
            if part == "watching-feed":
                return measure_watching_a_feed(bus, network, self._feeds(), self._scale, seed)
            if part == "watching-tours":
                return measure_watching_tours(bus, network, seed, self._count(1000))
            if part == "replay" and self._trips:
                return measure_replay(bus, store, self._reports, self._trips)
            if part == "closures":
                return measure_closures(bus, network, self._count(300), seed)
            return measure_watching(bus, network, seed, self._count(10_000))

    def _searches(self) -> dict[str, Any]:
        snapshot, feed = self._snapshot, self._feed()
        traffics = {"a feed": feed}
        if self._reports:
            with self._services(_summarizers()) as (bus, store):
                entries, snapshot = summarize(bus, store, self._reports), load(store)
            traffics |= {"disruptions": entries, "both": [*feed, *entries]}
        return measure_searches(snapshot, traffics, self._count(5000), self._seed)

    def _errors(self) -> dict[str, Any]:
        at_s, feed = now_s(), self._feed()
        reports = self._reports or random_closures(self._snapshot, self._seed)
        with self._services(_summarizers()) as (bus, store):
            closures, patched = summarize(bus, store, reports), load(store)
        count = self._count(50_000)
        return measure_errors(self._snapshot, patched, closures, feed, at_s, count, self._seed)

    def _feed(self) -> list[Entry]:
        network = self._snapshot.network
        return list(with_reports({}, [next(self._feeds())], network, now_s()).values())

    def _count(self, usual: int) -> int:
        return max(math.ceil(usual * self._scale), 1)

    @contextmanager
    def _services(self, roles: Sequence[str]) -> Iterator[tuple[Bus, Store]]:
        with tempfile.TemporaryDirectory(prefix="cflat-bench-") as folder:
            store = self._store.copy_to(Path(folder) / "store")
            store.publish(
                lambda current: current and current.model_copy(update={"temporal": Temporal()})
            )
            with own_services(roles, store) as bus:
                yield bus, store
