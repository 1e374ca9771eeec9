"""How summaries lie in memory, and how a predecessor is looked up. Part of the store format.

A landmark's summary has a header, then two parts that are read in place:

* **Blocks** of 64 vertices, in four 64-bit words. The first three hold one bit each of every
  vertex's *code*. A code below `UNREACHABLE` is the vertex's one predecessor's slot, and one
  above it gives the size of the vertex's record. The fourth word says where the block's records
  begin, so two population counts find any of them.
* **Records**, in the order of their vertices. The first byte holds two slots: the predecessor at
  the start of the time line, and the *other*. Each *change* that follows swaps the two. A record
  that is too long for any size is `MOVED` to just after its block's records, and says how far.

So a look-up reads one place or two, and a route's vertices share their cache lines in both.

A change is an interval between two sampled departures that disagree. Intervals come from halving,
so one number describes it: its midpoint in half ticks, whose lowest set bit is half its width.
Most are 8 ticks or wider, and take one byte. A record's bytes after the first mean:

    below NEXT_DAY    a change, whose midpoint lies 8 times this far into the day
    NEXT_DAY          later changes lie a day further on
    NEXT_DAY + 1..7   add this much to the next change's midpoint
    OTHER             the next byte is the other slot from here on
    END               nothing follows; a record that fills its size does without

Times lie on the summaries' own *time line*: the days that were summarized, one after another. A day
that is like an earlier one is not, and is looked up there.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.errors import StoreError
from cflat.graph.period import DAY_S
from cflat.graph.turn_graph import NO_SLOT
from cflat.runtime.jit import Array, frozen, kernel, signed
from cflat.search.workspace import NO_LANDMARK

LAYOUT_FORMAT = 3  # the first store format with this layout; see `older` for those before
TICK_S = 100  # the floor under the sampling interval
DAY_TICKS = DAY_S // TICK_S
ALIGNMENT = HEADER_BYTES = 64

BLOCK_VERTICES = 64
BLOCK_WORDS = 4
CODE_BITS = 3
# The codes from here up have records. Their two low bits each add some bytes to its size.
UNREACHABLE = 4
LOW_BYTES, MIDDLE_BYTES = 3, 5

MOVED = 0xFF  # as a record's first byte; four more give the distance
NEXT_DAY = 2 * DAY_TICKS // 8
OTHER = NEXT_DAY + 8
END = 0xFF


class Summaries(NamedTuple):
    """All landmarks' summaries: two views of one buffer, and where each landmark's begins."""

    day_like: Array  # per day of the period, its place on the time line
    landmark_at: Array  # per vertex
    first_block_word: Array  # per landmark
    block_words: Array
    records: Array  # bytes; a block's fourth word counts them from its landmark's first block


def block_count(vertices: int) -> int:
    return -(-vertices // BLOCK_VERTICES)


def pack(root: int, blocks: Array, records: Array) -> bytes:
    """Join one landmark's parts, after a header of two words: its size and its vertex."""
    padding = bytes(-len(records) % ALIGNMENT)
    size = HEADER_BYTES + blocks.nbytes + len(records) + len(padding)
    header = np.array([size, root], "<u8").tobytes().ljust(HEADER_BYTES, b"\0")
    return b"".join([header, blocks.data, records.data, padding])


def headers(buffer: Array) -> Iterator[tuple[int, int]]:
    """Yield where each summary's blocks begin, in bytes, and the second word of its header."""
    words, at = buffer.view("<u8"), 0
    while at < len(buffer):
        size, second = words[at // 8 : at // 8 + 2].tolist()
        if not HEADER_BYTES <= size <= len(buffer) - at:
            raise StoreError("the summaries are damaged; build the store again")
        yield at + HEADER_BYTES, second
        at += size


def view_summaries(
    buffer: Array, landmarks: Sequence[int], vertices: int, day_like: Sequence[int] = (0,)
) -> Summaries:
    """Describe a buffer of packed summaries, which may lie in any order, without copying it."""
    start_of = {root: start for start, root in headers(buffer)}
    if not start_of.keys() >= set(landmarks):
        raise StoreError("the summaries are cut short; build the store again")
    first_word = np.array([start_of[root] // 8 for root in landmarks], np.int64)
    landmark_at = np.full(vertices, NO_LANDMARK, np.int32)
    landmark_at[list(landmarks)] = np.arange(len(landmarks))
    days = np.array(day_like, np.int64)
    return frozen(Summaries(days, landmark_at, first_word, buffer.view("<u8"), buffer.view("u1")))


@kernel(inline=True)
def phase_of(summaries: Summaries, clock_s: float) -> float:
    """Return where a clock time lies on the time line."""
    day = int(clock_s // DAY_S)
    return clock_s + (summaries.day_like[day % len(summaries.day_like)] - day) * DAY_S


@kernel(inline=True)
def predecessors(
    summaries: Summaries, landmark: int, vertex: int, phase_s: float
) -> tuple[int, int]:
    """Return a vertex's slots in the trees sampled before and after a time on the time line."""
    words, first = summaries.block_words, summaries.first_block_word[uint64(landmark)]
    block, place = first + BLOCK_WORDS * (vertex >> 6), uint64(vertex & 63)
    low, middle, high = words[uint64(block)], words[uint64(block + 1)], words[uint64(block + 2)]
    code = _bit(low, place) + 2 * _bit(middle, place)
    if not _bit(high, place):
        return code, code
    if code == 0:
        return NO_SLOT, NO_SLOT

    earlier = high & ((uint64(1) << place) - uint64(1))
    record = 8 * first + signed(words[uint64(block + 3)])
    record += LOW_BYTES * ones(low & earlier) + MIDDLE_BYTES * ones(middle & earlier)
    return _replay(summaries.records, record, record_bytes(code), int(phase_s * (2 / TICK_S)))


@kernel(inline=True)
def record_bytes(code: int) -> int:
    return LOW_BYTES * (code & 1) + MIDDLE_BYTES * (code >> 1 & 1)


@kernel(inline=True)
def _replay(records: Array, at: int, size: int, half_ticks: int) -> tuple[int, int]:
    """Follow a record's changes up to a time."""
    end = at + size
    if _byte(records, at) == MOVED:
        distance = 0
        for index in range(4):
            distance |= _byte(records, at + 1 + index) << 8 * index
        at, end = at + distance, len(records)
    slot, other = _byte(records, at) & 15, _byte(records, at) >> 4
    fine = 0
    while at + 1 < end:
        at += 1
        token = _byte(records, at)
        if token < NEXT_DAY:
            midpoint = 8 * token + fine
            reach = midpoint & -midpoint
            if half_ticks < midpoint + reach:
                return slot, other if half_ticks >= midpoint - reach else slot
            slot, other, fine = other, slot, 0
        elif token == END:
            break
        elif token == NEXT_DAY:
            half_ticks -= 2 * DAY_TICKS
        elif token == OTHER:
            at += 1
            other = _byte(records, at)
        else:
            fine = token - NEXT_DAY
    return slot, slot


@kernel(inline=True)
def _byte(records: Array, at: int) -> int:
    return signed(records[uint64(at)])


@kernel(inline=True)
def _bit(word: uint64, place: uint64) -> int:
    return signed(word >> place) & 1


@kernel(inline=True)
def ones(word: uint64) -> int:
    count = 0
    while word:  # LLVM knows this loop as a population count
        word &= word - uint64(1)
        count += 1
    return count
