"""The nearest point on a road, by a packed R-tree over the road segments.

Segments lie in Hilbert order. Each FAN of them share a box, each FAN boxes a larger one, and so on.
A search measures in a plane that touches the globe at the position. That is true to a thousandth
within the few kilometres that matter.
"""

import math
from typing import NamedTuple

import numpy as np

from cflat.jit import Array, frozen, kernel, signed
from cflat.network.geometry import EARTH_RADIUS_M, hilbert_order
from cflat.network.graph import NO_ARC, Graph, original_nodes

FAN = 8
NO_ROAD = -1
DEGREE_M = math.radians(EARTH_RADIUS_M)
# A link is on the mainland, only leads to it, only leads from it, or is cut off both ways.
MAINLAND, INBOUND, OUTBOUND, NO_PART, ANY_PART = 0, 1, 2, -1, -2
HEADING_TOLERANCE_DEG = 60
LEAST_COSINE = math.cos(math.radians(HEADING_TOLERANCE_DEG))


class Index(NamedTuple):
    # Per segment, its original arc and the one back, or NO_ARC. The better connected comes first.
    arcs: Array
    first_box: Array  # per level, from the lowest, and one more
    boxes: Array  # the middle's latitude and longitude, then half the height and half the width
    link_part: Array  # per original link; see `mainland`


class Map(NamedTuple):
    """What a search needs to know of the network."""

    arc_tail: Array
    arc_head: Array
    arc_link: Array
    lat: Array
    lon: Array


class Hit(NamedTuple):
    arc: int  # NO_ARC where nothing was found
    back_arc: int
    part: int
    share: float  # how far along the arc
    length_m: float  # of the arc, as the crow flies
    away_m: float
    lat: float
    lon: float


def build_index(graph: Graph, places: Map, link_part: Array, road: Array | None = None) -> Index:
    """Opposite arcs form one segment if they are of the same `road`. NO_ROAD is left out."""
    road = np.zeros(len(graph.arc_link), np.int32) if road is None else road
    arcs = np.flatnonzero(
        (road != NO_ROAD) & (graph.link_original[graph.arc_link] == graph.arc_link)
    )
    arcs = _pair_up(graph, arcs, road[arcs])
    rank = link_part[graph.arc_link[arcs]].astype(np.uint32)  # the mainland first, no part last
    arcs = np.where(
        ((rank[:, 1] < rank[:, 0]) & (arcs[:, 1] != NO_ARC))[:, None], arcs[:, ::-1], arcs
    )
    ends = np.stack([graph.arc_tail[arcs[:, 0]], graph.arc_head[arcs[:, 0]]])
    points = np.stack([places.lat[ends], places.lon[ends]], axis=-1)
    order = hilbert_order(*points.mean(axis=0).T)
    arcs, low, high = arcs[order], points.min(axis=0)[order], points.max(axis=0)[order]

    levels: list[Array] = []
    while not levels or len(low) > 1:
        firsts = np.arange(0, len(low), FAN)
        low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
        levels.append(np.hstack([(low + high) / 2, (high - low) / 2]))
    first_box = np.cumsum([0, *map(len, levels)])
    return frozen(Index(arcs, first_box, np.concatenate(levels), link_part))


def _pair_up(graph: Graph, arcs: Array, road: Array) -> Array:
    """Return the arc each way between two nodes. Of parallel ones, take the quickest."""
    tail, head = (original_nodes(graph, ends[arcs]) for ends in (graph.arc_tail, graph.arc_head))
    pair = np.minimum(tail, head).astype(np.int64) << 32 | np.maximum(tail, head)
    order = np.lexsort((-graph.arc_worst_s[arcs], road, pair))
    is_new = (np.diff(pair[order], prepend=-1) != 0) | (np.diff(road[order], prepend=-1) != 0)
    both = np.full((is_new.sum(), 2), NO_ARC, np.int32)
    both[np.cumsum(is_new) - 1, (tail > head)[order].astype(int)] = arcs[order]  # the last holds
    return np.where(both[:, :1] == NO_ARC, both[:, ::-1], both)


@kernel(allocates=True)
def nearest(
    index: Index, places: Map, lat: float, lon: float, within_m: float, part: int, heading: float
) -> Hit:
    """Search the mainland and one more part, or ANY_PART.

    A heading in radians, unless NaN, picks a direction.
    """
    scale = math.cos(math.radians(lat))
    best = Hit(NO_ARC, NO_ARC, ANY_PART, 0.0, 0.0, within_m, lat, lon)
    top = len(index.first_box) - 2
    stack = np.empty((FAN * (top + 1), 3))  # a box's distance, level and place in the level
    stack[0, 0], stack[0, 1], stack[0, 2], size = 0.0, top, 0, 1
    while size > 0:
        size -= 1
        level, first = int(stack[size, 1]), FAN * int(stack[size, 2])
        if stack[size, 0] > best.away_m:
            continue
        if level == 0:
            for segment in range(first, min(first + FAN, len(index.arcs))):
                best = _try_segment(index, places, segment, lat, lon, scale, part, heading, best)
            continue
        boxes, base = index.boxes[index.first_box[level - 1] : index.first_box[level]], size
        for box in range(first, min(first + FAN, len(boxes))):
            north = max(abs(boxes[box, 0] - lat) - boxes[box, 2], 0.0)
            east = max(abs(_wrap(boxes[box, 1] - lon)) - boxes[box, 3], 0.0) * scale
            away_m, at = math.sqrt(north * north + east * east) * DEGREE_M, size
            if away_m <= best.away_m:
                while at > base and stack[at - 1, 0] < away_m:  # the nearest ends up on top
                    for column in range(3):
                        stack[at, column] = stack[at - 1, column]
                    at -= 1
                stack[at, 0], stack[at, 1], stack[at, 2] = away_m, level - 1, box
                size += 1
    return best


@kernel(inline=True)
def _try_segment(
    index: Index,
    places: Map,
    segment: int,
    lat: float,
    lon: float,
    scale: float,
    part: int,
    heading: float,
    best: Hit,
) -> Hit:
    arc, back_arc = signed(index.arcs[segment, 0]), signed(index.arcs[segment, 1])
    tail, head = places.arc_tail[arc], places.arc_head[arc]
    rise, run = places.lat[head] - places.lat[tail], _wrap(places.lon[head] - places.lon[tail])
    north, east = lat - places.lat[tail], _wrap(lon - places.lon[tail]) * scale
    square = rise * rise + (run * scale) ** 2
    share = min(max((north * rise + east * run * scale) / square, 0.0), 1.0) if square else 0.0
    away_m = math.sqrt((north - share * rise) ** 2 + (east - share * run * scale) ** 2) * DEGREE_M
    if away_m >= best.away_m:
        return best
    lat, lon = places.lat[tail] + share * rise, _wrap(places.lon[tail] + share * run)

    if not math.isnan(heading):
        cosine = (rise * math.cos(heading) + run * scale * math.sin(heading)) / math.sqrt(square)
        if cosine < 0:
            arc, share = back_arc, 1 - share
        if arc == NO_ARC or not abs(cosine) >= LEAST_COSINE:
            return best
        back_arc = NO_ARC
    own_part = signed(index.link_part[places.arc_link[arc]])
    if back_arc != NO_ARC and own_part != MAINLAND and own_part != part:
        own_part = signed(index.link_part[places.arc_link[back_arc]])
    if part != ANY_PART and own_part != MAINLAND and own_part != part:
        return best
    return Hit(arc, back_arc, own_part, share, math.sqrt(square) * DEGREE_M, away_m, lat, lon)


@kernel(inline=True)
def _wrap(degrees: float) -> float:
    return degrees - 360 if degrees > 180 else degrees + 360 if degrees < -180 else degrees
