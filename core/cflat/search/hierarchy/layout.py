"""How hierarchies lie in memory, and how an arc's times are read. Part of the store format.

A rank's *usual* arcs come first. They hold a shortest way under each window and snapshot, which is
all that plain bounds and estimates need. The others may be best only while the traffic changes
under way, so timed bounds read them too. High in a large city's hierarchy they are two in three.

Ranks whose arcs never vary come last, and have no rises.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, frozen, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.vectors import OCTET, Lanes, load_octet
from cflat.search.hierarchy.customization import RISE_STEP, seconds

LAYOUT = 6  # names the hosts' cached copies
HOUR_S = 3600
MOST_LANES = 32
MOST_SCALE = 8.0
NO_ROW = -1
(NO_LANES,) = frozen((np.empty(0, np.int32),))
SPAN = np.dtype([("first", "<u4"), ("usual", "<u2"), ("all", "<u2")])  # of a rank's arcs


class Hierarchy(NamedTuple):
    """One set of bounds or of estimates. See `customization` for its arcs."""

    rank: Array  # per vertex
    parent: Array  # per rank
    spans: Array  # per direction and rank
    head: Array
    times: Array  # per arc, the least time, from which all others rise
    rises: Array  # in rows, each of which ends in an octet of zeros
    lanes: Array  # their rows, or none for plain bounds
    window: int  # its row, or NO_ROW for estimates
    scale: float  # from the lanes to estimates


class Hierarchies(NamedTuple):
    """Those of typical traffic. They have every arc that a quickest route may take at any time."""

    rank: Array
    parent: Array
    spans: Array
    head: Array
    least: Array
    # A row for each *window*, which has the edges' least times in some hours. These go from
    # tightest to always. Then one for each *snapshot*, which has their times at some full hours.
    rises: Array
    holds_s: Array  # per hour of the period and window: for how long from that hour
    # Per hour of the period, and MOST_LANES more, the row of a snapshot
    bound_at: Array  # which is so low that a line from one hour's to the next is never too high
    estimate_at: Array  # whose lines are right on average
    scale: Array  # per hour, by how much the edges take longer than that says, on average
    roughness: Array  # one element: the share by which times jump within an hour or two


def no_hierarchies() -> Hierarchies:
    none, spans = np.empty(0, np.int32), np.empty((2, 0), SPAN)
    times = np.empty(0, np.uint16), np.empty((0, 0), np.uint8), np.empty((0, 0))
    return frozen(
        Hierarchies(none, none, spans, none, *times, none, none, np.empty(0), np.zeros(1))
    )


def spans_of(first: Array) -> Array:
    """Take a customization's `first`, and count all its arcs as usual."""
    spans = aligned_zeros(first[:, 1:].size, SPAN).reshape(2, -1)
    spans["first"] = first[:, :-1]
    spans["usual"] = spans["all"] = np.diff(first)
    return spans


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
def arcs_of(hierarchy: Hierarchy, direction: int, rank: int) -> tuple[int, int]:
    span = hierarchy.spans[direction, uint64(rank)]
    is_timed_bound = (hierarchy.window != NO_ROW) & (len(hierarchy.lanes) > 0)
    first = signed(span["first"])
    return first, first + signed(span["all"] if is_timed_bound else span["usual"])


@kernel(inline=True)
def varies(hierarchy: Hierarchy, arc: int) -> bool:
    return bool(arc < hierarchy.rises.shape[1] - OCTET)


@kernel(inline=True)
def floor_s(hierarchy: Hierarchy, arc: int) -> Lanes:
    """Return the bounds of an octet of arcs in the window, or without one their least times."""
    if hierarchy.window == NO_ROW:
        return seconds(load_octet(hierarchy.times, arc))
    return _row_s(hierarchy, hierarchy.window, arc)


@kernel(inline=True)
def lane_s(hierarchy: Hierarchy, lane: int, arc: int) -> Lanes:
    return _row_s(hierarchy, signed(hierarchy.lanes[uint64(lane)]), arc)


@kernel(inline=True)
def _row_s(hierarchy: Hierarchy, row: int, arc: int) -> Lanes:
    columns = hierarchy.rises.shape[1]
    rise = load_octet(hierarchy.rises, row * columns + min(arc, columns - OCTET)) * RISE_STEP
    return seconds(load_octet(hierarchy.times, arc) + rise)
