"""Live traffic in Redis: the consumer writes it, and everyone else keeps a replica.

A hash holds the disruptions in force, a stream the recent changes, and the *head* names the
version. One transaction writes all three. A replica applies the changes that it has missed, or
reads the hash if the stream doesn't reach back that far. A Redis that restarts from older data
uses version numbers again, so each head also has a random part, and each change names the head
that it follows.
"""

import uuid
from collections.abc import Mapping

from redis.client import Pipeline

from cflat.traffic.disruption import Matched
from cflat_services.bus import Bus

CHANGES_KEPT = 1000
LIFTED = b""
FOLLOWS = b"follows"


class Replica:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.head: bytes | None = None
        self.in_force: Mapping[str, Matched] = {}

    @property
    def version(self) -> int:
        return _version(self.head)

    def catch_up(self, head: bytes | None) -> None:
        """Reach the given head or a later one. A failure leaves the replica as it was."""
        if head == self.head:
            return
        keys, version = self._bus.keys, _version(head)
        if self.head and version > self.version:
            missed = self._bus.redis.xrange(keys.traffic_changes, self.version + 1, version)
            if len(missed) == version - self.version and missed[0][1][FOLLOWS] == self.head:
                changes = {key: value for _, fields in missed for key, value in fields.items()}
                del changes[FOLLOWS]
                self.head, self.in_force = head, _changed(self.in_force, changes)
                return
        pipe = self._bus.redis.pipeline()
        head, state = pipe.get(keys.traffic_head).hgetall(keys.traffic_state).execute()
        self.head, self.in_force = head, _changed({}, state)

    def publish(self, pipe: Pipeline, in_force: Mapping[str, Matched]) -> int:
        """Queue the commands that make this the next version, if it differs. Return its number."""
        keys = self._bus.keys
        gone = [key for key in self.in_force if key not in in_force]
        fresh = {
            key: disruption.model_dump_json()
            for key, disruption in in_force.items()
            if self.in_force.get(key) is not disruption and self.in_force.get(key) != disruption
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
        changes = {FOLLOWS: self.head or b""} | dict.fromkeys(gone, LIFTED) | fresh
        pipe.xadd(keys.traffic_changes, changes, f"{version}-0", CHANGES_KEPT)  # type: ignore[arg-type]
        pipe.set(keys.traffic_head, f"{uuid.uuid4().hex}:{version}")
        return version


def _version(head: bytes | None) -> int:
    return int(head.partition(b":")[2]) if head else 0


def _changed(in_force: Mapping[str, Matched], changes: Mapping[bytes, bytes]) -> dict[str, Matched]:
    result = dict(in_force)
    for key, value in changes.items():
        if value == LIFTED:
            result.pop(key.decode(), None)
        else:
            result[key.decode()] = Matched.model_validate_json(value)
    return result
