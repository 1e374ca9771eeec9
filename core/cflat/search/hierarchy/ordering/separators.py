"""Find a sparse separator of a connected cell, in time that grows in step with the cell.

A small cell is cut between its ends in several directions, as in InertialFlowCutter (Gottesbüren,
Hamann, Uhl and Wagner). The ends are found by counting hops, so a network needs no coordinates.
A large cell is coarsened first, and its best cuts are refined by flows in corridors around them.

A cut is given by its *near* side. The separator is the vertices next to that.
"""

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel, signed
from cflat.search.hierarchy.ordering.coarsening import coarsen, sorted_by, twins
from cflat.search.hierarchy.ordering.flow_cutter import NONE, Ends, FlowNetwork, sparsest_cut
from cflat.search.hierarchy.shortcuts import Neighbours

DIRECTIONS = ((1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (1, -2), (1, 2), (2, -1))
# Cells of up to so many vertices are cut in one direction, and in two. Larger ones are coarsened.
TINY_CELL, SMALL_CELL = 24, 2_000
END_SHARE = 0.05  # of a cell, at each end. Such small ends find a river that is off the middle.
CLUSTERS_PER_ROOT = 4  # times the square root of a cell's size
# Clusters have ragged borders, so a cut between them may be several times as wide as its separator.
MOST_RAGGEDNESS = 4
MOST_CLUSTER_DEGREE = 30  # on average. Those of roads have six neighbours, like areas of a plane.
RIVAL_SPARSITY = 1.5  # times the best coarse cut's, up to which others are refined too
# The shares of a cell on either side of a cut: to choose among rivals, and to improve the winner
NARROW_CORRIDOR, WIDE_CORRIDOR = 0.025, 0.25
# A wider corridor takes more searches to fill with flow, so in a huge cell it holds only so many
# vertices, times the square root of the cell's size.
CORRIDOR_PER_ROOT = 70
WIDE_ROUNDS, LEAST_GAIN = 3, 0.03
CELL_PIERCINGS, CORRIDOR_PIERCINGS = 64, 16  # each searches all of it


@kernel(allocates=True)
def find_separator(cell: Neighbours, weight: Array, widest: int) -> Array:
    """Mark its vertices, or none if the cell is unlike roads, or needs more than `widest`."""
    if len(weight) <= SMALL_CELL:
        is_near = _cut_directly(cell, weight, widest)
    else:
        is_near = _cut_coarsely(cell, weight, widest)
    is_cut = np.zeros(len(weight), np.bool_)
    for vertex in range(len(weight)):
        is_cut[vertex] = not is_near[vertex] and _is_on_border(cell, is_near, vertex)
    return is_cut


@kernel(allocates=True)
def cut_out(graph: Neighbours, members: Array, place: Array) -> Neighbours:
    """Return the graph among some vertices, numbered by their places. `place` is all NONE."""
    room = 0
    for index, vertex in enumerate(members):
        place[vertex], room = index, room + graph.first[vertex + 1] - graph.first[vertex]
    first, other, size = np.zeros(len(members) + 1, np.int32), np.empty(room, np.int32), 0
    for index, vertex in enumerate(members):
        for at in range(uint64(graph.first[vertex]), uint64(graph.first[vertex + 1])):
            other[uint64(size)] = place[uint64(graph.other[at])]
            size += other[uint64(size)] != NONE
        first[index + 1] = size
    for vertex in members:
        place[vertex] = NONE
    return Neighbours(first, other[:size])


@kernel()
def spread(cell: Neighbours, hops: Array, queue: Array, roots: int, room: int) -> tuple[int, int]:
    """Search breadth first from the head of the queue, among the vertices whose hops are NONE.

    Go no further than the roots' neighbours once `room` are reached. Return how many vertices of
    the queue were scanned, and how many it has.
    """
    done, size = 0, roots
    while done < size and (done < roots or size < room):
        vertex, done = uint64(queue[uint64(done)]), done + 1
        for at in range(uint64(cell.first[vertex]), uint64(cell.first[vertex + uint64(1)])):
            other = uint64(cell.other[at])
            if hops[other] == NONE:
                hops[other], queue[uint64(size)], size = hops[vertex] + 1, other, size + 1
    return done, size


@kernel(allocates=True)
def _cut_directly(cell: Neighbours, weight: Array, widest: int) -> Array:
    size, network, axes = len(weight), _split(cell, weight), _axes(cell)
    is_port_near, least = np.zeros(2 * size, np.bool_), np.inf
    end = 2 * max(int(END_SHARE * size), 1)
    for direction in range(1 if size <= TINY_CELL else 2):
        ends = Ends(_ports(_line(axes, direction)), end, end, CELL_PIERCINGS)
        least = sparsest_cut(network, ends, least, widest, is_port_near)
    is_near = np.zeros(size, np.bool_)
    for vertex in range(size):
        is_near[vertex] = is_port_near[2 * vertex + 1]
    return is_near


@kernel(allocates=True)
def _cut_coarsely(cell: Neighbours, weight: Array, widest: int) -> Array:
    size = len(weight)
    network, cluster = coarsen(cell, weight, int(CLUSTERS_PER_ROOT * np.sqrt(size)))
    if len(network.head) > MOST_CLUSTER_DEGREE * len(network.weight):
        return np.zeros(size, np.bool_)
    cuts, sparsities = _coarse_cuts(network, MOST_RAGGEDNESS * widest)
    best, least, bound = np.zeros(size, np.bool_), np.inf, RIVAL_SPARSITY * sparsities.min()
    for direction, sparsity in enumerate(sparsities):
        if sparsity < bound:
            is_near = np.zeros(size, np.bool_)
            for vertex in range(size):
                is_near[vertex] = cuts[direction, cluster[vertex]]
            found = _refine(cell, weight, is_near, NARROW_CORRIDOR, least, widest)
            if found < least:
                best, least = is_near, found
    share = min(WIDE_CORRIDOR, CORRIDOR_PER_ROOT / np.sqrt(size))
    for _ in range(WIDE_ROUNDS if least < np.inf else 0):
        before, least = least, _refine(cell, weight, best, share, least, widest)
        if least > (1 - LEAST_GAIN) * before:
            break
    return best


@kernel(allocates=True)
def _coarse_cuts(network: FlowNetwork, widest: int) -> tuple[Array, Array]:
    """Return each direction's cut and its sparsity, which is infinite unless it is a new rival."""
    count, axes = len(network.weight), _axes(Neighbours(network.first, network.head))
    cuts, sparsities = np.zeros((len(DIRECTIONS), count), np.bool_), np.empty(len(DIRECTIONS))
    sparsities[:], end = np.inf, max(int(END_SHARE * count), 1)
    for direction in range(len(DIRECTIONS)):
        ends = Ends(_line(axes, direction), end, end, count)
        bound = RIVAL_SPARSITY * sparsities.min()
        found = sparsest_cut(network, ends, bound, widest, cuts[direction])
        is_new = found < bound
        for earlier in sparsities:
            is_new &= found != earlier
        sparsities[direction] = found if is_new else np.inf
    return cuts, sparsities


@kernel(allocates=True)
def _refine(
    cell: Neighbours, weight: Array, is_near: Array, share: float, least: float, widest: int
) -> float:
    """Move a cut by up to a share of the cell either way, if that makes it sparser than `least`."""
    members, sources, sinks = _corridor(cell, is_near, int(share * len(weight)))
    place, weights = np.empty(len(weight), np.int32), np.empty(len(members), np.int32)
    place[:] = NONE
    corridor, line = cut_out(cell, members, place), np.empty(len(members), np.int32)
    for index, vertex in enumerate(members):
        place[vertex], weights[index], line[index] = index, weight[vertex], index
    for vertex in range(len(weight)):
        if place[vertex] == NONE:  # a terminal carries the weight of all that lies behind
            weights[0 if is_near[vertex] else -1] += weight[vertex]
    ends = Ends(_ports(line), 2 * sources, 2 * sinks, CORRIDOR_PIERCINGS)
    is_port_near = np.zeros(2 * len(members), np.bool_)
    found = sparsest_cut(_split(corridor, weights), ends, least, widest, is_port_near)
    if found < least:
        for index, vertex in enumerate(members):
            is_near[vertex] = is_port_near[2 * index + 1]
    return found


@kernel(allocates=True)
def _corridor(cell: Neighbours, is_near: Array, room: int) -> tuple[Array, int, int]:
    """Return the vertices around a cut from its near rim to its far one, and each rim's count."""
    size = len(is_near)
    hops, queues = np.empty(size, np.int32), np.empty((2, size), np.int32)
    near = near_roots = far_roots = 0
    for vertex in range(size):
        hops[vertex], near = NONE, near + is_near[vertex]
        if _is_on_border(cell, is_near, vertex):
            hops[vertex] = 0
            if is_near[vertex]:
                queues[0, near_roots], near_roots = vertex, near_roots + 1
            else:
                queues[1, far_roots], far_roots = vertex, far_roots + 1
    near_done, near_size = spread(cell, hops, queues[0], near_roots, min(room, near // 2))
    far_done, far_size = spread(cell, hops, queues[1], far_roots, min(room, (size - near) // 2))
    members = np.empty(near_size + far_size, np.int32)
    for at in range(len(members)):
        members[at] = queues[0, near_size - 1 - at] if at < near_size else queues[1, at - near_size]
    return members, max(near_size - near_done, 1), max(far_size - far_done, 1)


@kernel(inline=True)
def _is_on_border(cell: Neighbours, is_near: Array, vertex: int) -> bool:
    is_on_border = False
    for at in range(uint64(cell.first[vertex]), uint64(cell.first[vertex + 1])):
        is_on_border |= is_near[uint64(cell.other[at])] != is_near[vertex]
    return is_on_border


@kernel(allocates=True)
def _split(cell: Neighbours, weight: Array) -> FlowNetwork:
    """Give each vertex two *ports*: twice its number to enter it, and one more to leave.

    The arc between them takes one unit. An edge takes two, so that a cut prefers vertices.
    """
    size, arcs, back = len(weight), 2 * (len(weight) + len(cell.other)), twins(cell)
    first, weights = np.empty(2 * size + 1, np.int32), np.empty(2 * size, np.int32)
    head, twin = np.empty(arcs, np.int32), np.empty(arcs, np.int32)
    capacity = np.zeros(arcs, np.int32)
    for vertex in range(size):
        start, end = cell.first[vertex], cell.first[vertex + 1]
        enter, leave = 2 * (vertex + start), 2 * vertex + start + end + 1
        first[2 * vertex], first[2 * vertex + 1] = enter, leave
        weights[2 * vertex] = weights[2 * vertex + 1] = weight[vertex]
        head[enter], twin[enter], capacity[enter] = 2 * vertex + 1, leave, 1
        head[leave], twin[leave] = 2 * vertex, enter
        for at in range(start, end):
            other = cell.other[at]
            arc, opposite = leave + 1 + at - start, 2 * other + cell.first[other] + 1 + back[at]
            head[arc], twin[arc], capacity[arc] = 2 * other, opposite, 2
            head[opposite], twin[opposite] = 2 * vertex + 1, arc
    first[-1] = arcs
    return FlowNetwork(first, weights, head, twin, capacity)


@kernel(allocates=True)
def _ports(vertices: Array) -> Array:
    ports = np.empty(2 * len(vertices), np.int32)
    for port in range(len(ports)):
        ports[port] = 2 * vertices[port >> 1] + (port & 1)
    return ports


@kernel(allocates=True)
def _axes(cell: Neighbours) -> Array:
    """Count hops from two vertices that are far apart, and from two more across their line."""
    size = len(cell.first) - 1
    hops, queue, corner = np.empty((4, size), np.int32), np.empty(size, np.int32), 0
    for search in range(5):
        row = max(search - 1, 0)  # the first search only finds a corner
        hops[row] = NONE
        hops[row, corner], queue[0] = 0, corner
        spread(cell, hops[row], queue, 1, size)
        corner, furthest = signed(queue[size - 1]), 0
        for vertex in range(size if row == 1 else 0):
            if min(hops[0, vertex], hops[1, vertex]) > furthest:
                corner, furthest = vertex, min(hops[0, vertex], hops[1, vertex])
    return hops


@kernel(allocates=True)
def _line(axes: Array, direction: int) -> Array:
    """Return the vertices in order along one of the DIRECTIONS."""
    (east, north), along = DIRECTIONS[direction], np.empty(axes.shape[1], np.int32)
    for vertex in range(len(along)):
        along[vertex] = east * (axes[0, vertex] - axes[1, vertex])
        along[vertex] += north * (axes[2, vertex] - axes[3, vertex])
    return sorted_by(along)
