"""From a path to text, however the file is compressed or encoded. Every importer starts here."""

import codecs
import io
import re
from pathlib import Path

from cflat.errors import InputError
from cflat.importers.compression import DAMAGE, unpacked_chunks

MAX_BYTES = 2**30
OPENING_BYTES = 4096

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_FORMATS = {
    rb"(?s).{6}OSMHeader": "OpenStreetMap PBF",
    rb"PK\x03\x04": "a zip archive or a workbook",
    rb"BZh\d1AY": "bzip2",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path) -> str:
    """Return a file's text, with its line ends as they are. A binary file is refused."""
    data = read_bytes(path)
    if kind := _binary_kind(data[:OPENING_BYTES]):
        raise InputError(
            f"{path}: {kind} is not a format that is read; "
            "give a text file, plain or compressed with gzip, xz or zstd"
        )
    return decode(data)


def read_bytes(path: Path) -> bytes:
    """Return a file's content, decompressed."""
    content = io.BytesIO()
    try:
        with path.open("rb") as file:
            _check_size(path, path.stat().st_size)
            for chunk in unpacked_chunks(file):
                _check_size(path, content.tell() + len(chunk))
                content.write(chunk)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a directory; name a file in it") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None
    except EOFError:
        raise InputError(f"{path}: the compressed data is cut off; copy the file again") from None
    except DAMAGE:
        raise InputError(f"{path}: the compressed data is corrupt; copy the file again") from None
    return content.getvalue()


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252.

    This never fails: a broken character becomes U+FFFD, for a parser to report with its line.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    # In UTF-16, every other byte of digits and Latin letters is zero.
    opening = data[:OPENING_BYTES]
    even_zeros, odd_zeros = opening[0::2].count(0), opening[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(opening) / 4:
        return data.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def malformed(path: Path, line: int, problem: str) -> InputError:
    """Return the error for a problem on a line, which counts from 1."""
    return InputError(f"{path}, line {line}: {problem}")


def quoted(text: str) -> str:
    """Quote a piece of a file so that a message stays one short line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _check_size(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InputError(
            f"{path}: the content is above the limit of {MAX_BYTES / 2**30:g} GiB, "
            "decompressed; use a smaller extract"
        )


def _binary_kind(opening: bytes) -> str | None:
    for magic, kind in _BINARY_FORMATS.items():
        if re.match(magic, opening):
            return kind
    return "binary data" if _CONTROL_CHARACTER.search(decode(opening)) else None
