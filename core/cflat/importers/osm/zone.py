"""The time zones that a map lies in."""

from collections import defaultdict
from functools import cache
from itertools import count, product
from typing import NamedTuple

import numpy as np

from cflat.graph.roads import Roads
from cflat.graph.ways import Trait
from cflat.graph.zones import MAX_ZONES
from cflat.runtime.jit import Array

SAMPLED_NODES = 1000
CELLS_PER_DEGREE = 50  # only within a cell or so of a border is each node looked up
NODES_AT_ONCE = 500_000
# A zone with fewer nodes than both is only where an extract's last ways run out.
STRAY_NODES, STRAY_SHARE = 1000, 0.01


class NodeZones(NamedTuple):
    names: list[str]  # the main one first
    node_zone: Array | None = None  # in order of id, if there are several
    stray: tuple[str, ...] = ()  # the zones whose few roads are put in the main one


def zone_at(roads: Roads) -> str:
    """Return the IANA time zone at the middle of the roads, or UTC if they have no coordinates."""
    if roads.lat is None or roads.lon is None:
        return "UTC"
    # Imported late: it holds the outlines of all zones, and most commands never ask.
    from tzfpy import get_tz

    # A node, since the middle itself may be out at sea or across a border.
    node = np.argmin(np.hypot(roads.lat - np.median(roads.lat), roads.lon - np.median(roads.lon)))
    return get_tz(float(roads.lon[node]), float(roads.lat[node])) or "UTC"


def reaches_into(zone: str, lat: Array, lon: Array) -> bool:
    """Tell whether any of a sample of the nodes lies in a zone."""
    from tzfpy import get_tz

    step = len(lat) // SAMPLED_NODES + 1
    return zone in map(get_tz, lon[::step].tolist(), lat[::step].tolist())


def zones_of_nodes(roads: Roads, main: str) -> NodeZones:
    """A ferry's course makes no zone count."""
    if not roads.ways or roads.lat is None or roads.lon is None:
        return NodeZones([main])
    names, zone = _look_up(roads.lat, roads.lon, main)
    is_ashore = np.zeros(len(zone), bool)
    is_ashore[roads.tail[(roads.ways.traits & Trait.FERRY == 0)[roads.way]]] = True
    nodes = np.bincount(zone[is_ashore], minlength=len(names))
    others = [each for each in np.argsort(-nodes, kind="stable").tolist() if each and nodes[each]]
    least = min(STRAY_NODES, STRAY_SHARE * len(zone))
    kept = [0, *(each for each in others if nodes[each] >= least)][:MAX_ZONES]
    number = np.zeros(len(names), np.uint8)
    number[kept] = np.arange(len(kept))
    stray = tuple(names[each] for each in others if each not in kept)
    node_zone = number[zone[np.argsort(roads.node_id)]] if kept[1:] else None
    return NodeZones([names[each] for each in kept], node_zone, stray)


def _look_up(lat: Array, lon: Array, main: str) -> tuple[list[str], Array]:
    """Return some zones, the main one first, and each position's among them."""
    from tzfpy import get_tz

    numbers: dict[str, int] = defaultdict(count(1).__next__, {main: 0})

    def zone_at_point(lat: float, lon: float) -> int:
        return numbers[get_tz(lon, lat) or main]

    @cache
    def zone_at_corner(row: int, column: int) -> int:
        lat, lon = row / CELLS_PER_DEGREE, column / CELLS_PER_DEGREE
        return zone_at_point(min(max(lat, -90), 90), (lon + 180) % 360 - 180)

    def zone_of_cell(row: int, column: int) -> int:
        """Return -1 unless its corners and its neighbours' agree."""
        corners = product(range(row - 1, row + 3), range(column - 1, column + 3))
        found = {zone_at_corner(*each) for each in corners}
        return found.pop() if len(found) == 1 else -1

    zone = np.empty(len(lat), np.int16)
    known = cache(zone_of_cell)
    for first in range(0, len(lat), NODES_AT_ONCE):
        some = slice(first, first + NODES_AT_ONCE)
        row, column = (np.floor(x[some] * CELLS_PER_DEGREE).astype(np.int64) for x in (lat, lon))
        _, model, cell = np.unique((row << 32) + column, return_index=True, return_inverse=True)
        zone[some] = np.array(list(map(known, row[model].tolist(), column[model].tolist())))[cell]
        near = first + np.flatnonzero(zone[some] < 0)
        zone[near] = list(map(zone_at_point, lat[near].tolist(), lon[near].tolist()))
    return list(numbers), zone
