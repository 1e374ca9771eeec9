"""When the newest message under each id was written.

Redis has a key for each, which expires. The consumer keeps a copy for the snapshot, so that a late
message doesn't bring back what was lifted before Redis lost its data.
"""

import json
import re
import time
from collections.abc import Iterable, Mapping

from redis.client import Pipeline

from cflat.traffic.ledger import Stamp
from cflat_services.bus import Bus

KEPT_S = 2 * 86_400  # how late a message can be and still be known as outdated

Dated = tuple[Stamp, float]  # with when it is forgotten


class Stamps:
    def __init__(self, bus: Bus) -> None:
        self._redis, self._prefix = bus.redis, bus.keys.traffic_stamps
        self._known: dict[str, Dated] = {}
        self._sweep_at = 1000  # stamps

    def read(self, keys: Iterable[str]) -> dict[str, Stamp]:
        keys = list(keys)
        values = self._redis.mget([self._prefix + key for key in keys]) if keys else []
        found = zip(keys, values, strict=True)
        return {key: tuple(json.loads(each)) for key, each in found if each}

    def write(self, pipe: Pipeline, stamps: Mapping[str, Stamp]) -> None:
        for key, stamp in stamps.items():
            pipe.set(self._prefix + key, json.dumps(stamp), ex=KEPT_S)
            self._known[key] = stamp, time.time() + KEPT_S
        if len(self._known) > self._sweep_at:
            self._known = self.to_save()
            self._sweep_at = 1000 + 2 * len(self._known)

    def to_save(self) -> dict[str, Dated]:
        """Any thread may call this."""
        present_s = time.time()
        return {key: each for key, each in self._known.copy().items() if each[1] > present_s}

    def learn(self, saved: Mapping[str, Dated]) -> None:
        for key, dated in saved.items():
            self._known[key] = max(dated, self._known.get(key, dated))

    def restore(self, pipe: Pipeline) -> None:
        """Learn those that Redis has, and queue the commands that give it those that it lacks."""
        pattern = re.sub(r"([\\*?\[\]])", r"\\\1", self._prefix) + "*"
        names = self._redis.scan_iter(pattern, count=10_000)
        found = self.read(name.decode().removeprefix(self._prefix) for name in names)
        known, present_s = self.to_save(), time.time()
        for key, (stamp, until_s) in known.items():
            if key not in found or found[key] < stamp:
                left_s = max(round(until_s - present_s), 1)
                pipe.set(self._prefix + key, json.dumps(stamp), ex=left_s)
        for key, stamp in found.items():
            if key not in known or known[key][0] < stamp:
                known[key] = stamp, present_s + KEPT_S
        self._known = known
