"""The shortcuts that an order needs under any travel times: a customizable contraction hierarchy.

After Dibbelt, Strasser and Wagner. Vertices go by their *ranks* in the order. A *shortcut* joins
two ranks in both directions and belongs to the lower. Any two ranks that one has shortcuts to have
a shortcut too, so all are its ancestors in the *elimination tree*, where the lowest is its parent.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.adjacency import offsets, owners
from cflat.graph.turn_graph import TurnGraph
from cflat.runtime.jit import Array, frozen, kernel

UP, DOWN = 0, 1
NO_PARENT = LOOP = -1
# Roads need two to ten shortcuts for each edge. A graph that needs far more has no hierarchy.
ROOM_PER_EDGE = 40


class Neighbours(NamedTuple):
    """Each vertex's are `other[first[vertex] : first[vertex + 1]]`."""

    first: Array
    other: Array


class Shortcuts(NamedTuple):
    # Per rank, and one more
    first: Array
    first_below: Array
    head: Array  # per shortcut, rising within each rank's
    below: Array  # per rank, the shortcuts that lead up to it, and where their owners' end
    edge_place: Array  # per edge, twice its shortcut plus its direction, or LOOP


def find_shortcuts(turns: TurnGraph, rank: Array) -> Shortcuts | None:
    """Return None if there are too many."""
    tail, head = rank[owners(turns.first_out)], rank[turns.edge_head]
    edges = neighbours(np.maximum(tail, head), np.minimum(tail, head), len(rank))
    parent, first = elimination_tree(edges), np.zeros(len(rank) + 1, np.int32)
    nothing = np.empty(0, np.int32)
    first_below = _follow_tree(edges, parent, most_shortcuts(turns), first[1:], nothing, nothing)
    if first_below[-1] < 0:
        return None
    first = np.cumsum(first, dtype=np.int32)
    heads, below = np.empty(first[-1], np.int32), np.empty((first[-1], 2), np.int32)
    _follow_tree(edges, parent, most_shortcuts(turns), first[:-1].copy(), heads, below.reshape(-1))
    below[:, 1] = first[below[:, 1] + 1]
    return frozen(Shortcuts(first, first_below, heads, below, _places(first, heads, tail, head)))


def parents(shortcuts: Shortcuts) -> Array:
    lowest = np.append(shortcuts.head, np.int32(NO_PARENT))[shortcuts.first[:-1]]
    return np.where(np.diff(shortcuts.first) > 0, lowest, np.int32(NO_PARENT))


def most_shortcuts(turns: TurnGraph) -> int:
    return min(ROOM_PER_EDGE * len(turns.edge_head) + 1024, 1 << 30)


def neighbours(tail: Array, head: Array, count: int) -> Neighbours:
    """Leave out loops, and all but one of parallel edges."""
    pairs = np.sort((tail.astype(np.int64) << 32 | head)[tail != head])
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    return Neighbours(offsets(pairs >> 32, count), pairs.astype(np.int32))


@kernel(allocates=True)
def elimination_tree(edges: Neighbours) -> Array:
    """Take each rank's edges to lower ones, and hang the trees that they lead to below it."""
    parent = np.full(len(edges.first) - 1, NO_PARENT, np.int32)
    ancestor = parent.copy()
    for rank in range(len(parent)):
        for lower in edges.other[edges.first[rank] : edges.first[rank + 1]]:
            while ancestor[lower] != NO_PARENT and ancestor[lower] != rank:
                ancestor[lower], lower = rank, ancestor[lower]
            parent[lower] = rank if ancestor[lower] == NO_PARENT else parent[lower]
            ancestor[lower] = rank
    return parent


@kernel(allocates=True)
def _follow_tree(
    edges: Neighbours, parent: Array, room: int, end: Array, head: Array, below: Array
) -> Array:
    """A rank has a shortcut from each on the tree's paths from its lower neighbours up to it.

    Count them in each owner's `end`, and write them there unless `head` is empty. Return
    `first_below`, which ends in -1 if they outgrow the room.
    """
    seen_by, first_below = np.full(len(parent), -1, np.int32), np.zeros(len(parent) + 1, np.int32)
    count, first_below[-1] = 0, -1
    for rank in range(len(parent)):
        seen_by[rank] = rank
        for lower in edges.other[edges.first[rank] : edges.first[rank + 1]]:
            while seen_by[uint64(lower)] != rank:
                if len(head) > 0:
                    head[end[lower]] = rank
                    below[2 * count], below[2 * count + 1] = end[lower], lower
                seen_by[uint64(lower)], count = rank, count + 1
                end[uint64(lower)] += 1
                lower = parent[uint64(lower)]
        if count > room:
            break
        first_below[rank + 1] = count
    return first_below


@kernel(allocates=True)
def _places(first: Array, heads: Array, edge_tail: Array, edge_head: Array) -> Array:
    places = np.full(len(edge_tail), LOOP, np.int32)
    for edge, tail in enumerate(edge_tail):
        lower, upper = min(tail, edge_head[edge]), max(tail, edge_head[edge])
        if lower != upper:
            shortcut = first[lower]
            while heads[shortcut] != upper:
                shortcut += 1
            places[edge] = 2 * shortcut + (UP if tail == lower else DOWN)
    return places
