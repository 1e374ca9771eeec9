"""Private roads and gates, which serve only the stops that lie on or behind them.

A route has three stages, of which any may be empty: it leaves by private roads until a public one
leads on, it drives public roads, and it enters roads to which no public one leads. Unlike with
local roads, that holds to the link, and a stop at a public junction opens no private road.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_NODE, Graph
from cflat.graph.splitting.cores import find_cores
from cflat.graph.splitting.unfold import Edges, reached_from, unfold
from cflat.graph.stopping import PRIVATE_WAY_IN, PRIVATE_WAY_OUT
from cflat.runtime.jit import Array


class Stage(IntEnum):
    FRESH = 0  # leaving if the vertex has no public way out, and else passing through
    THROUGH = 1  # though the vertex has no public way out
    ARRIVING = 2
    STARTING = 3  # its edges are only for trips that start on their links


FORBIDDEN = -1


class Privacy(NamedTuple):
    edges: Edges
    model: Array  # per edge, the one that it is a copy of
    is_start: Array  # per edge: a trip that starts on its link takes it, and not the junction's
    link_bits: Array  # see `stopping`


def split_at_gates(edges: Edges, graph: Graph, gates: Array) -> Edges:
    """Give a gate's junction a vertex for each side from which it is reached."""
    is_to_gate = np.isin(edges.junction[edges.head], gates)
    sides = np.where(is_to_gate, _last_but_one(graph, edges.link), NO_NODE).data
    return unfold(edges, NO_NODE, lambda _, edge: sides[edge], np.flatnonzero(is_to_gate).tolist())


def passing_gates(edges: Edges, graph: Graph, gates: Array) -> Array:
    """Mark the edges that go through a gate, as against those that start or turn round at it."""
    side = np.full(edges.vertex_count, NO_NODE, np.int32)
    side[edges.head] = _last_but_one(graph, edges.link)
    side, onto = side[edges.tail], graph.arc_head[graph.first_arc[edges.link]]
    return np.isin(edges.junction, gates)[edges.tail] & (side != NO_NODE) & (side != onto)


def _last_but_one(graph: Graph, links: Array) -> Array:
    return graph.arc_tail[graph.first_arc[1:] - 1][links]


def keep_strangers_out(
    edges: Edges, graph: Graph, is_private_link: Array, gates: Array, length: Array
) -> Privacy:
    """Give each stage its copy of the vertices that it reaches. Gates must have been split."""
    tail, head, link, junctions = edges.tail, edges.head, edges.link, len(graph.first_out) - 1
    is_private = is_private_link[link] | passing_gates(edges, graph, gates)
    if not is_private.any():
        return Privacy(edges, np.arange(len(link)), is_private, np.zeros(len(length), np.uint8))
    is_public = ~is_private
    is_core, is_reached, is_shut_in = _public_reach(edges, graph, is_public, length)
    way_in, way_out = is_private_link.copy(), is_private_link.copy()
    way_in[link[reached_from(tail, head, is_core)[tail]]] = True
    way_in[link[is_public & is_reached[tail]]] = False
    is_first = tail < junctions
    way_out[link[is_first & is_shut_in[head]]] = True

    before, model, after = _staged(edges, is_private, way_in[link], is_shut_in, is_first)
    count, is_start = np.int32(edges.vertex_count), before == Stage.STARTING
    tails, heads = before * count + tail[model], after * count + head[model]

    # A trip may end on a link that leads out again, but not at the public junction beyond it. So
    # that edge leads back to its own tail, where no search gains by it.
    leads_out = np.isin(edges.junction, edges.junction[is_reached])[head[model]]
    np.copyto(heads, tails, where=(after == Stage.ARRIVING) & leads_out)
    del before, after, leads_out

    is_source = np.zeros(len(Stage) * edges.vertex_count, bool)
    is_source[:junctions] = is_source[tails[is_start]] = True
    is_kept = reached_from(tails, heads, is_source)
    kept = is_kept[tails]
    model = model[kept]
    junction = np.concatenate([edges.junction[each] for each in is_kept.reshape(len(Stage), -1)])
    number = np.cumsum(is_kept, dtype=np.int32)
    number -= 1
    tails = number[tails[kept]]
    heads = number[heads[kept]]
    bits = (PRIVATE_WAY_IN * way_in | PRIVATE_WAY_OUT * way_out).astype(np.uint8)
    return Privacy(Edges(tails, heads, link[model], junction), model, is_start[kept], bits)


def _staged(
    edges: Edges, is_private: Array, is_way_in: Array, is_shut_in: Array, is_first: Array
) -> tuple[Array, Array, Array]:
    """Return rows of a stage, an edge that may be taken in it, and the stage after that."""
    tail, head, forbidden = edges.tail, edges.head, np.int8(FORBIDDEN)
    to_fresh, to_through, to_arriving, _ = np.array(list(Stage), np.int8)
    arriving = np.where(is_way_in, to_arriving, forbidden)
    through = np.where(is_private, arriving, np.where(is_shut_in[head], to_through, to_fresh))
    fresh = np.where(is_shut_in[tail], to_fresh, through)
    starting = np.where(is_first & (fresh != Stage.FRESH), to_fresh, forbidden)
    through[~is_shut_in[tail]] = forbidden  # no trip comes to those in that stage
    stages = np.stack([fresh, through, arriving, starting])
    before, edge = np.nonzero(stages != FORBIDDEN)
    return before.astype(np.int8), edge.astype(np.int32), stages[before, edge]


def _public_reach(
    edges: Edges, graph: Graph, is_public: Array, length: Array
) -> tuple[Array, Array, Array]:
    """Mark the public core, what public roads reach from it, and what needs others to get there."""
    tail, head, link = (each[is_public] for each in (edges.tail, edges.head, edges.link))
    public = Edges(tail, head, link, edges.junction)
    is_core = find_cores(graph, public, length, island=edges.parts(connection="weak"))
    is_shut_in = reached_from(edges.head, edges.tail, is_core) & ~reached_from(head, tail, is_core)
    return is_core, reached_from(tail, head, is_core), is_shut_in
