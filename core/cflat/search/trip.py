"""A trip as every search sees it.

It may start or end anywhere inside a link. A search then begins with the rest of that link, and
ends with the first part of one, in each direction that the road allows.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC, NO_JUNCTION, junction_count
from cflat.graph.points import Point, points_of
from cflat.graph.turn_graph import NO_EDGE, NO_VERTEX, vertices_at, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.overlay import Driver
from cflat.runtime.jit import Row, kernel, signed

# The fields of a `Stop`
STOP = np.dtype(
    [("node", "i8"), ("arc", "i8"), ("back_arc", "i8"), ("share", "f8"), ("vertex", "i8")]
)
# In place of the edge by which a vertex is reached. From the origin's second point, it is -2.
FROM_ORIGIN = -1

Span = tuple[int, int]


class Place(NamedTuple):
    """A junction, or a point inside a link in each direction that counts."""

    junction: int  # or NO_JUNCTION
    points: tuple[Point, Point]  # those that are missing have NO_ARC
    vertex: int  # see `Stop`


class Trip(NamedTuple):
    origin: Place
    destination: Place
    clock_s: float  # at departure
    driver: Driver


@kernel(inline=True)
def trip_of(metric: Metric, question: Row) -> Trip:
    zero_s, change_s = question["depart_s"] - question["clock_s"], question["change_s"]
    driver = Driver(zero_s, question["max_wait_s"], change_s, question["shift_s"], signed(NO_EDGE))
    origin = place_of(metric, question["origin"])
    return Trip(origin, place_of(metric, question["destination"]), question["clock_s"], driver)


@kernel(inline=True)
def place_of(metric: Metric, stop: Row) -> Place:
    is_junction = stop["arc"] == NO_ARC and stop["node"] < junction_count(metric.graph)
    one, other = points_of(metric.graph, stop)
    return Place(
        stop["node"] if is_junction else NO_JUNCTION,
        (_if_open(metric, one), _if_open(metric, other)),
        NO_VERTEX if stop["arc"] == NO_ARC else stop["vertex"],
    )


@kernel(inline=True)
def first_vertex(metric: Metric, origin: Place, point: Point) -> int:
    """Return the vertex that a trip comes to at the end of a point's link."""
    if origin.vertex != NO_VERTEX:
        return origin.vertex
    return signed(metric.turns.edge_head[metric.turns.link_edge[metric.graph.arc_link[point.arc]]])


@kernel(inline=True)
def last_vertices(metric: Metric, place: Place) -> tuple[Span, Span, Span]:
    """Return the vertices that are the place, and those whose edges lead to each of its points."""
    own = (0, 0) if place.junction == NO_JUNCTION else vertices_at(metric.turns, place.junction)
    return own, gates_of(metric, place.points[0]), gates_of(metric, place.points[1])


@kernel(inline=True)
def gates_of(metric: Metric, point: Point) -> Span:
    if point.arc == NO_ARC:
        return 0, 0
    return vertices_before(metric.graph, metric.turns, signed(metric.graph.arc_link[point.arc]))


@kernel(inline=True)
def _if_open(metric: Metric, point: Point) -> Point:
    if point.arc != NO_ARC and metric.turns.link_edge[metric.graph.arc_link[point.arc]] == NO_EDGE:
        return Point(signed(NO_ARC), 0.0)
    return point
