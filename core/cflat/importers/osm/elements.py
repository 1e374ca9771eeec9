"""A map's nodes, ways and relations, drawn from osmium in bulk.

A Python object for each node and tag would cost several times all the rest of the import. So osmium
filters the file in C++ and lists what passes in OPL, its format of one line per element:

    n7 v2 dV Thighway=traffic_signals x9.13 y45.49
    w3 v5 dV Thighway=primary,name=Via%20%Dante Nn7,n8
    r1 v1 dV Ttype=restriction Mw3@from,n8@via,w4@to

The numbers in that are parsed by numpy. Unlike osmium's index of locations, this takes negative ids
and any order, and holds only the nodes of roads.
"""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
import osmium

from cflat.errors import InputError
from cflat.importers.osm.source import Source
from cflat.importers.osm.values import Tags
from cflat.jit import Array

_BLOCK_CHARACTERS = 2**22
_KINDS = {"node": osmium.osm.NODE, "way": osmium.osm.WAY, "relation": osmium.osm.RELATION}
_ESCAPE = re.compile(r"%([0-9a-f]+)%")
_NODE_ROW = np.dtype([("id", "i8"), ("version", "i8"), ("lon", "f8"), ("lat", "f8")])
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

    def node_ids(self) -> list[int]:
        return [int(node[1:]) for node in self.parts.split(",") if node]

    def members(self) -> list[Member]:
        listed = (member.partition("@") for member in self.parts.split(",") if member)
        return [Member(target[0], int(target[1:]), _unescape(role)) for target, _, role in listed]


def read_elements(source: Source, kind: str, wanted: osmium.BaseFilter) -> list[Element]:
    """Return the elements of a kind that pass a filter, once each, in order of id."""
    elements: dict[int, Element] = {}
    versions: dict[int, str] = {}
    tags_by_text: dict[str, Tags] = {}
    with _listing(source, kind, wanted) as lines:
        for line in lines:
            name, version, state, tags, parts = line[:-1].split(" ", 4)
            id_ = int(name[1:])
            if version != "v0" and versions.setdefault(id_, version) != version:
                raise _history_error(source)
            if state == "dV" and (kind, id_) not in source.deleted:
                if tags not in tags_by_text:
                    tags_by_text[tags] = _parse_tags(tags[1:])
                elements[id_] = Element(id_, tags_by_text[tags], parts[1:])
    return [elements[id_] for id_ in sorted(elements)]


def node_ids_of(ways: Sequence[Element]) -> tuple[Array, Array]:
    """Return the node ids of all ways in a row, and for each the position of its way."""
    listed = "".join(way.parts for way in ways).replace(",", "").replace("n", " ")
    counts = [way.parts.count("n") for way in ways]
    return np.fromstring(listed, np.int64, sep=" "), np.repeat(np.arange(len(ways)), counts)


def read_positions(source: Source, node_id: Array) -> tuple[Array, Array]:
    """Return `lat` and `lon` for sorted ids, with NaN where the map lacks a node."""
    found = [np.empty(0, _NODE_ROW)]
    with _listing(source, "node") as lines:
        while block := lines.read(_BLOCK_CHARACTERS) + lines.readline():
            rows = _parse_nodes(block)
            found.append(rows[positions_in(node_id, rows["id"]) >= 0])
    rows = np.concatenate(found)
    node = positions_in(node_id, rows["id"])
    _check_single_versions(source, node, rows["version"])
    deleted = [id_ for kind, id_ in source.deleted if kind == "node"]
    is_valid = (abs(rows["lat"]) <= 90) & (abs(rows["lon"]) <= 180) & ~np.isin(rows["id"], deleted)
    lat, lon = np.full((2, len(node_id)), np.nan)
    lat[node[is_valid]], lon[node[is_valid]] = rows["lat"][is_valid], rows["lon"][is_valid]
    return lat, lon


def positions_in(sorted_ids: Array, ids: Array | Sequence[int]) -> Array:
    """Return where each id is among at least one sorted id, or -1."""
    position = np.minimum(np.searchsorted(sorted_ids, ids), len(sorted_ids) - 1)
    return np.where(sorted_ids[position] == ids, position, -1)


@contextmanager
def _listing(source: Source, kind: str, *filters: osmium.BaseFilter) -> Iterator[TextIO]:
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        listing = Path(folder, "listing.opl")
        try:
            with osmium.io.Reader(_input_of(source), _KINDS[kind]) as reader:
                is_history = reader.header().has_multiple_object_versions
                if not is_history:
                    with osmium.SimpleWriter(
                        osmium.io.File(listing, "opl,add_metadata=version")
                    ) as writer:
                        osmium.apply(reader, *filters, writer)
        except _OSMIUM_ERRORS as error:
            raise _reading_error(source, error) from None
        if is_history:
            raise _history_error(source)
        with listing.open(encoding="utf-8", errors="replace", newline="\n") as lines:
            yield lines


def _input_of(source: Source) -> osmium.io.File | osmium.io.FileBuffer:
    if source.content is not None:
        return osmium.io.FileBuffer(source.content, source.format)
    # Absolute, since osmium takes `-` for standard input and downloads what starts with `http:`.
    return osmium.io.File(source.path.absolute(), source.format)


def _parse_tags(text: str) -> Tags:
    pairs = (tag.partition("=") for tag in text.split(","))
    return {_unescape(key): _unescape(value).strip() for key, _, value in pairs}


def _unescape(text: str) -> str:
    if "%" not in text:
        return text
    return _ESCAPE.sub(lambda escape: chr(min(int(escape[1], 16), 0x10FFFF)), text)


def _parse_nodes(block: str) -> Array:
    if " dD " in block or " x y" in block:
        block = re.sub(r"(?m)^.*( dD .*| x y)\n", "", block)  # deleted, or without a position
    if not block:
        return np.empty(0, _NODE_ROW)
    # Without the letters that name them, the fields are numbers. The tags are not looked at.
    lines = block.encode().translate(None, b"nvxy").splitlines()
    return np.loadtxt(lines, _NODE_ROW, comments=None, delimiter=" ", usecols=(0, 1, 4, 5), ndmin=1)


def _check_single_versions(source: Source, node: Array, version: Array) -> None:
    """A node may come twice, as from Overpass, where one copy may have no version."""
    node, version = node[version > 0], version[version > 0]
    some_version = np.zeros(node.max(initial=0) + 1, np.int64)
    some_version[node] = version
    if (some_version[node] != version).any():
        raise _history_error(source)


def _history_error(source: Source) -> InputError:
    return InputError(
        f"{source.path}: this is a history file, with several versions of an element; "
        "make a map of it with `osmium time-filter`"
    )


def _reading_error(source: Source, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:160]
    if cause.startswith("Write failed"):
        return InputError(
            f"{source.path}: cannot be unpacked in {tempfile.gettempdir()} ({cause}); "
            "make room there, or set TMPDIR"
        )
    return InputError(
        f"{source.path}: the map is damaged or cut off ({cause}); download or export it again"
    )
