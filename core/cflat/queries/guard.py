"""The guard, which decides when CFCA's route is good enough under live traffic.

The base summaries know no detours. So a trip is first routed as if nothing were disrupted, and then
driven under the traffic. If that makes hardly a difference, no detour can be much better. If it
does, and the temporal summaries know of all that the trip meets, their detours are searched too.
Whatever remains is searched exactly.
"""

from typing import NamedTuple

import numpy as np

from cflat.jit import Array, Row, kernel
from cflat.network.graph import Graph
from cflat.queries.cfca import EXACT, Oracle, cfca, repeat_with_detours
from cflat.queries.dijkstra import trace
from cflat.queries.directed import search_exactly
from cflat.queries.workspace import Trip, Workspace, note_met
from cflat.traffic.overlay import Overlay, cross, events_on

# By what share of its duration disruptions may change a route before it is looked for anew
GUARD_TOLERANCE = 0.002
ROUNDING_S = 1e-3


class Found(NamedTuple):
    """Where a route is written."""

    answer: Row
    arcs: Array
    met: Array


@kernel()
def route(
    oracle: Oracle,
    overlay: Overlay,
    no_traffic: Overlay,
    work: Workspace,
    trip: Trip,
    landmarks: int,
    found: Found,
) -> None:
    answer = found.answer
    answer["exact"] = answer["patched"] = False
    if landmarks != EXACT:
        usual_s, exact = cfca(oracle, no_traffic, work, trip, landmarks, False)
        arrival_s, met_at_s = _drive(oracle.graph, overlay, work, trip, usual_s, found)
        if exact:
            answer["exact"] = usual_s == np.inf or (met_at_s == np.inf and not overlay.has_gains)
            if answer["exact"]:
                return
        elif usual_s < np.inf:
            if abs(arrival_s - usual_s) <= GUARD_TOLERANCE * (usual_s - trip.clock_s):
                return
            answer["patched"] = _by_detours(oracle, overlay, work, trip, landmarks, met_at_s, found)
            if answer["patched"]:
                return
    answer["exact"] = True
    if len(oracle.hierarchies.first) > 0:
        arrival_s = search_exactly(
            oracle.graph, oracle.roadway, oracle.hierarchies, overlay, work, trip
        )
    else:
        arrival_s = cfca(oracle, overlay, work, trip, EXACT, False)[0]
    _drive(oracle.graph, overlay, work, trip, arrival_s, found)


@kernel(inline=True)
def _by_detours(
    oracle: Oracle,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    landmarks: int,
    met_at_s: float,
    found: Found,
) -> bool:
    """Follow a search that took no notice of the traffic with one that does, if it can be trusted.

    Step 1's ball mostly holds, and its times are never too late. So it is grown again only if the
    route turns out to be held up inside it.
    """
    if not _patches_suffice(oracle, work, trip):
        return False
    if met_at_s > work.state[0]["last_landmark_s"] and len(oracle.patches.detours) > 0:
        hoped_s = repeat_with_detours(oracle, overlay, work, trip)
        if hoped_s == np.inf:
            return False
        if _drive(oracle.graph, overlay, work, trip, hoped_s, found)[0] <= hoped_s + ROUNDING_S:
            return _patches_suffice(oracle, work, trip)
    arrival_s, exact = cfca(oracle, overlay, work, trip, landmarks, True)
    _drive(oracle.graph, overlay, work, trip, arrival_s, found)
    return not exact and arrival_s < np.inf and _patches_suffice(oracle, work, trip)


@kernel(inline=True)
def _patches_suffice(oracle: Oracle, work: Workspace, trip: Trip) -> bool:
    """Tell whether they know of all that was met, for each landmark and when the trip leaves it."""
    state = work.state[0]
    for landmark in work.landmark[: state["landmarks"]]:
        if oracle.patched_round[landmark] < state["needs_round"]:
            return False
    leaves_s = trip.driver.clock_zero_s + state["last_landmark_s"]
    return leaves_s <= state["summarized_until_s"]


@kernel()
def _drive(
    graph: Graph, overlay: Overlay, work: Workspace, trip: Trip, searched_s: float, found: Found
) -> tuple[float, float]:
    """Write the last search's route, with what it takes and meets under the traffic.

    Return its arrival, and when it first meets a disruption.
    """
    answer, driver, count = found.answer, trip.driver, 0
    if searched_s < np.inf:
        count, answer["start_share"], answer["end_share"] = trace(graph, work, trip, found.arcs)
    arcs, distance_m, has_events = found.arcs[:count], 0.0, False
    for place, arc in enumerate(arcs):
        distance_m += graph.arc_length_m[arc] * _share_driven(answer, place, count)
        if len(overlay.events) > 2 and overlay.first_event[graph.arc_link[arc]] != 0:
            has_events = True

    clock_s, wait_s, met_at_s, met_count = trip.clock_s, 0.0, np.inf, 0
    for place in range(count if has_events else 0):
        arc, share = arcs[place], _share_driven(answer, place, count)
        if share == 0:
            continue
        arrival_s, enter_s, waited_s = cross(graph, overlay, driver, arc, share, clock_s)
        first, end = events_on(graph, overlay, arc)
        for index in range(first, end):
            event = overlay.events[index]
            zero_s = driver.clock_zero_s
            if event["starts_s"] - zero_s <= enter_s and clock_s < event["ends_s"] - zero_s:
                note_met(work, trip, overlay.covers[event["disruption"]])
                found.met[met_count] = event["disruption"]
                met_at_s, met_count = min(met_at_s, clock_s), met_count + 1
        clock_s, wait_s = arrival_s, wait_s + waited_s

    arrival_s = clock_s if met_count else searched_s
    answer["duration_s"], answer["distance_m"] = arrival_s - trip.clock_s, distance_m
    answer["wait_s"], answer["arc_count"], answer["met_count"] = wait_s, count, met_count
    return arrival_s, met_at_s


@kernel(inline=True)
def _share_driven(answer: Row, place: int, count: int) -> float:
    end = answer["end_share"] if place == count - 1 else 1.0
    return end - answer["start_share"] if place == 0 else end
