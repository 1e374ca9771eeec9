"""The road segments around a place, in a plane whose unit is the metre.

A point of the plane is a complex number: east is real, and north imaginary.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cflat.graph.adjacency import NO_ARC
from cflat.graph.boxes import segments_in
from cflat.graph.spatial import DEGREE_M, Index
from cflat.incidents.matching.refusals import TooLargeError
from cflat.metric.network import Network
from cflat.runtime.jit import Array, kernel

MAX_SEGMENTS_SEARCHED = 500_000


class Plane(NamedTuple):
    """Places and roads are distorted alike, so it serves far from its origin too."""

    lat: float
    lon: float

    @property
    def east_degree_m(self) -> float:
        return DEGREE_M * math.cos(math.radians(self.lat))

    def project(self, lat: ArrayLike, lon: ArrayLike) -> Array:
        east = np.subtract(lon, self.lon)
        east -= 360 * np.rint(east / 360)
        return east * self.east_degree_m + 1j * DEGREE_M * np.subtract(lat, self.lat)

    def position(self, point: complex) -> tuple[float, float]:
        lon = math.remainder(self.lon + point.real / self.east_degree_m, 360)
        return round(self.lat + point.imag / DEGREE_M, 6), round(lon, 6)

    def label(self, point: complex) -> str:
        return "{:.5f},{:.5f}".format(*self.position(point))


class Nearby(NamedTuple):
    """Segments, each with the query that found it."""

    query: Array
    arc: Array  # NO_ARC only after `each_way`, against a one-way road
    back_arc: Array  # NO_ARC on a one-way road
    tail: Array
    head: Array
    start: Array  # in the plane
    end: Array

    @property
    def either_arc(self) -> Array:
        return np.where(self.arc == NO_ARC, self.back_arc, self.arc)

    def only(self, chosen: Array) -> "Nearby":
        return Nearby(*(field[chosen] for field in self))

    def each_way(self) -> "Nearby":
        """Return these, and then the same in reverse."""
        back = (self.query, self.back_arc, self.arc, self.head, self.tail, self.end, self.start)
        return Nearby(*map(np.concatenate, zip(self, back, strict=True)))


def as_pairs(points: Array) -> Array:
    """Return points as shapely takes them."""
    return np.stack([points.real, points.imag], axis=-1)


def foot(point: Array | complex, start: Array, end: Array) -> tuple[Array, Array]:
    """Return how far along each segment it is nearest to a point, as a share, and the distance."""
    span, offset = end - start, point - start
    share = ((offset * span.conj()).real / np.maximum(abs(span) ** 2, 1e-12)).clip(0, 1)
    return share, abs(offset - share * span)


def distances_to_roads_m(network: Network, plane: Plane, points: Array, within_m: float) -> Array:
    """Return how far each point is from the nearest road, or infinity beyond `within_m`."""
    near = segments_around(network, plane, points, points, within_m)
    away_m = np.full(len(points), np.inf)
    np.minimum.at(away_m, near.query, foot(points[near.query], near.start, near.end)[1])
    return np.where(away_m <= within_m, away_m, np.inf)


def segments_around(
    network: Network, plane: Plane, corner: Array, far_corner: Array, margin_m: Array | float
) -> Nearby:
    """Return the segments in or near rectangles, and some that are further away."""
    middle, half = (corner + far_corner) / 2, (far_corner - corner) / 2
    boxes = np.column_stack(
        [
            plane.lat + middle.imag / DEGREE_M,
            plane.lon + middle.real / plane.east_degree_m,
            (abs(half.imag) + margin_m) / DEGREE_M,
            (abs(half.real) + margin_m) / plane.east_degree_m,
        ]
    )
    queries, segments = np.empty((2, MAX_SEGMENTS_SEARCHED), np.int32)
    count = _search_boxes(network.index, boxes, queries, segments)
    if count == len(segments):
        raise TooLargeError(f"it has {count:,} or more road segments around it; send it in parts")
    graph, nodes = network.graph, network.nodes
    arc, back_arc = network.index.arcs[segments[:count]].T
    ends = np.stack([graph.arc_tail[arc], graph.arc_head[arc]])
    start, end = plane.project(nodes.lat[ends], nodes.lon[ends])
    return Nearby(queries[:count].astype(np.int64), arc, back_arc, ends[0], ends[1], start, end)


@kernel()
def _search_boxes(index: Index, boxes: Array, queries: Array, segments: Array) -> int:
    """List the segments around each box, until there is no more room, and count them."""
    count = 0
    for query, box in enumerate(boxes):
        found = segments_in(index, (box[0], box[1], box[2], box[3]), segments[count:])
        for place in range(count, count + found):
            queries[place] = query
        count += found
    return count
