"""The arcs that a vehicle enters within some time of its departure."""

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.points import Point, first_point
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.costs import Metric
from cflat.metric.overlay import Overlay, cross, on_edge
from cflat.runtime.jit import Array, kernel, signed
from cflat.search.roadway import Roadway
from cflat.search.tree import Tree, arrival_by_gate, borrowed_tree, grow, plant
from cflat.search.trip import Trip, trip_of
from cflat.trips.engine import Engine

# An arc, from a share of the way along it to its head. Times count from the departure.
DRIVEN = np.dtype([("arc", "i8"), ("share", "f8"), ("enter_s", "f8"), ("leave_s", "f8")])
JUST_INSIDE = 1e-9  # as a share of an arc


def driven_within(engine: Engine, question: Array, duration_s: float) -> tuple[Array, bool]:
    """Also return whether roads lead on from there. Take an array of one question."""
    network, overlay = engine.network, engine.traffic.overlay_at(question["depart_s"][0])
    driven = np.empty(2 * network.arc_count, DRIVEN)  # the origin's links may be driven twice
    with borrowed_tree(network) as tree:
        count = _drive_all(engine.snapshot.roadway, overlay, tree, question, duration_s, driven)
    return driven[:count], bool((driven["leave_s"][:count] > duration_s).any())


@kernel()
def _drive_all(
    roadway: Roadway,
    overlay: Overlay,
    tree: Tree,
    question: Array,
    duration_s: float,
    driven: Array,
) -> int:
    metric, turns, count = roadway.metric, roadway.metric.turns, 0
    trip = trip_of(metric, question[0])
    until_s = trip.clock_s + duration_s
    plant(metric, overlay, tree, trip)
    grow(roadway, overlay, tree, trip, until_s)
    for point in trip.origin.points:
        if point.arc != NO_ARC:
            room = driven[count:]
            count += _drive_on(metric, overlay, trip, NO_EDGE, point, trip.clock_s, until_s, room)
    for index in range(tree.state[0]["reached"]):
        vertex = tree.reached[index]
        clock_s, is_alone = tree.clock_s[vertex], len(turns.first_out) == len(turns.first_vertex)
        for edge in range(turns.first_out[vertex], turns.first_out[vertex + 1]):
            point = first_point(metric.graph, turns.edge_link[edge])
            # Of the turns onto a link, only the best counts.
            beyond = Point(point.arc, JUST_INSIDE)
            if is_alone or arrival_by_gate(metric, overlay, tree, trip, beyond)[2] == edge:
                room = driven[count:]
                count += _drive_on(metric, overlay, trip, edge, point, clock_s, until_s, room)
    return count


@kernel(inline=True)
def _drive_on(
    metric: Metric,
    overlay: Overlay,
    trip: Trip,
    edge: int,
    point: Point,
    clock_s: float,
    until_s: float,
    driven: Array,
) -> int:
    """Write the rest of a link, as far as it is entered in time. Return how many arcs that is."""
    graph, driver, count = metric.graph, on_edge(trip.driver, edge), 0
    for arc in range(point.arc, signed(graph.first_arc[graph.arc_link[point.arc] + 1])):
        share = point.share if arc == point.arc else 0.0
        if share == 1:
            continue
        clock_s, enter_s, _ = cross(metric, overlay, driver, arc, 1 - share, clock_s)
        if clock_s == np.inf or enter_s > until_s:
            break
        each = driven[count]
        each["arc"], each["share"] = arc, share
        each["enter_s"], each["leave_s"] = enter_s - trip.clock_s, clock_s - trip.clock_s
        count += 1
    return count
