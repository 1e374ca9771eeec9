"""Nested dissection: order the vertices so that each small separator comes after its two sides."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import owners
from cflat.graph.turn_graph import TurnGraph
from cflat.runtime.jit import Array, kernel
from cflat.search.hierarchy.ordering.coarsening import sorted_by
from cflat.search.hierarchy.ordering.flow_cutter import NONE
from cflat.search.hierarchy.ordering.reduction import reduce
from cflat.search.hierarchy.ordering.separators import cut_out, find_separator, spread
from cflat.search.hierarchy.shortcuts import (
    NO_PARENT,
    Neighbours,
    elimination_tree,
    most_shortcuts,
    neighbours,
)

STEP_VERTICES = 50_000  # in the cells that are split between two steps


class _Cells(NamedTuple):
    """A *cell* is a connected set of vertices that has yet to be split: a range of the order."""

    order: Array
    stack: Array  # each cell's start and end
    place: Array  # for `cut_out`


def rank_vertices(
    turns: TurnGraph, between_steps: Callable[[], object] = lambda: None
) -> Array | None:
    """Return None for a graph that is unlike roads. `between_steps` may wait, or raise."""
    tail, head, count = owners(turns.first_out), turns.edge_head, len(turns.first_out) - 1
    both = neighbours(np.append(tail, head), np.append(head, tail), count)
    eliminated, kept, core, weight = reduce(both, between_steps)
    order = dissect(core, weight, int((2 * most_shortcuts(turns)) ** 0.5), between_steps)
    if order is None:
        return None
    rank = np.empty(count, np.int32)
    rank[np.append(eliminated, kept[order])] = np.arange(count)
    between_steps()
    tail, head = rank[tail], rank[head]
    downward = neighbours(np.maximum(tail, head), np.minimum(tail, head), count)
    return _postorder(elimination_tree(downward))[rank]


def dissect(
    graph: Neighbours, weight: Array, widest: int, between_steps: Callable[[], object]
) -> Array | None:
    """Return the vertices in order, or None if a separator has more than `widest` of them."""
    order = np.arange(len(weight), dtype=np.int32)
    cells = _Cells(order, np.empty((len(order), 2), np.int32), np.full(len(order), NONE, np.int32))
    count = _add_components(graph, np.zeros(len(order), np.bool_), cells, 0, 0)
    while (count := _split_cells(graph, weight, cells, count, widest)) > 0:
        between_steps()
    return order if count == 0 else None


@kernel(allocates=True)
def _split_cells(graph: Neighbours, weight: Array, cells: _Cells, count: int, widest: int) -> int:
    """Split some of the cells on the stack. Return how many it then holds, or -1."""
    work = 0
    while count > 0 and work < STEP_VERTICES:
        count -= 1
        start, end = cells.stack[count, 0], cells.stack[count, 1]
        members, weights = cells.order[start:end], np.empty(end - start, np.int32)
        cell = cut_out(graph, members, cells.place)
        for index, vertex in enumerate(members):
            weights[index] = weight[vertex]
        is_cut = find_separator(cell, weights, widest)
        if not is_cut.any():
            return -1
        count, work = _add_components(cell, is_cut, cells, start, count), work + end - start
    return count


@kernel(allocates=True)
def _add_components(cell: Neighbours, is_cut: Array, cells: _Cells, start: int, count: int) -> int:
    """Sort a cell's range of the order by component, the separator last, and stack those.

    Within each, vertices stay in the order of their numbers, which keeps neighbours close.
    """
    size = len(is_cut)
    component, queue = np.empty(size, np.int32), np.empty(size, np.int32)
    for vertex in range(size):
        component[vertex] = size if is_cut[vertex] else NONE
    done = 0
    for vertex in range(size):
        if component[vertex] == NONE:
            component[vertex], queue[0] = 0, vertex
            found = spread(cell, component, queue, 1, size + 1)[1]
            for member in queue[:found]:
                component[member] = done
            if found > 2:
                cells.stack[count, 0], cells.stack[count, 1] = start + done, start + done + found
                count += 1
            done += found
    for index, vertex in enumerate(sorted_by(component)):
        queue[index] = cells.order[start + vertex]
    for index in range(size):
        cells.order[start + index] = queue[index]
    return count


@kernel(allocates=True)
def _postorder(parent: Array) -> Array:
    """Return new ranks with the same shortcuts, in which each subtree is a range.

    A rank comes just after its largest child, so a climb reads mostly consecutive memory.
    """
    count = len(parent)
    size, largest = np.zeros(count + 1, np.int32), np.empty(count + 1, np.int32)
    largest[:] = NONE  # the last place is NO_PARENT's
    for rank in range(count):
        size[rank] += 1
        size[parent[rank]] += size[rank]
        if largest[parent[rank]] == NONE or size[rank] > size[largest[parent[rank]]]:
            largest[parent[rank]] = rank
    new, free = np.empty(count + 1, np.int32), np.zeros(count + 1, np.int32)
    new[NO_PARENT] = count
    for rank in range(count - 1, -1, -1):
        if rank == largest[parent[rank]]:
            new[rank] = new[parent[rank]] - 1
        else:
            free[parent[rank]] += size[rank]
            new[rank] = free[parent[rank]] - 1
        free[rank] = new[rank] + 1 - size[rank]
    return new[:count]
