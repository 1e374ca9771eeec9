"""Blobs at rest: compressed with zstd, and named by the checksum of that."""

import hashlib

import zstandard

from cflat.store.manifest import Blob

# A network is known by its blob's checksum, so with another level it would count as a new one.
ZSTD_LEVEL = 6
SHARD_ZSTD_LEVEL = 4  # packs summaries as tightly in a third of the time
SHARD_WINDOW_LOG = 26


def blob_name(sha256: str) -> str:
    return f"blobs/{sha256}.zst"


def compress(content: bytes, level: int = SHARD_ZSTD_LEVEL) -> bytes:
    if level != SHARD_ZSTD_LEVEL:
        return zstandard.compress(content, level)
    # A large network's summary repeats its neighbour's from further back than zstd usually looks.
    reach = zstandard.ZstdCompressionParameters.from_level(
        level, source_size=len(content), window_log=SHARD_WINDOW_LOG, enable_ldm=True
    )
    return zstandard.ZstdCompressor(compression_params=reach).compress(content)


def pack(content: bytes, level: int) -> tuple[Blob, bytes]:
    stored = compress(content, level)
    sha256 = hashlib.sha256(stored).hexdigest()
    return Blob(sha256=sha256, stored_bytes=len(stored), unpacked_bytes=len(content)), stored


def unpack(stored: bytes, size: int) -> bytes | None:
    """Return None unless it unpacks to that size. zstd writes no more than its header says."""
    try:
        return (
            zstandard.decompress(stored) if zstandard.frame_content_size(stored) == size else None
        )
    except zstandard.ZstdError:
        return None
