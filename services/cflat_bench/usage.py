"""What Redis and the services take."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus


def running(bus: Bus, role: str | None = None) -> list[psutil.Process]:
    return [psutil.Process(each["pid"]) for each in processes(bus) if role in (None, each["role"])]


def cpu_s(service: psutil.Process) -> float:
    return sum(service.cpu_times()[:2])


def redis_cpu_s(bus: Bus) -> float:
    used = bus.redis.info("cpu")
    return used["used_cpu_sys"] + used["used_cpu_user"]


def redis_bytes(bus: Bus) -> int:
    return bus.redis.info("memory")["used_memory"]


def private_bytes(services: Iterable[psutil.Process]) -> int:
    """Count the resident memory that no file stands behind. Only Linux tells it apart."""
    memories = (service.memory_info() for service in services)
    return sum(each.rss - getattr(each, "shared", 0) for each in memories)


def mapped_bytes(services: Iterable[psutil.Process], folder: Path) -> tuple[int, int]:
    """Return how much of a folder's files they have resident, and how much memory that takes.

    The first counts a page for each process that maps it. The second splits it between them.
    """
    maps = [each for service in services for each in service.memory_maps()]
    ours = [each for each in maps if Path(each.path).is_relative_to(folder)]
    return sum(each.rss for each in ours), sum(each.pss for each in ours)


def folder_bytes(folder: Path) -> int:
    """Its files and folders come and go meanwhile. `os.walk` bears that, and `rglob` doesn't."""
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += Path(parent, name).stat().st_size
    return total
