"""The traffic's snapshot in the store, from which it comes back when Redis has lost it.

It is a `SegmentLog` under traffic/PREFIX, with the head in its header. So saving a closure costs
the same however much else is in force.
"""

import hashlib
import json
import logging
from collections.abc import Mapping
from typing import NamedTuple

from cflat.errors import StoreError
from cflat.incidents.records import Record
from cflat.store.migrations.traffic import read_snapshot
from cflat.store.store import Store
from cflat_services.replica.live import Head, TrafficState
from cflat_services.replica.segment_log import SegmentLog, header_of
from cflat_services.transport.waiting import within

log = logging.getLogger(__name__)

FORMAT = 2
RECORD, STAMP = "r", "s"  # what a key in the log begins with
TIMEOUT_S = 1.0  # with a store that doesn't answer

Dated = tuple[tuple[float, bool], float]  # a message's stamp, and when that is forgotten


class SavedTraffic(NamedTuple):
    state: TrafficState
    stamps: Mapping[str, Dated]  # as they were read
    log: SegmentLog

    @property
    def fault(self) -> str | None:
        return self.log.fault


def name_for(prefix: str) -> str:
    """A prefix may be any text, and a name in a store may not."""
    return hashlib.sha256(prefix.encode()).hexdigest()[:16]


class SnapshotStore:
    def __init__(self, store: Store, prefix: str) -> None:
        self._store, self._name = store, f"traffic/{name_for(prefix)}"

    def read(self, unless: Head | None = None) -> SavedTraffic:
        """Only the head is read if `unless` is as new."""
        segments = SegmentLog(self._store, self._name)
        if (note := segments.open()) is None:
            return SavedTraffic(TrafficState(), {}, segments)
        header = header_of(note)
        if header["format"] > FORMAT:
            raise StoreError("the traffic's snapshot is of a later release; upgrade cflat")
        text = header["head"].encode() or None
        if unless and unless.version >= Head.parse(text).version:
            return SavedTraffic(TrafficState(text), {}, segments)

        if header["format"] == 1:
            contents, dated, segments.fault = read_snapshot(note.content, self._store.read_note)
        else:
            values = segments.load(note).items()
            contents = {key[1:]: each for key, each in values if key.startswith(RECORD)}
            dated = {key[1:]: json.loads(each) for key, each in values if key.startswith(STAMP)}
        if segments.fault and not segments.is_current():
            return self.read(unless)
        records = {key: Record.from_bytes(each) for key, each in contents.items()}
        stamps = {key: (tuple(stamp), until_s) for key, (stamp, until_s) in dated.items()}
        return SavedTraffic(TrafficState(text, records), stamps, segments)

    def read_in_time(self, unless: Head | None = None) -> SavedTraffic | None:
        """Return nothing if the store fails, or takes long."""
        try:
            return within(TIMEOUT_S, lambda: self.read(unless))
        except (StoreError, OSError) as error:
            log.warning("cannot read the traffic's snapshot: %s", str(error) or "the store is slow")
            return None

    def write(
        self, state: TrafficState, stamps: Mapping[str, Dated | None], replacing: SavedTraffic
    ) -> SavedTraffic:
        """Save a state, and the stamps that have changed or are forgotten.

        Raise ConflictError if another has written since `replacing` was read.
        """
        before = replacing.state.records
        changes: dict[str, bytes | None] = {
            RECORD + key: record.content
            for key, record in state.records.items()
            if before.get(key) is not record
        }
        changes |= {RECORD + key: None for key in before.keys() - state.records.keys()}
        for key, dated in stamps.items():
            changes[STAMP + key] = None if dated is None else json.dumps(dated).encode()
        replacing.log.write({"format": FORMAT, "head": (state.text or b"").decode()}, changes)
        return SavedTraffic(state, {}, replacing.log)
