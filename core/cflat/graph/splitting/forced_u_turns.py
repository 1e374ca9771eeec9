"""The one-way links that a turn restriction leaves no way to or from but by turning round."""

import numpy as np

from cflat.graph.adjacency import Graph
from cflat.graph.splitting.unfold import Edges, connected_parts, reached_from
from cflat.runtime.jit import Array


def need_a_u_turn(graph: Graph, edges: Edges, turn_s: Array) -> Array:
    """Mark those links. A turn that takes time has a vertex of its own, and so one link into it."""
    tail, head, link, count = edges.tail, edges.head, edges.link, edges.vertex_count
    first, last = graph.first_arc[:-1], graph.first_arc[1:] - 1
    came_from = np.full(count, -1, np.int32)
    came_from[head] = graph.arc_tail[last[link]]
    goes_on = (graph.arc_head[first[link]] != came_from[tail]) | (turn_s == 0)
    part = connected_parts(tail[goes_on], head[goes_on], count)
    is_core = part == np.bincount(part).argmax()

    def joined_to_the_core(used: Array) -> Array:
        leads_there = reached_from(head[used], tail[used], is_core)[head]
        comes_from_there = reached_from(tail[used], head[used], is_core)[tail] & used
        sides = leads_there, comes_from_there
        return np.array([np.bincount(link[side], minlength=len(first)) > 0 for side in sides])

    needs_one = joined_to_the_core(np.ones(len(link), bool)) & ~joined_to_the_core(goes_on)
    out = graph.arc_tail[first].astype(np.int64) << 32 | graph.arc_head[first]
    back = graph.arc_head[last].astype(np.int64) << 32 | graph.arc_tail[last]
    is_forced = needs_one[0] | needs_one[1]
    is_forced[is_forced] = ~np.isin(out[is_forced], back[np.flatnonzero(np.bincount(link))])
    return is_forced
