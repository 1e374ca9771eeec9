"""How many free-flow routes run through each vertex."""

import numpy as np

from cflat.graph.free_flow import Ball, grow_ball, new_ball
from cflat.graph.turn_graph import TurnGraph
from cflat.runtime.jit import Array, kernel


def count_routes(turns: TurnGraph, edge_s: Array, roots: Array) -> Array:
    """Count those in the trees of some roots."""
    ball, through = new_ball(turns, edge_s), np.zeros(len(turns.first_out) - 1)
    for root in roots:
        grow_ball(ball, np.array([root], np.int64), False, np.inf, len(through))
        _add_routes(ball, through)
    return through


@kernel(allocates=True)
def _add_routes(ball: Ball, through: Array) -> None:
    """Add to each vertex the number of a tree's routes that run through it."""
    below = np.zeros(len(through))
    for index in range(ball.size[0] - 1, 0, -1):
        vertex = ball.order[index]
        through[vertex] += below[vertex]
        below[ball.parent[vertex]] += below[vertex] + 1
