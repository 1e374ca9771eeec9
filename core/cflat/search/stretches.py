"""Drive a link or a part of one arc by arc, as searches do at a trip's ends and in a disruption."""

import numpy as np

from cflat.graph.adjacency import Graph
from cflat.graph.points import Point, in_order, share_between
from cflat.graph.turn_graph import NO_EDGE, NO_VERTEX
from cflat.metric.costs import Metric
from cflat.metric.overlay import Overlay, cross, events_on, holds, on_edge
from cflat.runtime.jit import Row, kernel
from cflat.search.trip import Trip

# Fields of a search's state, which say what the patches must know of for its result to stand
MET = [
    ("summarized_until_s", "f8"),  # until when they know of all disruptions met; infinite for none
    ("needs_round", "i8"),  # the first round of patches that knew of them all
]


@kernel(inline=True)  # or passing the bundles would cost more than the driving
def drive_stretch(
    metric: Metric,
    overlay: Overlay,
    state: Row,
    trip: Trip,
    edge: int,
    first: Point,
    last: Point,
    clock_s: float,
) -> float:
    """Return the arrival, and note the disruptions met. From the origin, the edge is NO_EDGE."""
    if edge != NO_EDGE and trip.origin.vertex == NO_VERTEX:
        for origin in trip.origin.points:
            if in_order(first, origin) and in_order(origin, last):
                return np.inf  # circling back is no way round the limit on waiting
    driver = on_edge(trip.driver, edge)
    for arc in range(first.arc, last.arc + 1):
        share = share_between(first, last, arc)
        if share == 0:
            continue
        first_event, end_event = events_on(metric.graph, overlay, arc)
        for index in range(first_event, end_event):
            event = overlay.events[index]
            if holds(overlay.schedules, event, driver, clock_s, clock_s):
                note_met(state, trip, overlay.covers[event["disruption"]])
        clock_s = cross(metric, overlay, driver, arc, share, clock_s)[0]
    return clock_s


@kernel(inline=True)
def forget_met(state: Row) -> None:
    state["summarized_until_s"], state["needs_round"] = np.inf, 0


@kernel(inline=True)
def note_met(state: Row, trip: Trip, cover: Row) -> None:
    is_known = trip.driver.clock_zero_s + trip.clock_s >= cover["from_s"]
    until_s = cover["until_s"] if is_known else -np.inf
    state["summarized_until_s"] = min(state["summarized_until_s"], until_s)
    state["needs_round"] = max(state["needs_round"], cover["since_round"])


@kernel(inline=True)
def length_m(graph: Graph, first: Point, last: Point) -> float:
    total_m = 0.0
    for arc in range(first.arc, last.arc + 1):
        total_m += graph.arc_length_m[arc] * share_between(first, last, arc)
    return total_m
