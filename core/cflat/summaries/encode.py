"""CTRAP's steps 2 and 3: from each junction's changes of predecessor to a packed summary."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.errors import InputError
from cflat.jit import Array, kernel, signed
from cflat.network.graph import NO_SLOT
from cflat.summaries.layout import (
    BLOCK_WORDS,
    CODE_BITS,
    LISTED,
    MAX_POOL_WORDS,
    SPELLED_OUT,
    UNREACHABLE,
    block_count,
    pack,
)


class Changes(NamedTuple):
    """Changes of predecessor, by junction and then by time."""

    junction: Array
    midpoint: Array  # see `layout`
    slot: Array  # the predecessor from then on


def encode(first_slot: Array, changes: Changes) -> bytes:
    blocks = np.zeros((block_count(len(first_slot)), BLOCK_WORDS), uint64)
    entries, pool = _encode(first_slot, changes, blocks)
    if len(pool) > MAX_POOL_WORDS:
        raise InputError("a landmark's trees change too often to be stored; raise --epsilon")
    return pack(blocks, entries, pool)


@kernel(allocates=True)
def _encode(first_slot: Array, changes: Changes, blocks: Array) -> tuple[Array, Array]:
    entries = np.empty(len(first_slot), np.uint32)
    pool = np.empty(4 * len(first_slot) + 2 * len(changes.slot), np.uint16)
    sequences = np.full(2 * len(changes.slot) + 3, -1, np.int32)
    listed = used = end = 0
    for junction, code in enumerate(first_slot):
        start = end
        while end < len(changes.junction) and changes.junction[end] == junction:
            end += 1
        block, bit = blocks[junction >> 6], uint64(junction & 63)
        if bit == 0:
            block[CODE_BITS] = listed

        if start == end and code == NO_SLOT:
            code = UNREACHABLE
        elif start < end or code >= UNREACHABLE:
            sequence, used = _share(changes.midpoint[start:end], sequences, pool, used)
            entries[listed], used = _entry(code, changes.slot[start:end], sequence, pool, used)
            listed += 1
            code = LISTED
        for plane in range(CODE_BITS):
            block[plane] |= uint64(code >> plane & 1) << bit
    return entries[:listed], pool[:used]


@kernel(inline=True)
def _share(midpoints: Array, table: Array, pool: Array, used: int) -> tuple[int, int]:
    """Find a departure sequence by hash, or add it. Return its place and the pool's size."""
    key = 0
    for midpoint in midpoints:
        key = (key + midpoint) * 1_000_003 & 0xFFFF_FFFF_FF
    cell = key % len(table)
    while table[cell] >= 0:
        place = table[cell]
        same = pool[place] == len(midpoints)
        for index in range(len(midpoints)):
            same = same and pool[place + 1 + index] == midpoints[index]
        if same:
            return place, used
        cell = (cell + 1) % len(table)
    table[cell] = used
    pool[used] = len(midpoints)
    for index in range(len(midpoints)):
        pool[used + 1 + index] = midpoints[index]
    return used, used + 1 + len(midpoints)


@kernel(inline=True)
def _entry(first: int, later: Array, sequence: int, pool: Array, used: int) -> tuple[int, int]:
    """Return a listed junction's entry and the pool's size."""
    second = later[0] if len(later) else first
    alternates = max(first, second) < 15
    for index in range(len(later)):
        alternates = alternates and later[index] == (first if index & 1 else second)
    if alternates:
        return sequence << 8 | signed(second) << 4 | signed(first), used
    pool[used], pool[used + 1], pool[used + 2] = sequence & 0xFFFF, sequence >> 16, first
    for index in range(len(later)):
        pool[used + 3 + index] = later[index]
    return used << 8 | SPELLED_OUT, used + 3 + len(later)
