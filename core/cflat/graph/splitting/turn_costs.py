"""Turns that cost time: a vertex for each link by which their junction is reached."""

from collections.abc import Callable

import numpy as np

from cflat.graph.adjacency import offsets, ranges
from cflat.graph.splitting.unfold import Edges
from cflat.runtime.jit import Array


def charge_turns(
    edges: Edges, junctions: int, cost_s: Callable[[Array, Array], Array]
) -> tuple[Edges, Array]:
    """Return the new edges and their turns' seconds. `cost_s` takes the links before and after."""
    links, by_tail = int(edges.link.max()) + 1, np.argsort(edges.tail, kind="stable")
    first_out = offsets(edges.tail, edges.vertex_count)
    # An *arrival* is a vertex and a link into it. Each has a turn onto every edge of its vertex.
    keys, edge_arrival = np.unique(edges.head * np.int64(links) + edges.link, return_inverse=True)
    vertex, link = np.divmod(keys, links)
    arrival = np.repeat(np.arange(len(keys)), np.diff(first_out)[vertex])
    onto = by_tail[ranges(first_out[vertex], first_out[vertex + 1])]
    pairs, pair = np.unique(link[arrival] * links + edges.link[onto], return_inverse=True)
    turn_s = np.asarray(cost_s(*np.divmod(pairs, links)), np.float32)[pair]

    # Where all of an arrival's turns are free, its old vertex serves.
    is_new = np.bincount(arrival, turn_s != 0, len(keys)) > 0
    own = np.where(is_new, edges.vertex_count + np.cumsum(is_new) - 1, vertex)
    is_kept = np.append(np.arange(edges.vertex_count) < junctions, np.ones(is_new.sum(), bool))
    is_kept[own] = True
    number = np.cumsum(is_kept) - 1

    old, added = np.flatnonzero(is_kept[edges.tail]), is_new[arrival] & (turn_s < np.inf)
    models = np.append(old, onto[added])
    charged = Edges(
        tail=number[np.append(edges.tail[old], own[arrival[added]])],
        head=number[own[edge_arrival[models]]],
        link=edges.link[models],
        junction=np.append(edges.junction, edges.junction[vertex[is_new]])[is_kept],
    )
    return charged, np.append(np.zeros(len(old), np.float32), turn_s[added])
