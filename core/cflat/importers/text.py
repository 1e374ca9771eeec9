"""From a path to text, however the file is compressed or encoded. Every importer starts here.

The text of a workbook is one of its sheets, as a CSV.
"""

import codecs
import io
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from typing import BinaryIO, Literal, Protocol

from cflat.errors import InputError
from cflat.importers.compression import DAMAGE, unpacked_chunks
from cflat.importers.limits import MAX_EXPANSION, Limit
from cflat.importers.workbook import MAGIC as WORKBOOK_MAGIC
from cflat.importers.workbook import sheet_text


class Readable(Protocol):
    """A path, or a file that is elsewhere. As text, it is what a message calls the file."""

    def open(self, mode: Literal["rb"], /) -> AbstractContextManager[BinaryIO]: ...


Source = Readable | str  # what a message calls the input

OPENING_BYTES = 4096
BLOCK_BYTES = 2**21

_BINARY_FORMATS = {
    rb"(?s).{6}OSMHeader": "OpenStreetMap PBF",
    rb"BZh\d1AY": "bzip2",
}
_AS_WINDOWS_1252 = "cflat.windows-1252"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Readable, limit: Limit | None = None, sheet: str | None = None) -> str:
    """Return a file's text, with its line ends as they are. A binary file is refused."""
    return _text(path, read_bytes(path, limit), sheet)


def read_stream(
    stream: BinaryIO, source: Source = "standard input", sheet: str | None = None
) -> str:
    """Return all that an open stream holds, as `read_text` would from a file."""
    with _explained(source):
        return _text(source, joined(unpacked_chunks(stream, Limit(source).check)), sheet)


def read_blocks(path: Readable) -> Iterator[str]:
    """Yield the text of a file that may be too large to hold, in blocks that may end anywhere."""
    with _explained(path), path.open("rb") as file:
        blocks = _gathered(_chunks_of(file, Limit(path, is_streamed=True)))
        opening = next(blocks)
        if opening.startswith(WORKBOOK_MAGIC):
            text = sheet_text(path, joined_within_limit(path, chain([opening], blocks))).or_later(
                path, bool
            )
            yield from (text[at : at + BLOCK_BYTES] for at in range(0, len(text), BLOCK_BYTES))
            return
        _refuse_binary(path, opening)
        encoding = json.detect_encoding(opening)
        yield from codecs.iterdecode(chain([opening], blocks), encoding, _AS_WINDOWS_1252)


def read_opening(path: Readable, size_bytes: int) -> tuple[str, float]:
    """Return the first few megabytes' lines, and what share they are of a file of that size."""
    taken_bytes = 0

    def note_size(packed_bytes: int, _: int) -> None:
        nonlocal taken_bytes
        taken_bytes = packed_bytes

    with _explained(path), path.open("rb") as file:
        opening = next(_gathered(unpacked_chunks(file, note_size)))
    _refuse_binary(path, opening)
    if len(opening) < BLOCK_BYTES:
        return decode(opening), 1.0
    text = decode(opening[:BLOCK_BYTES])
    end = max(text.rfind("\n"), text.rfind("\r")) + 1 or len(text)
    kept = end / len(text) * BLOCK_BYTES / len(opening)
    return text[:end], kept * taken_bytes / size_bytes


def read_bytes(path: Readable, limit: Limit | None = None) -> bytes:
    """Return a file's content, decompressed."""
    with _explained(path), path.open("rb") as file:
        return joined(_chunks_of(file, limit or Limit(path)))


def joined(chunks: Iterable[bytes]) -> bytes:
    """Unlike `bytes.join`, this never holds the content twice."""
    content = io.BytesIO()
    content.writelines(chunks)
    return content.getvalue()


def decode(data: bytes, opening: bytes = b"") -> str:
    """Decode UTF-8, UTF-16 or Windows-1252. Give a stream's `opening` with its later lines.

    This never fails: a broken character becomes U+FFFD, for a parser to report with its line.
    """
    return data.decode(json.detect_encoding(opening or data), _AS_WINDOWS_1252)


def malformed(source: Source, line: int, problem: str) -> InputError:
    """Return the error for a problem on a line, which counts from 1."""
    return InputError(f"{source}, line {line}: {problem}")


def quoted(text: str) -> str:
    """Quote a piece of a file so that a message stays one short line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


@contextmanager
def _explained(source: Source) -> Iterator[None]:
    """Turn what can go wrong in opening and unpacking a file into a message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{source}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{source}: this is a directory; name a file in it") from None
    except OSError as error:
        remedy = "check the path and its permissions"
        raise InputError(f"{source}: {error.strerror}; {remedy}") from None
    except (EOFError, *DAMAGE) as error:
        state = "cut off" if isinstance(error, EOFError) else "corrupt"
        raise InputError(f"{source}: the compressed data is {state}; copy the file again") from None


def _chunks_of(file: BinaryIO, limit: Limit) -> Iterator[bytes]:
    """Refuse what can be told to be too large before any of it is held or parsed."""
    if size_bytes := file.seekable() and os.fstat(file.fileno()).st_size:
        limit.check(size_bytes)
        # A trial run. It ends with the first chunk, unless that expands suspiciously.
        start, unpacked_bytes = file.tell(), 0
        for chunk in unpacked_chunks(file, limit.check):
            unpacked_bytes += len(chunk)
            if 0 < unpacked_bytes <= MAX_EXPANSION * file.tell():
                break
        file.seek(start)
    return unpacked_chunks(file, limit.check)


def _gathered(chunks: Iterator[bytes]) -> Iterator[bytes]:
    block = bytearray()
    for chunk in chunks:
        block += chunk
        if len(block) >= BLOCK_BYTES:
            yield bytes(block)
            block.clear()
    yield bytes(block)


def joined_within_limit(source: Source, chunks: Iterable[bytes]) -> bytes:
    content, limit = io.BytesIO(), Limit(source)
    for chunk in chunks:
        limit.check(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decide byte by byte. A detector would let one stray byte alter the ids on every line."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end].decode("cp1252", "replace")
    return stray if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(_AS_WINDOWS_1252, _as_windows_1252)


def _text(source: Source, data: bytes, sheet: str | None) -> str:
    if data.startswith(WORKBOOK_MAGIC):
        return sheet_text(source, data, sheet)
    _refuse_binary(source, data)
    return decode(data)


def _refuse_binary(source: Source, data: bytes) -> None:
    if kind := _binary_kind(data[:OPENING_BYTES]):
        raise InputError(
            f"{source}: {kind} is not a format that is read; "
            "give a workbook, or a text file that is plain or compressed with gzip, xz or zstd"
        )


def _binary_kind(opening: bytes) -> str | None:
    for magic, kind in _BINARY_FORMATS.items():
        if re.match(magic, opening):
            return kind
    return "binary data" if _CONTROL_CHARACTER.search(decode(opening)) else None
