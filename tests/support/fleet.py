"""Generated traces on a drawn map, whose true times are known."""

import math
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from tests.support.osm import OsmMap

MONDAY_S = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
PICTURE = """
    A---B---C---D
    |   |   |   |
    |   |   |   |
    |   |   |   |
    E---F---G---H
    |   |   |   |
    |   |   |   |
    |   |   |   |
    I---J---K---L
"""
WAYS = {
    name: f"highway=tertiary, name={name}"
    for name in ("ABCD", "EFGH", "IJKL", "AEI", "BFJ", "CGK", "DHL")
}


def grid(picture=PICTURE, ways=WAYS):
    """Its blocks are 400 m long."""
    return OsmMap(picture, ways, spacing_m=100)


def table(trips, every_s=10.0, seed=0):
    """Return a CSV. A trip is its path, its start in hours from Monday, its km/h, and its waits.

    A wait is so many seconds just before a node.
    """
    town, rng, rows = grid(), np.random.default_rng(seed), ["trip_id,vehicle_id,time,lat,lon"]
    for number, (path, hours, kmh, *waits) in enumerate(trips):
        times_s, places = [MONDAY_S + 3600 * hours + rng.uniform(0, 600)], [town.position(path[0])]
        for tail, head in pairwise(path):
            drive_s = (math.dist(town.cells[tail], town.cells[head]) * 100 - 20) * 3.6 / kmh
            spans_s = drive_s, dict(*waits).get(head, 0), 20 * 3.6 / kmh
            times_s += list(times_s[-1] + np.cumsum(spans_s))
            places += [town.position(head, tail, 20)] * 2 + [town.position(head)]
        at_s = np.arange(times_s[0] + rng.uniform(0, every_s), times_s[-1], every_s)
        lat, lon = (
            np.interp(at_s, times_s, each) + rng.normal(0, 2e-5, len(at_s))
            for each in zip(*places, strict=True)
        )
        rows += [
            f"trip{number},van{number % 3},{t:.1f},{y:.6f},{x:.6f}"
            for t, y, x in zip(at_s, lat, lon, strict=True)
        ]
    return "\n".join(rows) + "\n"
