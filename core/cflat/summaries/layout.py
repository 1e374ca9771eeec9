"""How summaries lie in memory, and how a predecessor is looked up. Part of the store format.

A landmark's summary has three parts, each read in place:

* **Blocks** of 64 junctions, in four 64-bit words. The first three hold one bit each of every
  junction's *code*: its one predecessor's slot, `UNREACHABLE`, or `LISTED`. The fourth counts the
  listed junctions of all earlier blocks, so a population count finds a listed junction's entry.
* **Entries**, 32 bits per listed junction. Most alternate between two predecessors: the low byte
  holds both slots, and the rest points to a departure sequence. With a low byte of `SPELLED_OUT`,
  the rest points to a record: the sequence's place in two halves, then one slot per stretch.
* **The pool**, of 16-bit words, with the records and the departure sequences. A sequence is a
  count, then that many *changes*. Junctions whose predecessors change at the same times share one.

A change is an interval between two sampled departures that disagree. Intervals come from halving,
so one number describes it: its midpoint in half ticks, whose lowest set bit is half its width.

Times lie on the summaries' own *time line*: the days that were summarized, one after another. A day
that is like an earlier one is not, and is looked up there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.errors import StoreError
from cflat.jit import Array, frozen, kernel, signed
from cflat.network.graph import NO_SLOT
from cflat.network.roads import DAY_S

TICK_S = 100  # the floor under the sampling interval
BLOCK_JUNCTIONS = 64
BLOCK_WORDS = 4
CODE_BITS = 3
UNREACHABLE, LISTED = 6, 7
SPELLED_OUT = 0xFF
MAX_POOL_WORDS = 1 << 24
ALIGNMENT = 64
NO_LANDMARK = -1


class Summaries(NamedTuple):
    """All landmarks' summaries: three views of one buffer, and where each part begins."""

    day_like: Array  # per day of the period, its place on the time line
    landmark_at: Array  # per junction
    first_block_word: Array  # per landmark
    first_entry: Array
    first_pool_word: Array
    block_words: Array
    entries: Array
    pool: Array


def block_count(junctions: int) -> int:
    return -(-junctions // BLOCK_JUNCTIONS)


def pack(blocks: Array, entries: Array, pool: Array) -> bytes:
    """Join one landmark's parts, after a header of two words: its size and its entry count."""
    parts = [blocks.astype("<u8").tobytes(), entries.astype("<u4").tobytes()]
    body = b"".join([*parts, pool.astype("<u2").tobytes()])
    body += bytes(-len(body) % ALIGNMENT)
    header = np.array([ALIGNMENT + len(body), len(entries)], "<u8").tobytes()
    return header.ljust(ALIGNMENT, b"\0") + body


def view_summaries(
    buffer: Array, landmarks: Sequence[int], junctions: int, day_like: Sequence[int] = (0,)
) -> Summaries:
    """Describe a buffer of packed summaries, one per landmark, without copying it."""
    words = buffer.view("<u8")
    starts, entry_counts = np.zeros((2, len(landmarks)), np.int64)
    at = 0
    for index in range(len(landmarks)):
        if at >= len(buffer):
            raise StoreError("the summaries are cut short; build the store again")
        starts[index], entry_counts[index] = at + ALIGNMENT, words[at // 8 + 1]
        at += int(words[at // 8])
    landmark_at = np.full(junctions, NO_LANDMARK, np.int32)
    landmark_at[list(landmarks)] = np.arange(len(landmarks))
    first_entry = (starts + 8 * BLOCK_WORDS * block_count(junctions)) // 4
    first_pool_word = 2 * (first_entry + entry_counts)
    views = words, buffer.view("<u4"), buffer.view("<u2")
    days = np.array(day_like, np.int64)
    return frozen(Summaries(days, landmark_at, starts // 8, first_entry, first_pool_word, *views))


@kernel(inline=True)
def phase_of(summaries: Summaries, clock_s: float) -> float:
    """Return where a clock time lies on the time line."""
    day = int(clock_s // DAY_S)
    return clock_s + (summaries.day_like[day % len(summaries.day_like)] - day) * DAY_S


@kernel(inline=True)
def predecessors(
    summaries: Summaries, landmark: int, junction: int, phase_s: float
) -> tuple[int, int]:
    """Return a junction's slots in the trees sampled before and after a time on the time line."""
    words, pool = summaries.block_words, summaries.pool
    block = summaries.first_block_word[landmark] + BLOCK_WORDS * (junction >> 6)
    bit = uint64(1) << uint64(junction & 63)
    low, middle, high = words[block], words[block + 1], words[block + 2]
    code = (low & bit != 0) + 2 * (middle & bit != 0) + 4 * (high & bit != 0)
    if code < UNREACHABLE:
        return code, code
    if code == UNREACHABLE:
        return NO_SLOT, NO_SLOT

    rank = signed(words[block + 3]) + _ones(low & middle & high & (bit - uint64(1)))
    entry = signed(summaries.entries[summaries.first_entry[landmark] + rank])
    base = summaries.first_pool_word[landmark]
    place = base + (entry >> 8)
    if entry & 0xFF != SPELLED_OUT:
        before, after = _stretches(pool, place, phase_s)
        return entry >> 4 * (before & 1) & 15, entry >> 4 * (after & 1) & 15
    sequence = base + signed(pool[place]) + (signed(pool[place + 1]) << 16)
    before, after = _stretches(pool, sequence, phase_s)
    return signed(pool[place + 2 + before]), signed(pool[place + 2 + after])


@kernel(inline=True)
def _stretches(pool: Array, sequence: int, phase_s: float) -> tuple[int, int]:
    """Return how many changes lie before each of the two samples around a time."""
    half_ticks = int(phase_s * (2 / TICK_S))
    count = signed(pool[sequence])
    for index in range(count):
        midpoint = signed(pool[sequence + 1 + index])
        reach = midpoint & -midpoint
        if half_ticks < midpoint + reach:
            return index, index + (half_ticks >= midpoint - reach)
    return count, count


@kernel(inline=True)
def _ones(word: uint64) -> int:
    count = 0
    while word:  # LLVM knows this loop as a population count
        word &= word - uint64(1)
        count += 1
    return count
