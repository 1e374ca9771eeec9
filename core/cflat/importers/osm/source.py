"""Which files are OpenStreetMap, and what osmium needs in order to read them as they come."""

import bz2
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cflat.errors import InputError
from cflat.importers.compression import DAMAGE, unpacked_chunks
from cflat.importers.limits import Limit
from cflat.importers.osm.blocks import check_unpacked_size
from cflat.importers.text import BLOCK_BYTES, OPENING_BYTES, decode, joined, quoted, read_bytes

_PBF = re.compile(rb"(?s).{6}OSMHeader")
_BZIP2 = re.compile(rb"BZh\d1AY")
_XML_ROOT = re.compile(r"(?s)\s*(?>(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^>]*>\s*)*)<(osm\w*)")
_XML_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*>")
_DELETED = re.compile(r"""<(node|way|relation)(\s[^<]*?\baction\s*=\s*["']delete["'][^<]*)""")
_ID = re.compile(r"""\sid\s*=\s*["'](-?\d{1,19})""")
_OVERPASS_FAILURE = re.compile(r"<remark>\s*(runtime error[^<]*)</remark>")


class Source(NamedTuple):
    path: Path
    format: str  # as osmium names it
    content: bytes | None = None  # None where osmium can read the file as it is
    deleted: frozenset[tuple[str, int]] = frozenset()  # like ("way", 17)


def binary_source(path: Path, limit: Limit | None = None) -> Source | None:
    """Recognise PBF, and a map in bzip2. Faults of other files are left to the reader of text.

    The limit is on one that must be held whole.
    """
    try:
        if not path.is_file():  # a look into a pipe would use it up
            return None
        with path.open("rb") as file:
            packed = file.read(OPENING_BYTES)
            file.seek(0)
            chunks = unpacked_chunks(file, Limit(path, is_streamed=True).check)
            opening = next(filter(None, chunks), b"")
    except (OSError, EOFError, *DAMAGE):
        return None
    if _PBF.match(packed):
        return _pbf_source(path)
    if _PBF.match(opening):
        return _pbf_source(path, read_bytes(path, limit))
    if _BZIP2.match(packed):
        content = joined(_bzip2_chunks(path, limit or Limit(path)))
        if _PBF.match(content):
            return _pbf_source(path, content)
        return xml_source(path, decode(content))
    return None


def xml_source(path: Path, text: str) -> Source | None:
    """Recognise OpenStreetMap XML in a file's decoded text."""
    root = _XML_ROOT.match(text)
    if root is None:
        return None
    if root[1] != "osm":
        raise InputError(
            f"{path}: this is a file of changes, not a map; "
            "apply it to a map with `osmium apply-changes`, and give the result"
        )
    if failure := _OVERPASS_FAILURE.search(text):
        raise InputError(
            f"{path}: Overpass stopped before the end, saying {quoted(failure[1].rstrip())}; "
            "download it again, with a smaller area or a longer timeout"
        )
    # The declaration may name an encoding that the text no longer has, or never had.
    content = _XML_DECLARATION.sub(r"\1", text).rstrip("\x1a\0").encode()
    return Source(path, "osm", content, _deleted_in_josm(text))


def _pbf_source(path: Path, content: bytes | None = None) -> Source:
    with path.open("rb") if content is None else io.BytesIO(content) as file:
        check_unpacked_size(file, Limit(path, is_streamed=True))
    return Source(path, "pbf", content)


def _deleted_in_josm(text: str) -> frozenset[tuple[str, int]]:
    """JOSM keeps what was deleted in the file, with a mark that osmium passes over."""
    marked = _DELETED.findall(text) if "delete" in text else []
    return frozenset((kind, int(id_[1])) for kind, rest in marked if (id_ := _ID.search(rest)))


def _bzip2_chunks(path: Path, limit: Limit) -> Iterator[bytes]:
    try:
        with bz2.open(path) as file:
            while chunk := file.read(BLOCK_BYTES):
                limit.check(0, file.tell())
                yield chunk
    except EOFError:
        raise InputError(f"{path}: the compressed data is cut off; copy the file again") from None
    except OSError:
        raise InputError(f"{path}: the compressed data is corrupt; copy the file again") from None
