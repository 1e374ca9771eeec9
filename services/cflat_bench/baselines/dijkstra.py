"""The baselines that need no preprocessing: time-dependent Dijkstra (TDD) and DijFreeFlow."""

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.turn_graph import NO_VERTEX
from cflat.runtime.jit import Array, kernel
from cflat_bench.baselines.plain import (
    Goals,
    Labels,
    PlainTrips,
    Streets,
    new_goals,
    new_labels,
    search,
    step_s,
)


def dijkstra_durations_s(streets: Streets, trips: PlainTrips, *, free_flow: bool) -> Array:
    """Find each trip's best route, on free-flow times if told to, and drive it at its time."""
    durations_s, path = np.full(len(trips.roots), np.inf), np.empty(len(streets.node), np.int32)
    no_goals = new_goals(np.empty(0), 0)
    _route_all(streets, new_labels(streets), no_goals, trips, free_flow, path, durations_s)
    return durations_s


@kernel()
def _route_all(
    streets: Streets,
    labels: Labels,
    no_goals: Goals,
    trips: PlainTrips,
    free_flow: bool,
    path: Array,
    durations_s: Array,
) -> None:
    for trip, depart_s in enumerate(trips.clocks_s):
        roots, destination = trips.roots[trip], trips.destinations[trip]
        vertex, _ = search(streets, labels, roots, depart_s, free_flow, destination, no_goals, 0)
        if vertex == NO_VERTEX:
            continue
        arcs, clock_s = 0, depart_s
        while labels.last_step[vertex] != NO_ARC:
            path[arcs] = labels.last_step[vertex]
            vertex = streets.tail[path[arcs]]
            arcs += 1
        for index in range(arcs - 1, -1, -1):
            clock_s += step_s(streets, path[index], clock_s)
        durations_s[trip] = clock_s - depart_s
