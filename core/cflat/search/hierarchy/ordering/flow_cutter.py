"""Hamann and Strasser's FlowCutter: ever more balanced minimum cuts, from one growing flow.

Each side has *terminals*, and *reaches* the nodes that the residual network joins to them. Once the
flow is maximal, the lighter side makes terminals of all that it reaches, and *pierces* its cut with
one more. A cut's *sparsity* is its width over the product of its sides' weights, to the power of
1.25. That little more balance makes elimination trees shallower.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel, signed

SOURCES, SINKS = 0, 1
NONE, TERMINAL = -1, -2
# A side's counts. Its queue begins with the terminals, and those with ones that lead nowhere new.
CLOSED, TERMINALS, REACHED, FRONTIER, TERMINAL_WEIGHT, WEIGHT = range(6)


class FlowNetwork(NamedTuple):
    first: Array  # per node, and one more
    weight: Array  # per node
    # Per arc
    head: Array
    twin: Array  # the opposite arc
    capacity: Array


class Ends(NamedTuple):
    line: Array  # all nodes, from the sources' end to the sinks'
    sources: int
    sinks: int
    piercings: int  # at most, of those that widen the cut


class _Flow(NamedTuple):
    # A row for each side
    residual: Array  # per arc; the sinks search against the flow, so theirs is the twin's
    came_by: Array  # per node: an arc, TERMINAL or NONE
    queue: Array
    frontier: Array  # nodes just beyond the terminals
    counts: Array
    # Per node
    root: Array  # of its tree in the last search
    place: Array  # in the line


@kernel(allocates=True)
def sparsest_cut(
    network: FlowNetwork, ends: Ends, least: float, widest: int, is_near: Array
) -> float:
    """Mark the sources' side of a cut that is sparser than `least`. Return the least sparsity."""
    flow, total = _new_flow(network, ends), 0.0
    for weight in network.weight:
        total += weight
    counts, side, width, added, left = flow.counts, SOURCES, 0, 0, ends.piercings
    while True:
        while width + added <= widest:
            more = _search(network, flow, side)
            if more == 0:
                break
            added += more
            side = 1 - side if width == 0 else side  # the first flow is found sooner by turns
        width += added
        if width > widest:
            return least
        if added > 0:
            _search(network, flow, 1 - side)
        side = SOURCES if counts[SOURCES, WEIGHT] <= counts[SINKS, WEIGHT] else SINKS
        _close(network, flow, side)
        node, added = _piercing_node(flow, side), 0
        if node == NONE or flow.came_by[1 - side, node] != NONE:  # the next cut is wider
            for each in range(2):
                sparsity = _sparsity(width, counts[each, WEIGHT], total)
                if sparsity < least:
                    least = sparsity
                    for other in range(len(is_near)):
                        is_near[other] = (flow.came_by[each, other] != NONE) == (each == SOURCES)
            most = min(total / 2, total - counts[1 - side, TERMINAL_WEIGHT])
            if node == NONE or left == 0 or _sparsity(width + 1, most, total) >= least:
                return least
            added, left = _augment(network, flow, 1 - side, flow.came_by[1 - side, node]), left - 1
        _add_terminal(network, flow, side, node)


@kernel(inline=True)
def _sparsity(width: int, weight: float, total: float) -> float:
    """Square roots are rounded alike on all machines, and other powers are not."""
    product = weight * (total - weight)
    return float(width / (product * np.sqrt(np.sqrt(product))))


@kernel(allocates=True)
def _new_flow(network: FlowNetwork, ends: Ends) -> _Flow:
    nodes, arcs = len(network.weight), len(network.head)
    flow = _Flow(
        np.empty((2, arcs), np.int32),
        np.empty((2, nodes), np.int32),
        np.empty((2, nodes), np.int32),
        np.empty((2, arcs), np.int32),
        np.zeros((2, WEIGHT + 1), np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
    )
    for arc in range(arcs):
        flow.residual[SOURCES, arc] = network.capacity[arc]
        flow.residual[SINKS, arc] = network.capacity[uint64(network.twin[arc])]
    for place, node in enumerate(ends.line):
        flow.place[node] = place
        flow.came_by[SOURCES, node] = flow.came_by[SINKS, node] = NONE
        if place < ends.sources or place >= nodes - ends.sinks:
            _add_terminal(network, flow, SOURCES if place < ends.sources else SINKS, node)
    return flow


@kernel()
def _add_terminal(network: FlowNetwork, flow: _Flow, side: int, node: int) -> None:
    counts = flow.counts[side]
    flow.came_by[side, node], flow.queue[side, counts[TERMINALS]] = TERMINAL, node
    counts[TERMINALS] = counts[REACHED] = counts[TERMINALS] + 1
    counts[TERMINAL_WEIGHT] += network.weight[node]


@kernel()
def _search(network: FlowNetwork, flow: _Flow, side: int) -> int:
    """Grow a tree from each open terminal, and augment along each that meets the other side.

    Return the flow that was added. If there is none, the trees are all that the side reaches.
    """
    counts, queue, root = flow.counts[side], flow.queue[side], flow.root
    came_by, residual, theirs = flow.came_by[side], flow.residual[side], flow.came_by[1 - side]
    done, size = signed(counts[CLOSED]), signed(counts[TERMINALS])
    for at in range(size, counts[REACHED]):
        came_by[uint64(queue[uint64(at)])] = NONE
    for at in range(done, size):
        root[queue[at]] = queue[at]
    weight, added = signed(counts[TERMINAL_WEIGHT]), 0
    while done < size:
        node, done = uint64(queue[uint64(done)]), done + 1
        tree = uint64(root[node])
        if root[tree] == NONE:
            continue
        for arc in range(uint64(network.first[node]), uint64(network.first[node + uint64(1)])):
            head = uint64(network.head[arc])
            if (residual[arc] > 0) & (came_by[head] == NONE):
                if theirs[head] == TERMINAL:
                    root[tree], added = NONE, added + _augment(network, flow, side, signed(arc))
                    break
                came_by[head], root[head], queue[uint64(size)] = arc, tree, head
                weight, size = weight + network.weight[head], size + 1
    counts[REACHED], counts[WEIGHT] = size, weight
    return added


@kernel()
def _augment(network: FlowNetwork, flow: _Flow, side: int, last_arc: int) -> int:
    """Send as much as fits along a side's tree, up to the end of an arc. Return how much."""
    ours, theirs, came_by = flow.residual[side], flow.residual[1 - side], flow.came_by[side]
    arc, amount = last_arc, ours[last_arc]
    while arc != TERMINAL:
        arc, amount = came_by[network.head[network.twin[arc]]], min(amount, ours[arc])
    arc = last_arc
    while arc != TERMINAL:
        twin = network.twin[arc]
        ours[arc] = theirs[twin] = ours[arc] - amount
        ours[twin] = theirs[arc] = ours[twin] + amount
        arc = came_by[network.head[twin]]
    return signed(amount)


@kernel()
def _close(network: FlowNetwork, flow: _Flow, side: int) -> None:
    """Make terminals of all that a side reaches, and note the nodes across its cut."""
    counts, came_by = flow.counts[side], flow.came_by[side]
    for at in range(counts[CLOSED], counts[REACHED]):
        node = uint64(flow.queue[side, at])
        came_by[node] = TERMINAL
        for arc in range(uint64(network.first[node]), uint64(network.first[node + uint64(1)])):
            head = network.head[arc]
            if came_by[uint64(head)] == NONE:
                along_flow = signed(arc) if side == SOURCES else signed(network.twin[arc])
                flow.frontier[side, counts[FRONTIER]] = head
                counts[FRONTIER] += network.capacity[along_flow] > 0
    counts[CLOSED] = counts[TERMINALS] = counts[REACHED]
    counts[TERMINAL_WEIGHT] = counts[WEIGHT]


@kernel()
def _piercing_node(flow: _Flow, side: int) -> int:
    """Prefer one that adds no flow, and then the nearest to the side's own end. Or return NONE."""
    frontier, ours, theirs = flow.frontier[side], flow.came_by[side], flow.came_by[1 - side]
    best, least, size, nodes = NONE, 2 * len(ours), 0, len(ours)
    for at in range(flow.counts[side, FRONTIER]):
        node = uint64(frontier[at])
        if ours[node] == NONE and theirs[node] != TERMINAL:
            frontier[uint64(size)], size = node, size + 1
            key = flow.place[node] if side == SOURCES else nodes - 1 - flow.place[node]
            key += nodes * (theirs[node] != NONE)
            if key < least:
                best, least = signed(node), key
    flow.counts[side, FRONTIER] = size
    return best
