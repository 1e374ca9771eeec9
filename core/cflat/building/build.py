"""Run a plan: choose the landmarks, summarize them on all threads and publish a version."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from cflat import machine
from cflat.building.plan import Plan
from cflat.errors import StoreError
from cflat.hierarchy.windows import build_hierarchies
from cflat.landmarks.names import format_name
from cflat.landmarks.policies import choose_landmarks
from cflat.network.network import Network
from cflat.store.arrays import pack_arrays
from cflat.store.manifest import Blob, BuildCost, Manifest, SummariesInfo
from cflat.store.store import SHARD_ZSTD_LEVEL, Store
from cflat.summaries.ctrap import Ctrap

# A shard is what a thread holds in memory before it writes. This many junctions make about 60 MB.
SHARD_JUNCTIONS = 40_000_000
MAX_SHARD_LANDMARKS = 16


def in_shards(network: Network, landmarks: list[int]) -> list[list[int]]:
    size = min(max(SHARD_JUNCTIONS // network.junction_count, 1), MAX_SHARD_LANDMARKS)
    # Junctions are numbered by place. Neighbours have much the same trees, and compress together.
    by_place = sorted(landmarks)
    return [by_place[first : first + size] for first in range(0, len(landmarks), size)]


def build(store: Store, plan: Plan, on_landmark: Callable[[], None] = lambda: None) -> Manifest:
    network, began_s = plan.network, time.perf_counter()
    landmarks = choose_landmarks(network, plan.quotas, plan.seed)
    groups = in_shards(network, landmarks)
    ctrap, own, abandoned = Ctrap(network), threading.local(), threading.Event()

    with store.draft() as draft:

        def write_shard(group: list[int]) -> Blob:
            if not hasattr(own, "ctrap"):
                own.ctrap = ctrap.twin()
            parts = []
            for landmark in group:
                if abandoned.is_set():
                    break
                parts.append(own.ctrap.summarize(landmark, plan.epsilon, plan.slope))
                on_landmark()
            return draft.put(b"".join(parts), SHARD_ZSTD_LEVEL)

        def write_hierarchies() -> Blob | None:
            hierarchies = build_hierarchies(network.graph, abandoned.is_set)
            return hierarchies and draft.put(pack_arrays(hierarchies._asdict()))

        with ThreadPoolExecutor(plan.threads) as pool:
            try:
                contracting = pool.submit(write_hierarchies)
                shards = tuple(pool.map(write_shard, groups))
                hierarchies = contracting.result()
            finally:
                abandoned.set()

        summaries = SummariesInfo(
            name=format_name(plan.quotas),
            asked=plan.asked,
            landmarks=tuple(landmarks),
            epsilon=plan.epsilon,
            slope=plan.slope,
            seed=plan.seed,
            shards=shards,
            day_like=plan.day_like,
            hierarchies=hierarchies,
        )
        cost = BuildCost(
            duration_s=time.perf_counter() - began_s,
            threads=plan.threads,
            peak_bytes=machine.peak_bytes(),
        )

        def revise(current: Manifest | None) -> Manifest:
            known = (each.network for each in (current, store.staged()) if each)
            if not any(plan.info.is_same(each) for each in known):
                raise StoreError("another network was imported during the build; build again")
            draft.keep()
            return Manifest(network=plan.info, summaries=summaries, build_cost=cost)

        published = store.publish(revise)
    assert published is not None
    return published
