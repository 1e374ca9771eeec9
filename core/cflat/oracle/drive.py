"""Write down the route that a search has found, and drive it under the traffic."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.metric.live import is_measured, live_arrival_s, record_of, speed_holds, speeds_on
from cflat.metric.overlay import Overlay, cross, events_on, holds, on_next_arc
from cflat.oracle.indexes import Oracle
from cflat.runtime.jit import Array, Row, kernel
from cflat.search.dijkstra import trace
from cflat.search.roadway import typical_arrival_s
from cflat.search.stretches import note_met
from cflat.search.trip import Trip
from cflat.search.workspace import Workspace


class Found(NamedTuple):
    """Where a route is written."""

    answer: Row
    arcs: Array
    met: Array


@kernel()
def drive(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, searched_s: float, found: Found
) -> tuple[float, float]:
    """Write the last search's route, with what it takes and meets under the traffic.

    Return its arrival, and when it first meets a disruption.
    """
    roadway, metric = oracle.roadway, oracle.roadway.metric
    graph, answer, driver, count = metric.graph, found.answer, trip.driver, 0
    if searched_s < np.inf:
        count, answer["start_share"], answer["end_share"] = trace(roadway, work, trip, found.arcs)
    live, zero_s = overlay.live, driver.clock_zero_s
    arcs, distance_m, has_events = found.arcs[:count], 0.0, trip.clock_s < live.ends_s - zero_s
    for place, arc in enumerate(arcs):
        distance_m += graph.arc_length_m[uint64(arc)] * _share_driven(answer, place, count)
        if len(overlay.events) > 2 and overlay.first_event[graph.arc_link[uint64(arc)]] != 0:
            has_events = True

    clock_s, wait_s, met_at_s, met_count = trip.clock_s, 0.0, np.inf, 0
    driven = 0
    for place in range(count if has_events else 0):
        if place < driven:
            continue
        arc, share = arcs[place], _share_driven(answer, place, count)
        driver = on_next_arc(metric, driver, arc)
        edge, span = uint64(driver.edge), roadway.spans[uint64(driver.edge)]
        beyond = place + span["end_arc"] - arc
        is_whole = arc == span["first_arc"] and place > 0 and beyond < count
        if is_whole and not overlay.is_disrupted[edge] and clock_s < np.inf:
            # The search has just had these in the cache.
            if is_measured(live, driver.edge, zero_s, clock_s):
                left_s = live_arrival_s(live, driver.edge, zero_s, clock_s)
                if left_s < np.inf:
                    window = live.windows[record_of(live, driver.edge)["slot"]]
                    met_count = _meet_series(found.met, met_count, window)
                    met_at_s, clock_s, driven = min(met_at_s, clock_s), left_s, beyond
                    continue
            else:
                left_s = typical_arrival_s(roadway, roadway.edges[edge], clock_s)
                if left_s < driver.change_s:
                    clock_s, driven = left_s, beyond
                    continue
        if share == 0:
            continue
        arrival_s, enter_s, waited_s = cross(metric, overlay, driver, arc, share, clock_s)
        first, end = events_on(graph, overlay, arc)
        for index in range(first, end):
            event = overlay.events[index]
            if holds(overlay.schedules, event, driver, clock_s, enter_s):
                note_met(work.state[0], trip, overlay.covers[event["disruption"]])
                met_at_s = min(met_at_s, clock_s)
                if met_count < len(found.met):  # a route may pass an arc many times
                    found.met[met_count] = event["disruption"]
                    met_count += 1
        for speed in live.speeds[speeds_on(live, arc)]:
            if speed["live_s"] < np.inf and speed_holds(live, speed, zero_s, clock_s, enter_s):
                met_count = _meet_series(found.met, met_count, live.windows[speed["slot"]])
                met_at_s = min(met_at_s, clock_s)
        clock_s, wait_s = arrival_s, wait_s + waited_s

    arrival_s = clock_s if met_count else searched_s
    answer["duration_s"], answer["distance_m"] = arrival_s - trip.clock_s, distance_m
    answer["wait_s"], answer["arc_count"], answer["met_count"] = wait_s, count, met_count
    return arrival_s, met_at_s


@kernel(inline=True)
def _meet_series(met: Array, count: int, window: Row) -> int:
    """List a batch's series once, and return how long the list then is."""
    for index in range(count):
        if met[index] == window["disruption"]:
            return count
    if count == len(met):
        return count
    met[count] = window["disruption"]
    return count + 1


@kernel(inline=True)
def _share_driven(answer: Row, place: int, count: int) -> float:
    end = answer["end_share"] if place == count - 1 else 1.0
    return end - answer["start_share"] if place == 0 else end
