"""Dead ends: trees of roads that one edge enters. No search need go in, as it has no choice there.

A search may still start in one. The edges that lead out stay, so it labels the way out as usual.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.turn_graph import NO_EDGE, NO_SLOT, TurnGraph
from cflat.runtime.jit import Array, kernel, signed


class DeadEnds(NamedTuple):
    """The edges into dead ends' vertices, each after the one into its tail."""

    edge: Array
    tail: Array
    head: Array
    slot: Array


def find_dead_ends(turns: TurnGraph) -> DeadEnds:
    edges = _peel(turns)[::-1].copy()
    heads, slots = turns.edge_head[edges], turns.edge_slot[edges]
    return DeadEnds(edges, turns.in_tail[turns.first_in[heads] + slots], heads, slots)


@kernel()
def enter_dead_ends(dead_ends: DeadEnds, root: int, slots: Array) -> None:
    """Complete a tree's slots, per vertex, where it reaches a dead end's mouth."""
    for index, tail in enumerate(dead_ends.tail):
        head = dead_ends.head[index]
        if (slots[tail] != NO_SLOT or tail == root) and slots[head] == NO_SLOT and head != root:
            slots[head] = dead_ends.slot[index]


@kernel(allocates=True)
def _peel(turns: TurnGraph) -> Array:
    """Return the edges into dead ends, from their far ends inward."""
    is_peeled = np.zeros(len(turns.first_out) - 1, np.bool_)
    edges, count = np.empty(len(is_peeled), np.int32), 0
    for start in range(len(is_peeled)):
        vertex = start
        while not is_peeled[vertex]:
            entry = _only_way_in(turns, is_peeled, vertex)
            if entry == NO_EDGE:
                break
            is_peeled[vertex], edges[count] = True, turns.in_edge[entry]
            vertex = signed(turns.in_tail[entry])
            count += 1
    return edges[:count]


@kernel(inline=True)
def _only_way_in(turns: TurnGraph, is_peeled: Array, vertex: int) -> int:
    """Return the place in `in_edge` of a vertex's one edge in, if it leads nowhere but back."""
    entry = NO_EDGE
    for index in range(turns.first_in[vertex], turns.first_in[vertex + 1]):
        if turns.in_tail[index] != vertex and not is_peeled[turns.in_tail[index]]:
            if entry != NO_EDGE:
                return NO_EDGE
            entry = index
    if entry != NO_EDGE:
        for head in turns.edge_head[turns.first_out[vertex] : turns.first_out[vertex + 1]]:
            if head != vertex and head != turns.in_tail[entry] and not is_peeled[head]:
                return NO_EDGE
    return entry
