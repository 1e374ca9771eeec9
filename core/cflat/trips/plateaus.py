"""Two trees, from the origin and to the destination, and the stretches on which they agree.

Such a stretch is a *plateau*, and the inside of any link is one. The quickest route through a long
plateau has no needless detours, so a driver might choose it. The second tree takes each edge at the
time at which a vehicle from the origin gets there.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.turn_graph import NO_EDGE, NO_VERTEX
from cflat.metric.overlay import Overlay
from cflat.runtime.heap import Heap, new_heap, pop, push
from cflat.runtime.jit import Array, kernel, signed
from cflat.search.roadway import Roadway
from cflat.search.tree import Tree, drive_edge, grow, plant
from cflat.search.trip import trip_of

LABEL = np.dtype(
    [
        ("to_s", np.float64),  # the destination
        ("edge_out", np.int32),
        ("plateau_s", np.float64),  # of the one that begins with `edge_out`
    ]
)
PLATEAU = np.dtype([("edge", np.int32), ("plateau_s", np.float32), ("route_s", np.float32)])


class Trees(NamedTuple):
    forward: Tree
    labels: Array  # of the backward tree, per vertex
    plateaus: Array  # each by its first edge


def grow_trees(
    roadway: Roadway,
    overlay: Overlay,
    forward: Tree,
    question: Array,
    lasts: dict[int, float],
    longest_s: float,
    least_plateau_s: float,
) -> Trees:
    """`lasts` gives the vertices next to the destination, and the time from there."""
    labels, edges = np.zeros(len(roadway.way_out), LABEL), len(roadway.edges)
    labels["to_s"], labels["edge_out"] = np.inf, NO_EDGE
    trees, heap = Trees(forward, labels, np.empty(edges, PLATEAU)), new_heap(edges + len(lasts))
    ends = np.array(list(lasts), np.int64), np.array(list(lasts.values()), float)
    count = _grow(roadway, overlay, question, ends, longest_s, least_plateau_s, heap, trees)
    found = trees.plateaus[:count]
    tails = roadway.spans["tail"][found["edge"]]
    is_first = (labels["edge_out"][tails] != found["edge"]) | (forward.last_edge[tails] < 0)
    return trees._replace(plateaus=found[is_first])


@kernel()
def edges_through(roadway: Roadway, trees: Trees, edge: int, edges: Array) -> int:
    """Write the edges of the quickest route through one of them, and return their count."""
    count, before = 0, edge
    while before >= 0:
        edges[count] = before
        count, before = count + 1, signed(trees.forward.last_edge[roadway.spans[before]["tail"]])
    for front in range(count // 2):
        edges[front], edges[count - 1 - front] = edges[count - 1 - front], edges[front]
    after = signed(trees.labels[roadway.edges[edge]["head"]]["edge_out"])
    while after != NO_EDGE:
        edges[count] = after
        count, after = count + 1, signed(trees.labels[roadway.edges[after]["head"]]["edge_out"])
    return count


@kernel()
def _grow(
    roadway: Roadway,
    overlay: Overlay,
    question: Array,
    ends: tuple[Array, Array],
    longest_s: float,
    least_plateau_s: float,
    heap: Heap,
    trees: Trees,
) -> int:
    """Write the long plateaus that begin with each edge, and return their count."""
    metric, turns, forward, labels = (
        roadway.metric,
        roadway.metric.turns,
        trees.forward,
        trees.labels,
    )
    trip, count = trip_of(metric, question[0]), 0
    latest_s = trip.clock_s + longest_s
    plant(metric, overlay, forward, trip)
    grow(roadway, overlay, forward, trip, latest_s)
    for index, vertex in enumerate(ends[0]):
        if forward.clock_s[vertex] + ends[1][index] <= latest_s:
            labels[vertex]["to_s"] = ends[1][index]
            push(heap, ends[1][index], vertex)
    while heap.size[0] > 0:
        to_s, head = pop(heap)
        label = labels[head]
        if to_s > label["to_s"]:
            continue
        onward = turns.edge_head[label["edge_out"]] if label["edge_out"] != NO_EDGE else NO_VERTEX
        for slot in range(turns.first_in[head], turns.first_in[head + 1]):
            edge, vertex = signed(turns.in_edge[slot]), turns.in_tail[slot]
            tail, clock_s = labels[vertex], forward.clock_s[vertex]
            if clock_s + to_s > latest_s:
                continue
            edge_s = max(drive_edge(metric, overlay, forward, trip, edge, clock_s) - clock_s, 0.0)
            if clock_s + edge_s + to_s > latest_s:
                continue
            plateau_s = edge_s + (label["plateau_s"] if forward.last_edge[head] == edge else 0)
            if plateau_s >= least_plateau_s and vertex != onward:
                found = trees.plateaus[count]
                found["edge"], found["plateau_s"] = edge, plateau_s
                found["route_s"], count = clock_s - trip.clock_s + edge_s + to_s, count + 1
            if to_s + edge_s < tail["to_s"]:
                tail["to_s"], tail["edge_out"], tail["plateau_s"] = to_s + edge_s, edge, plateau_s
                push(heap, to_s + edge_s, vertex)
    return count
