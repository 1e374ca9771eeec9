"""Eliminate the vertices of at most three neighbours, which are most of a road network's.

That makes no separator larger: such a vertex has at most one neighbour on one of the two sides,
and that neighbour can take its place.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cflat.runtime.jit import Array, kernel
from cflat.search.hierarchy.shortcuts import Neighbours

MOST_DEGREE = 3
LEAST_PROGRESS = 0.01  # the share of the vertices that makes another round worth its time
GONE = -1


class Reduced(NamedTuple):
    eliminated: Array  # in order
    kept: Array
    core: Neighbours  # among the kept, by their places
    weight: Array  # how many vertices each of those stands for


def reduce(graph: Neighbours, between_steps: Callable[[], object]) -> Reduced:
    """Each round takes no two neighbours, so that a chain makes a shallow elimination tree."""
    kept = np.arange(len(graph.first) - 1, dtype=np.int32)
    weight, rounds = np.ones(len(kept), np.int32), []
    for degree in range(1, MOST_DEGREE + 1):
        while True:
            between_steps()
            place = _choose(graph, degree, weight)
            graph, stays = _eliminate(graph, place), place != GONE
            rounds.append(kept[~stays])
            kept, weight = kept[stays], weight[stays]
            if len(rounds[-1]) <= LEAST_PROGRESS * len(kept):
                break
    return Reduced(np.concatenate(rounds), kept, graph, weight)


@kernel(allocates=True)
def _choose(graph: Neighbours, most_degree: int, weight: Array) -> Array:
    """Return each vertex's next number, or GONE. Its lightest neighbour takes over its weight."""
    place, must_stay = np.zeros(len(weight), np.int32), np.zeros(len(weight), np.bool_)
    for degree in range(most_degree + 1):
        for vertex in range(len(weight)):
            if graph.first[vertex + 1] - graph.first[vertex] == degree and not must_stay[vertex]:
                place[vertex], heir = GONE, GONE
                for at in range(graph.first[vertex], graph.first[vertex + 1]):
                    other = graph.other[at]
                    must_stay[other] = True
                    if heir == GONE or weight[other] < weight[heir]:
                        heir = other
                if heir != GONE:
                    weight[heir] += weight[vertex]
    count = 0
    for vertex in range(len(weight)):
        if place[vertex] != GONE:
            place[vertex], count = count, count + 1
    return place


@kernel(allocates=True)
def _eliminate(graph: Neighbours, place: Array) -> Neighbours:
    """Join the neighbours of each vertex that is gone. Three have no more pairs than edges."""
    first, other = np.zeros(len(place) + 1, np.int32), np.empty(len(graph.other), np.int32)
    seen_by, count, size = np.zeros(len(place), np.int32), 0, 0
    for vertex in range(len(place)):
        if place[vertex] == GONE:
            continue
        seen_by[vertex] = count = count + 1
        for at in range(graph.first[vertex], graph.first[vertex + 1]):
            near, start, end = graph.other[at], at, at + 1
            if place[near] == GONE:
                start, end = graph.first[near], graph.first[near + 1]
            for onward in range(start, end):
                far = graph.other[onward]
                if seen_by[far] != count:
                    seen_by[far], other[size], size = count, place[far], size + 1
        first[count] = size
    return Neighbours(first[: count + 1], other[:size])
