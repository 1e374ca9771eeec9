"""The traffic's snapshot in the store, from which it comes back when Redis has lost it.

    traffic/PREFIX          the head, the stamps and the small records
    traffic/PREFIX.parts/*  one large record each, written once

A part's name is random and is never used again once the snapshot has dropped it. So whoever has
replaced the snapshot may delete the parts that it no longer lists, however late that happens.
"""

import hashlib
import json
import logging
import uuid
from collections.abc import Mapping, Set
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import zstandard

from cflat.errors import StoreError
from cflat.store.errors import DamagedError
from cflat.store.store import Store
from cflat.traffic.records import Record
from cflat_services.live import Head, State
from cflat_services.waiting import within

if TYPE_CHECKING:  # a worker has no need of matching, which is slow to import
    from cflat_services.consuming.stamps import Dated

log = logging.getLogger(__name__)

FORMAT = 1
LARGE_BYTES = 32 * 1024
LEVEL = 1
PATIENCE_S = 1.0  # with a store that doesn't answer


class Saved(NamedTuple):
    state: State
    stamps: Mapping[str, "Dated"]
    parts: Mapping[bytes, str]  # their names, by content
    tag: str | None  # None where there is no snapshot
    fault: str | None = None  # what is damaged, and left out


def name_for(prefix: str) -> str:
    """A prefix may be any text, and a name in a store may not."""
    return hashlib.sha256(prefix.encode()).hexdigest()[:16]


class Shelf:
    def __init__(self, store: Store, prefix: str) -> None:
        self._store = store
        self._name = f"traffic/{name_for(prefix)}"
        self._parts = f"{self._name}.parts"
        self._tidy_tag = ""  # of the snapshot beside which no other parts are left
        self._spare: dict[bytes, str] = {}  # parts of a write that failed, for the next try
        self._spare_tag: str | None = None  # of the snapshot that it was to replace

    def read(self, unless: Head | None = None) -> Saved:
        """Only the head is read if `unless` is as new."""
        try:
            note = self._store.read_note(self._name)
        except DamagedError as error:
            return Saved(State(), {}, {}, error.tag, str(error))
        if note is None:
            return Saved(State(), {}, {}, None)
        first, _, body = note.content.partition(b"\n")
        header = json.loads(first)
        if header["format"] > FORMAT:
            raise StoreError("the traffic's snapshot is of a later release; upgrade cflat")
        text = header["head"].encode() or None
        if unless and unless.version >= Head.parse(text).version:
            return Saved(State(text), {}, {}, note.tag)

        listing, _, rest = zstandard.decompress(body).partition(b"\n")
        places, stamps = json.loads(listing)
        records, parts, fault = {}, {}, None
        for key, place in places.items():
            if isinstance(place, list):
                records[key] = Record.from_bytes(rest[slice(*place)])
            elif content := self._read_part(place):
                records[key], parts[content] = Record.from_bytes(content), place
            elif (later := self._store.read_note(self._name)) and later.tag != note.tag:
                return self.read(unless)
            else:
                fault = f"the traffic's snapshot has lost its part {place}"
        stamps = {key: (tuple(stamp), until_s) for key, (stamp, until_s) in stamps.items()}
        return Saved(State(text, records), stamps, parts, note.tag, fault)

    def read_in_time(self, unless: Head | None = None) -> Saved | None:
        """Return nothing if the store fails, or takes long."""
        try:
            return within(PATIENCE_S, lambda: self.read(unless))
        except (StoreError, OSError) as error:
            log.warning("cannot read the traffic's snapshot: %s", str(error) or "the store is slow")
            return None

    def write(self, state: State, stamps: Mapping[str, "Dated"], replacing: Saved) -> Saved:
        """Raise ConflictError if another has written since `replacing` was read."""
        places, small, size = dict[str, object](), [], 0
        large = {each.content for each in state.records.values() if len(each.content) > LARGE_BYTES}
        # Listed before the swap, so that none is from a writer whose own swap can still succeed.
        is_due = replacing.tag != self._tidy_tag or large != replacing.parts.keys()
        present = set(self._store.note_names(self._parts)) if is_due else set()
        self._tidy_tag = ""
        self._drop_spares(large, replacing.tag)
        for content in large - replacing.parts.keys() - self._spare.keys():
            self._spare[content] = self._write_part(content)
        parts = {each: replacing.parts.get(each) or self._spare[each] for each in large}
        for key, record in state.records.items():
            if record.content in large:
                places[key] = parts[record.content]
            else:
                places[key] = size, size + len(record.content)
                size += len(record.content)
                small.append(record.content)
        header = json.dumps({"format": FORMAT, "head": (state.text or b"").decode()}).encode()
        body = b"".join([json.dumps([places, stamps]).encode(), b"\n", *small])
        content = header + b"\n" + zstandard.compress(body, LEVEL)
        tag = self._store.write_note(self._name, content, replacing=replacing.tag)
        self._spare = {}
        with suppress(StoreError):  # the next write tries again
            for name in present - set(parts.values()):
                self._store.delete_note(name)
            self._tidy_tag = tag
        return Saved(state, {}, parts, tag)

    def _drop_spares(self, wanted: Set[bytes], tag: str | None) -> None:
        """Once the snapshot has changed, its writer may delete them, or it may list them."""
        if tag != self._spare_tag:
            self._spare, self._spare_tag = {}, tag
        for content in self._spare.keys() - wanted:
            self._store.delete_note(self._spare.pop(content))

    def _write_part(self, content: bytes) -> str:
        name = f"{self._parts}/{uuid.uuid4().hex}"
        self._store.write_note(name, zstandard.compress(content, LEVEL), replacing=None)
        return name

    def _read_part(self, name: str) -> bytes | None:
        with suppress(DamagedError):
            if part := self._store.read_note(name):
                return zstandard.decompress(part.content)
        return None
