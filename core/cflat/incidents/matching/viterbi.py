"""The connected path that follows a line best: a hidden Markov model, solved by Dijkstra.

A *leg* joins two points of the line. A *state* is a directed segment, driven while following one
leg. Each point is matched to a *candidate* on the path, in order. Its emission cost is by its
distance from the point. The transition between two candidates costs by how much of its road makes
no progress along the leg, and by how far it strays. A long leg says little about the road between
its ends, so it charges less for both.

Costs are like negative log-likelihoods, with the line's own noise as their scale.
"""

import math
from typing import NamedTuple

import numpy as np

from cflat.runtime.heap import Heap, pop, push
from cflat.runtime.jit import Array, kernel

NO_STATE = -1
# The search reaches a state at its segment's tail, or at the candidate that opens its leg.
AT_TAIL, AT_CANDIDATE = 0, 1
U_TURN_COST = 25.0
DETOUR_M, DETOUR_PER_LEG = 4.0, 0.06  # these metres and this share of a leg, driven in vain, cost 1
CARELESS_M = 3.0  # a line with less noise was drawn from the map, so its shape counts for more
STRAY_PER_LEG = 0.25  # the road may lie about this share of a leg's length to one side
# What a handicapped segment costs: a multiple, and more for each candidate and each leg
HANDICAP_FACTOR, HANDICAP_COST = 1.5, 0.8


class Lattice(NamedTuple):
    points: Array  # in the plane
    noise_m: float
    # Per state, in order of leg and tail
    leg: Array
    tail: Array
    head: Array
    start: Array
    end: Array
    first_onward: Array  # the states of the same leg that leave its head
    end_onward: Array
    next_leg: Array  # the same segment's state in the next leg, or NO_STATE
    # The candidates of the leg's first and last points, as shares, or NaN if they are too far away
    opens: Array
    closes: Array
    surcharge: Array  # for each candidate on it, and for a whole leg along it


class Search(NamedTuple):
    """Step `2 * state + AT_TAIL` or `+ AT_CANDIDATE` is a place in it. The last is the goal."""

    heap: Heap
    cost: Array
    previous: Array
    path: Array  # its steps, from last to first


@kernel()
def find_path(lattice: Lattice, is_allowed: Array, is_handicapped: Array, search: Search) -> int:
    """Return how many steps the best path has, or 0 if there is none."""
    goal, last_leg = len(search.cost) - 1, len(lattice.points) - 2
    for state in range(np.searchsorted(lattice.leg, 1)):
        if is_allowed[state] and not math.isnan(lattice.opens[state]):
            emission = _emission_cost(
                lattice, state, 0, lattice.opens[state], is_handicapped[state]
            )
            _reach(search, 2 * state + AT_CANDIDATE, NO_STATE, emission)

    while search.heap.size[0] > 0:
        cost, step = pop(search.heap)
        if step == goal:
            return _trace(search)
        if cost > search.cost[step]:
            continue
        state = step // 2
        leg, handicap = lattice.leg[state], is_handicapped[state]
        share = lattice.opens[state] if step % 2 == AT_CANDIDATE else 0.0

        closes = lattice.closes[state]
        if not math.isnan(closes):
            matched = cost + _transition_cost(lattice, state, share, closes, handicap)
            matched += _emission_cost(lattice, state, leg + 1, closes, handicap)
            if leg == last_leg:
                _reach(search, goal, step, matched)
            elif lattice.next_leg[state] != NO_STATE:
                _reach(search, 2 * lattice.next_leg[state] + AT_CANDIDATE, step, matched)

        cost += _transition_cost(lattice, state, share, 1.0, handicap)
        for onward in range(lattice.first_onward[state], lattice.end_onward[state]):
            if is_allowed[onward]:
                turn = U_TURN_COST if lattice.head[onward] == lattice.tail[state] else 0.0
                _reach(search, 2 * onward + AT_TAIL, step, cost + turn)
    return 0


@kernel(inline=True)
def _reach(search: Search, step: int, previous: int, cost: float) -> None:
    if cost < search.cost[step]:
        search.cost[step], search.previous[step] = cost, previous
        push(search.heap, cost, step)


@kernel()
def _trace(search: Search) -> int:
    step, count = search.previous[-1], 0
    while step != NO_STATE:
        search.path[count] = step
        step, count = search.previous[step], count + 1
    return count


@kernel()
def _emission_cost(lattice: Lattice, state: int, point: int, share: float, handicap: bool) -> float:
    """Grow as the square at first and then linearly, so that one stray point decides nothing."""
    candidate = lattice.start[state] + share * (lattice.end[state] - lattice.start[state])
    cost = 2 * (math.sqrt(1 + _square(candidate - lattice.points[point]) / lattice.noise_m**2) - 1)
    cost = cost * HANDICAP_FACTOR + HANDICAP_COST if handicap else cost
    return cost + lattice.surcharge[state]


@kernel()
def _transition_cost(
    lattice: Lattice, state: int, first: float, last: float, handicap: bool
) -> float:
    """Return the cost of a segment between two shares of it."""
    origin = lattice.points[lattice.leg[state]]
    leg = lattice.points[lattice.leg[state] + 1] - origin
    span = lattice.end[state] - lattice.start[state]
    leg_m, driven_m = math.sqrt(_square(leg)), math.sqrt(_square(span)) * abs(last - first)
    if last < first:  # noise may set a point a little behind the one before it
        return 3 * driven_m / lattice.noise_m

    progress_m = (span * leg.conjugate()).real / leg_m * (last - first)
    care = max(CARELESS_M / lattice.noise_m, 1.0)
    cost = care * max(driven_m - progress_m, 0.0) / (DETOUR_M + DETOUR_PER_LEG * leg_m)
    middle = lattice.start[state] + span * ((first + last) / 2) - origin
    beside = leg * min(max((middle * leg.conjugate()).real / leg_m**2, 0.0), 1.0)
    stray = _square(middle - beside) / (lattice.noise_m + STRAY_PER_LEG * leg_m) ** 2
    cost += stray / 2 * driven_m / leg_m
    cost = cost * HANDICAP_FACTOR + HANDICAP_COST * driven_m / leg_m if handicap else cost
    return cost + lattice.surcharge[state] * driven_m / leg_m


@kernel(inline=True)
def _square(vector: complex) -> float:
    return vector.real**2 + vector.imag**2
