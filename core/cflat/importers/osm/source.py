"""Which files are OpenStreetMap, and what osmium needs in order to read them as they come."""

import bz2
import re
from pathlib import Path
from typing import NamedTuple

from cflat.errors import InputError
from cflat.importers.compression import DAMAGE, unpacked_chunks
from cflat.importers.text import MAX_BYTES, OPENING_BYTES, decode, quoted, read_bytes

_PBF = re.compile(rb"(?s).{6}OSMHeader")
_BZIP2 = re.compile(rb"BZh\d1AY")
_XML_ROOT = re.compile(r"(?s)\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^>]*>\s*)*+<(osm\w*)")
_XML_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*>")
_DELETED = re.compile(r"""<(node|way|relation)(\s[^<]*?\baction\s*=\s*["']delete["'][^<]*)""")
_ID = re.compile(r"""\sid\s*=\s*["'](-?\d+)""")
_OVERPASS_FAILURE = re.compile(r"<remark>\s*(runtime error[^<]*?)\s*</remark>")


class Source(NamedTuple):
    path: Path
    format: str  # as osmium names it
    content: bytes | None = None  # None where osmium can read the file as it is
    deleted: frozenset[tuple[str, int]] = frozenset()  # like ("way", 17)


def binary_source(path: Path) -> Source | None:
    """Recognise PBF, and a map in bzip2. Faults of other files are left to the reader of text."""
    try:
        if not path.is_file():  # a look into a pipe would use it up
            return None
        with path.open("rb") as file:
            packed = file.read(OPENING_BYTES)
            file.seek(0)
            opening = next(filter(None, unpacked_chunks(file)), b"")
    except (OSError, EOFError, *DAMAGE):
        return None
    if _PBF.match(packed):
        return Source(path, "pbf")
    if _PBF.match(opening):
        return Source(path, "pbf", read_bytes(path))
    if _BZIP2.match(packed):
        content = _read_bzip2(path)
        if _PBF.match(content):
            return Source(path, "pbf", content)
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
            f"{path}: Overpass stopped before the end, saying {quoted(failure[1])}; "
            "download it again, with a smaller area or a longer timeout"
        )
    # The declaration may name an encoding that the text no longer has, or never had.
    content = _XML_DECLARATION.sub(r"\1", text).rstrip("\x1a\0").encode()
    return Source(path, "osm", content, _deleted_in_josm(text))


def _deleted_in_josm(text: str) -> frozenset[tuple[str, int]]:
    """JOSM keeps what was deleted in the file, with a mark that osmium passes over."""
    marked = _DELETED.findall(text) if "delete" in text else []
    return frozenset((kind, int(id_[1])) for kind, rest in marked if (id_ := _ID.search(rest)))


def _read_bzip2(path: Path) -> bytes:
    try:
        with bz2.open(path) as file:
            content = file.read(MAX_BYTES + 1)
    except EOFError:
        raise InputError(f"{path}: the compressed data is cut off; copy the file again") from None
    except OSError:
        raise InputError(f"{path}: the compressed data is corrupt; copy the file again") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path}: the content is above the limit of {MAX_BYTES / 2**30:g} GiB, "
            "decompressed; convert it to PBF with `osmium cat`"
        )
    return content
