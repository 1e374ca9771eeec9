"""The large parts of a turn graph in which every vertex leads to every other."""

import numpy as np

from cflat.graph.adjacency import Graph, per_link
from cflat.graph.splitting.unfold import Edges
from cflat.runtime.jit import Array

# Beside the longest strongly connected part, those count that have this share of its length and
# this many arcs.
LEAST_SHARE = 0.05
LEAST_ARCS = 2000
MINOR_SHARE = 0.01  # of its length counts for a minor arc, so that no car park outweighs its town


def counted_lengths(graph: Graph, is_minor: Array | bool) -> Array:
    """Per link. `is_minor` is per arc."""
    counted_m = np.nan_to_num(graph.arc_length_m, nan=1.0) * np.where(is_minor, MINOR_SHARE, 1.0)
    return per_link(graph, counted_m) + 1e-6  # so that links count even where all lengths are 0


def find_cores(graph: Graph, edges: Edges, length: Array, island: Array | None = None) -> Array:
    """Mark their vertices. Given each vertex's `island`, every island's longest part counts."""
    part, tail, link = edges.parts(), edges.tail, edges.link
    inside = part[tail] == part[edges.head]
    link_part = np.full(len(length), -1, np.int32)
    link_part[link[inside][::-1]] = part[tail[inside]][::-1]  # each link once, by its first edge
    links = np.flatnonzero(link_part >= 0)
    part_length, part_arcs = (
        np.bincount(link_part[links], weights[links], len(part))[part]
        for weights in (length, np.diff(graph.first_arc))
    )
    island, longest = np.zeros_like(part) if island is None else island, np.zeros(len(part))
    np.maximum.at(longest, island, part_length)
    is_large = (part_length >= LEAST_SHARE * longest.max()) & (part_arcs >= LEAST_ARCS)
    return (is_large | (part_length == longest[island])) & (part_length > 0)
