"""When the newest message under each id was written.

Redis has a key for each, which expires. The consumer keeps a copy for the snapshot, so that a late
message doesn't bring back what was lifted before Redis lost its data.
"""

import json
import math
import re
import threading
import time
from collections.abc import Iterable, Mapping

from redis.client import Pipeline

from cflat.incidents.ledger import Stamp
from cflat_services.replica.snapshots import Dated
from cflat_services.transport.bus import Bus

KEPT_S = 2 * 86_400  # how late a message can be and still be known as outdated

_NEVER: Dated = (-math.inf, False), 0.0


class Stamps:
    def __init__(self, bus: Bus) -> None:
        self._redis, self._prefix = bus.redis, bus.keys.traffic_stamps
        self._known: dict[str, Dated] = {}
        self._unsaved: dict[str, Dated | None] = {}  # None for one that is forgotten
        self._lock = threading.Lock()  # the snapshot writer's thread reads both
        self._sweep_at = 1000  # stamps

    def read(self, keys: Iterable[str]) -> dict[str, Stamp]:
        keys = list(keys)
        values = self._redis.mget([self._prefix + key for key in keys]) if keys else []
        found = zip(keys, values, strict=True)
        return {key: tuple(json.loads(each)) for key, each in found if each}

    def write(self, pipe: Pipeline, stamps: Mapping[str, Stamp]) -> None:
        for key, stamp in stamps.items():
            pipe.set(self._prefix + key, json.dumps(stamp), ex=KEPT_S)
        self._note({key: (stamp, time.time() + KEPT_S) for key, stamp in stamps.items()})
        if len(self._known) > self._sweep_at:
            self._sweep()

    def learn(self, saved: Mapping[str, Dated]) -> None:
        known = self._known
        self._note({key: each for key, each in saved.items() if each > known.get(key, _NEVER)})

    def unsaved(self) -> dict[str, Dated | None]:
        with self._lock:
            return self._unsaved.copy()

    def mark_saved(self, saved: Mapping[str, Dated | None]) -> None:
        with self._lock:
            self._unsaved = dict(self._unsaved.items() - saved.items())

    def mark_all_unsaved(self, in_store: Iterable[str]) -> None:
        with self._lock:
            self._unsaved = {**dict.fromkeys(in_store), **self._known}

    def restore(self, pipe: Pipeline) -> None:
        """Learn those that Redis has, and queue the commands that give it those that it lacks."""
        pattern = re.sub(r"([\\*?\[\]])", r"\\\1", self._prefix) + "*"
        names = self._redis.scan_iter(pattern, count=10_000)
        found = self.read(name.decode().removeprefix(self._prefix) for name in names)
        self._sweep()
        known, present_s = self._known, time.time()
        for key, (stamp, until_s) in known.items():
            if key not in found or found[key] < stamp:
                left_s = max(round(until_s - present_s), 1)
                pipe.set(self._prefix + key, json.dumps(stamp), ex=left_s)
        later = {key: each for key, each in found.items() if each > known.get(key, _NEVER)[0]}
        self._note({key: (stamp, present_s + KEPT_S) for key, stamp in later.items()})

    def _sweep(self) -> None:
        present_s = time.time()
        self._note({key: None for key, each in self._known.items() if each[1] <= present_s})
        self._sweep_at = 1000 + 2 * len(self._known)

    def _note(self, changes: Mapping[str, Dated | None]) -> None:
        with self._lock:
            self._unsaved |= changes
            for key, dated in changes.items():
                if dated is None:
                    del self._known[key]
                else:
                    self._known[key] = dated
