"""The summaries of `summaries.layout`: every look-up stays inside, and finds a real slot.

This reads every byte, so it is done as they are unpacked, and not on a warm start.
"""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_SLOT, TurnGraph
from cflat.oracle.summaries.layout import (
    BLOCK_VERTICES,
    BLOCK_WORDS,
    CODE_BITS,
    END,
    HEADER_BYTES,
    MIDDLE_BYTES,
    MOVED,
    OTHER,
    UNREACHABLE,
    block_count,
    ones,
    record_bytes,
)
from cflat.runtime.array_rules import invalid
from cflat.runtime.jit import Array, kernel, signed


class Fault(IntEnum):
    NONE = 0
    OUTSIDE = 1
    NO_SUCH_SLOT = 2


_PROBLEMS = {
    Fault.OUTSIDE: "has a record that is out of place or cut off",
    Fault.NO_SUCH_SLOT: "has a predecessor that the network lacks",
}


def check_summaries(buffer: Array, turns: TurnGraph) -> None:
    """Check some whole summaries that lie one after another."""
    degree = np.zeros((block_count(len(turns.first_out) - 1), BLOCK_VERTICES), np.uint8)
    degree.flat[: len(turns.first_out) - 1] = np.diff(turns.first_in)
    # Per block, a word for each slot that a code can name, of the vertices that have that slot
    has_slot = degree[:, None, :] > np.arange(UNREACHABLE, dtype=np.uint8)[:, None]
    has_slot = np.packbits(has_slot, axis=2, bitorder="little").view("<u8")[:, :, 0]
    for root, content in each_summary(buffer, len(turns.first_out) - 1):
        fault, vertex = _first_fault(
            content.view("<u8"), content, degree, has_slot, len(turns.first_out) - 1
        )
        if fault != Fault.NONE:
            problem = f"vertex {vertex} {_PROBLEMS[fault]}"
            raise invalid("summaries", f"in that of vertex {root}, {problem}")


def each_summary(buffer: Array, vertices: int) -> Iterator[tuple[int, Array]]:
    """Yield the second word of each header, and what follows it. That holds for every format."""
    at, least = 0, HEADER_BYTES + 8 * BLOCK_WORDS * block_count(vertices)
    while at < len(buffer):
        size, second = (
            int.from_bytes(buffer[first : first + 8].data, "little") for first in (at, at + 8)
        )
        if size % 8 or not least <= size <= len(buffer) - at:
            fault = f"one has a size of {size} bytes, which does not fit its file or the network"
            raise invalid("summaries", fault)
        content = buffer[at + HEADER_BYTES : at + size]
        content.setflags(write=False)
        yield second, content
        at += size


@kernel()
def _first_fault(
    words: Array, records: Array, degree: Array, has_slot: Array, vertices: int
) -> tuple[Fault, int]:
    """Records must follow one another, so that no byte is read twice."""
    at = 8 * BLOCK_WORDS * len(degree)
    for block in range(len(degree)):
        first, word = BLOCK_VERTICES * block, BLOCK_WORDS * block
        low, middle, high = words[word], words[word + 1], words[word + 2]
        used = ~uint64(0) >> uint64(max(first + BLOCK_VERTICES - vertices, 0))
        real = ~middle & (~low & has_slot[block, 0] | low & has_slot[block, 1])
        real |= middle & (~low & has_slot[block, 2] | low & has_slot[block, 3])
        wrong = used & ~high & ~real
        if wrong:
            return Fault.NO_SUCH_SLOT, first + _lowest(wrong)
        if words[word + CODE_BITS] != uint64(at):
            return Fault.OUTSIDE, first

        listed = used & high & (low | middle)
        moved_to = (
            at + record_bytes(1) * ones(listed & low) + record_bytes(2) * ones(listed & middle)
        )
        if moved_to > len(records):
            return Fault.OUTSIDE, first
        while listed:
            place = uint64(_lowest(listed))
            listed &= listed - uint64(1)
            size = record_bytes(signed(low >> place) & 1 | (signed(middle >> place) & 1) << 1)
            slots = signed(degree[uint64(block), place])
            if records[uint64(at)] != MOVED:
                fault, _ = _read_record(records, at, at + size, slots)
            elif size < MIDDLE_BYTES or at + _distance(records, at) != moved_to:
                fault = Fault.OUTSIDE
            else:
                fault, last = _read_record(records, moved_to, len(records), slots)
                if last == len(records):  # a look-up would read on into the next summary
                    fault = Fault.OUTSIDE
                moved_to = last + 1
            if fault != Fault.NONE:
                return fault, first + signed(place)
            at += size
        at = moved_to
    return Fault.NONE, 0


@kernel(inline=True)
def _read_record(records: Array, at: int, end: int, slots: int) -> tuple[Fault, int]:
    """Also return where its END is, or else `end`."""
    if at >= end:
        return Fault.OUTSIDE, end
    both = signed(records[uint64(at)])
    if max(both & 15, both >> 4) >= slots:
        return Fault.NO_SUCH_SLOT, at
    at += 1
    while at < end and records[uint64(at)] != END:
        if records[uint64(at)] == OTHER:
            at += 1
            if at == end:
                return Fault.OUTSIDE, at
            if slots <= records[uint64(at)] != NO_SLOT:
                return Fault.NO_SUCH_SLOT, at
        at += 1
    return Fault.NONE, at


@kernel(inline=True)
def _distance(records: Array, at: int) -> int:
    distance = 0
    for index in range(4):
        distance |= signed(records[uint64(at + 1 + index)]) << 8 * index
    return distance


@kernel(inline=True)
def _lowest(word: uint64) -> int:
    """Return the place of the lowest set bit."""
    return ones(~word & (word - uint64(1)))
