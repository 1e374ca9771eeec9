"""Nested dissection: order the vertices so that each small separator comes after its two sides.

Separators are minimum cuts between the two ends of a cell, as in Schild and Sommer's inertial flow.
The ends are found by counting hops, so a network needs no coordinates.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel, signed

# The shares of a cell that are tried as each end. Small ones find a river that is off the middle.
END_SHARES = (0.1, 0.25, 0.4)
SMALL_CELL = 64  # up to which one direction is tried, and not four
NONE, SOURCE = -1, -2


class Neighbours(NamedTuple):
    """An undirected graph."""

    first: Array
    other: Array


class _Flow(NamedTuple):
    """Paths that share no vertex. A *port* is twice a vertex to enter it, and one more to leave."""

    before: Array  # per vertex, where its path comes from: a vertex, SOURCE or NONE
    came_from: Array  # per port, in the last search
    root: Array
    queue: Array


def dissect(graph: Neighbours, widest: int) -> Array | None:
    """Return the vertices in order, or None if a separator has more than `widest` of them."""
    order = np.arange(len(graph.first) - 1, dtype=np.int32)
    place = np.full(len(order), NONE, np.int32)
    cells = np.empty((len(order) + 1, 2), np.int32)
    count = _begin(graph, order, place, cells)
    while count > 0:  # in slices, so that Ctrl-C works
        count = _split_cells(graph, order, place, cells, count, widest)
    return order if count == 0 else None


@kernel(allocates=True)
def _begin(graph: Neighbours, order: Array, place: Array, cells: Array) -> int:
    """Put first the trees that hang on the rest, leaves first. They need no shortcut."""
    degree = graph.first[1:] - graph.first[:-1]
    is_peeled, peeled = np.zeros(len(order), np.bool_), 0
    for start in range(len(order)):
        vertex = start
        while degree[vertex] == 1 and not is_peeled[vertex]:
            is_peeled[vertex], order[peeled], peeled = True, vertex, peeled + 1
            for other in graph.other[graph.first[vertex] : graph.first[vertex + 1]]:
                if not is_peeled[other]:
                    vertex = signed(other)
            degree[vertex] -= 1
    end = peeled
    for vertex in range(len(order)):
        if not is_peeled[vertex]:
            order[end], end = vertex, end + 1
    core = _cut_out(graph, order[peeled:], place)
    return _add_components(core, np.zeros(end - peeled, np.bool_), order, peeled, cells, 0)


@kernel(allocates=True)
def _split_cells(
    graph: Neighbours, order: Array, place: Array, cells: Array, count: int, widest: int
) -> int:
    """Split some of the cells on the stack. Return how many it then holds, or -1."""
    work = 0
    while count > 0 and work < 100_000:
        count -= 1
        start, end = cells[count, 0], cells[count, 1]
        cell = _cut_out(graph, order[start:end], place)
        is_cut = _separator(cell, widest)
        if not is_cut.any():
            return -1
        count, work = _add_components(cell, is_cut, order, start, cells, count), work + end - start
    return count


@kernel(allocates=True)
def _cut_out(graph: Neighbours, members: Array, place: Array) -> Neighbours:
    """Return the graph among some vertices, which are numbered by their places."""
    room = 0
    for index, vertex in enumerate(members):
        place[vertex], room = index, room + graph.first[vertex + 1] - graph.first[vertex]
    first, other, size = np.zeros(len(members) + 1, np.int32), np.empty(room, np.int32), 0
    for index, vertex in enumerate(members):
        for at in range(graph.first[vertex], graph.first[vertex + 1]):
            other[size] = place[graph.other[at]]
            size += other[size] != NONE
        first[index + 1] = size
    for vertex in members:
        place[vertex] = NONE
    return Neighbours(first, other)


@kernel(allocates=True)
def _add_components(
    cell: Neighbours, is_cut: Array, order: Array, start: int, cells: Array, count: int
) -> int:
    """Sort a cell's range of the order by component, the separator last, and stack those."""
    members, hops = order[start : start + len(is_cut)].copy(), np.empty(len(is_cut), np.int32)
    queue, size = np.empty(len(members), np.int32), 0
    for vertex in range(len(members)):
        hops[vertex] = 0 if is_cut[vertex] else NONE
    for vertex in range(len(members)):
        if hops[vertex] == NONE:
            found = _spread(cell, vertex, hops, queue[size:])
            if found > 2:
                cells[count, 0], cells[count, 1] = start + size, start + size + found
                count += 1
            size += found
    for vertex in range(len(members)):
        if is_cut[vertex]:
            queue[size], size = vertex, size + 1
    for index in range(size):
        order[start + index] = members[queue[index]]
    return count


@kernel()
def _spread(cell: Neighbours, root: int, hops: Array, queue: Array) -> int:
    """Search breadth first among the vertices whose hops are NONE. Return how many are reached."""
    hops[root], queue[0], done, size = 0, root, 0, 1
    while done < size:
        vertex, done = uint64(queue[uint64(done)]), done + 1
        for at in range(cell.first[vertex], cell.first[vertex + uint64(1)]):
            other = uint64(cell.other[uint64(at)])
            if hops[other] == NONE:
                hops[other], queue[uint64(size)], size = hops[vertex] + 1, other, size + 1
    return size


@kernel(allocates=True)
def _separator(cell: Neighbours, widest: int) -> Array:
    """Mark the sparsest cut that is found, unless all are too wide."""
    size = len(cell.first) - 1
    ports = np.empty((3, 2 * size), np.int32)
    flow = _Flow(np.empty(size, np.int32), ports[0], ports[1], ports[2])
    is_cut, least = np.zeros(size, np.bool_), np.inf
    hops, along = _hops_from_corners(cell, flow.queue), np.empty(size, np.int32)
    for east, north in ((1, 0), (0, 1), (1, 1), (1, -1)):
        for vertex in range(size):
            along[vertex] = east * (hops[0, vertex] - hops[1, vertex])
            along[vertex] += north * (hops[2, vertex] - hops[3, vertex])
        line, place = _sort(along)
        flow.before[:], width = NONE, 0
        for share in END_SHARES:
            ends, added = max(int(share * size), 1), 1
            most = min(least * size * size / 4, widest)
            while added > 0 and width <= most:
                added = _augment(cell, flow, line[:ends], place, size - ends)
                width += added
            if width > most:
                break
            near = width / 2
            for vertex in range(size):
                near += flow.came_from[2 * vertex + 1] != NONE
            if width / (near * (size - near)) < least:
                least = width / (near * (size - near))
                for vertex in range(size):
                    enters, leaves = flow.came_from[2 * vertex], flow.came_from[2 * vertex + 1]
                    is_cut[vertex] = enters != NONE and leaves == NONE
        if size <= SMALL_CELL:
            break
    return is_cut


@kernel(allocates=True)
def _hops_from_corners(cell: Neighbours, queue: Array) -> Array:
    """Count from two vertices that are far apart, and from two more across their line."""
    size = len(cell.first) - 1
    hops, corner = np.full((4, size), NONE, np.int32), size - 1  # a search has come there last
    for row in range(4 if size > SMALL_CELL else 2):
        _spread(cell, corner, hops[row], queue)
        corner, furthest = signed(queue[size - 1]), 0
        for vertex in range(size if row == 1 else 0):
            if min(hops[0, vertex], hops[1, vertex]) > furthest:
                corner, furthest = vertex, min(hops[0, vertex], hops[1, vertex])
    return hops


@kernel(allocates=True)
def _sort(keys: Array) -> tuple[Array, Array]:
    """Return the vertices in order of some small numbers, and each one's place among them."""
    lowest = keys.min()
    first = np.zeros(keys.max() - lowest + 2, np.int32)
    for key in keys:
        first[key - lowest + 1] += 1
    for key in range(1, len(first)):
        first[key] += first[key - 1]
    line, place = np.empty_like(keys), np.empty_like(keys)
    for vertex, key in enumerate(keys):
        place[vertex], line[first[key - lowest]] = first[key - lowest], vertex
        first[key - lowest] += 1
    return line, place


@kernel()
def _augment(cell: Neighbours, flow: _Flow, sources: Array, place: Array, first_sink: int) -> int:
    """Grow a tree from each source, and add a path for each that finds a sink. Return how many."""
    before, came_from, root, queue = flow
    came_from[:] = NONE
    for index, source in enumerate(sources):
        came_from[2 * source], root[2 * source], queue[index] = SOURCE, 2 * source, 2 * source
    done, size, added = 0, len(sources), 0
    while done < size:
        port, done = signed(queue[uint64(done)]), done + 1
        vertex, tree = uint64(port >> 1), root[uint64(port)]
        if root[uint64(tree)] == NONE:
            continue
        if port & 1 == 0:
            if before[vertex] != SOURCE:
                onward = port + 1 if before[vertex] == NONE else 2 * before[vertex] + 1
                size = _visit(flow, size, port, onward)
        elif place[vertex] < first_sink:
            for at in range(cell.first[vertex], cell.first[vertex + uint64(1)]):
                size = _visit(flow, size, port, 2 * cell.other[uint64(at)])
            size = _visit(flow, size, port, port - 1)
        else:
            root[tree], added = NONE, added + 1
            while port != SOURCE:
                last = signed(came_from[port])
                if port & 1 == 0:
                    is_undone = last == port + 1
                    before[port >> 1] = (
                        SOURCE if last == SOURCE else NONE if is_undone else last >> 1
                    )
                port = last
    return added


@kernel(inline=True)
def _visit(flow: _Flow, size: int, port: int, onward: int) -> int:
    if flow.came_from[uint64(onward)] != NONE:
        return size
    flow.came_from[uint64(onward)], flow.root[uint64(onward)] = port, flow.root[uint64(port)]
    flow.queue[uint64(size)] = onward
    return size + 1
