"""The files that go with a network: profiles, speeds and coordinates.

The store keeps a copy of each, since the next import needs it and the user's may be gone by then.
"""

import hashlib
import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO, Literal

from cflat.errors import InputError
from cflat.store.manifest import KeptFile
from cflat.store.store import Store

PIECE_BYTES = 64 << 20  # which is as much of a file as is ever held
ZSTD_LEVEL = 3


class GivenFile:
    """A file that the user names. A pipe is copied aside as it is first read."""

    def __init__(self, path: Path) -> None:
        self._path, self._stamp, self.name = path, _stamp(path), name_of(path)
        self._copy: BinaryIO | None = None

    def __str__(self) -> str:
        return str(self._path)

    @property
    def size_bytes(self) -> int | None:
        """None for a pipe."""
        return self._stamp[1] if self._stamp else None

    @cached_property
    def sha256(self) -> str | None:
        """None for a pipe, which a look would use up, and for a file that cannot be read."""
        if self._stamp is None or not os.access(self._path, os.R_OK):
            return None
        with self._path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @contextmanager
    def open(self, mode: Literal["rb"]) -> Iterator[BinaryIO]:
        if self._copy:
            self._copy.seek(0)
            yield io.BufferedReader(_Stream(iter(partial(self._copy.read, PIECE_BYTES), b"")))
            return
        with self._path.open(mode) as file:
            if self._stamp:
                yield file
            else:
                self._copy = tempfile.TemporaryFile()  # noqa: SIM115
                yield io.BufferedReader(_Stream(_copied(file, self._copy)))

    def keep(self, store: Store) -> KeptFile:
        """Put what was read into the store."""
        digest, pieces = hashlib.sha256(), []
        with self._copy or self._path.open("rb") as file:
            file.seek(0)
            for piece in iter(partial(file.read, PIECE_BYTES), b""):
                digest.update(piece)
                pieces.append(store.put(piece, ZSTD_LEVEL))
        if _stamp(self._path) != self._stamp:
            raise InputError(f"{self}: it changed while it was read; import again")
        return KeptFile(name=self.name, sha256=digest.hexdigest(), pieces=tuple(pieces))


class StoredFile:
    """The store's copy of a file that was given to an earlier import."""

    def __init__(self, store: Store, kept: KeptFile) -> None:
        self._store, self._kept, self.name, self.sha256 = store, kept, kept.name, kept.sha256
        self.size_bytes = sum(piece.unpacked_bytes for piece in kept.pieces)

    def __str__(self) -> str:
        return f"the store's {self._kept.name}"

    def open(self, _: Literal["rb"]) -> BinaryIO:
        return io.BufferedReader(_Stream(map(self._store.get, self._kept.pieces)))

    def keep(self, _: Store) -> KeptFile:
        return self._kept


File = GivenFile | StoredFile


def name_of(path: Path) -> str:
    """A file's name need not be text, but a manifest is."""
    return os.fsencode(path.name).decode(errors="replace")


class _Stream(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._chunk = chunks, io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not (count := self._chunk.readinto(buffer)) and (chunk := next(self._chunks, b"")):
            self._chunk = io.BytesIO(chunk)
        return count


def _copied(file: BinaryIO, copy: BinaryIO) -> Iterator[bytes]:
    while chunk := file.read(io.DEFAULT_BUFFER_SIZE):
        copy.write(chunk)
        yield chunk


def _stamp(path: Path) -> tuple[int, int, int] | None:
    """Return what changes with a regular file's content, or None for anything else."""
    if not os.path.isfile(path):  # noqa: PTH113, since `Path.is_file` raises for a locked folder
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
