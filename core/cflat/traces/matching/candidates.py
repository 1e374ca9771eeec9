"""The points of the roads at which a fix may have been taken."""

import math

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.boxes import segments_in
from cflat.graph.spatial import DEGREE_M
from cflat.runtime.jit import Array, kernel
from cflat.traces.matching.line_graph import NO_APPROACH, LineGraph
from cflat.traces.matching.model import Origin, dot, nearest_share, norm, project

MOST_CANDIDATES = 32
MOST_SEGMENTS = 16_384  # that are looked at around one fix

CANDIDATE = np.dtype(
    [
        ("away_m", "f8"),
        ("share", "f8"),
        ("cost", "f8"),
        ("along_m", "f4"),  # its link
        ("arc", "i4"),
        ("next_on_link", "i4"),
        ("first_arrival", "i4"),
    ]
)


@kernel()
def find_candidates(
    roads: LineGraph,
    origin: Origin,
    within_m: float,
    heading: complex,
    least_cosine: float,
    segments: Array,
    candidates: Array,
) -> int:
    """List where links come closest to the origin, the nearest first, and count them.

    A link that winds may do so more than once. One that runs against a heading is left out.
    """
    box = origin.lat, origin.lon, within_m / DEGREE_M, within_m / origin.east_degree_m
    count = 0
    for segment in segments[: segments_in(roads.index, box, segments)]:
        arc = roads.index.arcs[segment, 0]
        start = node_at(roads, origin, roads.arc_tail[arc])
        end = node_at(roads, origin, roads.arc_head[arc])
        share = nearest_share(start, end)
        away_m = norm(start + (end - start) * share)
        if not away_m <= within_m:
            continue
        for arc in roads.index.arcs[segment]:
            if (
                arc != NO_ARC
                and _is_closest(roads, origin, arc, share, end)
                and not dot(end - start, heading) < least_cosine * roads.arc_length_m[arc]
            ):
                count = _insert(candidates, count, arc, share, away_m)
            start, end, share = end, start, 1 - share
    return count


@kernel(inline=True)
def node_at(roads: LineGraph, origin: Origin, node: int) -> complex:
    return project(origin, roads.lat[node], roads.lon[node])


@kernel(inline=True)
def point_at(roads: LineGraph, origin: Origin, arc: int, share: float) -> complex:
    start = node_at(roads, origin, roads.arc_tail[arc])
    return start + (node_at(roads, origin, roads.arc_head[arc]) - start) * share


@kernel(inline=True)
def _is_closest(roads: LineGraph, origin: Origin, arc: int, share: float, end: complex) -> bool:
    """A node inside a link counts as the end of the arc before it."""
    link = roads.arc_link[arc]
    if roads.link_approach[link] == NO_APPROACH:
        return False
    if share == 0:
        return arc == roads.first_arc[link]
    if share == 1 and arc + 1 < roads.first_arc[link + 1]:
        return dot(end, node_at(roads, origin, roads.arc_head[arc + 1]) - end) >= 0
    return True


@kernel(inline=True)
def _insert(candidates: Array, count: int, arc: int, share: float, away_m: float) -> int:
    """The array has one place to spare, from which the furthest drops out."""
    place = count
    while place > 0 and candidates[place - 1].away_m > away_m:
        candidates[place] = candidates[place - 1]
        place -= 1
    own = candidates[place]
    own.arc, own.share, own.away_m = arc, share, away_m
    return min(count + 1, len(candidates) - 1)


@kernel(inline=True)
def direction(heading_deg: float) -> complex:
    return complex(math.sin(math.radians(heading_deg)), math.cos(math.radians(heading_deg)))
