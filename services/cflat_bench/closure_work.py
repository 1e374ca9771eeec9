"""What one closure costs to summarize, by the kind of road. It should not grow with the map.

All of it runs in this thread, and is counted in CPU time. Redis and the disk are left out.
"""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cflat.metric.disruption import Matched
from cflat.oracle.summaries.patches import join_patches
from cflat.runtime.jit import Array
from cflat.store.blobs import compress
from cflat.store.snapshot import Snapshot
from cflat_bench.patching import closure_of, random_routes
from cflat_bench.trips import MIDNIGHT_S
from cflat_services.consumer.landmarks import HORIZON_S, LandmarkSearch
from cflat_services.jobs.patching import Patch, Patcher, Task, pack_patches

STARTS_S = MIDNIGHT_S + 8 * 3600.0
DURATIONS_S = {"an hour": 3600.0, "open-ended": math.inf}
ROADS_KMH = {"side street": (0, 35), "arterial": (35, 90), "motorway": (90, math.inf)}  # free flow
ROUTES = 100
OTHERS_PER_CLOSURE = 20


def measure_closure_work(snapshot: Snapshot, count: int, seed: int) -> dict[str, Any]:
    """Return the means over `count` closures of each kind, which lie on random routes.

    The last kind is one more open-ended closure, beside others anywhere that are patched already.
    A network without lengths has no other.
    """
    network, random = snapshot.network, np.random.default_rng(seed)
    arcs = np.concatenate(random_routes(snapshot, ROUTES, seed))
    speeds_kmh = 3.6 * network.graph.arc_length_m[arcs] / np.maximum(network.best_s(arcs), 0.01)
    stages = _Stages(snapshot)

    def closures(among: Array, size: int, duration_s: float) -> list[Matched]:
        return [
            closure_of(network, arc, STARTS_S, duration_s) for arc in random.choice(among, size)
        ]

    for closure in closures(arcs, 3, DURATIONS_S["an hour"]):  # until the kernels are loaded
        stages.add(closure)
    kinds = {}
    for road, (least_kmh, most_kmh) in ROADS_KMH.items():
        own = arcs[(least_kmh <= speeds_kmh) & (speeds_kmh < most_kmh)]
        for duration, duration_s in DURATIONS_S.items() if len(own) else ():
            kinds[f"{road}, {duration}"] = stages.mean(closures(own, count, duration_s))
    others = OTHERS_PER_CLOSURE * count
    stages.hold(closures(np.arange(network.arc_count), others, math.inf))
    kinds[f"any road, beside {others:,}"] = stages.mean(closures(arcs, count, math.inf))
    return {"nodes": network.node_count, "closures": count, "kinds": kinds}


class _Stages:
    """Do as the consumer, a builder and a worker do."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._search, self._patcher = LandmarkSearch(snapshot), Patcher(snapshot)
        self._landmarks = len(snapshot.manifest.landmarks)
        self._held: list[tuple[Matched, int]] = []
        self._present: Mapping[int, Patch] = {}

    def hold(self, closures: Sequence[Matched]) -> None:
        """Have these in force and patched from now on."""
        self._held = [(each, 0) for each in closures]
        self._patcher.prepare(self._held)
        tasks = dict.fromkeys(range(self._landmarks), Task((STARTS_S, STARTS_S + HORIZON_S)))
        self._present = {n: each for n, each in self._patcher.patch(tasks).items() if each.knots}

    def mean(self, closures: Sequence[Matched]) -> dict[str, float]:
        totals = Counter[str]()
        for closure in closures:
            totals.update(self.add(closure))
        return {name: total / len(closures) for name, total in totals.items()}

    def add(self, closure: Matched) -> dict[str, Any]:
        began_s = time.thread_time()
        windows = self._search.affected_by(closure, STARTS_S).windows.tolist()
        found_s = time.thread_time()
        self._patcher.prepare([*self._held, (closure, 1)])
        tasks = {landmark: Task((opens_s, closes_s), 0) for landmark, opens_s, closes_s in windows}
        patches = self._patcher.patch(tasks, self._present)
        patches = {landmark: patch for landmark, patch in patches.items() if patch.knots}
        patched_s = time.thread_time()
        stored = compress(pack_patches(patches))
        detours = {
            landmark: each.detours for landmark, each in {**self._present, **patches}.items()
        }
        join_patches(detours, self._landmarks)
        return {
            "affected": len(windows),
            "patched": len(patches),
            "finding_s": found_s - began_s,
            "patching_s": patched_s - found_s,
            "publishing_s": time.thread_time() - patched_s,
            "bytes": sum(each.detours.nbytes for each in patches.values()),
            "stored_bytes": len(stored),
        }
