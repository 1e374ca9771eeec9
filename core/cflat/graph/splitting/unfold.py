"""The product of a graph and a rule that has a memory, as far as it differs from the graph."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cflat.graph.adjacency import offsets
from cflat.runtime.jit import Array

State = TypeVar("State", bound=Hashable)


class Edges:
    """A turn graph in the making. Each junction's first vertex has the junction's number."""

    def __init__(self, tail: Array, head: Array, link: Array, junction: Array) -> None:
        self.tail, self.head, self.link = tail, head, link
        self.junction = junction  # per vertex
        self.vertex_count = len(junction)

    def leaving(self, vertex: int) -> list[int]:
        first, edges = self._by_tail
        return edges[first[vertex] : first[vertex + 1]]

    def parts(self, among: Array | slice = slice(None), connection: str = "strong") -> Array:
        """Return the number of each vertex's connected part, going by some of the edges."""
        return connected_parts(self.tail[among], self.head[among], self.vertex_count, connection)

    @cached_property
    def _by_tail(self) -> tuple[list[int], list[int]]:
        first = offsets(self.tail, self.vertex_count)
        return first.tolist(), np.argsort(self.tail, kind="stable").tolist()


def connected_parts(tail: Array, head: Array, count: int, connection: str = "strong") -> Array:
    adjacency = csr_array((np.ones(len(tail), bool), (tail, head)), (count, count))
    return connected_components(adjacency, connection=connection)[1]


def reached_from(tail: Array, head: Array, is_source: Array) -> Array:
    """With an edge back from everywhere to a hub, all that the sources reach is one with it."""
    hub, sources = len(is_source), np.flatnonzero(is_source)
    tails = np.concatenate([tail, np.full(len(sources), hub), np.arange(hub)])
    heads = np.concatenate([head, sources, np.full(hub, hub)])
    part = connected_parts(tails, heads, hub + 1)
    return part[:hub] == part[hub]


def unfold(
    edges: Edges, fresh: State, step: Callable[[State, int], State | None], seeds: Iterable[int]
) -> Edges:
    """Copy each vertex for every other state than `fresh` in which it can be reached.

    `step` gives the state after an edge, or None where the edge is forbidden. In the fresh state no
    edge is, and only the `seeds` can lead out of it.
    """
    heads = edges.head.tolist()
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
    added = []
    for copy, (vertex, state) in enumerate(queue, edges.vertex_count):
        for edge in edges.leaving(vertex):
            if (after := step(state, edge)) is not None:
                added.append((copy, reached(edge, after), edge))

    tails, added_heads, models = np.array(added, np.int64).reshape(-1, 3).T
    vertices = np.array([vertex for vertex, _ in queue], np.int64)
    return Edges(
        tail=np.concatenate([edges.tail, tails]),
        head=np.concatenate([head, added_heads]),
        link=np.concatenate([edges.link, edges.link[models]]),
        junction=np.concatenate([edges.junction, edges.junction[vertices]]),
    )
