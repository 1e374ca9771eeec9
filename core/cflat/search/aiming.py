"""Aim a potential at a trip's destination, and read it for the vertices that a search reaches."""

import numpy as np

from cflat.graph.adjacency import NO_JUNCTION
from cflat.graph.points import Point
from cflat.graph.turn_graph import NO_EDGE, NO_VERTEX, edge_onto, vertices_at
from cflat.metric.costs import Metric
from cflat.metric.overlay import Overlay, edge_least_s
from cflat.runtime.jit import kernel, signed
from cflat.search.hierarchy.customization import MARGIN
from cflat.search.hierarchy.layout import HOUR_S, Hierarchies, Hierarchy
from cflat.search.hierarchy.meeting import drive_way, meet
from cflat.search.hierarchy.potentials import (
    Potentials,
    add_target,
    climb,
    forget,
    potential_s,
    weigh_lanes,
)
from cflat.search.hierarchy.shortcuts import DOWN, UP
from cflat.search.potential import Potential, in_window, snapshot_estimates, window_bounds
from cflat.search.roadway import Roadway
from cflat.search.trip import Trip, gates_of
from cflat.search.workspace import Workspace

USUAL_TRIP_S = 2700.0  # for the window of the first guess
MOST_RISE = 1.5  # of a trip over its plain bound, as far as the guess follows the hours


@kernel()
def guess_duration_s(
    roadway: Roadway, typical: Hierarchies, overlay: Overlay, work: Workspace, trip: Trip
) -> float:
    """Go on from `set_out`, and guess the duration under typical traffic. Note its plain bound.

    Both are infinite if there is no route at any time.
    """
    bounds = window_bounds(typical, trip, USUAL_TRIP_S, 1.0, 0.0, np.inf).hierarchy
    forward, backward, direct_s = work.later_potentials, work.potentials, np.inf
    _set_targets(roadway, bounds, backward, np.inf, overlay, work, trip)
    forget(forward, np.inf)
    for place in range(work.heap.size[0]):
        vertex, after_s = work.heap.item[place], work.heap.key[place] - trip.clock_s
        if vertex < len(work.labels) - 1:
            add_target(bounds, forward, UP, vertex, after_s)
        else:
            direct_s = min(direct_s, after_s)
    top, least_s = meet(bounds, forward, backward)
    work.state[0]["least_s"] = min(least_s, direct_s)
    if not least_s < direct_s:
        return direct_s
    hours = snapshot_estimates(typical, trip, trip.clock_s + MOST_RISE * least_s, 1.0).hierarchy
    past_hour_s = trip.clock_s % HOUR_S
    return drive_way(bounds, hours, forward, backward, top, past_hour_s) - past_hour_s


@kernel()
def init_potentials(
    roadway: Roadway, potential: Potential, overlay: Overlay, work: Workspace, trip: Trip
) -> float:
    """Return the arrival that they promise, unweighted."""
    hierarchy, heap, arrival_s = potential.hierarchy, work.heap, np.inf
    horizon_s, highest = potential.extent
    if len(hierarchy.lanes) > 0:
        weigh_lanes(work.potentials, potential.blend, len(hierarchy.lanes))
    _set_targets(roadway, hierarchy, work.potentials, horizon_s, overlay, work, trip)
    climb(hierarchy, work.potentials, highest)
    if potential.later.from_s < np.inf:
        later, potentials = in_window(hierarchy, potential.later.window), work.later_potentials
        _set_targets(roadway, later, potentials, horizon_s, overlay, work, trip)
        climb(later, potentials, highest)
    for place in range(heap.size[0]):
        way_s = way_s_from(potential, work, heap.item[place]) / potential.weight
        arrival_s = min(arrival_s, heap.key[place] + way_s)
    return arrival_s


@kernel()
def _set_targets(
    roadway: Roadway,
    hierarchy: Hierarchy,
    potentials: Potentials,
    horizon_s: float,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
) -> None:
    forget(potentials, horizon_s)
    metric, junction = roadway.metric, trip.destination.junction
    first, end = (0, 0) if junction == NO_JUNCTION else vertices_at(metric.turns, junction)
    for vertex in range(first, end):
        add_target(hierarchy, potentials, DOWN, vertex, 0.0)
        open_dead_end(roadway, work, vertex)
    for point in trip.destination.points:
        first, end = gates_of(metric, point)
        for gate in range(first, end):
            edge = edge_onto(metric.turns, gate, signed(metric.graph.arc_link[point.arc]))
            if edge != NO_EDGE:
                left_s = least_to_s(metric, overlay, edge, point)
                add_target(hierarchy, potentials, DOWN, gate, left_s)
                open_dead_end(roadway, work, gate)


@kernel(inline=True)
def least_to_s(metric: Metric, overlay: Overlay, edge: int, point: Point) -> float:
    """Bound the time from an edge's start to a point: the edge's best, less the rest's worst."""
    first_arc, link = metric.graph.first_arc, metric.graph.arc_link[point.arc]
    if point.arc == first_arc[link] and point.share == 0:
        return 0.0  # not even the turn is made
    worst_s = metric.functions.arc_worst_s
    least_s = MARGIN * edge_least_s(metric, overlay, edge) + point.share * worst_s[point.arc]
    for arc in range(point.arc, first_arc[link + 1]):
        least_s -= worst_s[arc]
    return max(least_s, 0.0)


@kernel()
def way_s_from(potential: Potential, work: Workspace, vertex: int) -> float:
    """Take one that has been reached, or the label of a destination inside a link."""
    label = work.labels[vertex]
    is_vertex = vertex < len(work.labels) - 1
    return way_s_at(potential, work, signed(label["rank"]), label["clock_s"]) if is_vertex else 0.0


@kernel(inline=True)
def way_s_at(potential: Potential, work: Workspace, rank: int, clock_s: float) -> float:
    window, potentials = potential.hierarchy.window, work.potentials
    if clock_s >= potential.later.from_s:
        window, potentials = potential.later.window, work.later_potentials
    way_s = potential_s(in_window(potential.hierarchy, window), potentials, rank)
    fixed_s, share, until_s = potential.slack
    return max(potential.weight * way_s - fixed_s - share * max(until_s - clock_s, 0.0), 0.0)


@kernel(inline=True)
def open_dead_end(roadway: Roadway, work: Workspace, vertex: int) -> None:
    """Let the search use the way between a vertex and the mouth of its dead end."""
    while roadway.way_out[vertex] != NO_VERTEX:
        work.labels[vertex]["open_in"] = work.state[0]["generation"]
        vertex = signed(roadway.way_out[vertex])
