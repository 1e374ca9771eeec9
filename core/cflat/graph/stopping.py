"""What speaks against a stop on an arc."""

import numpy as np

from cflat.graph.adjacency import Graph
from cflat.graph.ways import ArcWays, Trait, Ways
from cflat.runtime.jit import Array

# Bits, and part of the store format. Every way to the arc, or from it, takes a private road.
TUNNEL, MOTORWAY, PRIVATE_WAY_IN, PRIVATE_WAY_OUT = 1, 2, 4, 8
U_TURN = 16  # on a one-way road: every way to it, or from it, turns round
NO_STOPPING, PRIVATE = TUNNEL | MOTORWAY, PRIVATE_WAY_IN | PRIVATE_WAY_OUT


def arc_stopping(graph: Graph, ways: Ways | None, arc_ways: ArcWays | None, links: Array) -> Array:
    """`links` has each link's bits for privacy and U-turns."""
    bits = links[graph.arc_link]
    if ways and arc_ways:
        is_motorway = ways.are_of_class(lambda name: name.startswith("motorway"))
        is_motorway |= ways.traits & Trait.MOTORROAD != 0
        is_tunnel = ways.traits & Trait.TUNNEL != 0
        bits = bits | (TUNNEL * is_tunnel | MOTORWAY * is_motorway)[arc_ways.way]
    return bits.astype(np.uint8)


def node_privacy(graph: Graph, stopping: Array, is_open_link: Array) -> Array:
    """A node has a private way in if all open arcs into it do, and likewise a private way out."""
    bits = np.zeros(len(graph.first_out) - 1 + len(graph.inner_arcs), np.uint8)
    if (stopping & PRIVATE).any():
        is_open = is_open_link[graph.arc_link]
        for bit, ends in (PRIVATE_WAY_IN, graph.arc_head), (PRIVATE_WAY_OUT, graph.arc_tail):
            has_bit = stopping & bit != 0
            bits[ends[is_open & has_bit]] |= bit
            bits[ends[is_open & ~has_bit]] &= PRIVATE ^ bit
    return bits
