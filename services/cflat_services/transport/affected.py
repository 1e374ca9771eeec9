"""What the consumer tells the re-summarizer: for each disruption, the landmarks that it affects.

This is state, not a queue. The re-summarizer compares it with what is published, so work that is
repeated or outdated merges or vanishes by itself, and neither side loses any by crashing.
"""

import base64
import math
import uuid
import zlib
from collections.abc import Collection
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, PlainSerializer, PlainValidator
from redis.client import Pipeline

from cflat.metric.cover import Cover
from cflat.metric.disruption import Matched, Span
from cflat.runtime.jit import Array
from cflat_services.transport.bus import Bus

WINDOW = np.dtype([("landmark", "<i8"), ("opens_s", "<f8"), ("closes_s", "<f8")])
MAX_WINDOWS_BYTES = 2**26


def _to_windows(given: dict[Any, Span] | str) -> Array:
    """Take spans by landmark, or their packed form. Whole seconds pack far better."""
    if isinstance(given, str):
        unpacker = zlib.decompressobj()
        with suppress(zlib.error):
            content = unpacker.decompress(base64.b64decode(given), MAX_WINDOWS_BYTES)
            if unpacker.eof:
                return np.frombuffer(content, WINDOW)
        raise ValueError("the windows are damaged, or too many")
    rows = [(int(each), math.floor(span[0]), math.ceil(span[1])) for each, span in given.items()]
    return np.array(rows, WINDOW)


def _packed(windows: Array) -> str:
    return base64.b64encode(zlib.compress(windows.tobytes(), 1)).decode()


class Affected(BaseModel):
    disruption: Matched
    base: str  # of the version whose landmarks these are
    departures: Span  # from the landmarks, the first and the last that were considered
    # A feed's disruptions have a million between them, which is too many for Python's objects.
    windows: Annotated[Array, PlainValidator(_to_windows), PlainSerializer(_packed)]

    def cover(self, since: int) -> Cover:
        ends_s = None if self.disruption.ends_s == math.inf else self.disruption.ends_s
        return Cover(departures=self.departures, ends_s=ends_s, since=since)


def write_affected(
    bus: Bus, pipe: Pipeline, fresh: Collection[Affected], gone: Collection[str]
) -> None:
    serial = uuid.uuid4().hex
    for fingerprint in gone:
        pipe.hdel(bus.keys.affected, fingerprint)
        pipe.hdel(bus.keys.affected_serials, fingerprint)
    for each in fresh:
        pipe.hset(bus.keys.affected, each.disruption.fingerprint, each.model_dump_json())
        pipe.hset(bus.keys.affected_serials, each.disruption.fingerprint, serial)
    pipe.set(bus.keys.affected_serial, serial)


def read_affected(bus: Bus) -> list[Affected]:
    replica = AffectedReplica(bus)
    replica.catch_up()
    return list(replica.in_force.values())


class AffectedReplica:
    """Reads only the entries that were written since it last looked."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._serial: bytes | None = b"unread"
        self._serials: dict[bytes, bytes] = {}
        self.in_force: dict[str, Affected] = {}  # by fingerprint

    def catch_up(self) -> bool:
        """Return whether anything has changed. A failure leaves the replica as it was."""
        redis, keys = self._bus
        serial = redis.get(keys.affected_serial)
        if serial == self._serial:
            return False
        # A write between these reads changes the serial again, so the next call sees to it.
        serials = redis.hgetall(keys.affected_serials)
        fresh = [key for key, each in serials.items() if self._serials.get(key) != each]
        kept = (key.decode() for key in serials.keys() - fresh)
        in_force = {key: self.in_force[key] for key in kept}
        for key, entry in zip(fresh, fresh and redis.hmget(keys.affected, fresh), strict=True):
            if entry is None:
                del serials[key]
            else:
                in_force[key.decode()] = Affected.model_validate_json(entry)
        self._serial, self._serials, self.in_force = serial, serials, in_force
        return True
