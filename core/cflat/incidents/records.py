"""An entry of the traffic as it is stored, with what it takes to find its roads on another map.

A record's *entry* names segments of one network. Its *anchor* says where on the earth the segments
lay that were first matched, and what was reported. Carrying always starts from the anchor, so a
disruption doesn't creep from map to map, and a return to its own map restores it.

The anchor goes where a reader that knows only entries doesn't look: into a further field of a
disruption's JSON, and behind the arrays of a batch of speeds.
"""

import base64
import json
import struct
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from cflat.errors import StoreError
from cflat.graph.adjacency import NO_NODE
from cflat.metric.checks import check_entry
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry
from cflat.metric.network import Network
from cflat.metric.speeds import SpeedBatch
from cflat.runtime.jit import Array
from cflat.store.snapshot import Snapshot

if TYPE_CHECKING:
    from cflat.incidents.matching.report import OpenGazetteer

SPEEDS = b"speeds"
_TRAILER = struct.Struct("<Q16s8s")  # the anchor's length, the network, and the mark
_MARK = b"anchored"
PER_DEGREE, NOWHERE = 10**7, -(2**31)


class Map(NamedTuple):
    name: str
    network: Network
    gazetteer: "OpenGazetteer" = None

    @classmethod
    def of(cls, snapshot: Snapshot) -> Self:
        name = snapshot.manifest.network.blob.sha256[:16]
        return cls(name, snapshot.network, snapshot.open_gazetteer)


class Anchor(NamedTuple):
    home: str  # the map that it was first matched on, if that is known
    report: str  # the JSON of a place that can be matched anew, and of its effect
    sender: str  # the feed, if it is from one
    places: bytes  # per segment, the latitude and longitude of its tail and head
    original: bytes = b""  # the entry on its own map, once it has been carried off that

    @classmethod
    def of(cls, entry: Entry, on: Map, report: str = "", sender: str = "") -> Self:
        nodes = _nodes_of(entry, on.network)
        places, known = np.full((*nodes.shape, 2), NOWHERE, "<i4"), nodes != NO_NODE
        if on.network.has_coordinates:
            for axis, degrees in enumerate((on.network.nodes.lat, on.network.nodes.lon)):
                np.copyto(places[..., axis], np.rint(degrees[nodes] * PER_DEGREE), "unsafe", known)
        return cls(on.name if known.all() else "", report, sender, places.tobytes())

    @property
    def degrees(self) -> Array:
        """By segment, end and coordinate. NaN where it is not known."""
        places = np.frombuffer(self.places, "<i4").reshape(-1, 2, 2)
        return np.where(places == NOWHERE, np.nan, places / PER_DEGREE)

    def to_bytes(self) -> bytes:
        header = json.dumps([self.home, self.report, self.sender, len(self.places)])
        return b"".join([header.encode(), b"\n", self.places, self.original])

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        header, _, rest = content.partition(b"\n")
        home, report, sender, size = json.loads(header)
        return cls(home, report, sender, rest[:size], rest[size:])


class _Beside(BaseModel):
    map: str = ""
    anchor: str = ""


@dataclass(frozen=True, eq=False)
class Record:
    content: bytes
    entry: Entry
    map: str  # the name of the entry's. A record without an anchor has none.

    @classmethod
    def of(cls, entry: Entry, map_name: str, anchor: Anchor) -> Self:
        plain, packed = encoded(entry), anchor.to_bytes()
        if isinstance(entry, SpeedBatch):
            content = plain + packed + _TRAILER.pack(len(packed), map_name.encode(), _MARK)
            return cls(content, entry, map_name)
        beside = _Beside(map=map_name, anchor=base64.b64encode(packed).decode())
        return cls(plain[:-1] + b"," + beside.model_dump_json().encode()[1:], entry, map_name)

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        """Raise a StoreError for what no consumer has written."""
        try:
            if content.startswith(SPEEDS):
                _, name, mark = _TRAILER.unpack(content[-_TRAILER.size :])
                batch = SpeedBatch.from_bytes(content[len(SPEEDS) :])
                record = cls(content, batch, name.decode() if mark == _MARK else "")
            else:
                beside = _Beside.model_validate_json(content)
                record = cls(content, Matched.model_validate_json(content), beside.map)
        except (ValueError, TypeError, KeyError, RecursionError, struct.error):
            raise StoreError("it is neither a disruption nor live speeds") from None
        check_entry(record.entry)
        return record

    def anchor(self) -> Anchor:
        """Only a record that names its map has one."""
        if isinstance(self.entry, Matched):
            packed = _Beside.model_validate_json(self.content).anchor
            return Anchor.from_bytes(base64.b64decode(packed))
        size = _TRAILER.unpack(self.content[-_TRAILER.size :])[0]
        return Anchor.from_bytes(self.content[-_TRAILER.size - size : -_TRAILER.size])


def key_for(source: str, name: str) -> str:
    return json.dumps([source, name])


def notice_of(content: bytes) -> bytes:
    """Return what stands for a record among the changes: for a batch, which is large, its size."""
    return b"%b%d" % (SPEEDS, len(content)) if content.startswith(SPEEDS) else content


def encoded(entry: Entry) -> bytes:
    if isinstance(entry, SpeedBatch):
        return SPEEDS + entry.to_bytes()
    return entry.model_dump_json(exclude_defaults=True).encode()


def _nodes_of(entry: Entry, network: Network) -> Array:
    """Return each segment's tail and head. A batch has mostly had its arcs looked up already."""
    if isinstance(entry, SpeedBatch):
        rows, arcs = entry.arcs_on(network)
        if len(arcs := arcs[np.diff(rows, prepend=-1) != 0]) == len(entry.tails):
            return np.column_stack([network.graph.arc_tail[arcs], network.graph.arc_head[arcs]])
    return np.column_stack([network.find(ids) for ids in node_ids(entry)])


def node_ids(entry: Entry) -> tuple[Array | list[int], Array | list[int]]:
    """Return the tails and the heads of an entry's segments."""
    if isinstance(entry, SpeedBatch):
        return entry.tails, entry.heads
    return [tail for tail, _ in entry.segments], [head for _, head in entry.segments]
