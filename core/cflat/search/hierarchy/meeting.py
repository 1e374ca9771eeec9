"""Find the way that plain bounds like best, and say when it would arrive.

Estimates are worked out backwards, so they need the arrival beforehand. Here two climbs, one from
either end, meet at the top of a way of a dozen arcs, which are then driven forwards.
"""

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.vectors import OCTET, lane_of, store
from cflat.search.hierarchy.layout import HOUR_S, Hierarchy, arcs_of, floor_s, lane_s
from cflat.search.hierarchy.potentials import AHEAD, Potentials, expect_arcs, lower_heads
from cflat.search.hierarchy.shortcuts import DOWN, NO_PARENT, UP

PIECE_S = 900.0  # a longer arc is driven in pieces


@kernel()
def meet(bounds: Hierarchy, forward: Potentials, backward: Potentials) -> tuple[int, float]:
    """Climb from the targets of both. Return the way's top rank and its time, or infinity."""
    top, least_s = NO_PARENT, np.inf
    ahead, behind = forward.state[0]["stacked"] - 1, backward.state[0]["stacked"] - 1
    while ahead >= 0 or behind >= 0:
        if behind < 0 or (ahead >= 0 and forward.stack[ahead] <= backward.stack[behind]):
            rank, way_s = _visit(bounds, UP, forward, backward, ahead, least_s)
            ahead -= 1
        else:
            rank, way_s = _visit(bounds, DOWN, backward, forward, behind, least_s)
            behind -= 1
        if way_s < least_s:
            top, least_s = rank, way_s
    return top, least_s


@kernel()
def highest_within(forward: Potentials, backward: Potentials, most_s: float) -> int:
    """Return the highest rank at which the climbs have met on a way that takes at most so long."""
    highest, stamp = NO_PARENT, forward.state[0]["stamp"] - 1
    for rank in backward.stack[: backward.state[0]["stacked"]]:
        way_s = forward.times_s[uint64(rank)] + backward.times_s[uint64(rank)]
        if rank > highest and way_s <= most_s and forward.stamps[uint64(rank)] == stamp:
            highest = signed(rank)
    return highest


@kernel()
def drive_way(
    bounds: Hierarchy,
    estimates: Hierarchy,
    forward: Potentials,
    backward: Potentials,
    top: int,
    depart_s: float,
) -> float:
    """Return the arrival along the way through a top. Times count from the first lane's hour."""
    ups, first_s = _descend(bounds, UP, forward, top)
    downs, last_s = _descend(bounds, DOWN, backward, top)
    clock_s = depart_s + first_s
    for place in range(-len(ups), len(downs)):
        arc = ups[-1 - place] if place < 0 else downs[place]
        own_s = _time_s(estimates, arc, clock_s)
        pieces = 1 + signed(min(own_s / PIECE_S, len(estimates.lanes)))
        for _ in range(pieces):
            own_s = _time_s(estimates, arc, clock_s + own_s / (2 * pieces))
            clock_s += own_s / pieces
    return clock_s + last_s


@kernel(inline=True)
def _visit(
    bounds: Hierarchy,
    direction: int,
    side: Potentials,
    other: Potentials,
    place: int,
    most_s: float,
) -> tuple[int, float]:
    """Climb on from a stacked rank. Return it, and the time of the way that has its top there."""
    rank = signed(side.stack[uint64(place)])
    own_s = side.times_s[uint64(rank)]
    if not own_s < most_s:
        return rank, np.inf
    expect_arcs(bounds, side, direction, signed(side.stack[max(place - AHEAD, 0)]))
    first, end = arcs_of(bounds, direction, rank)
    for arc in range(first, end, OCTET):
        store(side.arcs_s, arc - first, floor_s(bounds, arc) + own_s)
    lower_heads(bounds, side, first, end)
    is_shared = other.stamps[uint64(rank)] == other.state[0]["stamp"] - 1
    return rank, float(own_s + other.times_s[uint64(rank)]) if is_shared else np.inf


@kernel()
def _descend(bounds: Hierarchy, direction: int, side: Potentials, rank: int) -> tuple[Array, float]:
    """Write the arcs from a rank down after the stack. Return them, and the target's time."""
    count, left_s, stacked = 0, side.times_s[rank], side.state[0]["stacked"]
    for place in range(stacked):
        lower = signed(side.stack[uint64(place)])
        own_s = side.times_s[uint64(lower)]
        if lower < rank and own_s <= left_s:
            arc, end = arcs_of(bounds, direction, lower)
            while arc < end and bounds.head[uint64(arc)] < rank:
                arc += 1
            is_joined = arc < end and bounds.head[uint64(arc)] == rank
            if is_joined and own_s + lane_of(floor_s(bounds, arc), 0) <= left_s:
                side.stack[stacked + count], count, rank, left_s = arc, count + 1, lower, own_s
    return side.stack[stacked : stacked + count], float(left_s)


@kernel(inline=True)
def _time_s(estimates: Hierarchy, arc: int, clock_s: float) -> float:
    hours = min(clock_s / HOUR_S, len(estimates.lanes) - 1.001)
    lane = signed(hours)
    before_s, after_s = (
        lane_of(lane_s(estimates, lane, arc), 0),
        lane_of(lane_s(estimates, lane + 1, arc), 0),
    )
    return float(estimates.scale * (before_s + (after_s - before_s) * (hours - lane)))
