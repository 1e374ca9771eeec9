"""A map's nodes, ways and relations, drawn from osmium in bulk.

A Python object for each node and tag would cost several times all the rest of the import. So osmium
filters the file in C++ and lists what passes in OPL, its format of one line per element:

    n7 v2 dV Thighway=traffic_signals x9.13 y45.49
    w3 v5 dV Thighway=primary,name=Via%20%Dante Nn7,n8
    r1 v1 dV Ttype=restriction Mw3@from,n8@via,w4@to

The numbers in that are parsed by numpy. Unlike osmium's index of locations, this takes negative ids
and any order, and holds only the nodes of roads.
"""

import ctypes
import sys
import tempfile
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import osmium
from osmium.filter import IdFilter

from cflat.errors import InputError
from cflat.importers.osm.source import Source
from cflat.importers.osm.values import Tags
from cflat.runtime.columns import distinct
from cflat.runtime.jit import Array

_BLOCK_BYTES = 2**22
_TAGS_KEPT = 2**16
_MAX_FILTERED_ID = 2**31  # osmium's filter takes a bit for each id up to the largest
_KINDS = {"node": osmium.osm.NODE, "way": osmium.osm.WAY, "relation": osmium.osm.RELATION}
_NODE_ROW = np.dtype(
    [("id", "i8"), ("version", "i8"), ("state", "S2"), ("lon", "f8"), ("lat", "f8")]
)
# What pyosmium turns libosmium's and protozero's exceptions into
_OSMIUM_ERRORS = (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError)


class Member(NamedTuple):
    kind: str  # n, w or r
    id: int
    role: str


class Element(NamedTuple):
    id: int
    tags: Tags
    parts: str  # a way's nodes or a relation's members, as OPL lists them

    def position(self) -> tuple[float, float]:
        """Return a node's `lat` and `lon`, which are NaN if it has none."""
        lon, _, lat = self.parts.partition(" y")
        return float(lat or "nan"), float(lon or "nan")

    def node_ids(self) -> list[int]:
        return [int(node[1:]) for node in self.parts.split(",") if node]

    def members(self) -> list[Member]:
        listed = (member.partition("@") for member in self.parts.split(",") if member)
        return [Member(target[0], int(target[1:]), _unescape(role)) for target, _, role in listed]


def read_elements(source: Source, kind: str, *wanted: osmium.BaseFilter) -> list[Element]:
    """Return the elements of a kind that pass a filter, once each, in order of id."""
    return _in_order(each_element(source, kind, *wanted))


def read_ways_by_id(source: Source, ids: Collection[int]) -> list[Element]:
    if not ids:
        return []
    filters = [IdFilter(ids)] if min(ids) >= 0 and max(ids) < _MAX_FILTERED_ID else []
    with _listing(source, "way", *filters) as lines:
        wanted = (line for line in lines if int(line[1 : line.index(b" ")]) in ids)
        return _in_order(_parse_elements(source, "way", wanted))


def each_element(source: Source, kind: str, *wanted: osmium.BaseFilter) -> Iterator[Element]:
    """Yield them as the file has them."""
    with _listing(source, kind, *wanted) as lines:
        yield from _parse_elements(source, kind, lines)


def sample_elements(
    source: Source, kind: str, most: int, *wanted: osmium.BaseFilter
) -> tuple[list[Element], int]:
    """Return about `most` of them, evenly spread, and how many each one stands for."""
    with _listing(source, kind, *wanted) as lines:
        count = sum(1 for _ in lines)
        lines.seek(0)
        step = count // most + 1
        return list(_parse_elements(source, kind, islice(lines, 0, None, step))), step


def _in_order(elements: Iterable[Element]) -> list[Element]:
    by_id = {each.id: each for each in elements}
    return [by_id[id_] for id_ in sorted(by_id)]


def _parse_elements(source: Source, kind: str, lines: Iterable[bytes]) -> Iterator[Element]:
    parse_tag = lru_cache(_TAGS_KEPT)(_parse_tag)  # most tags come again and again
    ids, versions = array("q"), array("q")
    for line in lines:
        name, version, state, listed_tags, parts = line[:-1].decode(errors="replace").split(" ", 4)
        ids.append(id_ := int(name[1:]))
        versions.append(int(version[1:]))
        if state == "dV" and (kind, id_) not in source.deleted:
            yield Element(id_, dict(map(parse_tag, listed_tags[1:].split(","))), parts[1:])
    distinct, element = np.unique(ids, return_inverse=True)
    _note_versions(source, np.zeros(len(distinct), np.int64), element, np.array(versions))


def node_ids_of(ways: Sequence[Element]) -> tuple[Array, Array]:
    """Return the node ids of all ways in a row, and for each the position of its way."""
    listed = "".join(way.parts for way in ways).replace(",", "").replace("n", " ")
    counts = [way.parts.count("n") for way in ways]
    return np.fromstring(listed, np.int64, sep=" "), np.repeat(np.arange(len(ways)), counts)


class Positions:
    """Reads those of the roads' nodes, and in the same pass those of some others."""

    def __init__(self, source: Source, other_ids: Array) -> None:
        self._source, self._ids = source, distinct(other_ids)
        self._lat = self._lon = np.empty(0)

    def read(self, node_id: Array) -> tuple[Array, Array]:
        self._ids = distinct(np.append(node_id, self._ids))
        self._lat, self._lon = read_positions(self._source, self._ids)
        roads = self._ids.searchsorted(node_id)
        return self._lat[roads], self._lon[roads]

    def of_others(self, node_id: Array) -> Array:
        """Return (lat, lon) rows, once `read` has been called."""
        others = self._ids.searchsorted(node_id)
        return np.column_stack([self._lat[others], self._lon[others]])


def read_positions(source: Source, node_id: Array) -> tuple[Array, Array]:
    """Return `lat` and `lon` for sorted ids, with NaN where the map lacks a node."""
    lat, lon = np.full((2, len(node_id)), np.nan)
    versions = np.zeros(len(node_id), np.int64)
    with _listing(source, "node") as lines:
        while block := lines.read(_BLOCK_BYTES) + lines.readline():
            rows = _parse_nodes(block)
            node = positions_in(node_id, rows["id"])
            node, rows = node[node >= 0], rows[node >= 0]
            _note_versions(source, versions, node, rows["version"])
            is_valid = (abs(rows["lat"]) <= 90) & (abs(rows["lon"]) <= 180)
            is_valid &= rows["state"] != b"dD"
            lat[node[is_valid]], lon[node[is_valid]] = rows["lat"][is_valid], rows["lon"][is_valid]
    deleted = positions_in(node_id, [id_ for kind, id_ in source.deleted if kind == "node"])
    lat[deleted[deleted >= 0]] = lon[deleted[deleted >= 0]] = np.nan
    return lat, lon


def positions_in(sorted_ids: Array, ids: Array | Sequence[int]) -> Array:
    """Return where each id is among at least one sorted id, or -1."""
    position = np.minimum(np.searchsorted(sorted_ids, ids), len(sorted_ids) - 1)
    return np.where(sorted_ids[position] == ids, position, -1)


@contextmanager
def _listing(source: Source, kind: str, *filters: osmium.BaseFilter) -> Iterator[BinaryIO]:
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        listing = Path(folder, "listing.opl")
        try:
            with (
                osmium.io.Reader(_input_of(source), _KINDS[kind]) as reader,
                _writer_to(listing) as writer,
            ):
                if reader.header().has_multiple_object_versions:
                    raise _history_error(source)
                osmium.apply(reader, *filters, writer)
        except InputError:
            raise
        except _OSMIUM_ERRORS as error:
            raise _reading_error(source, error) from None
        with listing.open("rb") as lines:
            yield lines


@contextmanager
def _writer_to(listing: Path) -> Iterator[osmium.SimpleWriter]:
    writer = osmium.SimpleWriter(osmium.io.File(listing, "opl,add_metadata=version"))
    try:
        yield writer
    finally:
        try:
            writer.close()
        except _OSMIUM_ERRORS:
            # A writer that has failed, on a full disk or on text that is not UTF-8, throws again
            # from its destructor, which aborts the process. So it must never be freed.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(writer))
            raise


def _input_of(source: Source) -> osmium.io.File | osmium.io.FileBuffer:
    if source.content is not None:
        return osmium.io.FileBuffer(source.content, source.format)
    # Absolute, since osmium takes `-` for standard input and downloads what starts with `http:`.
    return osmium.io.File(source.path.absolute(), source.format)


def _parse_tag(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    return _unescape(key), _unescape(value).strip()


def _unescape(text: str) -> str:
    """OPL writes a special character as its code point, in hexadecimal between percent signs."""
    if "%" not in text:
        return text
    pieces = text.split("%")
    pieces[1::2] = [chr(min(int(code, 16), sys.maxunicode)) for code in pieces[1::2]]
    return "".join(pieces)


def _parse_nodes(block: bytes) -> Array:
    # Without the letters that name them, the fields are numbers. No position becomes one that is
    # off the globe.
    lines = block.replace(b" x y\n", b" 999 999\n").translate(None, b"nvxy").splitlines()
    columns = (0, 1, 2, 4, 5)  # all but the tags
    return np.loadtxt(lines, _NODE_ROW, comments=None, delimiter=" ", usecols=columns, ndmin=1)


def _note_versions(source: Source, known: Array, element: Array, version: Array) -> None:
    """Refuse a history file. An element may come twice, as from Overpass, once with no version."""
    element, version = element[version > 0], version[version > 0]
    known[element] = np.where(known[element] > 0, known[element], version)
    if (known[element] != version).any():
        raise _history_error(source)


def _history_error(source: Source) -> InputError:
    return InputError(
        f"{source.path}: this is a history file, with several versions of an element; "
        "make a map of it with `osmium time-filter`"
    )


def _reading_error(source: Source, error: Exception) -> InputError:
    # A failed writer fails again on closing, and the first error is the one that says why.
    if isinstance(error.__context__, _OSMIUM_ERRORS) and "status 'closed'" in str(error):
        error = error.__context__
    cause = " ".join(str(error).split())[:160]
    if cause.startswith("Write failed"):
        return InputError(
            f"{source.path}: cannot be unpacked in {tempfile.gettempdir()} ({cause}); "
            "make room there, or set TMPDIR"
        )
    return InputError(
        f"{source.path}: the map is damaged or cut off ({cause}); download or export it again"
    )
