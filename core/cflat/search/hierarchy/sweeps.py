"""Pass over a hierarchy for 32 trees at once, with one in each lane of a row for every rank.

After Delling et al.'s PHAST: a sweep goes up the ranks and then down, and needs no heap. Times are
seconds from the trees' common departure.
"""

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.vectors import LANES, Lanes, bits, greater, lane_of, lesser, load, repeat, store
from cflat.search.hierarchy.layout import HOUR_S, Hierarchy, arcs_of, floor_s, lane_s, varies
from cflat.search.hierarchy.shortcuts import DOWN, NO_PARENT, UP

# A rank's row is in use if it is an ancestor of a tree's vertex, or of a destination.
CLOSED, ABOVE_START, ABOVE_END = range(3)
SHORT_S = 60.0  # the window's bound is good enough for an arc that takes less


@kernel()
def open_rows(hierarchy: Hierarchy, rows: Array, uses: Array, vertex: int, use: int) -> int:
    """Clear the rows of a vertex and its ancestors, unless they are in use. Return its rank."""
    rank = own = signed(hierarchy.rank[vertex])
    while rank != NO_PARENT and uses[rank] == CLOSED:
        uses[rank] = use
        store(rows, LANES * rank, repeat(np.inf))
        rank = signed(hierarchy.parent[rank])
    return own


@kernel()
def sweep_forward(estimates: Hierarchy, hour_s: float, rows: Array, uses: Array) -> None:
    """Turn the times at which some ranks are left into estimated arrivals at the ends.

    The hierarchy's lanes are an hour apart, from `hour_s` on.
    """
    head = estimates.head
    for rank in range(len(uses)):
        if uses[rank] != CLOSED and bits(load(rows, LANES * rank) < np.inf):
            own_s = load(rows, LANES * rank)
            for arc in range(*arcs_of(estimates, UP, rank)):
                at = LANES * signed(head[uint64(arc)])
                store(rows, at, lesser(load(rows, at), _drive(estimates, hour_s, arc, own_s)))
    for rank in range(len(uses) - 1, -1, -1):
        if uses[rank] == ABOVE_END:
            own_s = load(rows, LANES * rank)
            for arc in range(*arcs_of(estimates, DOWN, rank)):
                above_s = load(rows, LANES * signed(head[uint64(arc)]))
                own_s = lesser(own_s, _drive(estimates, hour_s, arc, above_s))
            store(rows, LANES * rank, own_s)


@kernel()
def sweep_back(bounds: Hierarchy, hour_s: float, rows: Array, uses: Array) -> None:
    """Turn the deadlines of some ranks into the latest time at which each rank can meet any.

    Rows hold the negatives of those times.
    """
    head = bounds.head
    for rank in range(len(uses)):
        if uses[rank] != CLOSED:
            own_s = load(rows, LANES * rank)
            for arc in range(*arcs_of(bounds, DOWN, rank)):
                at = LANES * signed(head[uint64(arc)])
                store(rows, at, lesser(load(rows, at), _drive_back(bounds, hour_s, arc, own_s)))
    for rank in range(len(uses) - 1, -1, -1):
        own_s = load(rows, LANES * rank) if uses[rank] != CLOSED else repeat(np.inf)
        for arc in range(*arcs_of(bounds, UP, rank)):
            above_s = load(rows, LANES * signed(head[uint64(arc)]))
            own_s = lesser(own_s, _drive_back(bounds, hour_s, arc, above_s))
        store(rows, LANES * rank, own_s)


@kernel(inline=True)
def _drive(estimates: Hierarchy, hour_s: float, arc: int, enter_s: Lanes) -> Lanes:
    """Interpolate between an arc's times, at the moment when it is half driven."""
    scale, before_s = np.float32(estimates.scale), lane_of(lane_s(estimates, 0, arc), 0)
    hours = (enter_s + (0.5 * lane_of(lane_s(estimates, 1, arc), 0) - hour_s)) * (1 / HOUR_S)
    leave_s = enter_s + scale * before_s
    for lane in range(len(estimates.lanes) - 1 if varies(estimates, arc) else 0):
        after_s = lane_of(lane_s(estimates, lane + 1, arc), 0)
        leave_s = leave_s + lesser(greater(hours - lane, 0.0), 1.0) * (scale * (after_s - before_s))
        before_s = after_s
    return leave_s


@kernel(inline=True)
def _drive_back(bounds: Hierarchy, hour_s: float, arc: int, beyond_s: Lanes) -> Lanes:
    """Add an arc's timed bound, as `potentials` has it, to the negative of when it is left."""
    longest_s = least_s = lane_of(floor_s(bounds, arc), 0)
    before_s = beyond_s + least_s
    if least_s < SHORT_S or not varies(bounds, arc):
        return before_s
    for lane in range(len(bounds.lanes)):
        longest_s = max(longest_s, lane_of(lane_s(bounds, lane, arc), 0))
    ahead = (beyond_s + hour_s) * (1 / HOUR_S)  # the negative of when it is left, in hours
    entered = (ahead + longest_s * np.float32(1 / HOUR_S)) * -1.0
    for lane in range(len(bounds.lanes)):
        weight = greater(lesser(entered + (1 - lane), ahead + (1 + lane)), 0.0)
        before_s = before_s + weight * max(lane_of(lane_s(bounds, lane, arc), 0) - least_s, 0)
    return before_s
