"""Gather the top of a hierarchy, which every query reads, so that it stays in the cache.

Its vertices lie all over the map. So each gets a *stand-in*, numbered after the vertices, which
takes over its arcs. In each direction, an arc of no weight joins the vertex to its stand-in.
"""

import numpy as np

from cflat.graph.adjacency import offsets
from cflat.runtime.jit import Array
from cflat.search.hierarchy.contract import IN, OTHER, OUT, Contraction

TOP_SHARE = 1 / 8


def gather_top(contraction: Contraction) -> Contraction:
    order, vertices = contraction.order, len(contraction.order)
    top = np.sort(order[vertices - int(TOP_SHARE * vertices) :])
    place = np.arange(vertices, dtype=np.int32)
    place[top] = vertices + np.arange(len(top))
    to_stand_ins = np.column_stack([place[top], np.zeros_like(top)])

    firsts: list[Array] = []
    parts: list[Array] = []
    for direction in (OUT, IN):
        first = contraction.first[direction]
        arcs = contraction.arcs[first[0] : first[-1]].copy()
        arcs[:, OTHER] = place[arcs[:, OTHER]]
        owner = np.append(np.repeat(place, np.diff(first)), top)
        firsts.append(offsets(owner, vertices + len(top)) + sum(map(len, parts)))
        parts.append(np.concatenate([arcs, to_stand_ins])[np.argsort(owner, kind="stable")])
    return Contraction(order, np.stack(firsts), np.concatenate(parts))
