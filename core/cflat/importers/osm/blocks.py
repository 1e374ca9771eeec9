"""A PBF file's blocks, read off the sizes that they state and that osmium enforces."""

import os
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from cflat.importers.limits import Limit

# Protocol Buffers' keys, each a field's number and its type
DATA_SIZE, RAW_SIZE = 3 << 3, 2 << 3  # of a BlobHeader, and of a Blob
NUMBER, BYTES = 0, 2
FIXED_BYTES = {1: 8, 5: 4}
MAX_BLOCK_BYTES = 2**25  # the format's own limit


class Block(NamedTuple):
    start: int  # in the file
    end: int
    unpacked_bytes: int


def check_unpacked_size(file: BinaryIO, limit: Limit) -> None:
    limit.check(file.seek(0, os.SEEK_END))
    unpacked_bytes = 0
    for block in each_block(file):
        unpacked_bytes += block.unpacked_bytes
        limit.check(block.end, unpacked_bytes)


def each_block(file: BinaryIO) -> Iterator[Block]:
    """The first is the file's header. Damage ends the list, and is left for osmium to explain."""
    size_bytes, start = file.seek(0, os.SEEK_END), file.seek(0)
    while header_bytes := int.from_bytes(file.read(4), "big"):
        header = dict(_numbers(file, min(file.tell() + header_bytes, size_bytes)))
        if DATA_SIZE not in header:
            return
        blob = dict(_numbers(file, min(file.tell() + header[DATA_SIZE], size_bytes)))
        yield Block(start, file.tell(), min(blob.get(RAW_SIZE, header[DATA_SIZE]), MAX_BLOCK_BYTES))
        start = file.tell()


def _numbers(file: BinaryIO, end: int) -> Iterator[tuple[int, int]]:
    """Yield the keys and values of a message's whole numbers, and leave the file at its end."""
    while file.tell() < end:
        key = _varint(file)
        if key & 7 == NUMBER:
            yield key, _varint(file)
        else:
            skipped = _varint(file) if key & 7 == BYTES else FIXED_BYTES.get(key & 7, end)
            file.seek(min(file.tell() + skipped, end))
    file.seek(end)


def _varint(file: BinaryIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = int.from_bytes(file.read(1))
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value
