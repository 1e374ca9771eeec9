"""Dijkstra on free-flow times, the best that each edge ever takes."""

from typing import NamedTuple

import numpy as np

from cflat.graph.turn_graph import NO_EDGE, TurnGraph
from cflat.runtime.heap import Heap, new_heap, pop, push
from cflat.runtime.jit import Array, kernel
from cflat.runtime.prefetch import prefetch


class Ball(NamedTuple):
    """The vertices that one search settled. It can be used again without being cleared."""

    turns: TurnGraph
    edge_s: Array
    heap: Heap
    size: Array  # one element
    order: Array  # nearest first
    # Per vertex
    distance_s: Array  # infinite outside the ball
    edge: Array  # towards the nearest root
    parent: Array  # at that edge's other end


def new_ball(turns: TurnGraph, edge_s: Array) -> Ball:
    vertices = len(turns.first_out) - 1
    order, edge, parent = np.empty((3, vertices), np.int32)
    heap, distance_s = new_heap(len(edge_s) + vertices), np.full(vertices, np.inf)
    edge_s.setflags(write=False)
    return Ball(turns, edge_s, heap, np.zeros(1, np.int64), order, distance_s, edge, parent)


@kernel()
def grow_ball(ball: Ball, roots: Array, backward: bool, radius_s: float, most: int) -> None:
    """Settle the vertices nearest to distinct roots, up to a radius and up to a count."""
    turns, heap, distance_s = ball.turns, ball.heap, ball.distance_s
    for vertex in ball.order[: ball.size[0]]:
        distance_s[vertex] = np.inf
    for root in roots:
        distance_s[root], ball.edge[root] = 0.0, NO_EDGE
        push(heap, 0.0, root)
    first = turns.first_in if backward else turns.first_out
    size = 0
    while heap.size[0] > 0:
        so_far_s, vertex = pop(heap)
        _prefetch_next(ball, backward)
        if so_far_s != distance_s[vertex]:
            continue
        if size == most or so_far_s > radius_s:
            distance_s[vertex] = np.inf
            continue
        ball.order[size] = vertex
        size += 1
        for index in range(first[vertex], first[vertex + 1]):
            edge = turns.in_edge[index] if backward else index
            other = turns.in_tail[index] if backward else turns.edge_head[edge]
            if so_far_s + ball.edge_s[edge] < distance_s[other]:
                distance_s[other] = so_far_s + ball.edge_s[edge]
                ball.edge[other], ball.parent[other] = edge, vertex
                push(heap, distance_s[other], other)
    ball.size[0] = size


@kernel(inline=True)
def _prefetch_next(ball: Ball, backward: bool) -> None:
    """A country's frontier outgrows the cache. Begin to load the heap's top and its children."""
    turns, heap = ball.turns, ball.heap
    first = turns.first_in if backward else turns.first_out
    if heap.size[0] > 0:
        top = heap.item[0]
        prefetch(turns.in_tail if backward else turns.edge_head, first[top])
        prefetch(turns.in_edge, first[top])
        prefetch(ball.edge_s, turns.first_out[top])  # the edges into it lie near those out of it
        prefetch(ball.edge, top)
        prefetch(ball.parent, top)
    for child in heap.item[1 : min(heap.size[0], 5)]:
        prefetch(first, child)
        prefetch(turns.first_out, child)
        prefetch(ball.distance_s, child)
