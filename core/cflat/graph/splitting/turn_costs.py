"""Turns that cost time: a vertex for each link by which their junction is reached."""

from collections.abc import Callable

import numpy as np

from cflat.graph.adjacency import offsets, ranges
from cflat.graph.splitting.unfold import Edges
from cflat.runtime.jit import Array

TURNS_AT_ONCE = 2**18


def charge_turns(
    edges: Edges, junctions: int, cost_s: Callable[[Array, Array], Array]
) -> tuple[Edges, Array]:
    """Return the new edges and their turns' seconds. `cost_s` takes the links before and after."""
    by_tail = np.argsort(edges.tail, kind="stable").astype(np.int32)
    first_out = offsets(edges.tail, edges.vertex_count)
    # An *arrival* is a vertex and a link into it. Each has a turn onto every edge of its vertex.
    vertex, link, edge_arrival = _arrivals(edges)
    arrival = np.repeat(np.arange(len(vertex), dtype=np.int32), np.diff(first_out)[vertex])
    onto = by_tail[ranges(first_out[vertex], first_out[vertex + 1])]
    turn_s = np.empty(len(onto), np.float32)
    for first in range(0, len(onto), TURNS_AT_ONCE):
        some = slice(first, first + TURNS_AT_ONCE)
        turn_s[some] = cost_s(link[arrival[some]], edges.link[onto[some]])

    # Where all of an arrival's turns are free, its old vertex serves.
    is_new = np.bincount(arrival[turn_s != 0], minlength=len(vertex)) > 0
    own = np.where(is_new, edges.vertex_count + np.cumsum(is_new, dtype=np.int32) - 1, vertex)
    is_kept = np.append(np.arange(edges.vertex_count) < junctions, np.ones(is_new.sum(), bool))
    is_kept[own] = True
    number = np.cumsum(is_kept, dtype=np.int32) - 1

    old, added = np.flatnonzero(is_kept[edges.tail]), is_new[arrival] & (turn_s < np.inf)
    models = np.append(old.astype(np.int32), onto[added])
    charged = Edges(
        tail=number[np.append(edges.tail[old], own[arrival[added]])],
        head=number[own[edge_arrival[models]]],
        link=edges.link[models],
        junction=np.append(edges.junction, edges.junction[vertex[is_new]])[is_kept],
    )
    return charged, np.append(np.zeros(len(old), np.float32), turn_s[added])


def _arrivals(edges: Edges) -> tuple[Array, Array, Array]:
    """Return each one's vertex and link, and each edge's arrival."""
    keys, arrival = np.unique(edges.head.astype(np.int64) << 32 | edges.link, return_inverse=True)
    return (keys >> 32).astype(np.int32), keys.astype(np.int32), arrival.astype(np.int32)
