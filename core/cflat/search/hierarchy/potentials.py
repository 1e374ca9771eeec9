"""How hierarchies lie in memory, and the potentials that they give A*. Part of the store format.

After Strasser and Zeitz's CH-Potentials. A shortest way goes up the hierarchy and then down. So one
climb from the destination finds all ways down, and a vertex's potential follows from those of its
ancestors.

With *bounds*, an arc's four lanes are separate metrics, and a potential is a quad. With
*estimates*, they are its times at four instants. Given the trip's arrival, the potential of an
arc's far end says when it is driven, and its time is interpolated between the lanes.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, frozen, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.prefetch import prefetch
from cflat.runtime.vectors import (
    QUAD,
    Lanes,
    as_floats,
    greater,
    lane_of,
    lesser,
    load_quad,
    quad_of,
    store,
)
from cflat.search.hierarchy.customization import RISE_STEP, SHIFT, UNIT_S, widened
from cflat.search.hierarchy.shortcuts import DOWN, NO_PARENT, UP

LAYOUT = 3  # names the hosts' cached copies
HOUR_S = 3600
LAST_STAMP = 0xFFFE
STATE = np.dtype([("stamp", "i8"), ("stacked", "i8"), ("is_abrupt", "?")], align=True)
# A lane's weight in an estimate is the lesser of two lines over the time that is left, or else 0.
RISING, FALLING, SLOPE = 0, 2 * QUAD, QUAD
UNREACHED = np.full(QUAD, np.inf, np.float32)

Instants = tuple[float, float, float, float]


class Hierarchy(NamedTuple):
    """One set of bounds or of estimates. See `customization` for its arcs."""

    rank: Array  # per vertex
    parent: Array  # per rank
    first: Array
    head: Array
    times: Array  # per arc, a quad of bounds, or else the time from which its estimates rise
    rises: Array  # in rows of one for each arc. Bounds have none.
    rows: tuple[int, int, int, int]  # those of the lanes


class Hierarchies(NamedTuple):
    """Those of typical traffic, which have the same arcs."""

    rank: Array
    parent: Array
    first: Array
    head: Array
    # A *window* has the edges' least times in some hours. They go from tightest to always.
    windows: Array  # a row of quads for every four
    holds_s: Array  # per equal step of the period and window: for how long from the step's start
    # A *snapshot* has their times at a full hour.
    least: Array
    snapshots: Array  # a row of rises for each
    snapshot_at: Array  # per hour of the period


class Potentials(NamedTuple):
    """Those for one destination, worked out as they are asked for."""

    state: Array  # one element
    lines: Array
    # Per rank
    times: Array  # a quad, in units of UNIT_S
    stamps: Array  # the state's once it is known; one less while it is only that of the way down
    stack: Array


def no_hierarchies() -> Hierarchies:
    none, first = np.empty(0, np.int32), np.empty((2, 0), np.int32)
    windows = np.empty((0, 0), np.uint16), np.empty((0, 0))
    snapshots = np.empty(0, np.uint16), np.empty((0, 0), np.uint8), none
    return frozen(Hierarchies(none, none, first, none, *windows, *snapshots))


def new_potentials(ranks: int) -> Potentials:
    state, lines = np.zeros(1, STATE), np.zeros(4 * QUAD, np.float32)
    times, stamps = aligned_zeros(QUAD * ranks, np.float32), np.zeros(ranks, np.uint16)
    return Potentials(state, lines, times, stamps, np.empty(ranks, np.int32))


@kernel(inline=True)
def window_for(
    hierarchies: Hierarchies, period_s: float, from_s: float, until_s: float
) -> tuple[int, float]:
    """Return the tightest window that holds between two clock times, and until when it does."""
    steps, windows = hierarchies.holds_s.shape
    step, window = min(int(from_s / period_s * steps), steps - 1), 0
    start_s = step * period_s / steps
    while window < windows - 1 and start_s + hierarchies.holds_s[step, window] < until_s:
        window += 1
    return window, start_s + hierarchies.holds_s[step, window]


@kernel(inline=True)
def forget(potentials: Potentials) -> None:
    state = potentials.state[0]
    if state["stamp"] == LAST_STAMP:
        state["stamp"] = potentials.stamps[:] = 0
    state["stamp"] += 2
    state["stacked"] = 0


@kernel()
def interpolate_lanes(potentials: Potentials, instants_s: Instants, arrival_s: float) -> None:
    """Say for which instants the lanes of estimates stand, and when the trip arrives."""
    potentials.state[0]["is_abrupt"] = instants_s[1] - instants_s[0] < HOUR_S
    for lane in range(QUAD):
        for line, other in ((RISING, lane - 1), (FALLING, lane + 1)):
            height, slope = 1.0, 0.0
            if 0 <= other < QUAD:
                span_s = instants_s[lane] - instants_s[other]
                height, slope = (arrival_s - instants_s[other]) / span_s, -UNIT_S / span_s
            potentials.lines[line + lane], potentials.lines[line + SLOPE + lane] = height, slope


@kernel()
def add_target(hierarchy: Hierarchy, potentials: Potentials, vertex: int, left_s: float) -> None:
    """Say how far the destination is from a vertex. Stack its new ancestors, each above its own."""
    state, _, times, stamps, stack = potentials
    rank = target = signed(hierarchy.rank[vertex])
    bottom = top = state[0]["stacked"]
    stamp = state[0]["stamp"] - 1
    while rank != NO_PARENT and stamps[uint64(rank)] != stamp:
        _expect(hierarchy, DOWN, rank)
        stamps[uint64(rank)], stack[uint64(top)], top = stamp, rank, top + 1
        store(times, QUAD * rank, load_quad(UNREACHED, 0))
        rank = signed(hierarchy.parent[uint64(rank)])
    for low in range(bottom, (bottom + top) // 2):
        high = bottom + top - 1 - low
        stack[low], stack[high] = stack[high], stack[low]
    store(times, QUAD * target, lesser(load_quad(times, QUAD * target), left_s / UNIT_S))
    state[0]["stacked"] = top


@kernel()
def climb(hierarchy: Hierarchy, potentials: Potentials) -> None:
    """Go up from the targets, against the direction of travel."""
    first, times, state = hierarchy.first[DOWN], potentials.times, potentials.state[0]
    for place in range(state["stacked"] - 1, -1, -1):
        rank = signed(potentials.stack[uint64(place)])
        if times[uint64(QUAD * rank)] < np.inf:
            own = load_quad(times, QUAD * rank)
            for arc in range(first[uint64(rank)], first[uint64(rank + 1)]):
                at = QUAD * signed(hierarchy.head[uint64(arc)])
                through = _through(hierarchy, potentials, arc, own)
                store(times, at, lesser(load_quad(times, at), through))


@kernel(inline=True)
def potential_s(hierarchy: Hierarchy, potentials: Potentials, rank: int, lane: int) -> float:
    """Return infinity where the destination cannot be reached."""
    if potentials.stamps[uint64(rank)] != potentials.state[0]["stamp"]:
        _work_out(hierarchy, potentials, rank)
    return potentials.times[uint64(QUAD * rank + lane)] * UNIT_S


@kernel(inline=True)
def _work_out(hierarchy: Hierarchy, potentials: Potentials, rank: int) -> None:
    state, _, times, stamps, stack = potentials
    first, stamp, size = hierarchy.first[UP], state[0]["stamp"], 0
    while rank != NO_PARENT and stamps[uint64(rank)] != stamp:
        _expect(hierarchy, UP, rank)
        stack[uint64(size)], size = rank, size + 1
        rank = signed(hierarchy.parent[uint64(rank)])
    while size > 0:
        size -= 1
        rank, least = signed(stack[uint64(size)]), load_quad(UNREACHED, 0)
        if stamps[uint64(rank)] == stamp - 1:
            least = load_quad(times, QUAD * rank)
        for arc in range(first[uint64(rank)], first[uint64(rank + 1)]):
            above = load_quad(times, QUAD * signed(hierarchy.head[uint64(arc)]))
            least = lesser(least, _through(hierarchy, potentials, arc, above))
        store(times, QUAD * rank, least)
        stamps[uint64(rank)] = stamp


@kernel(inline=True)
def _through(hierarchy: Hierarchy, potentials: Potentials, arc: int, beyond: Lanes) -> Lanes:
    """Return the potential of driving an arc and then going on. Estimates fill all lanes alike."""
    rises, rows, at = hierarchy.rises, hierarchy.rows, uint64(arc)
    if len(rises) == 0:
        return beyond + widened(hierarchy.times, arc)
    steps = quad_of(
        rises[uint64(rows[0]), at],
        rises[uint64(rows[1]), at],
        rises[uint64(rows[2]), at],
        rises[uint64(rows[3]), at],
    )
    own = as_floats(steps * (RISE_STEP << SHIFT) + (signed(hierarchy.times[at]) << SHIFT))
    time = _interpolated(potentials.lines, own, beyond + lane_of(own, 1) * np.float32(0.5))
    if potentials.state[0]["is_abrupt"]:  # a jam near a long arc's end may be gone on arrival
        time = min(time, _interpolated(potentials.lines, own, beyond))
    return beyond + time


@kernel(inline=True)
def _interpolated(lines: Array, own: Lanes, left: Lanes) -> float:
    """Return an arc's time when so much of the trip is left."""
    rising = load_quad(lines, RISING) + load_quad(lines, RISING + SLOPE) * left
    falling = load_quad(lines, FALLING) + load_quad(lines, FALLING + SLOPE) * left
    parts = own * greater(lesser(rising, falling), 0.0)  # which is 0 for NaN, too
    return lane_of(parts, 0) + lane_of(parts, 1) + (lane_of(parts, 2) + lane_of(parts, 3))


@kernel(inline=True)
def _expect(hierarchy: Hierarchy, direction: int, rank: int) -> None:
    arc = signed(hierarchy.first[direction, uint64(rank)])
    prefetch(hierarchy.head, arc)
    if len(hierarchy.rises) == 0:
        prefetch(hierarchy.times, QUAD * arc)
    else:
        prefetch(hierarchy.times, arc)
        for row in hierarchy.rows:
            prefetch(hierarchy.rises, row * len(hierarchy.head) + arc)
