"""From a day's sampled trees to each vertex's changes of predecessor.

The day has 27 of the widest intervals, and each has a lane. One search departs as they open, and
one more at each tick into them. So a few rows of labels tell in which intervals a vertex's
predecessor changes at all, and only those are halved.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_SLOT
from cflat.oracle.summaries.labels import SLOT_MASK, UNREACHED, first_label_at
from cflat.oracle.summaries.lanes import Rows
from cflat.oracle.summaries.layout import DAY_TICKS, ones
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.vectors import LANES, bits, load

WIDEST_TICKS = 32  # the paper's first interval, 3200 s
INTERVALS = DAY_TICKS // WIDEST_TICKS


class Samples(NamedTuple):
    """The trees of one day. A search is known by its *offset*, the ticks into each interval."""

    rows: Rows
    labels: Array  # row by lane, one search after another, and a spare row
    # Per offset
    first_row: Array
    row_count: Array
    beyond: Array  # the least label that is not final
    # Per width of an interval in ticks, the least label that passes the error test
    passing: Array


def passing_labels(needed_s_per_tick: float) -> Array:
    return np.array([first_label_at(needed_s_per_tick * w) for w in range(WIDEST_TICKS + 1)])


@kernel(allocates=True)
def slots_at(samples: Samples, lane: int) -> Array:
    """Return each vertex's slot as one of the widest intervals opens."""
    slots = np.full(len(samples.rows.row_of), NO_SLOT, np.uint8)
    for row in range(samples.row_count[0]):
        slots[uint64(samples.rows.vertex[row])] = samples.labels[row, lane] & SLOT_MASK
    return slots


@kernel(allocates=True)
def find_changes(samples: Samples, first_tick: int) -> Array:
    """Return (vertex, midpoint, slot) rows. Neighbouring samples that agree add nothing."""
    changes, count = np.empty((samples.row_count[0] + DAY_TICKS, 3), np.int32), 0
    stride = 1  # between the offsets whose searches came this far
    for row in range(samples.row_count[0]):
        while stride < WIDEST_TICKS and row >= _most_rows(samples, stride):
            stride *= 2
        unsteady = _unsteady_intervals(samples, row, stride)
        if count + DAY_TICKS > len(changes):
            changes = np.concatenate((changes, changes))
        while unsteady:
            interval = ones(uint64(~unsteady & (unsteady - 1)))
            count = _halve(samples, row, interval * WIDEST_TICKS, first_tick, changes, count)
            unsteady &= unsteady - 1
    return changes[:count]


@kernel(inline=True)
def _most_rows(samples: Samples, stride: int) -> int:
    most = 0
    for offset in range(stride, WIDEST_TICKS, 2 * stride):
        most = max(most, samples.row_count[offset])
    return most


@kernel(inline=True)
def _unsteady_intervals(samples: Samples, row: int, stride: int) -> int:
    """Return a bit for each of the widest intervals in which some samples disagree."""
    opening, closing = load(samples.labels, row * LANES), load(samples.labels, row * LANES + 1)
    unsteady = bits((opening ^ closing) & SLOT_MASK > 0)
    for offset in range(stride, WIDEST_TICKS, stride):
        if row < samples.row_count[offset]:
            inner = load(samples.labels, (samples.first_row[offset] + row) * LANES)
            unsteady |= bits(((opening ^ inner) & SLOT_MASK > 0) & (inner < samples.beyond[offset]))
    return unsteady & ((1 << INTERVALS) - 1)


@kernel(inline=True)
def _halve(
    samples: Samples, row: int, tick: int, first_tick: int, changes: Array, count: int
) -> int:
    """Walk through one of the widest intervals, in parts as wide as the error test allows."""
    end, width, opening = tick + WIDEST_TICKS, WIDEST_TICKS, _label(samples, row, tick)
    while tick < end:
        closing = _label(samples, row, tick + width)
        while width > 1 and min(opening, closing) < samples.passing[uint64(width)]:
            middle = _label(samples, row, tick + width // 2)
            if middle == UNREACHED:
                break  # the slope was steeper here than estimated
            width, closing = width // 2, middle
        change = changes[uint64(count)]
        change[0] = samples.rows.vertex[row]
        change[1] = 2 * (first_tick + tick) + width
        change[2] = closing & SLOT_MASK
        count += (opening ^ closing) & SLOT_MASK != 0
        tick, opening = tick + width, closing
        width = tick & -tick
    return count


@kernel(inline=True)
def _label(samples: Samples, row: int, tick: int) -> int:
    """Return a row's label at a tick, or UNREACHED where no search went that far."""
    lane, offset = uint64(tick) // uint64(WIDEST_TICKS), uint64(tick) % uint64(WIDEST_TICKS)
    if row >= samples.row_count[offset]:
        return UNREACHED
    label = signed(samples.labels[uint64(samples.first_row[offset] + row), lane])
    return label if label < samples.beyond[offset] else UNREACHED


@kernel(allocates=True)
def by_vertex(changes: Array, vertices: int) -> Array:
    """Sort rows of changes by counting, which keeps their order in time. Return the columns."""
    place = np.zeros(vertices + 1, np.int32)
    for index in range(len(changes)):
        place[uint64(changes[index, 0] + 1)] += 1
    for vertex in range(vertices):
        place[vertex + 1] += place[vertex]
    columns = np.empty((3, len(changes)), np.int32)
    for index in range(len(changes)):
        owner = uint64(changes[index, 0])
        for column in range(3):
            columns[column, uint64(place[owner])] = changes[index, column]
        place[owner] += 1
    return columns
