"""Live traffic in Redis: the consumer writes it, and everyone else keeps a replica.

A hash holds the disruptions in force, a stream the recent changes, and the *head* names the
version. One transaction writes all three. A replica applies the changes that it has missed, or
reads the hash if the stream doesn't reach back that far. A Redis that restarts from older data
uses version numbers again, so each head also has a random part, and each change names the head
that it follows.

A batch of live speeds is large, so only the hash has it. It never changes under its key.
"""

import json
import uuid
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from redis.client import Pipeline

from cflat.traffic.disruption import Matched
from cflat.traffic.in_force import Entry
from cflat.traffic.speeds import SpeedBatch
from cflat_services.bus import Bus

if TYPE_CHECKING:  # a worker has no need of matching, which is slow to import
    from cflat.traffic.ledger import Stamp

CHANGES_KEPT = 1000
STAMPS_KEPT_S = 2 * 86_400  # how late a message can be and still be known as outdated
LIFTED = b""
SPEEDS = b"speeds"
FOLLOWS = b"follows"


class Replica:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.head: bytes | None = None
        self.in_force: Mapping[str, Entry] = {}

    @property
    def version(self) -> int:
        return version_of(self.head)

    def catch_up(self, head: bytes | None) -> None:
        """Reach the given head or a later one. A failure leaves the replica as it was."""
        if head == self.head:
            return
        keys, version = self._bus.keys, version_of(head)
        if self.head and version > self.version:
            missed = self._bus.redis.xrange(keys.traffic_changes, self.version + 1, version)
            if len(missed) == version - self.version and missed[0][1][FOLLOWS] == self.head:
                changes = {key: value for _, fields in missed for key, value in fields.items()}
                del changes[FOLLOWS]
                if large := [key for key, value in changes.items() if value == SPEEDS]:
                    values = self._bus.redis.hmget(keys.traffic_state, large)
                    changes.update(zip(large, values, strict=True))
                if None not in changes.values():  # or else a batch has been dropped since
                    self.head, self.in_force = head, _changed(self.in_force, changes)
                    return
        pipe = self._bus.redis.pipeline()
        head, state = pipe.get(keys.traffic_head).hgetall(keys.traffic_state).execute()
        self.head, self.in_force = head, _changed({}, state)

    def publish(self, pipe: Pipeline, in_force: Mapping[str, Entry]) -> int:
        """Queue the commands that make this the next version, if it differs. Return its number."""
        keys = self._bus.keys
        gone = [key for key in self.in_force if key not in in_force]
        fresh = {
            key: _encoded(entry)
            for key, entry in in_force.items()
            if self.in_force.get(key) is not entry and self.in_force.get(key) != entry
        }
        if not (gone or fresh):
            return self.version
        version = self.version + 1
        if self.head is None:
            pipe.delete(keys.traffic_changes)
        if gone:
            pipe.hdel(keys.traffic_state, *gone)
        if fresh:
            pipe.hset(keys.traffic_state, mapping=fresh)  # type: ignore[arg-type]
        told = {key: SPEEDS if each.startswith(SPEEDS) else each for key, each in fresh.items()}
        changes = {FOLLOWS: self.head or b""} | dict.fromkeys(gone, LIFTED) | told
        pipe.xadd(keys.traffic_changes, changes, f"{version}-0", CHANGES_KEPT)  # type: ignore[arg-type]
        pipe.set(keys.traffic_head, f"{uuid.uuid4().hex}:{version}")
        return version


def read_stamps(bus: Bus, keys: Iterable[str]) -> dict[str, "Stamp"]:
    keys = list(keys)
    values = bus.redis.mget([_stamp_key(bus, key) for key in keys]) if keys else []
    return {key: tuple(json.loads(each)) for key, each in zip(keys, values, strict=True) if each}


def write_stamps(bus: Bus, pipe: Pipeline, stamps: Mapping[str, "Stamp"]) -> None:
    for key, stamp in stamps.items():
        pipe.set(_stamp_key(bus, key), json.dumps(stamp), ex=STAMPS_KEPT_S)


def _stamp_key(bus: Bus, key: str) -> str:
    return f"{bus.keys.prefix}:traffic:stamp:{key}"


def _encoded(entry: Entry) -> bytes:
    if isinstance(entry, SpeedBatch):
        return SPEEDS + entry.to_bytes()
    return entry.model_dump_json(exclude_defaults=True).encode()


def version_of(head: bytes | None) -> int:
    return int(head.partition(b":")[2]) if head else 0


def _changed(in_force: Mapping[str, Entry], changes: Mapping[bytes, bytes]) -> dict[str, Entry]:
    result = dict(in_force)
    for key, value in changes.items():
        if value == LIFTED:
            result.pop(key.decode(), None)
        elif value.startswith(SPEEDS):
            result[key.decode()] = SpeedBatch.from_bytes(value[len(SPEEDS) :])
        else:
            result[key.decode()] = Matched.model_validate_json(value)
    return result
