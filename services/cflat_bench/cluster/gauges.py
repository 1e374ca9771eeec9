"""What the services, Redis and the disk hold during a run."""

import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from cflat_bench.usage import cpu_s, folder_bytes, mapped_bytes, private_bytes, redis_bytes
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus

QUARTERS = 4


class Gauges:
    def __init__(self, bus: Bus, store: Path, cache: Path) -> None:
        self._bus, self._store, self._cache = bus, store, cache
        self._roles = {psutil.Process(each["pid"]): each["role"] for each in processes(bus)}
        self._roles[psutil.Process(bus.redis.info("server")["process_id"])] = "redis"
        self._began_s, self._cpu_s = time.monotonic(), {each: cpu_s(each) for each in self._roles}
        self._private = list[list[int]]()  # by reading and process
        self._series = defaultdict[str, list[int]](list)

    def read_memory(self) -> None:
        """This is quick, so that it can catch the peaks."""
        self._private.append([private_bytes([each]) for each in self._roles])

    def read_all(self) -> None:
        services = [each for each, role in self._roles.items() if role != "redis"]
        self._series["services"].append(private_bytes(services))
        self._series["redis"].append(redis_bytes(self._bus))
        self._series["store"].append(folder_bytes(self._store))
        self._series["cache"].append(folder_bytes(self._cache))

    def figures(self) -> dict[str, Any]:
        """A role's are those of one of its processes: the mean, or the highest peak."""
        run_s, roles = time.monotonic() - self._began_s, {}
        readings = np.array(self._private[:])
        private = dict(zip(self._roles, readings.T, strict=True))
        for role, count in Counter(self._roles.values()).items():
            own = [each for each in self._roles if self._roles[each] == role]
            roles[role] = {
                "processes": count,
                "private_bytes": np.median([private[each] for each in own]),
                "peak_bytes": max(int(private[each].max()) for each in own),
                "mapped_bytes": mapped_bytes(own, self._cache)[0] / count,
                "cores": sum(cpu_s(each) - self._cpu_s[each] for each in own) / count / run_s,
            }
        together = readings.sum(axis=1)
        return {
            "roles": roles,
            "together": {
                "private_bytes": np.median(together),
                "peak_bytes": int(together.max()),
                "mapped_bytes": mapped_bytes(self._roles, self._cache)[1],
            },
            "bytes_by_quarter": {
                name: [part.mean() for part in np.array_split(values, QUARTERS)]
                for name, values in self._series.items()
            },
            "bytes": self._series,
        }
