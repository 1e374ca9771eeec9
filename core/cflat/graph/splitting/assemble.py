"""Make one vehicle's turn graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cflat.errors import InputError
from cflat.graph.adjacency import Graph, offsets, ranges
from cflat.graph.chains import Chains
from cflat.graph.roads import Roads
from cflat.graph.splitting.cores import counted_lengths
from cflat.graph.splitting.forced_u_turns import need_a_u_turn
from cflat.graph.splitting.local_roads import keep_through_traffic_out
from cflat.graph.splitting.private_roads import keep_strangers_out, passing_gates, split_at_gates
from cflat.graph.splitting.turn_costs import charge_turns
from cflat.graph.splitting.turns import UTurns, obey_restrictions
from cflat.graph.splitting.unfold import Edges
from cflat.graph.stopping import U_TURN
from cflat.graph.turn_graph import MAX_IN_DEGREE, NO_EDGE, TurnGraph
from cflat.runtime.jit import Array, frozen

FAST_ROADS = ("motorway", "trunk")  # with their links


class Turns(NamedTuple):
    graph: TurnGraph
    turn_s: Array  # per edge
    timed: Array  # rows of an edge, and the rule in whose hours it is forbidden
    link_stopping: Array  # see `stopping`


class _Split(NamedTuple):
    """A turn graph whose vertices and edges are in no order yet."""

    edges: Edges
    turn_s: Array
    link_stopping: Array
    is_start: Array
    timed_bans: list[tuple[int, list[int]]]


def split_junctions(roads: Roads, chains: Chains, graph: Graph, link_best_s: Array) -> Turns:
    edges, turn_s, link_stopping, is_start, timed_bans = _split(roads, chains, graph, link_best_s)
    if roads.turn_costs is not None and roads.restrictions:
        link_stopping[need_a_u_turn(graph, edges, turn_s)] |= U_TURN
    check_degrees(np.bincount(edges.head), roads.node_id[chains.nodes[edges.junction]])

    turns, order = _in_order(edges, is_start, chains.junction_count, len(link_best_s))
    timed = [(edge, rule) for rule, ban in timed_bans for edge in _last_edges(graph, turns, ban)]
    timed_edges = np.array(sorted(timed), np.int32).reshape(-1, 2)
    return Turns(turns, turn_s[order], timed_edges, link_stopping)


def _split(roads: Roads, chains: Chains, graph: Graph, link_best_s: Array) -> _Split:
    first, last = chains.first_arc[:-1], chains.first_arc[1:] - 1
    opening, closing = chains.arcs[first], chains.arcs[last]  # as the roads number them
    links = (
        np.arange(len(first)) if roads.is_open is None else np.flatnonzero(roads.is_open[opening])
    )
    if len(links) == 0:
        raise InputError("the vehicle may drive none of the network's roads")
    junctions = np.arange(chains.junction_count)
    edges = Edges(chains.tail[first[links]], chains.head[last[links]], links, junctions)

    is_local, is_private = (
        np.zeros(len(first), bool) if flags is None else flags[opening]
        for flags in (roads.is_local, roads.is_private)
    )
    gates = np.empty(0, int) if roads.private_gates is None else chains.number[roads.private_gates]
    is_fast = roads.are_of_class(FAST_ROADS)[closing]
    is_no_way_on = is_local[links] | np.isin(edges.tail, gates)
    u_turns = UTurns(roads.u_turn_clearance_s, link_best_s[links], is_no_way_on, is_fast[links])
    edges, timed_bans = obey_restrictions(edges, chains, roads.restrictions, u_turns)
    edges = split_at_gates(edges, graph, gates)
    edges = keep_through_traffic_out(
        edges, is_local[edges.link] | passing_gates(edges, graph, gates)
    )
    del links, junctions, last, u_turns
    turn_s = np.zeros(len(edges.link), np.float32)
    if (costs := roads.turn_costs) is not None:
        edges, turn_s = charge_turns(
            edges,
            chains.junction_count,
            lambda before, after: costs(closing[before], opening[after]),
        )
    length = counted_lengths(graph, is_local[graph.arc_link])
    edges, model, is_start, stopping = keep_strangers_out(edges, graph, is_private, gates, length)
    return _Split(edges, turn_s[model], stopping, is_start, timed_bans)


def check_degrees(in_degree: Array, node_id: Array) -> None:
    if in_degree.max() > MAX_IN_DEGREE:
        raise InputError(
            f"node {node_id[in_degree.argmax()]} has {in_degree.max()} incoming arcs, "
            f"and the limit is {MAX_IN_DEGREE}; split it into several nodes"
        )


def _in_order(edges: Edges, is_start: Array, junctions: int, links: int) -> tuple[TurnGraph, Array]:
    """Number the vertices by junction and the edges by tail. Also return the edges' old numbers."""
    number = np.empty(edges.vertex_count, np.int32)
    number[np.argsort(edges.junction, kind="stable")] = np.arange(len(number), dtype=np.int32)
    order = np.argsort(number[edges.tail], kind="stable").astype(np.int32)
    tail, head, link = number[edges.tail[order]], number[edges.head[order]], edges.link[order]
    first_in = offsets(head, edges.vertex_count)
    # Low slots take the least room in a summary, and no tree passes a vertex that nothing enters.
    in_edge = np.lexsort((np.diff(first_in)[tail] == 0, head)).astype(np.int32)
    slot = np.empty(len(order), np.uint8)
    slot[in_edge] = np.arange(len(order), dtype=np.int32) - first_in[head[in_edge]]
    link_edge = np.full(links, NO_EDGE, np.int32)
    for starting in edges.tail[order] < junctions, is_start[order]:
        link_edge[link[starting]] = np.flatnonzero(starting)
    turns = TurnGraph(
        first_vertex=offsets(edges.junction, junctions),
        first_out=offsets(tail, edges.vertex_count),
        first_in=first_in,
        in_edge=in_edge,
        in_tail=tail[in_edge],
        edge_head=head,
        edge_link=link,
        edge_slot=slot,
        link_edge=link_edge,
    )
    return frozen(turns), order


def _last_edges(graph: Graph, turns: TurnGraph, links: Sequence[int]) -> list[int]:
    """Return the edges by which a driver can complete a sequence of links."""
    junction = graph.arc_tail[graph.first_arc[links[0]]]
    vertices = np.arange(*turns.first_vertex[junction : junction + 2])
    for link in links:
        edges = ranges(turns.first_out[vertices], turns.first_out[vertices + 1])
        edges = edges[turns.edge_link[edges] == link]
        vertices = np.unique(turns.edge_head[edges])
    return edges.tolist()
