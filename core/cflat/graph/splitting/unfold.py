"""The product of a graph and a rule that has a memory, as far as it differs from the graph.

Loops in Python read arrays through `.data`, which is as quick as a list and takes no room.
"""

from array import array
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cflat.graph.adjacency import offsets
from cflat.runtime.jit import Array, kernel

State = TypeVar("State", bound=Hashable)


class Edges:
    """A turn graph in the making. Each junction's first vertex has the junction's number."""

    def __init__(self, tail: Array, head: Array, link: Array, junction: Array) -> None:
        self.tail, self.head, self.link = (
            np.asarray(each, np.int32) for each in (tail, head, link)
        )
        self.junction = np.asarray(junction, np.int32)  # per vertex
        self.vertex_count = len(junction)

    def leaving(self, vertex: int) -> list[int]:
        first, edges = self._by_tail
        return edges[first[vertex] : first[vertex + 1]].tolist()

    def parts(self, among: Array | slice = slice(None), connection: str = "strong") -> Array:
        """Return the number of each vertex's connected part, going by some of the edges."""
        return connected_parts(self.tail[among], self.head[among], self.vertex_count, connection)

    @cached_property
    def _by_tail(self) -> tuple[memoryview, memoryview]:
        first = offsets(self.tail, self.vertex_count)
        return first.data, np.argsort(self.tail, kind="stable").astype(np.int32).data


def connected_parts(tail: Array, head: Array, count: int, connection: str = "strong") -> Array:
    adjacency = csr_array((np.ones(len(tail), bool), (tail, head)), (count, count))
    return connected_components(adjacency, connection=connection)[1]


def reached_from(tail: Array, head: Array, is_source: Array) -> Array:
    is_reached = is_source.copy()
    tail, head = (np.require(each, np.int32, ["C", "W"]) for each in (tail, head))
    _spread(tail, head, is_reached)
    return is_reached


@kernel(allocates=True)
def _spread(tail: Array, head: Array, is_reached: Array) -> None:
    """A depth-first search over linked lists of edges, since scipy's would copy them twice."""
    last_out = np.full(len(is_reached), -1, np.int32)
    earlier_out = np.empty(len(tail), np.int32)
    for edge, vertex in enumerate(tail):
        earlier_out[edge], last_out[vertex] = last_out[vertex], edge
    stack = np.empty(len(is_reached), np.int32)
    for source in range(len(is_reached)):
        stack[0], depth = source, int(is_reached[source])
        while depth:
            depth -= 1
            edge, last_out[stack[depth]] = last_out[stack[depth]], -1
            while edge >= 0:
                if not is_reached[head[edge]]:
                    is_reached[head[edge]] = True
                    stack[depth] = head[edge]
                    depth += 1
                edge = earlier_out[edge]


def unfold(
    edges: Edges, fresh: State, step: Callable[[State, int], State | None], seeds: Iterable[int]
) -> Edges:
    """Copy each vertex for every other state than `fresh` in which it can be reached.

    `step` gives the state after an edge, or None where the edge is forbidden. In the fresh state no
    edge is, and only the `seeds` can lead out of it.
    """
    heads = edges.head.data
    copies: dict[tuple[int, State], int] = {}
    queue: list[tuple[int, State]] = []

    def reached(edge: int, state: State | None) -> int:
        if state is None or state == fresh:
            return heads[edge]
        if (key := (heads[edge], state)) not in copies:
            copies[key] = edges.vertex_count + len(queue)
            queue.append(key)
        return copies[key]

    head = edges.head.copy()
    for edge in seeds:
        head[edge] = reached(edge, step(fresh, edge))
    added = array("i")  # rows of a tail, a head, and the edge that is copied
    for copy, (vertex, state) in enumerate(queue, edges.vertex_count):
        for edge in edges.leaving(vertex):
            if (after := step(state, edge)) is not None:
                added.extend((copy, reached(edge, after), edge))

    tails, added_heads, models = np.array(added).reshape(-1, 3).T
    vertices = np.array([vertex for vertex, _ in queue], np.int32)
    return Edges(
        tail=np.concatenate([edges.tail, tails]),
        head=np.concatenate([head, added_heads]),
        link=np.concatenate([edges.link, edges.link[models]]),
        junction=np.concatenate([edges.junction, edges.junction[vertices]]),
    )
