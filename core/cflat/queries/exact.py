"""The exact search: A* under the hierarchies' lower bounds."""

import numpy as np

from cflat.heap import pop, push
from cflat.hierarchy.bounds import ALWAYS, Hierarchies, climb, forget, least_s, offer
from cflat.jit import kernel
from cflat.network.graph import Graph
from cflat.queries.dijkstra import (
    goal_junctions,
    last_junctions,
    leave_gate,
    link_arrival_s,
    set_out,
    within,
)
from cflat.queries.workspace import Trip, Workspace, clock_at, set_label
from cflat.traffic.overlay import Overlay


@kernel()
def search_directed(
    graph: Graph, hierarchies: Hierarchies, overlay: Overlay, work: Workspace, trip: Trip
) -> float:
    """Return the earliest arrival.

    The bounds of the departure's window are tried first. They hold for typical traffic and worse,
    so the result stands if it lies within the window.
    """
    step_s = graph.curves.period_s / len(hierarchies.holds_s)
    step = min(int(trip.clock_s / step_s), len(hierarchies.holds_s) - 1)
    until_s = min(step * step_s + hierarchies.holds_s[step], trip.driver.change_s)
    if hierarchies.hierarchy_at[step] != ALWAYS and not overlay.has_gains:
        _aim(graph, hierarchies, hierarchies.hierarchy_at[step], work, trip)
        if _a_star(graph, hierarchies, overlay, work, trip, until_s):
            return clock_at(work, work.state[0]["goal"])
    _aim(graph, hierarchies, ALWAYS, work, trip)
    _a_star(graph, hierarchies, overlay, work, trip, np.inf)
    return clock_at(work, work.state[0]["goal"])


@kernel(inline=True)
def _aim(
    graph: Graph, hierarchies: Hierarchies, hierarchy: int, work: Workspace, trip: Trip
) -> None:
    forget(work.bounds, hierarchy)
    for first, end in last_junctions(graph, trip.destination):
        for junction in range(first, end):
            offer(work.bounds, junction, 0)
    climb(hierarchies, work.bounds)


@kernel()
def _a_star(
    graph: Graph,
    hierarchies: Hierarchies,
    overlay: Overlay,
    work: Workspace,
    trip: Trip,
    until_s: float,
) -> bool:
    """Return False once it is clear that no route arrives by a time."""
    heap, bounds = work.heap, work.bounds
    goals, gates, other_gates = goal_junctions(graph, trip.destination)
    # The first junctions are queued by their arrival alone, which is too early and does no harm.
    set_out(graph, overlay, work, trip)
    while heap.size[0] > 0:
        key_s, tail = pop(heap)
        if key_s > until_s:
            return False
        if within(goals, tail):
            work.state[0]["goal"] = tail
            return True
        clock_s = work.labels[tail]["clock_s"]
        if key_s > clock_s + least_s(hierarchies, bounds, tail):
            continue

        for link in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head = graph.link_head[link]
            known_s = clock_at(work, head)
            if clock_s + graph.link_best_s[link] >= known_s:
                continue
            arrival_s = link_arrival_s(graph, overlay, work, trip, link, clock_s)
            if arrival_s < known_s:
                set_label(work, head, arrival_s, graph.first_arc[link + 1] - 1)
                ahead_s = least_s(hierarchies, bounds, head)
                if ahead_s < np.inf:
                    push(heap, arrival_s + ahead_s, head)
        if within(gates, tail) or within(other_gates, tail):
            leave_gate(graph, overlay, work, trip, tail, clock_s)
    return True
