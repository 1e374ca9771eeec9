"""Which roads belong to the network proper, and which are cut off: islands, and one-way traps."""

import numpy as np

from cflat.graph.adjacency import Graph, owners
from cflat.graph.road_map import Mainland, RoadMap
from cflat.graph.spatial import BARRED, INBOUND, MAINLAND, NO_PART, OUTBOUND
from cflat.graph.splitting.cores import counted_lengths, find_cores
from cflat.graph.splitting.unfold import Edges, reached_from
from cflat.graph.stopping import PRIVATE
from cflat.graph.turn_graph import NO_EDGE, TurnGraph
from cflat.runtime.jit import Array, frozen

MINOR_ROADS = ("service",)


def minor_arcs(road_map: RoadMap, stopping: Array) -> Array:
    is_minor, ways, arc_ways = stopping & PRIVATE != 0, road_map.ways, road_map.arc_ways
    if ways and arc_ways:
        is_minor |= ways.are_of_class(lambda name: name.startswith(MINOR_ROADS))[arc_ways.way]
    return is_minor


def find_mainland(graph: Graph, turns: TurnGraph, is_minor: Array | bool = False) -> Mainland:
    """Where most of the network is scattered or one-way, no part of it is preferred."""
    is_open = turns.link_edge != NO_EDGE
    edges = owners(turns.first_out), turns.edge_head, turns.edge_link
    tail, head, link = (each[is_open[turns.edge_link]] for each in edges)
    length = counted_lengths(graph, is_minor)
    is_core = find_cores(graph, Edges(tail, head, link, owners(turns.first_vertex)), length)

    # A trip starts on a link's own edge, and may end on any of its edges.
    link_part = np.full(len(length), NO_PART, np.int32)
    arrives = link[reached_from(tail, head, is_core)[tail]]
    leaves = reached_from(head, tail, is_core)[turns.edge_head[turns.link_edge]] & is_open
    link_part[leaves] = INBOUND
    link_part[arrives] = np.where(leaves[arrives], MAINLAND, OUTBOUND)
    if length[link_part == MAINLAND].sum() < length[is_open].sum() / 2:
        link_part[:], is_core[:] = MAINLAND, True
    link_part[~is_open] = BARRED
    return frozen(Mainland(is_core, link_part))
