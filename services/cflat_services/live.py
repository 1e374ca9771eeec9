"""Live traffic in Redis: the consumer writes it, and everyone else keeps a replica.

A hash holds the disruptions in force, a stream the recent changes, and the *head* names the
version. One transaction writes all three. A replica applies the changes that it has missed, or
reads the hash if the stream doesn't reach back that far. The head includes an epoch, so that
versions are not confused after Redis has lost its data and counts from 1 again.
"""

import uuid
from collections.abc import Mapping

from redis.client import Pipeline

from cflat.traffic.disruption import Matched
from cflat_services.bus import Bus

CHANGES_KEPT = 1000
LIFTED = b""


class Replica:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.head: bytes | None = None
        self.in_force: Mapping[str, Matched] = {}

    @property
    def version(self) -> int:
        return _parse(self.head)[1]

    @property
    def epoch(self) -> str:
        return _parse(self.head)[0]

    def catch_up(self, head: bytes | None) -> None:
        """Reach the given head or a later one. A failure leaves the replica as it was."""
        if head == self.head:
            return
        keys, (epoch, version) = self._bus.keys, _parse(head)
        if epoch == self.epoch and version > self.version:
            missed = self._bus.redis.xrange(keys.traffic_changes, self.version + 1, version)
            if len(missed) == version - self.version:
                changes = {key: value for _, fields in missed for key, value in fields.items()}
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
        changes = dict.fromkeys(gone, LIFTED) | fresh
        pipe.xadd(keys.traffic_changes, changes, f"{version}-0", CHANGES_KEPT)  # type: ignore[arg-type]
        pipe.set(keys.traffic_head, f"{self.epoch or uuid.uuid4().hex}:{version}")
        return version


def _parse(head: bytes | None) -> tuple[str, int]:
    epoch, _, version = (head or b":0").decode().partition(":")
    return epoch, int(version)


def _changed(in_force: Mapping[str, Matched], changes: Mapping[bytes, bytes]) -> dict[str, Matched]:
    result = dict(in_force)
    for key, value in changes.items():
        if value == LIFTED:
            result.pop(key.decode(), None)
        else:
            result[key.decode()] = Matched.model_validate_json(value)
    return result
