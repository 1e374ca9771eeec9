"""A polygon takes every segment that lies in it or crosses it, or only a hinted road's."""

from typing import TYPE_CHECKING

import numpy as np
import shapely

from cflat.errors import InputError
from cflat.graph.adjacency import NO_ARC
from cflat.incidents.matching.nearby import Nearby, Plane, as_pairs, segments_around
from cflat.incidents.matching.refusals import TooLargeError, nothing_near, require_coordinates
from cflat.incidents.matching.selection import Selection, by_segment
from cflat.metric.network import Network
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array

if TYPE_CHECKING:  # a route that avoids an area needs no names
    from cflat.incidents.matching.hint import Hint

MAX_SEGMENTS = 20_000
MAX_EDGE_TESTS = 10_000_000
LINES_AT_ONCE = 4096  # making them holds the GIL, and each takes some hundred bytes


def match_area(network: Network, lat: Array, lon: Array, hint: "Hint") -> Selection:
    require_coordinates(network)
    taken, area = segments_in(network, lat, lon, MAX_SEGMENTS)
    if not len(taken.arc):
        raise nothing_near(network, lat[0], lon[0], "no road lies in the polygon")
    if (is_named := hint.fits(taken.arc)).any():
        taken = taken.only(is_named)
    taken = taken.each_way()
    taken = taken.only(taken.arc != NO_ARC)
    entries = by_segment(network, taken.arc[~_holds(area, taken.start)])
    return Selection(by_segment(network, taken.arc), [[segment] for segment in entries])


def segments_in(
    network: Network, lat: Array, lon: Array, most: int
) -> tuple[Nearby, shapely.Polygon]:
    """Return a polygon's segments, and the polygon in their plane."""
    plane = Plane(lat[0], lon[0])
    outline = as_pairs(plane.project(lat, lon))
    area = shapely.polygons(outline)
    # This can take a second. shapely releases the GIL for an array, but not for one shape.
    if not shapely.is_valid([area])[0]:
        raise InputError("the polygon crosses itself or has no area; give its corners in order")
    shapely.prepare(area)

    west, south, east, north = area.bounds
    corners = np.array([[complex(west, south)], [complex(east, north)]])
    near = segments_around(network, plane, corners[0], corners[1], 0.0)
    # Each segment is tested against the edges that are level with it: few, unless it is a comb.
    level_edges = (abs(np.diff(outline, axis=0)).sum(axis=0) / np.ptp(outline, axis=0)).sum()
    if level_edges * len(near.arc) > MAX_EDGE_TESTS:
        raise TooLargeError("the polygon is too jagged for its size; simplify it")
    is_taken = _holds(area, near.start)
    _limit(is_taken.sum(), most)  # before the slower test
    rest = np.flatnonzero(~is_taken)
    for first in range(0, len(rest), LINES_AT_ONCE):
        checkpoint()
        some = rest[first : first + LINES_AT_ONCE]
        lines = shapely.linestrings(as_pairs(np.column_stack([near.start[some], near.end[some]])))
        is_taken[some] = shapely.intersects(area, lines)
    _limit(is_taken.sum(), most)
    return near.only(is_taken), area


def _holds(area: shapely.Polygon, points: Array) -> Array:
    return shapely.intersects_xy(area, points.real, points.imag)


def _limit(segments: int, most: int) -> None:
    if segments > most:
        raise TooLargeError(f"the polygon takes more than {most:,} road segments; send it in parts")
