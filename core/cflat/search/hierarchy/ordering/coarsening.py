"""Shrink a cell to a small network of clusters, whose cuts are about as wide as its separators."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel
from cflat.search.hierarchy.ordering.flow_cutter import NONE, FlowNetwork
from cflat.search.hierarchy.shortcuts import Neighbours

LEAST_SHRINKING = 0.9  # a round that leaves more of the clusters is the last
WEAKEST_SHARE = 0.75  # of a cluster's strongest edge: it stays alone rather than take a weaker one


class _Clusters(NamedTuple):
    graph: Neighbours
    strength: Array  # per edge, how many of the cell's it stands for
    size: Array  # per cluster, in vertices


@kernel(allocates=True)
def coarsen(cell: Neighbours, weight: Array, wanted: int) -> tuple[FlowNetwork, Array]:
    """Return a network of about so many clusters, and each vertex's cluster."""
    fine = _Clusters(cell, _ones(len(cell.other)), _ones(len(weight)))
    coarse, cluster, count = fine, _ones(len(weight)), len(weight)
    for vertex in range(count):
        cluster[vertex] = vertex
    while True:
        group, count = _pair_up(coarse, 2 * len(weight) // wanted)
        for vertex in range(len(weight)):
            cluster[vertex] = group[cluster[vertex]]
        if count <= wanted or count > LEAST_SHRINKING * len(group):
            break
        coarse = _contract(coarse, group, count, False)
    coarse = _contract(_Clusters(cell, fine.strength, weight), cluster, count, True)
    twin, capacity = twins(coarse.graph), coarse.strength
    for arc in range(len(twin)):  # the vertices on either side of a border would separate it
        capacity[arc] = min(capacity[arc], capacity[twin[arc]])
    return FlowNetwork(coarse.graph.first, coarse.size, coarse.graph.other, twin, capacity), cluster


@kernel(allocates=True)
def twins(graph: Neighbours) -> Array:
    """Return the place of each edge among its other end's."""
    twin = np.empty(len(graph.other), np.int32)
    for vertex in range(len(graph.first) - 1):
        for at in range(graph.first[vertex], graph.first[vertex + 1]):
            if graph.other[at] > vertex:
                back = graph.first[graph.other[at]]
                while graph.other[back] != vertex:
                    back += 1
                twin[at], twin[back] = back, at
    return twin


@kernel(allocates=True)
def _ones(count: int) -> Array:
    ones = np.empty(count, np.int32)
    ones[:] = 1
    return ones


@kernel(allocates=True)
def _pair_up(clusters: _Clusters, largest: int) -> tuple[Array, int]:
    """Put each cluster in a group with the neighbour that is closest for its size.

    The ends of a bridge share no neighbour. They had better stay apart, or the river is lost.
    """
    graph, strength, size = clusters
    group, group_size, count = np.empty(len(size), np.int32), np.empty(len(size), np.int32), 0
    group[:] = NONE
    marked_by = group.copy()
    for own in range(len(size)):
        if group[own] != NONE:
            continue
        best, closest, strongest = own, 0.0, 0
        for at in range(uint64(graph.first[own]), uint64(graph.first[own + 1])):
            marked_by[graph.other[at]], strongest = own, max(strongest, strength[at])
        for at in range(uint64(graph.first[own]), uint64(graph.first[own + 1])):
            other = graph.other[at]
            theirs = size[other] if group[other] == NONE else group_size[group[other]]
            if size[own] + theirs > largest or strength[at] < WEAKEST_SHARE * strongest:
                continue
            shared = 0
            for onward in range(uint64(graph.first[other]), uint64(graph.first[other + 1])):
                shared += marked_by[uint64(graph.other[onward])] == own
            closeness = float(strength[at]) * strength[at] / theirs * (0.5 + min(shared, 2))
            if closeness > closest:
                best, closest = other, closeness
        if group[best] == NONE:
            group[best], group_size[count], count = count, size[best], count + 1
        if best != own:
            group[own] = group[best]
            group_size[group[own]] += size[own]
    return group, count


@kernel(allocates=True)
def _contract(clusters: _Clusters, group: Array, count: int, by_vertex: bool) -> _Clusters:
    """Merge each group. `by_vertex` counts a member's edges to another group as one."""
    graph, strength, size = clusters
    first, sizes = np.zeros(count + 1, np.int32), np.zeros(count, np.int32)
    other, sums = np.empty(len(strength), np.int32), np.empty(len(strength), np.int32)
    # Per group: its last edge from another, and the last member of another that counted for it
    edge, seen_by, edges = np.empty(count, np.int32), np.empty(count, np.int32), 0
    edge[:] = seen_by[:] = NONE
    for member in sorted_by(group):
        own = group[member]
        sizes[own] += size[member]
        for at in range(uint64(graph.first[member]), uint64(graph.first[member + 1])):
            theirs = uint64(group[uint64(graph.other[at])])
            if theirs == uint64(own) or (by_vertex and seen_by[theirs] == member):
                continue
            if edge[theirs] < first[own]:
                edge[theirs], other[edges], sums[edges], edges = edges, theirs, 0, edges + 1
            sums[uint64(edge[theirs])] += strength[at]
            seen_by[theirs] = member
        first[own + 1] = edges
    return _Clusters(Neighbours(first, other[:edges]), sums[:edges], sizes)


@kernel(allocates=True)
def sorted_by(keys: Array) -> Array:
    """Return the places of some small numbers in rising order. Equal ones keep theirs."""
    lowest = highest = 0
    for key in keys:
        lowest, highest = min(lowest, key), max(highest, key)
    first, line = np.zeros(highest - lowest + 2, np.int32), np.empty(len(keys), np.int32)
    for key in keys:
        first[key - lowest + 1] += 1
    for key in range(1, len(first)):
        first[key] += first[key - 1]
    for place, key in enumerate(keys):
        line[first[key - lowest]] = place
        first[key - lowest] += 1
    return line
