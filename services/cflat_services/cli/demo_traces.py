"""Generated GPS traces, of a fleet that is slower than a store says."""

from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cflat.graph.period import DAY_S
from cflat.router import Router
from cflat.runtime.jit import Array

EVERY_S, NOISE_DEG = 15.0, 4e-5
DAYS, HOURS = 5, (6, 20)
# Times the store's time: on all roads, and where the fleet queues. Each driver has a pace too.
SLOWER, QUEUE, PACE_SPREAD = 1.25, 6.0, 0.1
MEAN_STAND_S = 30.0  # at each end


def write_traces(
    path: Path,
    router: Router,
    ends: Array,
    queue: Collection[int],
    monday: datetime,
    random: np.random.Generator,
) -> None:
    """Drive between each pair of `ends` on a working day, and queue at the nodes of `queue`."""
    with path.open("w") as file:
        file.write("trip_id,time,lat,lon\n")
        for trip, (origin, destination) in enumerate(ends.tolist()):
            start_s = monday.timestamp() + DAY_S * random.integers(DAYS)
            start = datetime.fromtimestamp(start_s + 3600 * random.uniform(*HOURS), UTC)
            route = router.route(origin, destination, start, include=["geometry", "annotations"])
            if not (route.geometry and route.annotations and route.duration_s):
                continue
            is_queue = np.isin(route.annotations.nodes, [*queue])
            slower = np.where(is_queue[:-1] & is_queue[1:], QUEUE, SLOWER)
            spans_s = slower * route.annotations.duration_s * random.lognormal(0, PACE_SPREAD)
            before_s, after_s = random.exponential(MEAN_STAND_S, 2)
            passed_s = np.cumsum([before_s, *spans_s])
            fix_s = np.arange(0, passed_s[-1] + after_s, EVERY_S)
            places = [np.interp(fix_s, passed_s, each) for each in np.transpose(route.geometry)]
            lat, lon = random.normal(places, NOISE_DEG)
            fixes = np.column_stack([start.timestamp() + fix_s, lat, lon])
            np.savetxt(file, fixes, f"generated-{trip},%.0f,%.6f,%.6f")
