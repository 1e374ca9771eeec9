"""A long run under constant disruptions and a feed, to see whether anything keeps growing."""

import itertools
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from cflat.graph.clock import now_s
from cflat.store.snapshot import Snapshot
from cflat.store.store import Store
from cflat_bench.cluster.load import Load
from cflat_bench.feeds import SOURCE, Speeds, feeds
from cflat_bench.patching import arcs_of_routes
from cflat_bench.usage import folder_bytes, private_bytes, redis_bytes, running
from cflat_schemas import Cleared, Closed, Disruption, LiveSpeeds, Slowdown, Stretch
from cflat_services.transport.bus import Bus
from cflat_services.transport.messages import Report

TICKS = 1200  # in a whole run, so one a second at its usual length
SAMPLE_TICKS = 5
LASTS_TICKS = 30, 120
LIFTED_AFTER_TICKS = 20
FEED_TICKS = 30
FLEET_TICKS, FLEET_SPEEDS = 5, 200
QUARTERS = 4


def measure_endurance(
    bus: Bus,
    store: Store,
    cache: Path,
    snapshot: Snapshot,
    load: Load,
    run_s: float,
    speeds: Speeds,
    seed: int,
) -> dict[str, Any]:
    client, services, tick_s = bus.client(), running(bus), run_s / TICKS
    reports, samples = _reports(snapshot, tick_s, speeds, seed), list[dict[str, int]]()
    first_version, sent, refused = store.pointer().version, 0, 0
    with load.running():
        began_s = time.monotonic()
        for tick in range(TICKS):
            receipts = client.disrupt(next(reports))
            sent += len(receipts)
            refused += sum(each.error is not None for each in receipts)
            if tick % SAMPLE_TICKS == 0:
                samples.append(
                    {
                        "services": private_bytes(services),
                        "redis": redis_bytes(bus),
                        "store": folder_bytes(Path(store.location)),
                        "cache": folder_bytes(cache),
                    }
                )
            time.sleep(max(began_s + (tick + 1) * tick_s - time.monotonic(), 0))
    series = {name: [each[name] for each in samples] for name in samples[0]}
    return {
        "run_s": time.monotonic() - began_s,
        "requests": load.sent,
        "failed": load.failed,
        "reports": sent,
        "refused": refused,
        "versions": store.pointer().version - first_version,
        "bytes_by_quarter": {
            name: [part.mean() for part in np.array_split(values, QUARTERS)]
            for name, values in series.items()
        },
        "bytes": series,
    }


def _reports(
    snapshot: Snapshot, tick_s: float, speeds: Speeds, seed: int
) -> Iterator[list[Report]]:
    """Yield each tick's: a disruption under a new id, and now and then a lifting or live speeds.

    Every tenth lies on a route, and so on a road that many use. The rest lie anywhere.
    """
    network, random = snapshot.network, np.random.default_rng(seed)
    busy = arcs_of_routes(snapshot, TICKS // 10, seed)
    vendor = feeds(network, seed, speeds) if network.has_coordinates else None
    for tick in itertools.count():
        arc = random.choice(busy) if tick % 10 == 0 else random.integers(network.arc_count)
        ends_s = now_s() + max(random.uniform(*LASTS_TICKS) * tick_s, 10)
        is_closure = random.random() < 0.5
        reports: list[Report] = [
            Disruption(
                id=str(tick),
                source=SOURCE,
                where=Stretch(nodes=network.segments([int(arc)])[0]),
                ends_at=datetime.fromtimestamp(ends_s, UTC),
                effect=Closed(type="closed") if is_closure else Slowdown(type="slowdown", factor=3),
            )
        ]
        if tick % 3 == 0 and tick >= LIFTED_AFTER_TICKS:
            reports.append(Cleared(id=str(tick - LIFTED_AFTER_TICKS), source=SOURCE, cleared=True))
        if vendor and tick % FEED_TICKS == 0:
            reports.append(feed := next(vendor))
        if vendor and tick % FLEET_TICKS == 0:
            rows = [
                feed.speeds[row] for row in random.integers(len(feed.speeds), size=FLEET_SPEEDS)
            ]
            reports.append(LiveSpeeds(source="fleet", speeds=rows))
        yield reports
