"""Local search under time-dependent estimates, for orders that were made for one fixed matrix."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.tours.estimates import Estimates

REACH = 32  # a move changes at most this many successive positions
LONGEST_RUN = 3  # of stops that are moved together
LEAST_GAIN = 0.01


def repaired(estimates: Estimates, order: Array) -> Array:
    """Make the best move at each position in turn, until none gains."""
    cost, position, unchanged = estimates.costs(order[None])[0], 0, 0
    while unchanged < len(order) - 1:
        orders = _moved(order, position)
        costs = estimates.costs(orders)
        if costs[best := costs.argmin()] < cost - LEAST_GAIN:
            order, cost, unchanged = orders[best], costs[best], 0
        else:
            position, unchanged = (position + 1) % (len(order) - 1), unchanged + 1
    return order


def best_neighbours(estimates: Estimates, order: Array, count: int) -> Array:
    """Return the cheapest orders that are one move away."""
    found = []
    for position in range(len(order) - 1):
        found.append(cheapest(estimates, _moved(order, position), count))
    return cheapest(estimates, np.concatenate(found), count)


def cheapest(estimates: Estimates, orders: Array, count: int) -> Array:
    return orders[estimates.costs(orders).argsort(kind="stable")[:count]]


def _moved(order: Array, first: int) -> Array:
    """Return the orders whose first change is at a position."""
    checkpoint()
    span = slice(first, first + REACH)
    moves = _moves(len(order[span]))
    orders = np.tile(order, (len(moves), 1))
    orders[:, span] = order[span][moves]
    return orders


@lru_cache(REACH)
def _moves(size: int) -> Array:
    rest = list(range(size))
    moves = {(*move, *rest[end:]) for end in range(2, size + 1) for move in _changes(rest[:end])}
    return np.array(sorted(moves))


def _changes(run: list[int]) -> Iterator[list[int]]:
    """Yield a run reversed (2-opt), with its ends swapped, and with one end moved (Or-opt)."""
    yield run[::-1]
    yield [run[-1], *run[1:-1], run[0]]
    for length in range(1, min(LONGEST_RUN + 1, len(run))):
        for direction in (1, -1):
            yield run[length:] + run[:length][::direction]
            yield run[-length:][::direction] + run[:-length]
