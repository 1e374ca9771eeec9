"""What the consumer tells the re-summarizer: for each disruption, the landmarks that it affects.

This is state, not a queue. The re-summarizer compares it with what is published, so work that is
repeated or outdated merges or vanishes by itself, and neither side loses any by crashing.
"""

import math
import uuid
from collections.abc import Collection

from pydantic import BaseModel

from cflat.store.manifest import Cover
from cflat.traffic.disruption import Matched, Span
from cflat_services.bus import Bus


class Affected(BaseModel):
    disruption: Matched
    base: str  # of the version whose landmarks these are
    departures: Span  # from the landmarks, the first and the last that were considered
    windows: dict[int, Span]  # by landmark

    @property
    def cover(self) -> Cover:
        ends_s = self.disruption.ends_s
        return Cover(departures=self.departures, ends_s=None if ends_s == math.inf else ends_s)


def write_affected(bus: Bus, fresh: Collection[Affected], gone: Collection[str]) -> None:
    pipe = bus.redis.pipeline()
    for fingerprint in gone:
        pipe.hdel(bus.keys.affected, fingerprint)
    for each in fresh:
        pipe.hset(bus.keys.affected, each.disruption.fingerprint, each.model_dump_json())
    pipe.set(bus.keys.affected_serial, uuid.uuid4().hex).execute()


def read_affected(bus: Bus) -> list[Affected]:
    return [Affected.model_validate_json(entry) for entry in bus.redis.hvals(bus.keys.affected)]
