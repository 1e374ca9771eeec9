"""Look arcs up in bulk."""

import numpy as np

from cflat.graph.adjacency import NO_ARC, NO_NODE, Graph, junction_count
from cflat.runtime.jit import Array, kernel, signed


@kernel(allocates=True)
def arcs_between(graph: Graph, tails: Array, heads: Array) -> Array:
    """Return two rows: the pairs' positions, and the arcs found. NO_NODE has none."""
    found, count, junctions = np.empty((len(tails) + 1, 2), np.int64), 0, junction_count(graph)
    for index, tail in enumerate(tails):
        if tail == NO_NODE:
            continue
        is_junction = tail < junctions
        for way in range(graph.first_out[tail + 1] - graph.first_out[tail] if is_junction else 2):
            if is_junction:
                arc = signed(graph.first_arc[graph.first_out[tail] + way])
            elif graph.inner_arcs[tail - junctions, way] != NO_ARC:
                arc = signed(graph.inner_arcs[tail - junctions, way]) + 1
            else:
                continue
            if graph.arc_head[arc] == heads[index]:
                if count == len(found):
                    found = np.concatenate((found, found))
                found[count, 0], found[count, 1] = index, arc
                count += 1
    return found[:count].T
