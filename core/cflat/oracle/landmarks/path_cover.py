"""Landmarks that lie early on as many routes as possible.

Steered CFCA follows the route that looks best until it passes a landmark, and the trees take over
from there. So a landmark *spares* a route the vertices that come after it, unless an earlier one
has. Choosing a set that spares most is a facility location problem, which greedy choice solves to
within 1 - 1/e. Betweenness counts a motorway's routes again at each of its junctions.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import offsets, owners
from cflat.graph.free_flow import Ball, grow_ball, new_ball
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.costs import per_edge_s
from cflat.metric.network import Network
from cflat.runtime.jit import Array, kernel

# Destinations whose routes come from the whole map. Each further level has shorter trips, from a
# ball that is so many times smaller, and twice the destinations.
DESTINATIONS, LEVELS, LEVEL_RATIO = 32, 3, 16
ROUTES_PER_LEVEL = 8192
LEVEL_WEIGHT = 0.5  # of each level's routes, against those of the level above


class _Routes(NamedTuple):
    first: Array  # per route, and one more
    vertex: Array  # in driving order, without the destination
    weight: Array  # per route


def cover_routes(
    network: Network, eligible: Array, count: int, taken: list[int], random: np.random.Generator
) -> list[int]:
    """Return up to `count` more vertices, the best first. They end once none spares anything."""
    routes = _sample_routes(network, eligible, random)
    route, ends = owners(routes.first), routes.first[1:]
    spares = ((ends[route] - np.arange(len(route))) * routes.weight[route]).astype(np.int64)
    by_vertex = np.argsort(routes.vertex, kind="stable")
    first_visit = offsets(routes.vertex, network.vertex_count)
    gain = np.bincount(routes.vertex, spares, network.vertex_count).astype(np.int64)
    spared, visited = np.zeros(len(ends), np.int64), np.unique(routes.vertex)
    visited = visited[network.mainland.has_vertex[visited]]

    def take(vertex: int) -> None:
        visits = by_vertex[first_visit[vertex] : first_visit[vertex + 1]]
        _spare(routes, spares, route[visits], spares[visits], spared, gain)

    for vertex in taken:
        take(vertex)
    picked: list[int] = []
    while len(picked) < count and (gains := gain[visited]).any():
        picked.append(int(visited[gains.argmax()]))
        take(picked[-1])
    return picked


def _sample_routes(network: Network, eligible: Array, random: np.random.Generator) -> _Routes:
    """Take turns between the edges' best and worst times, since rush hours move the routes."""
    metric = network.metric
    worst_s = per_edge_s(metric, network.functions.arc_worst_s)
    balls = new_ball(network.turns, metric.edge_best_s), new_ball(network.turns, worst_s)
    lengths, vertices, weights = [], [], []
    for level in range(LEVELS):
        destinations = random.choice(eligible, DESTINATIONS << level)
        size = max(network.vertex_count // LEVEL_RATIO**level, 2)
        for turn, destination in enumerate(destinations):
            ball = balls[turn % 2]
            grow_ball(ball, np.array([destination], np.int64), True, np.inf, size)
            origins = random.choice(
                ball.order[: ball.size[0]], ROUTES_PER_LEVEL // len(destinations)
            )
            length, vertex = _trace(ball, origins)
            lengths.append(length)
            vertices.append(vertex)
            # Whole numbers keep the gains exact, and so the choice alike on all machines.
            weights.append(np.full(len(length), LEVEL_WEIGHT**level * 2**20 // (length.mean() + 1)))
    first = np.append(0, np.cumsum(np.concatenate(lengths)))
    return _Routes(first, np.concatenate(vertices), np.concatenate(weights))


@kernel(allocates=True)
def _trace(ball: Ball, origins: Array) -> tuple[Array, Array]:
    """Return the lengths of the routes to a backward ball's root, and their vertices."""
    lengths, vertices, size = np.zeros(len(origins), np.int64), np.empty(1024, np.int32), 0
    for route, origin in enumerate(origins):
        vertex = origin
        while ball.edge[vertex] != NO_EDGE:
            if size == len(vertices):
                vertices = np.concatenate((vertices, vertices))
            vertices[size], vertex = vertex, ball.parent[vertex]
            lengths[route] += 1
            size += 1
    return lengths, vertices[:size].copy()


@kernel()
def _spare(
    routes: _Routes, spares: Array, through: Array, offered: Array, spared: Array, gain: Array
) -> None:
    """Raise what some routes are spared, and lower what their other vertices could add to that."""
    for index, route in enumerate(through):
        before, after = spared[route], max(spared[route], offered[index])
        for visit in range(routes.first[route], routes.first[route + 1] if after > before else 0):
            gain[routes.vertex[visit]] -= max(min(spares[visit], after) - before, 0)
        spared[route] = after
