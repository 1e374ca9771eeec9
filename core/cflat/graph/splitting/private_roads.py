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
    sides = np.where(is_to_gate, _last_but_one(graph, edges.link), NO_NODE).tolist()
    return unfold(edges, NO_NODE, lambda _, edge: sides[edge], np.flatnonzero(is_to_gate).tolist())


def passing_gates(edges: Edges, graph: Graph, gates: Array) -> Array:
    """Mark the edges that go through a gate, as against those that start or turn round at it."""
    side = np.full(edges.vertex_count, NO_NODE)
    side[edges.head] = _last_but_one(graph, edges.link)
    side, onto = side[edges.tail], graph.arc_head[graph.first_arc[edges.link]]
    return np.isin(edges.junction[edges.tail], gates) & (side != NO_NODE) & (side != onto)


def _last_but_one(graph: Graph, links: Array) -> Array:
    return graph.arc_tail[graph.first_arc[links + 1] - 1]


def keep_strangers_out(
    edges: Edges, graph: Graph, is_private_link: Array, gates: Array, length: Array
) -> Privacy:
    """Give each stage its copy of the vertices that it reaches. Gates must have been split."""
    tail, head, link, junctions = edges.tail, edges.head, edges.link, len(graph.first_out) - 1
    is_private = is_private_link[link] | passing_gates(edges, graph, gates)
    if not is_private.any():
        return Privacy(edges, np.arange(len(link)), is_private, np.zeros(len(length), np.uint8))
    is_public = ~is_private
    public = Edges(tail[is_public], head[is_public], link[is_public], edges.junction)
    is_core = find_cores(graph, public, length, island=edges.parts(connection="weak"))
    is_reached = reached_from(public.tail, public.head, is_core)
    is_shut_in = reached_from(head, tail, is_core)
    is_shut_in &= ~reached_from(public.head, public.tail, is_core)
    way_in, way_out = is_private_link.copy(), is_private_link.copy()
    way_in[link[reached_from(tail, head, is_core)[tail]]] = True
    way_in[link[is_public & is_reached[tail]]] = False
    is_first = tail < junctions
    way_out[link[is_first & is_shut_in[head]]] = True

    # The stage after each edge, by the stage before it
    arriving = np.where(way_in[link], Stage.ARRIVING, FORBIDDEN)
    through = np.where(is_private, arriving, np.where(is_shut_in[head], Stage.THROUGH, Stage.FRESH))
    fresh = np.where(is_shut_in[tail], Stage.FRESH, through)
    starting = np.where(is_first & (fresh != Stage.FRESH), Stage.FRESH, FORBIDDEN)
    stages = np.stack([fresh, through, arriving, starting])
    before, model = np.nonzero(stages != FORBIDDEN)
    after, count = stages[before, model], edges.vertex_count
    tails, heads = before * count + tail[model], after * count + head[model]

    # A trip may end on a link that leads out again, but not at the public junction beyond it. So
    # that edge leads back to its own tail, where no search gains by it.
    leads_out = np.isin(edges.junction, edges.junction[is_reached])[head[model]]
    heads = np.where((after == Stage.ARRIVING) & leads_out, tails, heads)

    is_source = np.arange(len(Stage) * count) < junctions
    is_source[tails[before == Stage.STARTING]] = True
    is_kept = reached_from(tails, heads, is_source)
    number, kept = np.cumsum(is_kept) - 1, is_kept[tails]
    junction = np.tile(edges.junction, len(Stage))[is_kept]
    staged = Edges(number[tails[kept]], number[heads[kept]], link[model[kept]], junction)
    bits = PRIVATE_WAY_IN * way_in | PRIVATE_WAY_OUT * way_out
    return Privacy(staged, model[kept], before[kept] == Stage.STARTING, bits)
