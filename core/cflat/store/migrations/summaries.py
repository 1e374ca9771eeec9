"""Reads the summaries of store formats 1 and 2, so that they can be laid out anew.

After a header with its size and its entry count, such a summary has three parts:

* **Blocks** of 64 vertices, in four 64-bit words. The first three hold one bit each of every
  vertex's code: its one predecessor's slot, `UNREACHABLE`, or `LISTED`.
* **Entries**, 32 bits per listed vertex. Most alternate between two predecessors: the low byte
  holds both slots, and the rest points to a sequence. With a low byte of `SPELLED_OUT`, the rest
  points to a record: the sequence's place in two halves, then one slot per stretch.
* **The pool**, of 16-bit words, with the records and the sequences. A sequence is a count, then
  that many changes' midpoints.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from cflat.graph.turn_graph import NO_SLOT
from cflat.oracle.summaries.encode import Changes, encode
from cflat.oracle.summaries.layout import DAY_TICKS
from cflat.runtime.array_rules import invalid
from cflat.runtime.jit import Array, kernel, signed
from cflat.store.checks.summaries import each_summary

UNREACHABLE, LISTED = 6, 7
SPELLED_OUT = 0xFF
LAST_MIDPOINT = 7 * 2 * DAY_TICKS


def convert(shards: Iterable[bytes], landmarks: Iterable[int], vertices: int) -> Iterator[bytes]:
    """Yield each landmark's summary in the present layout."""
    roots, block_bytes = iter(landmarks), 32 * -(-vertices // 64)
    for shard in shards:
        summaries = each_summary(np.frombuffer(shard, np.uint8), vertices)
        for (listed, content), root in zip(summaries, roots, strict=False):
            pool_start = min(block_bytes + 4 * listed, len(content))
            blocks, entries, pool = np.split(content, [block_bytes, pool_start])
            parts = blocks.view("<i8"), entries.view("<u4"), pool.view("<u2")
            if not _is_sound(*parts, vertices):
                fault = f"that of vertex {root} has an entry or a sequence that is out of range"
                raise invalid("summaries", fault)
            first_slot = np.empty(vertices, np.uint8)
            yield encode(root, first_slot, Changes(*_read(*parts, first_slot)))


@kernel()
def _is_sound(words: Array, entries: Array, pool: Array, vertices: int) -> bool:
    """Tell whether it can be read and encoded. Its slots are checked in the present layout."""
    listed = 0
    for vertex in range(vertices):
        listed += _code(words, vertex) == LISTED
    for unsigned in entries:
        entry = signed(unsigned)
        is_spelled_out, slots = entry & 0xFF == SPELLED_OUT, (entry >> 8) + 2
        if is_spelled_out and slots > len(pool):
            return False
        first = _sequence(entry, pool) + 1
        if first > len(pool) or first + pool[first - 1] > len(pool):
            return False
        count, before = signed(pool[first - 1]), -1
        if is_spelled_out and slots + count >= len(pool):
            return False
        for midpoint in pool[first : first + count]:
            if not before < midpoint <= LAST_MIDPOINT:
                return False
            before = signed(midpoint)
        for stretch in range(count + 1):
            if _slot(entry, pool, stretch) > NO_SLOT:
                return False
    return listed == len(entries)


@kernel(allocates=True)
def _read(words: Array, entries: Array, pool: Array, first_slot: Array) -> Array:
    """Fill in the first slots, and return the rows of `Changes`."""
    count = 0
    for entry in entries:
        count += signed(pool[_sequence(signed(entry), pool)])
    changes = np.empty((3, count), np.int32)
    listed = count = 0
    for vertex in range(len(first_slot)):
        code = _code(words, vertex)
        first_slot[vertex] = NO_SLOT if code == UNREACHABLE else code
        if code == LISTED:
            entry = signed(entries[listed])
            sequence = _sequence(entry, pool)
            first_slot[vertex] = _slot(entry, pool, 0)
            for stretch in range(1, signed(pool[sequence]) + 1):
                changes[0, count] = vertex
                changes[1, count] = pool[sequence + stretch]
                changes[2, count] = _slot(entry, pool, stretch)
                count += 1
            listed += 1
    return changes


@kernel(inline=True)
def _code(words: Array, vertex: int) -> int:
    code = 0
    for plane in range(3):
        code |= (words[4 * (vertex >> 6) + plane] >> (vertex & 63) & 1) << plane
    return code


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
