"""Live traffic in Redis: the consumer writes it, and everyone else keeps a replica.

A hash holds the records in force, a stream the recent changes, and the *head* names the version.
One transaction writes all three. A replica applies the changes that it has missed, or reads the
hash if the stream doesn't reach back that far. Each change names the head that it follows.

Versions only ever rise. So a head that falls shows that Redis has lost data, and a replica keeps
what it had until the consumer has put the traffic back.

A batch of live speeds is large, so only the hash has it.
"""

import logging
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

from cflat.errors import StoreError
from cflat.incidents.records import SPEEDS, Record, notice_of
from cflat.metric.in_force import Entry
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

LIFTED = b""
FOLLOWS = b"follows"
TRIES = 3


class Head(NamedTuple):
    """Names a version of the traffic. The oldest format has no lineage and no last entry."""

    version: int = 0
    lineage: str = ""  # shared by all versions of one installation's traffic
    applied: str = "0-0"  # the last entry of the stream of disruptions that went into it

    @classmethod
    def parse(cls, text: bytes | None) -> Self:
        if not text:
            return cls()
        rest, _, version = text.decode().partition(":")
        return cls(int(version), *rest.split("/")[1:3])

    def to_bytes(self) -> bytes:
        return f"{uuid.uuid4().hex[:8]}/{self.lineage}/{self.applied}:{self.version}".encode()


@dataclass(frozen=True, eq=False)
class TrafficState:
    """One version of the traffic."""

    text: bytes | None = None  # of its head, as Redis has it
    records: Mapping[str, Record] = field(default_factory=dict)

    @cached_property
    def head(self) -> Head:
        return Head.parse(self.text)

    @cached_property
    def in_force(self) -> Mapping[str, Entry]:
        return {key: record.entry for key, record in self.records.items()}

    @property
    def names(self) -> set[tuple[str, str]]:
        """The source and the id of each that is in force."""
        return {(each.source, each.id) for each in self.in_force.values()}


def newest(found: TrafficState, kept: TrafficState) -> TrafficState:
    """Choose between what Redis has, and what a process or the store remembers."""
    if found.head.version >= kept.head.version:
        return found
    return kept if found.head.lineage in ("", kept.head.lineage) else found


class TrafficReplica:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.state = self.in_redis = self._kept = TrafficState()

    @property
    def head(self) -> bytes | None:
        """As Redis had it when this last caught up."""
        return self.in_redis.text

    @property
    def version(self) -> int:
        return self.state.head.version

    @property
    def in_force(self) -> Mapping[str, Entry]:
        return self.state.in_force

    def catch_up(self, head: bytes | None) -> None:
        """Reach the given head or a later one. A failure leaves the replica as it was."""
        if head != self.in_redis.text:
            self.note(self._changed_to(head) or self._changed_to_newest() or self._read_whole())

    def catch_up_with_newest(self) -> None:
        self.catch_up(self._bus.redis.get(self._bus.keys.traffic_head))

    def note(self, in_redis: TrafficState) -> None:
        self.in_redis, self.state = in_redis, newest(in_redis, self._kept)
        if self.state is in_redis:
            self._kept = in_redis

    def offer(self, state: TrafficState) -> None:
        """Go by a state from elsewhere if it is the newest, and not another installation's."""
        is_related = self.state.head.lineage in ("", state.head.lineage)
        if state.head.version > self.version and is_related:
            self._kept = state
            self.note(self.in_redis)

    def _changed_to(self, head: bytes | None) -> TrafficState | None:
        (redis, keys), before, version = self._bus, self.in_redis, version_of(head)
        if not before.text or version <= before.head.version:
            return None
        missed = redis.xrange(keys.traffic_changes, before.head.version + 1, version)
        if not missed or (missed[0][1][FOLLOWS], missed[-1][0]) != (before.text, b"%d-0" % version):
            return None
        changes = {key: value for _, fields in missed for key, value in fields.items()}
        del changes[FOLLOWS]
        if large := [key for key, value in changes.items() if value.startswith(SPEEDS)]:
            for key, content in zip(large, redis.hmget(keys.traffic_state, large), strict=True):
                if content is None or notice_of(content) != changes[key]:
                    return None  # a later batch has taken the place of some of it
                changes[key] = content
        return TrafficState(head, self._changed(before.records, changes))

    def _changed_to_newest(self) -> TrafficState | None:
        """A feed's later messages replace batches as they are read, and the whole may be large."""
        redis, keys = self._bus
        tries = (self._changed_to(redis.get(keys.traffic_head)) for _ in range(TRIES))
        return next(filter(None, tries), None) if self.in_redis.text else None

    def _read_whole(self) -> TrafficState:
        """Not in a transaction, which a Redis that is out of memory would refuse."""
        redis, keys = self._bus
        while True:
            pipe = redis.pipeline(transaction=False).get(keys.traffic_head)
            head, state, after = pipe.hgetall(keys.traffic_state).get(keys.traffic_head).execute()
            if head == after:
                return TrafficState(head, self._changed({}, state))

    def _changed(
        self, records: Mapping[str, Record], changes: Mapping[bytes, bytes]
    ) -> dict[str, Record]:
        """What is known already stays the same object, so that its roads aren't looked up again."""
        result = dict(records)
        for name, content in changes.items():
            key = name.decode(errors="replace")
            if content == LIFTED:
                result.pop(key, None)
            elif (known := self.state.records.get(key)) and known.content == content:
                result[key] = known
            else:
                try:
                    result[key] = Record.from_bytes(content)
                except StoreError as error:
                    log.error("leaving %.200r out of the traffic: %s", key, error)
        return result


def traffic_in(bus: Bus) -> TrafficState:
    """Read it once, for a process that keeps no replica."""
    replica = TrafficReplica(bus)
    replica.catch_up_with_newest()
    return replica.state


def version_of(head: bytes | None) -> int:
    return Head.parse(head).version


def order_of(entry: bytes) -> tuple[int, int]:
    """Return what the id of a stream's entry sorts by."""
    milliseconds, _, serial = entry.partition(b"-")
    return int(milliseconds), int(serial)
