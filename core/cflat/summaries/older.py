"""Reads the summaries of store formats 1 and 2, so that they can be laid out anew.

After a header with its size and its entry count, such a summary has three parts:

* **Blocks** of 64 junctions, in four 64-bit words. The first three hold one bit each of every
  junction's code: its one predecessor's slot, `UNREACHABLE`, or `LISTED`.
* **Entries**, 32 bits per listed junction. Most alternate between two predecessors: the low byte
  holds both slots, and the rest points to a sequence. With a low byte of `SPELLED_OUT`, the rest
  points to a record: the sequence's place in two halves, then one slot per stretch.
* **The pool**, of 16-bit words, with the records and the sequences. A sequence is a count, then
  that many changes' midpoints.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from cflat.jit import Array, kernel, signed
from cflat.network.graph import NO_SLOT
from cflat.summaries.encode import Changes, encode
from cflat.summaries.layout import headers

UNREACHABLE, LISTED = 6, 7
SPELLED_OUT = 0xFF


def convert(shards: Iterable[bytes], landmarks: Iterable[int], junctions: int) -> Iterator[bytes]:
    """Yield each landmark's summary in the present layout."""
    roots, block_bytes = iter(landmarks), 32 * -(-junctions // 64)
    for shard in shards:
        buffer = np.frombuffer(shard, np.uint8)
        for (start, listed), root in zip(headers(buffer), roots, strict=False):
            blocks, entries, pool = np.split(
                buffer[start:], [block_bytes, block_bytes + 4 * listed]
            )
            first_slot = np.empty(junctions, np.uint8)
            changes = _read(blocks.view("<i8"), entries.view("<u4"), pool.view("<u2"), first_slot)
            yield encode(root, first_slot, Changes(*changes))


@kernel(allocates=True)
def _read(words: Array, entries: Array, pool: Array, first_slot: Array) -> Array:
    """Fill in the first slots, and return the rows of `Changes`."""
    count = 0
    for entry in entries:
        count += signed(pool[_sequence(signed(entry), pool)])
    changes = np.empty((3, count), np.int32)
    listed = count = 0
    for junction in range(len(first_slot)):
        code = 0
        for plane in range(3):
            code |= (words[4 * (junction >> 6) + plane] >> (junction & 63) & 1) << plane
        first_slot[junction] = NO_SLOT if code == UNREACHABLE else code
        if code == LISTED:
            entry = signed(entries[listed])
            sequence = _sequence(entry, pool)
            first_slot[junction] = _slot(entry, pool, 0)
            for stretch in range(1, signed(pool[sequence]) + 1):
                changes[0, count] = junction
                changes[1, count] = pool[sequence + stretch]
                changes[2, count] = _slot(entry, pool, stretch)
                count += 1
            listed += 1
    return changes


@kernel(inline=True)
def _sequence(entry: int, pool: Array) -> int:
    place = entry >> 8
    if entry & 0xFF != SPELLED_OUT:
        return place
    return signed(pool[place]) + (signed(pool[place + 1]) << 16)


@kernel(inline=True)
def _slot(entry: int, pool: Array, stretch: int) -> int:
    if entry & 0xFF != SPELLED_OUT:
        return entry >> 4 * (stretch & 1) & 15
    return signed(pool[(entry >> 8) + 2 + stretch])
