"""CTRAP's steps 2 and 3: from each vertex's changes of predecessor to a packed summary."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_SLOT
from cflat.oracle.summaries.layout import (
    BLOCK_VERTICES,
    BLOCK_WORDS,
    CODE_BITS,
    DAY_TICKS,
    END,
    LOW_BYTES,
    MIDDLE_BYTES,
    MOVED,
    NEXT_DAY,
    OTHER,
    UNREACHABLE,
    block_count,
    pack,
    record_bytes,
)
from cflat.runtime.jit import Array, kernel, signed

SMALL_SLOTS = 15  # that a record's first byte can hold, and never be MOVED
# Bounds on a record's bytes: per change, and besides them, with a move and a week's days
CHANGE_BYTES, RECORD_BYTES = 4, 20


class Changes(NamedTuple):
    """Changes of predecessor, by vertex and then by time."""

    vertex: Array
    midpoint: Array  # see `layout`
    slot: Array  # the predecessor from then on


def encode(root: int, first_slot: Array, changes: Changes) -> bytes:
    blocks = np.zeros((block_count(len(first_slot)), BLOCK_WORDS), "<u8")
    room = RECORD_BYTES * len(first_slot) + CHANGE_BYTES * len(changes.slot)
    records, moved = np.empty((2, room), np.uint8)  # only what is written becomes resident
    return pack(root, blocks, records[: _encode(first_slot, changes, blocks, records, moved)])


@kernel(allocates=True)
def _encode(
    first_slot: Array, changes: Changes, blocks: Array, records: Array, moved: Array
) -> int:
    """Fill the blocks and the records. Return the records' size."""
    moves = np.empty((BLOCK_VERTICES, 2), np.int64)  # places in the records, and in `moved`
    used = end = 0
    for block in range(len(blocks)):
        blocks[block, CODE_BITS] = blocks.nbytes + used
        move_count = moved_bytes = 0
        low = middle = high = 0
        for place in range(min(BLOCK_VERTICES, len(first_slot) - block * BLOCK_VERTICES)):
            vertex, start = block * BLOCK_VERTICES + place, end
            while end < len(changes.vertex) and changes.vertex[end] == vertex:
                end += 1
            code = signed(first_slot[vertex])
            if start == end and code == NO_SLOT:
                code = UNREACHABLE
            elif start < end or code >= UNREACHABLE:
                size = _spell(code, changes, start, end, records, used) - used
                if size > LOW_BYTES + MIDDLE_BYTES:
                    moves[move_count, 0], moves[move_count, 1] = used, moved_bytes
                    move_count += 1
                    moved_bytes = _copy(records, used, size + 1, moved, moved_bytes)
                    size = MIDDLE_BYTES
                code = UNREACHABLE + 1 + (size > LOW_BYTES) + (size > MIDDLE_BYTES)
                used += record_bytes(code)
            low |= (code & 1) << place
            middle |= (code >> 1 & 1) << place
            high |= (code >> 2) << place
        for plane, bits in enumerate((low, middle, high)):
            blocks[block, plane] = uint64(bits)
        for move in range(move_count):
            _point(records, moves[move, 0], used + moves[move, 1])
        used = _copy(moved, 0, moved_bytes, records, used)
    return used


@kernel(inline=True)
def _spell(slot: int, changes: Changes, start: int, end: int, records: Array, at: int) -> int:
    """Write a vertex's record, and enough of END to fill any size. Return where that begins."""
    other = signed(changes.slot[start]) if start < end else 0
    other = other if other < SMALL_SLOTS else 0
    if slot < SMALL_SLOTS:
        at = _put(records, at, other << 4 | slot)
    else:  # it comes in by a change of no width at time 0
        for byte in (other, OTHER, slot, 0):
            at = _put(records, at, byte)
    day_start = 0
    for change in range(start, end):
        midpoint = changes.midpoint[change]
        while midpoint >= day_start + 2 * DAY_TICKS:
            at = _put(records, at, NEXT_DAY)
            day_start += 2 * DAY_TICKS
        if changes.slot[change] != other:
            at = _put(records, _put(records, at, OTHER), changes.slot[change])
        if midpoint & 7:
            at = _put(records, at, NEXT_DAY + (midpoint & 7))
        at = _put(records, at, (midpoint - day_start) >> 3)
        slot, other = signed(changes.slot[change]), slot
    _put(records, _put(records, at, END), END)
    return at


@kernel(inline=True)
def _point(records: Array, at: int, target: int) -> None:
    records[at] = MOVED
    for index in range(4):
        records[at + 1 + index] = (target - at) >> 8 * index & 0xFF


@kernel(inline=True)
def _copy(source: Array, start: int, size: int, target: Array, at: int) -> int:
    for index in range(start, start + size):
        at = _put(target, at, source[uint64(index)])
    return at


@kernel(inline=True)
def _put(records: Array, at: int, byte: int) -> int:
    records[uint64(at)] = byte
    return at + 1
