"""One row of a matrix: a tree that grows until it holds all destinations."""

import numpy as np

from cflat.graph.adjacency import NO_ARC, NO_JUNCTION
from cflat.graph.points import first_point, in_order, last_point
from cflat.graph.turn_graph import NO_VERTEX, vertices_at
from cflat.metric.costs import Metric
from cflat.metric.overlay import Overlay
from cflat.runtime.jit import Array, Row, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.search.roadway import Roadway
from cflat.search.stretches import length_m
from cflat.search.tree import (
    NO_BALL,
    Ball,
    Tree,
    arrival_by_gate,
    drive_from_origin,
    grow,
    plant,
    resume,
    set_aside,
)
from cflat.search.trip import FROM_ORIGIN, Trip, place_of, trip_of

CELL = np.dtype([("duration_s", "f8"), ("distance_m", "f8")])  # infinite without a route
WALKER = np.dtype([("cell", "i4"), ("vertex", "i4")])
# A tree's radius grows by this share between looks at an end, which cost as much as a small round.
GROWTH = 0.02


def row_of(
    roadway: Roadway,
    overlay: Overlay,
    tree: Tree,
    question: Array,
    ends: Array,
    ball: Ball = NO_BALL,
) -> Array:
    """Return a cell per end. Take an array of one question, whose destination doesn't count."""
    cells = np.empty(len(ends), CELL)
    _fill(roadway, overlay, tree, ball, question, ends, np.empty(len(ends), WALKER), cells)
    return cells


def ball_of(
    roadway: Roadway, overlay: Overlay, tree: Tree, question: Array, radius_s: float
) -> Ball:
    """Begin a row's tree. Its labels are final for so long after the departure."""
    _grow_ball(roadway, overlay, tree, question, radius_s)
    return set_aside(tree)


@kernel()
def _grow_ball(
    roadway: Roadway, overlay: Overlay, tree: Tree, question: Array, radius_s: float
) -> None:
    trip = trip_of(roadway.metric, question[0])
    plant(roadway.metric, overlay, tree, trip)
    if radius_s > 0:
        grow(roadway, overlay, tree, trip, trip.clock_s + radius_s)


@kernel()
def _fill(
    roadway: Roadway,
    overlay: Overlay,
    tree: Tree,
    ball: Ball,
    question: Array,
    ends: Array,
    walkers: Array,
    cells: Array,
) -> None:
    metric, trip, state = roadway.metric, trip_of(roadway.metric, question[0]), tree.state[0]
    if len(ball.state) > 0:
        resume(tree, ball)
    else:
        plant(metric, overlay, tree, trip)
    for index in range(len(ends)):
        while True:
            arrival_s, vertex, rest_m = _arrival(metric, overlay, tree, trip, ends[index])
            if arrival_s <= state["final_s"]:
                break
            step_s = max(state["stride_s"], GROWTH * (state["final_s"] - trip.clock_s))
            grow(roadway, overlay, tree, trip, min(state["final_s"] + step_s, arrival_s))
        cells[index]["duration_s"], cells[index]["distance_m"] = arrival_s - trip.clock_s, rest_m
        walkers[index]["cell"], walkers[index]["vertex"] = index, vertex
    _walk_back(roadway, tree, trip, walkers, cells)


@kernel(inline=True)
def _arrival(
    metric: Metric, overlay: Overlay, tree: Tree, trip: Trip, stop: Row
) -> tuple[float, int, float]:
    """Return the earliest arrival by final labels, its last vertex, and the length from there."""
    graph, best, end = metric.graph, (np.inf, signed(NO_VERTEX), np.inf), place_of(metric, stop)
    if end.junction != NO_JUNCTION:
        first_vertex, beyond = vertices_at(metric.turns, end.junction)
        for vertex in range(first_vertex, beyond):
            if tree.clock_s[vertex] < best[0]:
                best = tree.clock_s[vertex], vertex, 0.0
    for point in end.points:
        if point.arc == NO_ARC:
            continue
        first = first_point(graph, graph.arc_link[point.arc])
        for origin in trip.origin.points:
            if in_order(first, origin) and in_order(origin, point):
                arrival_s = drive_from_origin(metric, overlay, tree, trip, origin, point)
                if arrival_s < best[0]:
                    best = arrival_s, signed(NO_VERTEX), length_m(graph, origin, point)
        arrival_s, gate, _ = arrival_by_gate(metric, overlay, tree, trip, point)
        if arrival_s < best[0]:
            best = arrival_s, gate, length_m(graph, first, point)
    return best


@kernel()
def _walk_back(roadway: Roadway, tree: Tree, trip: Trip, walkers: Array, cells: Array) -> None:
    """Add up the paths' lengths. All are walked in step, so that their cache misses overlap."""
    graph, walking = roadway.metric.graph, len(walkers)
    while walking > 0:
        for place in range(walking):
            prefetch(roadway.spans, tree.last_edge[walkers[place]["vertex"]])
        going_on = 0
        for place in range(walking):
            index, vertex = walkers[place]["cell"], walkers[place]["vertex"]
            if vertex == NO_VERTEX:
                continue
            edge = tree.last_edge[vertex]
            if edge > FROM_ORIGIN:
                span = roadway.spans[edge]
                cells[index]["distance_m"] += span["length_m"]
                walkers[going_on]["cell"], walkers[going_on]["vertex"] = index, span["tail"]
                prefetch(tree.last_edge, span["tail"])
                going_on += 1
            elif trip.origin.junction == NO_JUNCTION:
                origin = trip.origin.points[FROM_ORIGIN - edge]
                last = last_point(graph, graph.arc_link[origin.arc])
                cells[index]["distance_m"] += length_m(graph, origin, last)
        walking = going_on
