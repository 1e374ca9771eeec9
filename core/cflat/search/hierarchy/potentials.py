"""How hierarchies lie in memory, and the potentials that they give A*. Part of the store format.

After Strasser and Zeitz's CH-Potentials. A shortest way goes up the hierarchy and then down. So one
climb from the destination finds all ways down, and a vertex's potential follows from those of its
ancestors.

Plain *bounds* give an arc its least time within a window. Otherwise it has four *lanes*, which are
its times at four instants. Given the trip's arrival, the potential of the arc's far end says when
it is driven. An *estimate* interpolates between the lanes at the middle of that time. A *timed
bound* gives each lane the least weight that it has during that time, and the weight that is then
missing goes to the window. Each edge of the arc takes at least that blend of its own times, so the
arc does too.

Most arcs belong to ranks that have dozens, so they are priced an octet at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, frozen, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.prefetch import prefetch
from cflat.runtime.vectors import (
    OCTET,
    QUAD,
    Lanes,
    gather,
    greater,
    least_of,
    lesser,
    load_octet,
    store,
)
from cflat.search.hierarchy.customization import RISE_STEP, seconds
from cflat.search.hierarchy.shortcuts import DOWN, NO_PARENT, UP

LAYOUT = 5  # names the hosts' cached copies
HOUR_S = 3600
LAST_STAMP = 0xFFFE
STATE = np.dtype([("stamp", "i8"), ("stacked", "i8")])
# A lane's weight is the lesser of a rising and a falling line, or else 0. Each has a height, and a
# slope by the time that is left beyond an arc and by the arc's own.
LINE = np.dtype([("height", "f4"), ("by_beyond", "f4"), ("by_own", "f4")])
BEYOND_END = np.array([0, np.inf], np.float32).repeat(OCTET)  # hides the surplus of an octet
MOST_SCALE = 8.0
NO_ROW = -1
NO_LANES = NO_ROW, NO_ROW, NO_ROW, NO_ROW


class Hierarchy(NamedTuple):
    """One set of bounds or of estimates. See `customization` for its arcs."""

    rank: Array  # per vertex
    parent: Array  # per rank
    first: Array
    head: Array
    times: Array  # per arc, the least time, from which all others rise
    rises: Array  # in rows of one for each arc
    lanes: tuple[int, int, int, int]  # their rows, or NO_LANES for plain bounds
    window: int  # its row, or NO_ROW for estimates
    scale: float  # from the lanes to estimates


class Hierarchies(NamedTuple):
    """Those of typical traffic. They have every arc that a quickest route may take at any time."""

    rank: Array
    parent: Array
    first: Array
    head: Array
    least: Array
    # A row for each *window*, which has the edges' least times in some hours. These go from
    # tightest to always. Then one for each *snapshot*, which has their times at some full hours, or
    # less, so that a line from one hour's to the next is never too high.
    rises: Array
    # Per hour of the period
    holds_s: Array  # and per window: for how long from that hour
    snapshot_at: Array  # its row
    scale: Array  # by how much the edges then take longer than the snapshot says, on average


class Blend(NamedTuple):
    """How the lanes count for one trip."""

    instants_s: tuple[float, ...]  # of the four, between the two at which their weights reach 0
    # Per gap between those, over what share of an arc's time the least weight is taken
    cautions: tuple[float, ...]
    # The trip arrives between these
    first_s: float
    last_s: float


class Potentials(NamedTuple):
    """Those for one destination, worked out as they are asked for."""

    state: Array  # one element
    lines: Array  # two for each lane
    octet: Array
    # Per rank
    times_s: Array
    stamps: Array  # the state's once it is known; one less while it is only that of the way down
    stack: Array


def no_hierarchies() -> Hierarchies:
    none, first = np.empty(0, np.int32), np.empty((2, 0), np.int32)
    times = np.empty(0, np.uint16), np.empty((0, 0), np.uint8)
    return frozen(Hierarchies(none, none, first, none, *times, np.empty((0, 0)), none, np.empty(0)))


def new_potentials(ranks: int) -> Potentials:
    small = np.zeros(1, STATE), np.zeros(2 * QUAD, LINE), np.zeros(OCTET, np.float32)
    times_s, stamps = aligned_zeros(ranks, np.float32), np.zeros(ranks, np.uint16)
    return Potentials(*small, times_s, stamps, np.empty(ranks, np.int32))


@kernel(inline=True)
def window_for(hierarchies: Hierarchies, from_s: float, until_s: float) -> tuple[int, float]:
    """Return the tightest window that holds between two clock times, and until when it does."""
    hours, windows = hierarchies.holds_s.shape
    hour, window = signed(from_s / HOUR_S), 0
    start_s, holds_s = hour * HOUR_S, hierarchies.holds_s[hour % hours]
    while window < windows - 1 and start_s + holds_s[window] < until_s:
        window += 1
    return window, start_s + holds_s[window]


@kernel(inline=True)
def forget(potentials: Potentials) -> None:
    state = potentials.state[0]
    if state["stamp"] == LAST_STAMP:
        state["stamp"] = potentials.stamps[:] = 0
    state["stamp"] += 2
    state["stacked"] = 0


@kernel()
def weigh_lanes(potentials: Potentials, blend: Blend) -> None:
    instants_s, cautions, first_s, last_s = blend
    for lane in range(QUAD):
        for side, other, arrival_s, into_arc in (
            (0, lane, first_s, 0.5 + 0.5 * cautions[lane]),
            (1, lane + 2, last_s, 0.5 - 0.5 * cautions[lane + 1]),
        ):
            line, span_s = (
                potentials.lines[2 * lane + side],
                instants_s[lane + 1] - instants_s[other],
            )
            line["height"] = (arrival_s - instants_s[other]) / span_s
            line["by_beyond"], line["by_own"] = -1 / span_s, -into_arc / span_s


@kernel()
def add_target(hierarchy: Hierarchy, potentials: Potentials, vertex: int, left_s: float) -> None:
    """Say how far the destination is from a vertex. Stack its new ancestors, each above its own."""
    state, _, _, times_s, stamps, stack = potentials
    rank = target = signed(hierarchy.rank[vertex])
    bottom = top = state[0]["stacked"]
    stamp = state[0]["stamp"] - 1
    while rank != NO_PARENT and stamps[uint64(rank)] != stamp:
        _expect(hierarchy, DOWN, rank)
        stamps[uint64(rank)], stack[uint64(top)], top = stamp, rank, top + 1
        times_s[uint64(rank)] = np.inf
        rank = signed(hierarchy.parent[uint64(rank)])
    for low in range(bottom, (bottom + top) // 2):
        high = bottom + top - 1 - low
        stack[low], stack[high] = stack[high], stack[low]
    times_s[target] = min(times_s[target], left_s)
    state[0]["stacked"] = top


@kernel()
def climb(hierarchy: Hierarchy, potentials: Potentials) -> None:
    """Go up from the targets, against the direction of travel."""
    state, _, octet, times_s, _, stack = potentials
    first = hierarchy.first[DOWN]
    for place in range(state[0]["stacked"] - 1, -1, -1):
        rank = signed(stack[uint64(place)])
        own_s, end = times_s[uint64(rank)], signed(first[uint64(rank + 1)])
        if own_s < np.inf:
            beyond_s = load_octet(BEYOND_END, 0) + own_s
            for arc in range(signed(first[uint64(rank)]), end, OCTET):
                store(octet, 0, _through(hierarchy, potentials.lines, arc, beyond_s))
                for step in range(min(end - arc, OCTET)):
                    at = uint64(hierarchy.head[uint64(arc + step)])
                    times_s[at] = min(times_s[at], octet[uint64(step)])


@kernel(inline=True)
def potential_s(hierarchy: Hierarchy, potentials: Potentials, rank: int) -> float:
    """Return infinity where the destination cannot be reached."""
    if potentials.stamps[uint64(rank)] != potentials.state[0]["stamp"]:
        _work_out(hierarchy, potentials, rank)
    return float(potentials.times_s[uint64(rank)])


@kernel(inline=True)
def _work_out(hierarchy: Hierarchy, potentials: Potentials, rank: int) -> None:
    state, lines, _, times_s, stamps, stack = potentials
    first, stamp, size = hierarchy.first[UP], state[0]["stamp"], 0
    while rank != NO_PARENT and stamps[uint64(rank)] != stamp:
        _expect(hierarchy, UP, rank)
        stack[uint64(size)], size = rank, size + 1
        rank = signed(hierarchy.parent[uint64(rank)])
    while size > 0:
        size -= 1
        rank = signed(stack[uint64(size)])
        down_s = times_s[uint64(rank)] if stamps[uint64(rank)] == stamp - 1 else np.float32(np.inf)
        arc, end = signed(first[uint64(rank)]), signed(first[uint64(rank + 1)])
        least_s = load_octet(BEYOND_END, 0) + down_s
        while arc < end:
            beyond_s = gather(times_s, 0, load_octet(hierarchy.head, arc))
            hidden = load_octet(BEYOND_END, max(arc + OCTET - end, 0))
            least_s = lesser(least_s, _through(hierarchy, lines, arc, beyond_s) + hidden)
            arc += OCTET
        times_s[uint64(rank)], stamps[uint64(rank)] = least_of(least_s), stamp


@kernel(inline=True)
def floor_s(hierarchy: Hierarchy, arc: int) -> Lanes:
    """Return the bounds of an octet of arcs in the window, or without one their least times."""
    if hierarchy.window == NO_ROW:
        return seconds(load_octet(hierarchy.times, arc))
    return _row_s(hierarchy, hierarchy.window, arc)


@kernel(inline=True)
def lanes_s(hierarchy: Hierarchy, arc: int, least_s: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the times of an octet of arcs in each lane. None is below the floor that is given."""
    one, two, three, four = hierarchy.lanes
    return (
        greater(_row_s(hierarchy, one, arc), least_s),
        greater(_row_s(hierarchy, two, arc), least_s),
        greater(_row_s(hierarchy, three, arc), least_s),
        greater(_row_s(hierarchy, four, arc), least_s),
    )


@kernel(inline=True)
def longest_s(times_s: tuple[Lanes, Lanes, Lanes, Lanes]) -> Lanes:
    """A way that takes longer than this is above any blend, so its weights don't matter."""
    return greater(greater(times_s[0], times_s[1]), greater(times_s[2], times_s[3]))


@kernel(inline=True)
def _row_s(hierarchy: Hierarchy, row: int, arc: int) -> Lanes:
    rise = load_octet(hierarchy.rises, row * len(hierarchy.head) + arc) * RISE_STEP
    return seconds(load_octet(hierarchy.times, arc) + rise)


@kernel(inline=True)
def _through(hierarchy: Hierarchy, lines: Array, arc: int, beyond_s: Lanes) -> Lanes:
    """Return the potentials of driving each of an octet of arcs and then going on."""
    total_s = least_s = floor_s(hierarchy, arc)
    if hierarchy.lanes[0] == NO_ROW:
        return beyond_s + least_s
    times_s = lanes_s(hierarchy, arc, least_s)
    own_s = times_s[1] if hierarchy.window == NO_ROW else longest_s(times_s)
    for lane in range(QUAD):
        total_s = total_s + (times_s[lane] - least_s) * _weight(lines, lane, beyond_s, own_s)
    return beyond_s + total_s * hierarchy.scale


@kernel(inline=True)
def _weight(lines: Array, lane: int, beyond_s: Lanes, own_s: Lanes) -> Lanes:
    one, other = lines[uint64(2 * lane)], lines[uint64(2 * lane + 1)]
    rising = beyond_s * one["by_beyond"] + (own_s * one["by_own"] + one["height"])
    falling = beyond_s * other["by_beyond"] + (own_s * other["by_own"] + other["height"])
    return greater(lesser(rising, falling), 0.0)  # which is 0 for NaN, too


@kernel(inline=True)
def _expect(hierarchy: Hierarchy, direction: int, rank: int) -> None:
    arc, count = signed(hierarchy.first[direction, uint64(rank)]), len(hierarchy.head)
    prefetch(hierarchy.head, arc)
    prefetch(hierarchy.times, arc)
    if hierarchy.window != NO_ROW:
        prefetch(hierarchy.rises, hierarchy.window * count + arc)
    if hierarchy.lanes[0] != NO_ROW:
        for row in hierarchy.lanes:
            prefetch(hierarchy.rises, row * count + arc)
