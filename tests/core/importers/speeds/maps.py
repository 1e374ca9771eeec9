"""Small maps for the tests of speeds, and a plain reading of their travel times."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cflat.graph.geometry import EARTH_RADIUS_M
from cflat.graph.period import DAY_S
from cflat.graph.ways import Trait, Ways, pack_texts
from tests.support.networks import roads_of

DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def map_of(ways, one_way=(), length_m=1000.0):
    """`ways` gives (class, nodes) by id. Every arc is equally long, and driven at 60 km/h."""
    arcs = [
        (tail, head, position, forward)
        for position, (way, (_, nodes)) in enumerate(ways.items())
        for forward in ([True] if way in one_way else [True, False])
        for tail, head in pairwise(nodes if forward else nodes[::-1])
    ]
    classes = [road_class for road_class, _ in ways.values()]
    nothing = np.zeros(len(ways), np.int32)
    return replace(
        roads_of([(tail, head, length_m * 0.06) for tail, head, _, _ in arcs]),
        speeds="free_flow",
        length_m=np.full(len(arcs), length_m),
        way=np.array([arc[2] for arc in arcs]),
        is_forward=np.array([arc[3] for arc in arcs]),
        is_local=np.zeros(len(arcs), bool),
        ways=Ways(
            np.array(list(ways)),
            nothing.astype(np.int8),
            np.array([Trait.FERRY * (each == "ferry") for each in classes], np.uint8),
            np.arange(1, len(ways) + 1, dtype=np.int32),
            nothing,
            nothing,
            *pack_texts(["", *classes]),
        ),
    )


def grid_of(side, block_m, corner=(0, 0), road_class="residential", main_road="residential"):
    """Node `side * row + column` lies on two ways. The middle row is the main road."""
    nodes = np.arange(side * side).reshape(side, side)
    ways = {way: (road_class, list(line)) for way, line in enumerate([*nodes, *nodes.T], 1)}
    ways[1 + side // 2] = main_road, list(nodes[side // 2])
    roads = map_of(ways, length_m=float(block_m))
    north, east = np.array(np.divmod(roads.node_id, side)) * np.degrees(block_m / EARTH_RADIUS_M)
    lat, lon = corner
    return replace(roads, lat=lat + north, lon=lon + east / np.cos(np.radians(lat)))


def pairs(roads):
    ends = roads.node_id[roads.tail].tolist(), roads.node_id[roads.head].tolist()
    return list(zip(*ends, strict=True))


def points(roads, tail, head):
    """Return an arc's times of entry and its travel times."""
    arc = pairs(roads).index((tail, head))
    own = slice(*roads.first_point[roads.shape[arc] : roads.shape[arc] + 2])
    return roads.point_s[own], roads.travel_s[own] * roads.scale[arc]


def travel_s(roads, tail, head, when="mon 00:00"):
    """`when` is like `tue 08:30`, or seconds since Monday's start."""
    if isinstance(when, str):
        when = DAYS.index(when[:3]) * DAY_S + int(when[4:6]) * 3600 + int(when[7:]) * 60
    return np.interp(when, *points(roads, tail, head), period=roads.period_s)


def days(roads, tail, head):
    """Return each day's points, as (time of day, travel time)."""
    listed = list(zip(*points(roads, tail, head), strict=True))
    return [[(x % DAY_S, y) for x, y in listed if x // DAY_S == day] for day in range(7)]


def is_fifo(roads, tail, head):
    entry_s, takes_s = points(roads, tail, head)
    arrival_s = entry_s + takes_s
    return bool((np.diff(arrival_s, append=arrival_s[0] + roads.period_s) >= 0).all())
