"""Drive from a landmark along CTRAP's trees, to hold the routes against TRAP's bound."""

import numpy as np

from cflat.graph.turn_graph import NO_SLOT, vertices_at
from cflat.oracle.summaries.layout import Summaries, phase_of, predecessors
from cflat.runtime.jit import Array, kernel
from cflat.search.roadway import Roadway, typical_arrival_s


def along_trees_s(
    roadway: Roadway,
    summaries: Summaries,
    landmark: int,
    root: int,
    junctions: Array,
    clock_s: float,
) -> Array:
    """Return the better of the routes to each junction in the trees before and after a departure.

    `root` is the landmark's vertex. Vertices are sampled at different times, so predecessors
    can form a cycle. The duration is infinite if they do in both trees.
    """
    durations_s = np.full(len(junctions), np.inf)
    edges = np.empty(len(roadway.way_out), np.int32)
    _drive_all(roadway, summaries, landmark, root, junctions, float(clock_s), edges, durations_s)
    return durations_s


@kernel()
def _drive_all(
    roadway: Roadway,
    summaries: Summaries,
    landmark: int,
    root: int,
    junctions: Array,
    depart_s: float,
    edges: Array,
    durations_s: Array,
) -> None:
    turns, phase_s = roadway.metric.turns, phase_of(summaries, depart_s)
    for index, junction in enumerate(junctions):
        first, end = vertices_at(turns, junction)
        for walk in range(2 * first, 2 * end):
            vertex, is_after, count = walk // 2, walk % 2, 0
            while vertex != root and count < len(edges):
                before, after = predecessors(summaries, landmark, vertex, phase_s)
                slot = after if is_after else before
                if slot == NO_SLOT:
                    break
                edges[count] = turns.in_edge[turns.first_in[vertex] + slot]
                vertex = turns.in_tail[turns.first_in[vertex] + slot]
                count += 1
            if vertex == root:
                clock_s = depart_s
                for edge in edges[:count][::-1]:
                    clock_s = typical_arrival_s(roadway, roadway.edges[edge], clock_s)
                durations_s[index] = min(durations_s[index], clock_s - depart_s)
