"""What this process may use of the machine, a container's limits included."""

import ctypes
import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUP = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def cores() -> int:
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        for quota, period in _limits("cpu", files):
            count = min(count, math.ceil(quota / period))
    return count


def memory_bytes() -> int:
    total = psutil.virtual_memory().total
    for file in ("memory.max", "memory.limit_in_bytes"):
        for (limit,) in _limits("memory", [file]):
            total = min(total, limit)
    return total


def peak_bytes() -> int:
    """Return the most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def trim_heap() -> None:
    """Give the system the freed pages that glibc would keep. Other allocators have no such call."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def _limits(controller: str, files: list[str]) -> Iterator[list[int]]:
    """Yield the numbers in some files, for each group that sets them. `max` or -1 sets none."""
    for group in _groups(controller):
        with suppress(OSError, ValueError):
            numbers = [int(word) for file in files for word in (group / file).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _groups(controller: str) -> Iterator[Path]:
    """Yield this process's control groups and those above them, in versions 2 and 1 of Linux's.

    A container sees its own group as the root. A systemd unit's lies further down.
    """
    yield from (CGROUP, CGROUP / controller)
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, own = CGROUP / controllers, Path(path.lstrip("/"))
                yield from (root / each for each in (own, *own.parents))
