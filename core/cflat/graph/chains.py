"""Find the chains: stretches of road on which the only way to go is on."""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.runtime.jit import Array, kernel


class Chains(NamedTuple):
    """The arcs chain by chain, in order of the chains' tails, with the nodes numbered anew."""

    nodes: Array  # per new number, the old one; junctions come first
    number: Array  # per old number, the new one
    junction_count: int
    first_arc: Array  # per chain and one more
    # Per arc
    arcs: Array  # its old number
    tail: Array
    head: Array


def contract(tail: Array, head: Array, order: Array, kept: Array, kind: Array) -> Chains:
    """Number the nodes in the given order, junctions first.

    The `kept` nodes are junctions in any case, and so are those where the `kind` of arc changes.
    """
    is_junction, next_arc = _find_chains(tail, head, len(order), kept, kind)
    nodes = order[np.argsort(~is_junction[order], kind="stable")].astype(np.int32)
    number = np.empty_like(nodes)
    number[nodes] = np.arange(len(nodes), dtype=np.int32)
    openers = np.flatnonzero(is_junction[tail])
    openers = openers[np.argsort(number[tail[openers]], kind="stable")]
    arcs, first_arc = _follow_chains(openers, next_arc)
    junctions = int(is_junction.sum())
    return Chains(nodes, number, junctions, first_arc, arcs, number[tail[arcs]], number[head[arcs]])


def _find_chains(
    tail: Array, head: Array, node_count: int, kept: Array, kind: Array
) -> tuple[Array, Array]:
    """Return whether each node is a junction, and for each arc the one that continues it."""
    in_degree = np.bincount(head, minlength=node_count).astype(np.int32)
    out_degree = np.bincount(tail, minlength=node_count).astype(np.int32)
    nodes = np.flatnonzero((in_degree == out_degree) & (in_degree >= 1) & (in_degree <= 2))
    nodes = nodes.astype(np.int32)
    # On a one-way road, a and b are the same arc.
    in_a, in_b = _outer_arcs(head, tail, in_degree, nodes)
    out_a, out_b = _outer_arcs(tail, head, out_degree, nodes)
    one_way = (in_a == in_b) & (tail[in_a] != head[out_a])
    two_way = (tail[in_a] == head[out_a]) & (tail[in_b] == head[out_b]) & (tail[in_a] != tail[in_b])
    inner = (one_way | two_way) & (tail[in_a] != nodes) & (tail[in_b] != nodes)
    inner &= (kind[in_a] == kind[out_b]) & (kind[in_b] == kind[out_a]) & ~np.isin(nodes, kept)

    is_junction = np.ones(node_count, bool)
    is_junction[nodes[inner]] = False
    next_arc = np.full(len(tail), NO_ARC, np.int32)
    next_arc[in_a[inner]] = out_b[inner]
    next_arc[in_b[inner]] = out_a[inner]
    _break_rings(np.array(tail, np.int32), next_arc, is_junction)
    next_arc[is_junction[head]] = NO_ARC
    return is_junction, next_arc


@kernel(allocates=True)
def _follow_chains(openers: Array, next_arc: Array) -> tuple[Array, Array]:
    """Return all arcs, chain after chain, and where each chain starts among them."""
    order = np.empty(len(next_arc), np.int32)
    first_arc = np.zeros(len(openers) + 1, np.int32)
    count = 0
    for chain, arc in enumerate(openers):
        while arc != NO_ARC:
            order[count] = arc
            count += 1
            arc = next_arc[arc]
        first_arc[chain + 1] = count
    return order, first_arc


def _outer_arcs(near: Array, far: Array, degree: Array, nodes: Array) -> tuple[Array, Array]:
    """Return each node's arcs to its lowest and its highest neighbour."""
    by_node = np.argsort(near.astype(np.int64) << 32 | far, kind="stable").astype(np.int32)
    end = np.cumsum(degree)[nodes]
    return by_node[end - degree[nodes]], by_node[end - 1]


@kernel(allocates=True)
def _break_rings(tail: Array, next_arc: Array, is_junction: Array) -> None:
    """Give a junction to each ring road that has none."""
    seen = np.zeros(len(tail), np.bool_)
    for first in range(len(tail)):
        arc, has_junction = first, False
        while arc != NO_ARC and not seen[arc]:
            seen[arc] = True
            has_junction |= is_junction[tail[arc]]
            arc = next_arc[arc]
            if arc == first and not has_junction:
                is_junction[tail[first]] = True
