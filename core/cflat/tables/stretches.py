"""Parts of links, which a trip drives where it starts or ends inside one."""

from typing import NamedTuple

import numpy as np

from cflat.jit import Row, kernel, signed
from cflat.network.graph import NO_ARC, Graph, junction_count
from cflat.traffic.overlay import Driver, Overlay, cross


class Point(NamedTuple):
    arc: int
    share: float  # of the way along it


class Start(NamedTuple):
    """A departure from a junction, or else from a point in each direction that counts."""

    junction: int
    points: tuple[Point, Point]  # those that are missing have NO_ARC
    clock_s: float
    driver: Driver


@kernel(inline=True)
def start_of(graph: Graph, question: Row) -> Start:
    zero_s = question["depart_s"] - question["clock_s"]
    driver = Driver(zero_s, question["max_wait_s"], question["change_s"], question["shift_s"])
    origin = question["origin"]
    return Start(origin["node"], points_of(graph, origin), question["clock_s"], driver)


@kernel(inline=True)
def points_of(graph: Graph, stop: Row) -> tuple[Point, Point]:
    inner = stop["node"] - junction_count(graph)
    if stop["arc"] != NO_ARC:
        return Point(stop["arc"], stop["share"]), Point(stop["back_arc"], 1 - stop["share"])
    if inner < 0:
        return Point(signed(NO_ARC), 0.0), Point(signed(NO_ARC), 0.0)
    one, other = graph.inner_arcs[inner]
    return Point(signed(one), 1.0), Point(signed(other), 1.0)


@kernel(inline=True)
def first_point(graph: Graph, link: int) -> Point:
    return Point(signed(graph.first_arc[link]), 0.0)


@kernel(inline=True)
def last_point(graph: Graph, link: int) -> Point:
    return Point(signed(graph.first_arc[link + 1]) - 1, 1.0)


@kernel(inline=True)
def in_order(one: Point, other: Point) -> bool:
    return one.arc < other.arc or (one.arc == other.arc and one.share <= other.share)


@kernel(inline=True)
def share_between(first: Point, last: Point, arc: int) -> float:
    return (last.share if arc == last.arc else 1.0) - (first.share if arc == first.arc else 0.0)


@kernel(inline=True)
def length_m(graph: Graph, first: Point, last: Point) -> float:
    total_m = 0.0
    for arc in range(first.arc, last.arc + 1):
        total_m += graph.arc_length_m[arc] * share_between(first, last, arc)
    return total_m


@kernel()
def drive(
    graph: Graph, overlay: Overlay, start: Start, first: Point, last: Point, clock_s: float
) -> float:
    """Return the arrival after a stretch of a link."""
    for origin in start.points:
        if clock_s > start.clock_s and in_order(first, origin) and in_order(origin, last):
            return np.inf  # circling back is no way round the limit on waiting
    for arc in range(first.arc, last.arc + 1):
        share = share_between(first, last, arc)
        if share > 0:
            clock_s = cross(graph, overlay, start.driver, arc, share, clock_s)[0]
    return clock_s
