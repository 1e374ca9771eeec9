"""The paper's experiment on live traffic: closures of 15 minutes, each summarized on its own.

All of it runs in this thread, and is counted in CPU time: finding the landmarks, laying the
overlay, temporal CTRAP, and packing and compressing the patches. Redis and the disk are left out.
"""

import math
import time
from collections import Counter
from typing import Any

import numpy as np

from cflat.errors import InputError
from cflat.metric.disruption import Matched
from cflat.metric.network import Network
from cflat.oracle.affected import BackwardSearch
from cflat.runtime.jit import Array
from cflat.store.blobs import compress
from cflat.store.snapshot import Snapshot
from cflat.trips.engine import Engine
from cflat_bench.trips import MIDNIGHT_S, random_trips
from cflat_bench.yardstick import Yardstick
from cflat_services.jobs.patching import Patcher, Task, pack_patches

DURATION_S = 900


def measure_patching(snapshot: Snapshot, count: int, seed: int) -> dict[str, Any]:
    """Close `count` arcs drawn evenly, as the paper does, and a few drawn from routes.

    Few trees use an arc of the first kind, and little lies below it. The second kind costs
    so much more that a smaller sample must do.
    """
    if not snapshot.manifest.landmarks:
        raise InputError("the store has no summaries; run: cflat build")
    network, random = snapshot.network, np.random.default_rng(seed)
    patcher, yardstick, figures = Patcher(snapshot), Yardstick(network, time.thread_time), {}
    landmarks = snapshot.vehicle.landmarks
    search = BackwardSearch(network, snapshot.summaries, snapshot.hierarchies, landmarks)
    for kind, arcs in (
        ("random_arcs", random.integers(network.arc_count, size=count)),
        ("route_arcs", arcs_of_routes(snapshot, max(count // 20, min(count, 20)), seed)),
    ):
        starts_s = MIDNIGHT_S + random.uniform(0, network.period_s, len(arcs))
        closures = [closure_of(network, *each) for each in zip(arcs, starts_s, strict=True)]
        for closure in closures:  # until the kernels are loaded
            if _summarize(search, patcher, closure)["searched"]:
                break
        tree_s, began_s = yardstick.measure_s(), time.thread_time()
        totals = sum((_summarize(search, patcher, each) for each in closures), Counter[str]())
        time_s, disruptions = time.thread_time() - began_s, max(len(closures), 1)
        figures[kind] = {
            "disruptions": len(closures),
            "yardstick_s": tree_s,
            **{name: totals[name] / disruptions for name in ("affected", "searched", "bytes")},
            **{
                name: {"time_s": time_s / max(among, 1), "in_s": time_s / max(among, 1) / tree_s}
                for name, among in (
                    ("per_disruption", disruptions),
                    ("per_affected", totals["affected"]),
                    ("per_searched", totals["searched"]),
                )
            },
        }
    return figures


def _summarize(search: BackwardSearch, patcher: Patcher, closure: Matched) -> Counter[str]:
    """Count the landmarks that are affected, those that aren't skipped, and the patches' bytes."""
    departures = closure.starts_s, closure.ends_s
    windows = search.affected_landmarks(closure, departures)
    patcher.prepare([(closure, 0)])
    patches = patcher.patch({landmark: Task(window) for landmark, window in windows.items()})
    searched = {landmark: patch for landmark, patch in patches.items() if patch.knots}
    compress(pack_patches(searched))
    size = sum(patch.detours.nbytes for patch in searched.values())
    return Counter(affected=len(windows), searched=len(searched), bytes=size)


def arcs_of_routes(snapshot: Snapshot, count: int, seed: int) -> Array:
    """Draw one arc from each of some random trips, less those that have no route."""
    random = np.random.default_rng(seed)
    return np.array(
        [random.choice(arcs) for arcs in random_routes(snapshot, count, seed) if len(arcs)]
    )


def random_routes(snapshot: Snapshot, count: int, seed: int) -> list[Array]:
    network, engine = snapshot.network, Engine(snapshot)
    origins, destinations, departures_s, _ = random_trips(network, count, seed)
    questions = engine.questions(network.find(origins), network.find(destinations), departures_s)
    questions["keep_path"] = True
    return list(map(engine.answer(questions).arcs, range(count)))


def closure_of(
    network: Network, arc: int, starts_s: float, duration_s: float = DURATION_S
) -> Matched:
    return Matched(
        source="bench",
        id=str(arc),
        segments=tuple(network.segments([arc])),
        starts_s=starts_s,
        ends_s=starts_s + duration_s,
        factor=math.inf,
    )
