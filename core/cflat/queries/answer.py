"""The compiled loop over trips, with the guard that decides when CFCA's route is good enough."""

from typing import NamedTuple

import numpy as np

from cflat.jit import Array, Row, kernel, signed
from cflat.network.graph import NO_ARC, Graph, junction_count
from cflat.queries.cfca import Oracle, cfca
from cflat.queries.dijkstra import trace
from cflat.queries.workspace import NO_JUNCTION, Place, Point, Trip, Workspace
from cflat.traffic.overlay import Driver, Overlay, cross, events_on, holds

# How much longer than its undisrupted time a route may take before stale summaries are distrusted
GUARD_TOLERANCE = 0.002

# The fields of a `Stop`
STOP = np.dtype([("node", np.int64), ("arc", np.int64), ("back_arc", np.int64), ("share", float)])
QUESTION = np.dtype(
    [
        ("origin", STOP),
        ("destination", STOP),
        ("depart_s", np.float64),
        ("clock_s", np.float64),
        ("change_s", np.float64),
        ("shift_s", np.float64),
        ("max_wait_s", np.float64),
        ("landmarks", np.int64),  # 0 asks for the exact search
        ("keep_path", np.bool_),
    ],
    align=True,
)
ANSWER = np.dtype(
    [
        ("duration_s", np.float64),
        ("distance_m", np.float64),
        ("wait_s", np.float64),
        ("start_share", np.float64),  # how far along the first arc it starts
        ("end_share", np.float64),
        ("arc_count", np.int64),  # of those kept
        ("met_count", np.int64),
        ("exact", np.bool_),
        ("patched", np.bool_),  # temporal summaries helped to find it
    ],
    align=True,
)


class Output(NamedTuple):
    """The answers' parts of variable length, one after another."""

    arcs: Array
    met: Array  # a disruption for each event met


@kernel()
def answer_trips(
    oracle: Oracle,
    overlay: Overlay,
    no_traffic: Overlay,
    work: Workspace,
    questions: Array,
    answers: Array,
    output: Output,
) -> int:
    """Answer questions for as long as the output is sure to have room. Return how many."""
    arcs, met = output.arcs, output.met
    for index in range(len(questions)):
        # Only the arc on which a route starts can be in it twice.
        if len(arcs) <= len(oracle.graph.arc_head) or len(met) < 2 * len(overlay.events):
            return index
        question, answer = questions[index], answers[index]
        trip = _trip(oracle.graph, question)

        count = _route(oracle, overlay, no_traffic, work, trip, question["landmarks"], answer, arcs)
        _describe(oracle.graph, overlay, trip, arcs[:count], answer, met)
        answer["arc_count"] = count if question["keep_path"] else 0
        arcs, met = arcs[answer["arc_count"] :], met[answer["met_count"] :]
    return len(questions)


@kernel(inline=True)
def _trip(graph: Graph, question: Row) -> Trip:
    zero_s = question["depart_s"] - question["clock_s"]
    driver = Driver(zero_s, question["max_wait_s"], question["change_s"], question["shift_s"])
    origin, destination = _place(graph, question["origin"]), _place(graph, question["destination"])
    return Trip(origin, destination, question["clock_s"], driver)


@kernel(inline=True)
def _place(graph: Graph, stop: Row) -> Place:
    inner = stop["node"] - junction_count(graph)
    if stop["arc"] != NO_ARC:
        points = Point(stop["arc"], stop["share"]), Point(stop["back_arc"], 1 - stop["share"])
        return Place(NO_JUNCTION, points)
    if inner < 0:
        return Place(stop["node"], (Point(NO_ARC, 0.0), Point(NO_ARC, 0.0)))
    one, other = graph.inner_arcs[inner]
    return Place(NO_JUNCTION, (Point(signed(one), 1.0), Point(signed(other), 1.0)))


@kernel(inline=True)
def _route(
    oracle: Oracle,
    overlay: Overlay,
    no_traffic: Overlay,
    work: Workspace,
    trip: Trip,
    landmarks: int,
    answer: Array,
    arcs: Array,
) -> int:
    """Find a trip's route, write its arcs and return their count.

    The base summaries know no detours. So where the search meets a disruption, it runs again with
    the temporal summaries, if they cover all that it met. If they don't, its route stands only when
    it takes hardly longer than without the disruptions. Whatever remains is searched exactly.
    """
    arrival_s, exact = cfca(oracle, overlay, work, trip, landmarks, False)
    patched = not exact and _met_any(work) and _patches_suffice(work, trip)
    if patched:
        arrival_s, exact = cfca(oracle, overlay, work, trip, landmarks, True)
    count = _trace(oracle.graph, work, trip, arrival_s, answer, arcs)

    trusted = arrival_s < np.inf
    if trusted and not exact and _met_any(work) and not (patched and _patches_suffice(work, trip)):
        usual_s = cfca(oracle, no_traffic, work, trip, landmarks, False)[0]
        trusted = arrival_s - trip.clock_s <= (usual_s - trip.clock_s) * (1 + GUARD_TOLERANCE)
    if not (exact or trusted):
        arrival_s, exact = cfca(oracle, overlay, work, trip, 0, False)
        count = _trace(oracle.graph, work, trip, arrival_s, answer, arcs)

    answer["duration_s"] = arrival_s - trip.clock_s
    answer["exact"], answer["patched"] = exact, patched and not exact
    return count


@kernel(inline=True)
def _trace(
    graph: Graph, work: Workspace, trip: Trip, arrival_s: float, answer: Array, arcs: Array
) -> int:
    if arrival_s == np.inf:
        return 0
    count, answer["start_share"], answer["end_share"] = trace(graph, work, trip, arcs)
    return count


@kernel(inline=True)
def _share_driven(answer: Row, index: int, count: int) -> float:
    end = answer["end_share"] if index == count - 1 else 1.0
    return end - answer["start_share"] if index == 0 else end


@kernel(inline=True)
def _met_any(work: Workspace) -> bool:
    return work.state[0]["summarized_until_s"] < np.inf


@kernel(inline=True)
def _patches_suffice(work: Workspace, trip: Trip) -> bool:
    """Tell whether they know of all that the search met, when it left its last landmark."""
    state = work.state[0]
    leaves_s = trip.driver.clock_zero_s + work.landmark_clock_s[state["landmarks"] - 1]
    return leaves_s <= state["summarized_until_s"]


@kernel(inline=True)
def _describe(
    graph: Graph, overlay: Overlay, trip: Trip, arcs: Array, answer: Array, met: Array
) -> None:
    """Add a route's length, its waits and the disruptions that it meets."""
    distance_m, until_last_event = 0.0, 0
    for index, arc in enumerate(arcs):
        distance_m += graph.arc_length_m[arc] * _share_driven(answer, index, len(arcs))
        if len(overlay.events) > 2 and overlay.first_event[graph.arc_link[arc]] != 0:
            until_last_event = index + 1

    clock_s, wait_s, met_count = trip.clock_s, 0.0, 0
    for place, arc in enumerate(arcs[:until_last_event]):
        share = _share_driven(answer, place, len(arcs))
        if share == 0:
            continue
        arrival_s, enter_s, waited_s = cross(graph, overlay, trip.driver, arc, share, clock_s)
        first, end = events_on(graph, overlay, arc)
        for index in range(first, end):
            event = overlay.events[index]
            begins_meanwhile = clock_s < event["starts_s"] - trip.driver.clock_zero_s < enter_s
            if holds(event, trip.driver, clock_s) or begins_meanwhile:
                met[met_count] = event["disruption"]
                met_count += 1
        clock_s, wait_s = arrival_s, wait_s + waited_s
    answer["distance_m"], answer["wait_s"], answer["met_count"] = distance_m, wait_s, met_count
