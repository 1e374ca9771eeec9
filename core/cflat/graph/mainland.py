"""Which roads belong to the network proper, and which are cut off: islands, and one-way traps."""

import numpy as np

from cflat.graph.adjacency import Graph, owners, per_link
from cflat.graph.road_map import Mainland
from cflat.graph.spatial import BARRED, INBOUND, MAINLAND, NO_PART, OUTBOUND
from cflat.graph.splitting.unfold import connected_parts, reached_from
from cflat.graph.turn_graph import NO_EDGE, TurnGraph
from cflat.runtime.jit import Array, frozen

# Beside the longest strongly connected part, those count that have this share of its length and
# this many arcs.
LEAST_SHARE = 0.05
LEAST_ARCS = 2000
MINOR_ROADS = ("service",)
MINOR_SHARE = 0.01  # of its length counts for a minor arc, so that no car park outweighs its town


def find_mainland(graph: Graph, turns: TurnGraph, is_minor: Array | bool = False) -> Mainland:
    """Where most of the network is scattered or one-way, no part of it is preferred."""
    vertices, is_open = len(turns.first_out) - 1, turns.link_edge != NO_EDGE
    edges = owners(turns.first_out), turns.edge_head, turns.edge_link
    tail, head, link = (each[is_open[turns.edge_link]] for each in edges)
    counted_m = np.nan_to_num(graph.arc_length_m, nan=1.0) * np.where(is_minor, MINOR_SHARE, 1.0)
    length = per_link(graph, counted_m) + 1e-6  # so that links count even where all lengths are 0

    part = connected_parts(tail, head, vertices)
    inside = np.flatnonzero(part[tail] == part[head])
    inside = inside[np.unique(link[inside], return_index=True)[1]]  # each link once
    part_length, part_arcs = (
        np.bincount(part[tail[inside]], weights[link[inside]], vertices)[part]
        for weights in (length, np.diff(graph.first_arc))
    )
    longest = part_length.max()
    is_large = (part_length >= LEAST_SHARE * longest) & (part_arcs >= LEAST_ARCS)
    is_core = (is_large | (part_length == longest)) & (part_length > 0)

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
