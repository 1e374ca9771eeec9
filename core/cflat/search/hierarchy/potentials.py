"""The potentials that a hierarchy gives A*.

After Strasser and Zeitz's CH-Potentials. A shortest way goes up the hierarchy and then down. So one
climb from the destination finds all ways down, and a vertex's potential follows from those of its
ancestors. None is above the trip's *horizon*, so a short trip leaves the top of a large map alone.

Plain *bounds* give an arc its least time within a window. Otherwise it has *lanes*, which are its
times at some instants. Given the trip's arrival, the potential of the arc's far end says when it is
driven. An *estimate* averages the lanes around that time. A *timed bound* gives each lane the least
weight that it has during that time, and the weight that is then missing goes to the window. Each
edge of the arc takes at least that blend of its own times, so the arc does too.

A long trip has a lane for each hour, and a rank reads only those in which it may be driven. Most
arcs belong to ranks that have dozens, so they are priced an octet at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.prefetch import prefetch
from cflat.runtime.vectors import OCTET, Lanes, gather, greater, least_of, lesser, load_octet, store
from cflat.search.hierarchy.layout import (
    HOUR_S,
    MOST_LANES,
    NO_ROW,
    Hierarchy,
    arcs_of,
    floor_s,
    lane_s,
    varies,
)
from cflat.search.hierarchy.shortcuts import DOWN, NO_PARENT, UP

LAST_STAMP = 0xFFFE
ANY_RANK = 1 << 31
FEW_LANES = 4  # more than these are an hour apart
USUAL_RISE = 1.25  # over an arc's floor, while it is only chosen which lanes to read
# The lanes' greatest weights in this share of an arc's time, around its middle, are close to their
# mean weights during all of it.
SPREAD_PER_S, MOST_SPREAD = 0.4 / HOUR_S, 1.2
SCATTERED_RANKS = 32  # a vertex's later ancestors are called for only a few ranks ahead
AHEAD, LINE_ARCS = 3, 16
STATE = np.dtype(
    [
        ("stamp", "i8"),
        ("stacked", "i8"),
        ("horizon_s", "f8"),
        ("lead_s", "f8"),  # from the first lane's instant to the arrival
        ("least_weight", "f4"),  # that the lanes of an arc are taken to have together
        ("first_lane", "i8"),  # of those that were last read
        ("end_lane", "i8"),
    ],
    align=True,
)
# A lane's weight is the lesser of a rising and a falling line, or else 0. Each has a height, and a
# slope by the time that is left beyond an arc and by the arc's own.
LINE = np.dtype([("height", "f4"), ("by_beyond", "f4"), ("by_own", "f4")])
BEYOND_END = np.array([0, np.inf], np.float32).repeat(OCTET)  # hides the surplus of an octet


class Blend(NamedTuple):
    """How the lanes count for one trip."""

    zero_s: float
    instants_s: Array  # of the lanes, from then
    margin_s: float  # in which the weights of the outer lanes fall to 0
    # Over what share of an arc's time the least weight is taken, between the first two lanes and
    # elsewhere. At -1, each lane has about its mean weight.
    first_caution: float
    caution: float
    # The trip arrives between these
    first_s: float
    last_s: float


class Potentials(NamedTuple):
    """Those for one destination, worked out as they are asked for."""

    state: Array  # one element
    lines: Array  # two for each lane
    arcs_s: Array  # room for a time for each arc of one rank
    # Per rank
    times_s: Array
    stamps: Array  # the state's once it is known; one less while it is only that of the way down
    stack: Array


def new_potentials(ranks: int) -> Potentials:
    state, lines = np.zeros(1, STATE), np.zeros(2 * MOST_LANES, LINE)
    arcs_s = aligned_zeros(min(ranks, 1 << 16) + OCTET, np.float32)
    times_s, stamps = aligned_zeros(ranks, np.float32), aligned_zeros(ranks, np.uint16)
    return Potentials(state, lines, arcs_s, times_s, stamps, np.empty(2 * ranks, np.int32))


@kernel(inline=True)
def forget(potentials: Potentials, horizon_s: float) -> None:
    state = potentials.state[0]
    if state["stamp"] == LAST_STAMP:
        state["stamp"] = potentials.stamps[:] = 0
    state["stamp"] += 2
    state["stacked"], state["horizon_s"] = 0, horizon_s
    state["first_lane"] = state["end_lane"] = 0


@kernel()
def weigh_lanes(potentials: Potentials, blend: Blend, lanes: int) -> None:
    zero_s, instants_s, margin_s, first_caution, caution, first_s, last_s = blend
    for lane in range(lanes):
        for side, other, arrival_s in ((0, lane - 1, first_s), (1, lane + 1, last_s)):
            line, towards = potentials.lines[2 * lane + side], lane - other
            span_s = towards * margin_s
            if 0 <= other < lanes:
                span_s = instants_s[lane] - instants_s[other]
            into_arc = 0.5 + 0.5 * towards * (first_caution if lane + other == 1 else caution)
            line["height"] = 1 + (arrival_s - zero_s - instants_s[lane]) / span_s
            line["by_beyond"], line["by_own"] = -1 / span_s, -into_arc / span_s
    state = potentials.state[0]
    state["lead_s"], state["least_weight"] = last_s - zero_s, 1e-9 if caution < 0 else 1.0


@kernel()
def add_target(
    hierarchy: Hierarchy, potentials: Potentials, direction: int, vertex: int, left_s: float
) -> None:
    """Say how far the trip's end is from a vertex. Stack its new ancestors, each above its own."""
    state, _, _, times_s, stamps, stack = potentials
    rank = target = signed(hierarchy.rank[vertex])
    bottom = top = state[0]["stacked"]
    stamp = state[0]["stamp"] - 1
    while rank != NO_PARENT and stamps[uint64(rank)] != stamp:
        if top - bottom < SCATTERED_RANKS:
            expect_arcs(hierarchy, potentials, direction, rank)
        stamps[uint64(rank)], stack[uint64(top)], top = stamp, rank, top + 1
        times_s[uint64(rank)] = np.inf
        rank = signed(hierarchy.parent[uint64(rank)])
    for low in range(bottom, (bottom + top) // 2):
        high = bottom + top - 1 - low
        stack[low], stack[high] = stack[high], stack[low]
    times_s[target] = min(times_s[target], left_s)
    state[0]["stacked"] = top


@kernel()
def climb(hierarchy: Hierarchy, potentials: Potentials, highest: int) -> None:
    """Go up from the targets, against the direction of travel, but not above a rank."""
    state, (times_s, stamps, stack) = potentials.state[0], potentials[3:]
    for place in range(state["stacked"] - 1, -1, -1):
        rank = signed(stack[uint64(place)])
        own_s = times_s[uint64(rank)]
        if rank > highest:
            times_s[uint64(rank)] = np.inf
        elif own_s < state["horizon_s"]:
            expect_arcs(hierarchy, potentials, DOWN, signed(stack[max(place - AHEAD, 0)]))
            first, end = arcs_of(hierarchy, DOWN, rank)
            beyond_s, lanes = load_octet(BEYOND_END, 0) + own_s, (0, 0)
            if len(hierarchy.lanes) > 0 and varies(hierarchy, first):
                lanes = _lanes_before(hierarchy, potentials, first, end, own_s)
                state["first_lane"], state["end_lane"] = lanes
            for arc in range(first, end, OCTET):
                through_s = _through(hierarchy, potentials, lanes, arc, beyond_s)
                store(potentials.arcs_s, arc - first, through_s)
            lower_heads(hierarchy, potentials, first, end)
    # No way within the horizon goes above the highest rank that is reached within it.
    for rank in stack[: state["stacked"]]:
        parent = hierarchy.parent[uint64(rank)]
        is_top = parent == NO_PARENT or stamps[uint64(parent)] == state["stamp"]
        if is_top and times_s[uint64(rank)] >= state["horizon_s"]:
            stamps[uint64(rank)] = state["stamp"]


@kernel(inline=True)
def lower_heads(hierarchy: Hierarchy, potentials: Potentials, first: int, end: int) -> None:
    """Offer the heads of a rank's arcs the times that are in `arcs_s`."""
    for arc in range(first, end):
        at = uint64(hierarchy.head[uint64(arc)])
        potentials.times_s[at] = min(potentials.times_s[at], potentials.arcs_s[uint64(arc - first)])


@kernel(inline=True)
def potential_s(hierarchy: Hierarchy, potentials: Potentials, rank: int) -> float:
    """Return the horizon where the destination cannot be reached within it."""
    if potentials.stamps[uint64(rank)] != potentials.state[0]["stamp"]:
        _work_out(hierarchy, potentials, rank)
    return float(min(potentials.times_s[uint64(rank)], potentials.state[0]["horizon_s"]))


@kernel(inline=True)
def _work_out(hierarchy: Hierarchy, potentials: Potentials, rank: int) -> None:
    state, _, _, times_s, stamps, stack = potentials
    stamp, size = state[0]["stamp"], 0
    while rank != NO_PARENT and stamps[uint64(rank)] != stamp:
        if size < SCATTERED_RANKS:
            expect_arcs(hierarchy, potentials, UP, rank)
        stack[uint64(size)], size = rank, size + 1
        rank = signed(hierarchy.parent[uint64(rank)])
    while size > 0:
        size -= 1
        if size >= SCATTERED_RANKS + AHEAD:
            expect_arcs(hierarchy, potentials, UP, signed(stack[uint64(size - AHEAD)]))
        rank = signed(stack[uint64(size)])
        down_s = times_s[uint64(rank)] if stamps[uint64(rank)] == stamp - 1 else np.float32(np.inf)
        times_s[uint64(rank)] = min(down_s, _upward_s(hierarchy, potentials, rank))
        stamps[uint64(rank)] = stamp


@kernel(inline=True)
def _upward_s(hierarchy: Hierarchy, potentials: Potentials, rank: int) -> float:
    """Return the best of the ways that begin upwards. Their floors say when they are driven."""
    first, end = arcs_of(hierarchy, UP, rank)
    nearest_s = floors_s = least_s = load_octet(BEYOND_END, OCTET)
    for arc in range(first, end, OCTET):
        beyond_s = gather(potentials.times_s, 0, load_octet(hierarchy.head, arc))
        beyond_s = beyond_s + load_octet(BEYOND_END, max(arc + OCTET - end, 0))
        store(potentials.arcs_s, arc - first, beyond_s)
        nearest_s = lesser(nearest_s, beyond_s)
        floors_s = lesser(floors_s, beyond_s + floor_s(hierarchy, arc) * hierarchy.scale)
    if len(hierarchy.lanes) == 0 or not varies(hierarchy, first):
        return least_of(floors_s)
    lanes = 0, len(hierarchy.lanes)
    if len(hierarchy.lanes) > FEW_LANES:
        near_s = least_of(nearest_s)
        lanes = _lanes_for(hierarchy, potentials, near_s, least_of(floors_s) - near_s)
    potentials.state[0]["first_lane"], potentials.state[0]["end_lane"] = lanes
    for arc in range(first, end, OCTET):
        beyond_s = load_octet(potentials.arcs_s, arc - first)
        least_s = lesser(least_s, _through(hierarchy, potentials, lanes, arc, beyond_s))
    return least_of(least_s)


@kernel(inline=True)
def _lanes_before(
    hierarchy: Hierarchy, potentials: Potentials, first: int, end: int, beyond_s: float
) -> tuple[int, int]:
    """Return those for arcs that all end where so much time is left."""
    if len(hierarchy.lanes) <= FEW_LANES:
        return 0, len(hierarchy.lanes)
    negated_s = load_octet(BEYOND_END, 0)
    for arc in range(first, end, OCTET):
        hidden = load_octet(BEYOND_END, max(arc + OCTET - end, 0))
        negated_s = lesser(negated_s, hidden - floor_s(hierarchy, arc))
    return _lanes_for(hierarchy, potentials, beyond_s, -least_of(negated_s))


@kernel(inline=True)
def _lanes_for(
    hierarchy: Hierarchy, potentials: Potentials, beyond_s: float, own_s: float
) -> tuple[int, int]:
    """Return the hourly lanes around a drive that ends where so much time is left."""
    last = len(hierarchy.lanes) - 1
    if not beyond_s + own_s < np.inf:
        return 0, 0
    ends_s = potentials.state[0]["lead_s"] - beyond_s
    first = min(max(signed((ends_s - USUAL_RISE * own_s) * (1 / HOUR_S)), 0), last)
    return first, min(max(signed(ends_s * (1 / HOUR_S)) + 1, first), last) + 1


@kernel(inline=True)
def _through(
    hierarchy: Hierarchy, potentials: Potentials, lanes: tuple[int, int], arc: int, beyond_s: Lanes
) -> Lanes:
    """Return the potentials of driving each of an octet of arcs and then going on."""
    least_s, (first, end) = floor_s(hierarchy, arc), lanes
    if first == end:
        return beyond_s + least_s * hierarchy.scale
    own_s = lane_s(hierarchy, (first + end - 1) >> 1, arc)
    if hierarchy.window != NO_ROW:
        # A way that takes longer than this is above any blend, so its weights don't matter.
        own_s = least_s
        for lane in range(first, end):
            own_s = greater(own_s, lane_s(hierarchy, lane, arc))
    rise_s = weights = load_octet(BEYOND_END, 0)
    around_s = beyond_s
    if potentials.state[0]["least_weight"] < 1:
        spread_s = own_s * lesser(own_s * SPREAD_PER_S, MOST_SPREAD)
        around_s, own_s = beyond_s + (own_s - spread_s) * 0.5, spread_s
    for lane in range(first, end):
        weight = _weight(potentials.lines, lane, around_s, own_s)
        rise_s = rise_s + greater(lane_s(hierarchy, lane, arc) - least_s, 0.0) * weight
        weights = weights + weight
    rise_s = rise_s / greater(weights, potentials.state[0]["least_weight"])
    return beyond_s + (least_s + rise_s) * hierarchy.scale


@kernel(inline=True)
def _weight(lines: Array, lane: int, beyond_s: Lanes, own_s: Lanes) -> Lanes:
    one, other = lines[uint64(2 * lane)], lines[uint64(2 * lane + 1)]
    rising = beyond_s * one["by_beyond"] + (own_s * one["by_own"] + one["height"])
    falling = beyond_s * other["by_beyond"] + (own_s * other["by_own"] + other["height"])
    return greater(lesser(rising, falling), 0.0)  # which is 0 for NaN, too


@kernel(inline=True)
def expect_rank(hierarchy: Hierarchy, potentials: Potentials, rank: int) -> None:
    prefetch(potentials.stamps, rank)
    prefetch(potentials.times_s, rank)
    prefetch(hierarchy.parent, rank)
    prefetch(hierarchy.spans, UP * len(hierarchy.parent) + rank)


@kernel(inline=True)
def expect_arcs(hierarchy: Hierarchy, potentials: Potentials, direction: int, rank: int) -> None:
    """Call for a rank's arcs, in the lanes that were last read."""
    (first, end), state = arcs_of(hierarchy, direction, rank), potentials.state[0]
    for arc in range(first, end, LINE_ARCS):
        prefetch(hierarchy.head, arc)
    prefetch(hierarchy.head, end)
    for arc in (first, end):
        prefetch(hierarchy.times, arc)
        if varies(hierarchy, arc):
            columns = hierarchy.rises.shape[1]
            if hierarchy.window != NO_ROW:
                prefetch(hierarchy.rises, hierarchy.window * columns + arc)
            for lane in range(state["first_lane"], state["end_lane"]):
                prefetch(hierarchy.rises, hierarchy.lanes[uint64(lane)] * columns + arc)
