"""gzip, xz and zstd, told by their first bytes and unpacked a little at a time.

The libraries' file objects pass over a cut-off zstd frame or a damaged second xz stream in
silence. Their decompressors share one interface, and say whether a stream came to its end.
"""

import lzma
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from typing import BinaryIO, Protocol

import zstandard

# Small, since one chunk of zstd can unpack to 32,000 times its size.
CHUNK_BYTES = 4096

XZ_MEMORY_BYTES = 2**31  # above what the largest dictionary that xz writes needs

DAMAGE = (zlib.error, lzma.LZMAError, zstandard.ZstdError)


class Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, /) -> bytes: ...


def unpacked_chunks(file: BinaryIO, check_size: Callable[[int, int], None]) -> Iterator[bytes]:
    """Yield a file's content. Raise EOFError if it is cut off, and one of `DAMAGE` if corrupt.

    `check_size` is told how much has been read and how much unpacked, and may raise.
    """
    packed_bytes = unpacked_bytes = 0

    def read() -> bytes:
        nonlocal packed_bytes
        chunk = file.read(CHUNK_BYTES)
        packed_bytes += len(chunk)
        check_size(packed_bytes, unpacked_bytes)  # padding unpacks to nothing, and may never end
        return chunk

    for chunk in _content(read(), iter(read, b"")):
        unpacked_bytes += len(chunk)
        check_size(packed_bytes, unpacked_bytes)
        yield chunk


def _content(opening: bytes, rest: Iterator[bytes]) -> Iterator[bytes]:
    chunks = chain([opening], rest)
    if opening.startswith(b"\x1f\x8b"):
        return _unpack(chunks, lambda: zlib.decompressobj(wbits=16 + zlib.MAX_WBITS))
    if opening.startswith(b"\xfd7zXZ\0"):
        return _unpack(chunks, lambda: lzma.LZMADecompressor(memlimit=XZ_MEMORY_BYTES))
    if opening.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):  # pzstd's is the second
        return _unpack(chunks, zstandard.ZstdDecompressor().decompressobj)
    return chunks


def _unpack(chunks: Iterator[bytes], start_stream: Callable[[], Decompressor]) -> Iterator[bytes]:
    """A file may hold several streams, with zeros between them."""
    stream = start_stream()
    for chunk in chunks:
        while chunk := chunk.lstrip(b"\0") if stream.eof else chunk:
            if stream.eof:
                stream = start_stream()
            yield stream.decompress(chunk)
            chunk = stream.unused_data
    if not stream.eof:
        raise EOFError
