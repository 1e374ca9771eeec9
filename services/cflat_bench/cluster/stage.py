"""Give each measurement a store, a host's cache, a Redis and services of its own."""

import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cflat.errors import InputError
from cflat.runtime import machine
from cflat.runtime.cache import cache_folder
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat_bench.cluster.endurance import Pace, measure_endurance
from cflat_bench.cluster.gauges import Gauges
from cflat_bench.cluster.load import Load, fleet_bodies, request_bodies
from cflat_bench.cluster.publishing import build_others, measure_publishing
from cflat_bench.cluster.reporting import Script
from cflat_bench.cluster.scaling import measure_scaling
from cflat_bench.feeds import Speeds
from cflat_bench.own_services import own_services
from cflat_services.runtime.supervisor import all_roles
from cflat_services.transport.bus import Bus

REQUESTS = 20_000  # in a full queue
VERSIONS = 5
CALM_S = 10
RUN_S = 20 * 60
ENDURANCE_SHARE = 0.25  # of the rate, which leaves the builders some of the machine


class ClusterBench:
    def __init__(
        self, store: Store, per_s: float, speeds: Speeds, feed_every_s: int, scale: float, seed: int
    ) -> None:
        self._store, self._per_s, self._scale, self._seed = store, per_s, scale, seed
        self._speeds, self._feed_every_s = speeds, feed_every_s
        self._snapshot = load(store, patches=False)
        if not self._snapshot.manifest.landmarks:
            raise InputError(
                f"the store has no summaries; run: cflat build --store {store.location}"
            )
        self._bodies = request_bodies(self._snapshot.network, seed)
        self._workers = max(machine.cores(), 2)

    def measure(self, part: str) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(prefix="cflat-bench-") as name:
            folder = Path(name).resolve()
            store, cache = self._store.copy_to(folder / "store"), folder / "cache"
            workers, unpacked = ["worker"] * self._workers, cache / "stores"
            if part == "scaling":
                with _services(workers, store, cache) as bus:
                    count = math.ceil(REQUESTS * self._scale)
                    return measure_scaling(bus, self._bodies, count, unpacked)
            if part == "publishing":
                others = build_others(store, math.ceil(VERSIONS * min(self._scale, 1)))
                with _services(workers, store, cache) as bus:
                    steady, calm_s = Load(bus, self._bodies, self._per_s), CALM_S * self._scale
                    return measure_publishing(bus, store, steady, others, max(calm_s, 0.5))
            return self._endurance(store, cache)

    def _endurance(self, store: Store, cache: Path) -> dict[str, Any]:
        pace = Pace(RUN_S * self._scale, self._per_s * ENDURANCE_SHARE, self._feed_every_s)
        script = Script(self._snapshot, pace.ticks, self._speeds, self._seed)
        bodies, began_s = fleet_bodies(self._snapshot.network, self._seed), time.monotonic()
        with _services(all_roles(self._workers), store, cache) as bus:
            start = {"start_s": time.monotonic() - began_s}
            gauges = Gauges(bus, Path(store.location), cache / "stores")
            return start | measure_endurance(bus, store, gauges, script, bodies, pace)


@contextmanager
def _services(roles: Sequence[str], store: Store, cache: Path) -> Iterator[Bus]:
    """Their cache has this host's compiled kernels, but no unpacked store."""
    cache.mkdir()
    for name in ("kernels", "warm-ups"):
        if folder := cache_folder(name):
            (cache / name).symlink_to(folder.resolve())
    with own_services(roles, store, {"CFLAT_CACHE_DIR": str(cache)}) as bus:
        yield bus
