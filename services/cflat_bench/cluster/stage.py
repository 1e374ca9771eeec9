"""Give each measurement a store, a host's cache, a Redis and services of its own."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cflat.errors import InputError
from cflat.runtime import machine
from cflat.runtime.cache import cache_folder
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat_bench.cluster.endurance import measure_endurance
from cflat_bench.cluster.load import Load, request_bodies
from cflat_bench.cluster.publishing import build_others, measure_publishing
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
    def __init__(self, store: Store, per_s: float, speeds: Speeds, scale: float, seed: int) -> None:
        self._store, self._per_s, self._scale, self._seed = store, per_s, scale, seed
        self._speeds, self._snapshot = speeds, load(store, patches=False)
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
            with _services(all_roles(self._workers), store, cache) as bus:
                steady = Load(bus, self._bodies, self._per_s * ENDURANCE_SHARE)
                return measure_endurance(
                    bus,
                    store,
                    unpacked,
                    self._snapshot,
                    steady,
                    RUN_S * self._scale,
                    self._speeds,
                    self._seed,
                )


@contextmanager
def _services(roles: Sequence[str], store: Store, cache: Path) -> Iterator[Bus]:
    """Their cache has this host's compiled kernels, but no unpacked store."""
    cache.mkdir()
    for name in ("kernels", "warm-ups"):
        if folder := cache_folder(name):
            (cache / name).symlink_to(folder.resolve())
    with own_services(roles, store, {"CFLAT_CACHE_DIR": str(cache)}) as bus:
        yield bus
