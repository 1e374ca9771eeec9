"""The nearest point on a road, by a packed R-tree over the road segments.

Segments lie in Hilbert order. Each FAN of them share a box, each FAN boxes a larger one, and so on.
A search measures in a plane that touches the globe at the position. That is true to a thousandth
within the few kilometres that matter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC, Graph
from cflat.graph.geometry import EARTH_RADIUS_M, hilbert_order
from cflat.runtime.jit import Array, frozen, kernel, signed

FAN = 8
NO_ROAD = NO_BOX = -1
PLACE_BITS = np.uint64(FAN - 1)  # of a box among its siblings
NO_RANK = np.uint64(2**63)
NO_ARCS = np.empty(0, np.int64)
DEGREE_M = math.radians(EARTH_RADIUS_M)
# For a vehicle, a link is on the mainland, only leads to it, only leads from it, is cut off both
# ways, or may not be driven.
MAINLAND, INBOUND, OUTBOUND, NO_PART, BARRED, ANY_PART = 0, 1, 2, -1, -2, -3
HEADING_TOLERANCE_DEG = 60


class Index(NamedTuple):
    arcs: Array  # per segment, its arc and the one back, or NO_ARC
    first_box: Array  # per level, from the lowest, and one more
    boxes: Array  # the middle's latitude and longitude, then half the height and half the width


class Map(NamedTuple):
    """What a search needs to know of the network."""

    arc_tail: Array
    arc_head: Array
    arc_link: Array
    link_part: Array  # see `mainland`
    arc_stopping: Array  # see `stopping`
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
    stopping: int  # the bits of both arcs


class Query(NamedTuple):
    """What a search looks for; see `Finder.nearest`."""

    lat: float
    lon: float
    scale: float  # of a degree of longitude there
    part: int
    heading: float
    least_cosine: float  # of the angle between a road and the heading
    passed_over: Array
    shunned: int


class Foot(NamedTuple):
    """An arc's extent in degrees, and its point that is nearest to a position."""

    rise: float
    run: float
    square: float  # of its length
    share: float
    away_m: float


def build_index(
    graph: Graph, lat: Array, lon: Array, worst_s: Array, road: Array | None = None
) -> Index:
    """Opposite arcs form one segment if they are of the same `road`. NO_ROAD is left out."""
    road = np.zeros(len(graph.arc_link), np.int32) if road is None else road
    arcs = np.flatnonzero(road != NO_ROAD)
    arcs = _pair_up(graph, arcs, worst_s, road[arcs])
    ends = np.stack([graph.arc_tail[arcs[:, 0]], graph.arc_head[arcs[:, 0]]])
    order = hilbert_order(lat[ends].mean(axis=0), lon[ends].mean(axis=0))
    points = np.column_stack([lat, lon]).take(ends.take(order, axis=1), axis=0)
    arcs, low, high = arcs.take(order, axis=0), points.min(axis=0), points.max(axis=0)

    levels: list[Array] = []
    while not levels or len(low) > 1:
        firsts = np.arange(0, len(low), FAN)
        low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
        levels.append(np.hstack([(low + high) / 2, (high - low) / 2]))
    first_box = np.cumsum([0, *map(len, levels)])
    return frozen(Index(arcs, first_box, np.concatenate(levels)))


def _pair_up(graph: Graph, arcs: Array, worst_s: Array, road: Array) -> Array:
    """Return the arc each way between two nodes. Of parallel ones, take the quickest."""
    tail, head = graph.arc_tail[arcs], graph.arc_head[arcs]
    pair = np.minimum(tail, head).astype(np.int64) << 32 | np.maximum(tail, head)
    order = np.argsort(pair, kind="stable")
    # Sorting by one key after the other is quick, since the second finds nearly all in order.
    key = np.cumsum(np.diff(pair[order], prepend=-1) != 0) << 32 | road[order]
    by_road = np.argsort(key, kind="stable")
    order, segment = order[by_road], np.cumsum(np.diff(key[by_road], prepend=-1) != 0) - 1
    del pair, key, by_road
    arcs, side = arcs[order], 2 * segment + (tail > head)[order]
    both = np.full((segment[-1] + 1, 2), NO_ARC, np.int32)
    least_s = np.full(both.size, np.inf, worst_s.dtype)
    np.minimum.at(least_s, side, worst_s[arcs])
    is_quickest = worst_s[arcs] == least_s[side]
    both.ravel()[side[is_quickest]] = arcs[is_quickest]
    return np.where(both[:, :1] == NO_ARC, both[:, ::-1], both)


class Finder:
    """Searches one network's index. Threads may share it."""

    def __init__(self, index: Index, places: Map) -> None:
        # numba takes plain tuples in and out several times as quickly as named ones.
        self._arrays = (*index, *places)

    def nearest(
        self,
        lat: float,
        lon: float,
        within_m: float,
        part: int = ANY_PART,
        heading: float = math.nan,
        passed_over: Array = NO_ARCS,
        range_deg: float | None = None,
        shunned: int = 0,
    ) -> Hit:
        """Search the mainland and one more part, or ANY_PART.

        A heading in radians, unless NaN, picks a direction, give or take `range_deg`.
        `passed_over` holds earlier hits' arcs, and `shunned` the `stopping` bits of roads to skip.
        """
        least_cosine = math.cos(math.radians(range_deg or HEADING_TOLERANCE_DEG))
        query = float(lat), float(lon), within_m, part, heading, least_cosine, shunned
        return tuple.__new__(Hit, _find(*self._arrays, passed_over, *query))


@kernel()
def _find(
    arcs: Array,
    first_box: Array,
    boxes: Array,
    arc_tail: Array,
    arc_head: Array,
    arc_link: Array,
    link_part: Array,
    arc_stopping: Array,
    node_lat: Array,
    node_lon: Array,
    passed_over: Array,
    lat: float,
    lon: float,
    within_m: float,
    part: int,
    heading: float,
    least_cosine: float,
    shunned: int,
) -> tuple[Any, ...]:
    index = Index(arcs, first_box, boxes)
    places = Map(arc_tail, arc_head, arc_link, link_part, arc_stopping, node_lat, node_lon)
    scale = math.cos(math.radians(lat))
    query = Query(lat, lon, scale, part, heading, least_cosine, passed_over, shunned)
    return _nearest(index, places, query, within_m)[:]


@kernel(inline=True)
def _nearest(index: Index, places: Map, query: Query, within_m: float) -> Hit:
    """Go depth first, and into the nearest box first.

    It needs no stack: back in a box, it goes on with the nearest child beyond the one just left.
    """
    best = Hit(NO_ARC, NO_ARC, ANY_PART, 0.0, 0.0, within_m, query.lat, query.lon, signed(0))
    top = len(index.first_box) - 2
    level, box, left = top, 0, NO_BOX
    while level <= top:
        if level == 0:
            best = _try_segments(index, places, box, query, best)
        else:
            child, away_m = _next_child(index, level, box, left, query)
            if child != NO_BOX and away_m <= best.away_m:
                level, box, left = level - 1, child, NO_BOX
                continue
        level, box, left = level + 1, box // FAN, box
    return best


@kernel(inline=True)
def _next_child(index: Index, level: int, box: int, left: int, query: Query) -> tuple[int, float]:
    boxes = index.boxes[index.first_box[level - 1] : index.first_box[level]]
    first = np.uint64(0) if left == NO_BOX else _rank(boxes, left, query) + np.uint64(1)
    # Ranks before the first wrap round to the largest. So no branch is needed, and none misleads.
    least = NO_RANK - first
    for child in range(FAN * box, min(FAN * (box + 1), len(boxes))):
        least = min(least, _rank(boxes, child, query) - first)
    rank = np.uint64(least + first)
    if rank == NO_RANK:
        return NO_BOX, math.inf
    square = np.uint64(rank & ~PLACE_BITS).view(np.float64)
    return FAN * box + signed(~rank & PLACE_BITS), math.sqrt(square) * DEGREE_M


@kernel(inline=True)
def _rank(boxes: Array, box: int, query: Query) -> np.uint64:
    """Order siblings by the bits of their squared distance. Of equals, the last comes first."""
    row = np.uint64(box)
    across = abs(boxes[row, 1] - query.lon)
    north = max(abs(boxes[row, 0] - query.lat) - boxes[row, 2], 0.0)
    east = max(min(across, 360 - across) - boxes[row, 3], 0.0) * query.scale
    return np.float64(north * north + east * east).view(np.uint64) & ~PLACE_BITS | ~row & PLACE_BITS


@kernel(inline=True)
def _try_segments(index: Index, places: Map, box: int, query: Query, best: Hit) -> Hit:
    first, end = FAN * box, min(FAN * (box + 1), len(index.arcs))
    # This first pass has no branches, so that all its reads from memory overlap.
    least_m, nearest = math.inf, first
    for segment in range(first, end):
        away_m = _foot(places, index.arcs[segment, 0], query).away_m
        nearest = segment if away_m < least_m else nearest
        least_m = min(least_m, away_m)
    # The nearest is tried before them all, since it mostly fits and leaves no other to try.
    for segment in range(first - 1, end):
        if least_m >= best.away_m:
            break
        best = _try_segment(index, places, nearest if segment < first else segment, query, best)
    return best


@kernel(inline=True)
def _foot(places: Map, arc: int, query: Query) -> Foot:
    tail, head, scale = places.arc_tail[arc], places.arc_head[arc], query.scale
    rise, run = places.lat[head] - places.lat[tail], _wrap(places.lon[head] - places.lon[tail])
    north, east = query.lat - places.lat[tail], _wrap(query.lon - places.lon[tail]) * scale
    square = rise * rise + (run * scale) ** 2
    share = min(max((north * rise + east * run * scale) / square, 0.0), 1.0) if square else 0.0
    away_m = math.sqrt((north - share * rise) ** 2 + (east - share * run * scale) ** 2) * DEGREE_M
    return Foot(rise, run, square, share, away_m)


@kernel(inline=True)
def _try_segment(index: Index, places: Map, segment: int, query: Query, best: Hit) -> Hit:
    _, _, scale, part, heading, least_cosine, passed_over, shunned = query
    arc, back_arc = signed(index.arcs[segment, 0]), signed(index.arcs[segment, 1])
    rise, run, square, share, away_m = _foot(places, arc, query)
    if away_m >= best.away_m:
        return best
    tail = places.arc_tail[arc]
    lat, lon = places.lat[tail] + share * rise, _wrap(places.lon[tail] + share * run)

    # The better connected direction comes first: without a sign, the parts are in that order.
    own, back = _part_of(places, arc), _part_of(places, back_arc)
    if own == BARRED or (back != BARRED and np.uint32(back) < np.uint32(own)):
        arc, back_arc, own, back = back_arc, arc, back, own
        share, rise, run = 1 - share, -rise, -run
    if own == BARRED:
        return best
    back_arc = NO_ARC if back == BARRED else back_arc

    if not math.isnan(heading):
        cosine = (rise * math.cos(heading) + run * scale * math.sin(heading)) / math.sqrt(square)
        if cosine < 0 and back_arc != NO_ARC:
            arc, share, cosine = back_arc, 1 - share, -cosine
        if not cosine >= least_cosine:
            return best
        back_arc = NO_ARC
    for earlier in passed_over:
        if arc == earlier:
            return best
    own_part = _part_of(places, arc)
    if back_arc != NO_ARC and own_part != MAINLAND and own_part != part:
        own_part = back
    if part != ANY_PART and own_part != MAINLAND and own_part != part:
        return best
    stopping = signed(places.arc_stopping[arc])
    if back_arc != NO_ARC:
        stopping |= signed(places.arc_stopping[back_arc])
    if stopping & shunned:
        return best
    length_m = math.sqrt(square) * DEGREE_M
    return Hit(arc, back_arc, own_part, share, length_m, away_m, lat, lon, stopping)


@kernel(inline=True)
def _part_of(places: Map, arc: int) -> int:
    return BARRED if arc == NO_ARC else signed(places.link_part[places.arc_link[arc]])


@kernel(inline=True)
def _wrap(degrees: float) -> float:
    return degrees - 360 if degrees > 180 else degrees + 360 if degrees < -180 else degrees
