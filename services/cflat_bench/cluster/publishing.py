"""Full versions are published while requests come in."""

import time
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

from cflat.building.build import build
from cflat.building.plan import plan_build
from cflat.store.manifest import Manifest
from cflat.store.store import Store
from cflat_bench.cluster.load import Load
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus, UnavailableError

POLL_S = 0.05
PATIENCE_S = 600


def build_others(store: Store, count: int) -> list[Manifest]:
    """Build versions like the current one from other seeds, and leave that one in place."""
    first = store.current()
    assert first.summaries
    name, epsilon, seed = first.summaries.name, first.summaries.epsilon, first.summaries.seed
    seeds = range(seed + 1, seed + 1 + count)
    others = [build(store, plan_build(store, name, epsilon, seed=each)) for each in seeds]
    store.publish(lambda _: first)
    return others


def measure_publishing(
    bus: Bus, store: Store, load: Load, versions: Sequence[Manifest], calm_s: float
) -> dict[str, Any]:
    """Compare the time from each publication until all workers use it with the time before."""
    moments = []
    with load.running():
        for version in versions:
            time.sleep(calm_s / 2)  # until the last start or switch has settled
            calm_from_s = time.monotonic()
            time.sleep(calm_s)
            published_s = time.monotonic()
            _publish(bus, store, version)
            switched_s = time.monotonic()
            time.sleep(calm_s / 10)  # a worker's first queries touch new pages
            moments.append((calm_from_s, published_s, switched_s, time.monotonic()))

    def p99_s(from_s: float, until_s: float) -> float:
        return float(np.percentile(load.latencies_s(from_s, until_s), 99, method="higher"))

    before_s = [p99_s(calm, published) for calm, published, _, _ in moments]
    during_s = [p99_s(published, settled) for _, published, _, settled in moments]
    ratios = [during / before for before, during in zip(before_s, during_s, strict=True)]
    return {
        "requests": load.sent,
        "failed": load.failed,
        "switch_s": median(switched - published for _, published, switched, _ in moments),
        "p99_before_s": median(before_s),
        "p99_during_s": median(during_s),
        "ratio": median(ratios),
        "ratios": ratios,
    }


def _publish(bus: Bus, store: Store, version: Manifest) -> None:
    """Return once every worker answers with it."""
    published, until_s = store.publish(lambda _: version), time.monotonic() + PATIENCE_S
    assert published
    while time.monotonic() < until_s:
        workers = processes(bus, "worker")
        if all(each["version"]["summaries"] >= published.version for each in workers):
            return
        time.sleep(POLL_S)
    raise UnavailableError(f"the workers did not take up version {published.version}")
