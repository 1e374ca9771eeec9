"""What the running services tell of the network, for those who have no store."""

import time
from zoneinfo import ZoneInfo

from cflat.graph.clock import zone_named
from cflat_services.runtime.presence import RENEW_S, processes
from cflat_services.transport.bus import Bus, UnavailableError


def announced_zone(bus: Bus) -> ZoneInfo | None:
    """Return the one that the workers agree on. Few feeds need it, so never wait."""
    names = _zones(bus)
    return zone_named(names[0]) if len(names) == 1 else None


def announced_other_zones(bus: Bus) -> frozenset[str]:
    """Return the names of the map's zones besides the main one."""
    workers = processes(bus, "worker")
    return frozenset(name for each in workers for name in each.get("other_timezones", ()))


def await_zone(bus: Bus, timeout_s: float) -> ZoneInfo:
    """Wait for a worker to start."""
    until_s = time.monotonic() + timeout_s
    while not (names := _zones(bus)):
        if time.monotonic() >= until_s:
            raise UnavailableError(
                f"no worker told the network's time zone within {timeout_s:g} s; "
                "start one with `cflat serve` or `cflat worker`"
            )
        time.sleep(RENEW_S / 2)
    if len(names) > 1:
        raise UnavailableError(
            "the day depends on the network's time zone, which the workers disagree on "
            f"({', '.join(names)}); give the departure with its date, like 2027-01-04 08:30"
        )
    return zone_named(names[0])


def announced_network(bus: Bus) -> str:
    """Return a name for the network that the consumer matches to, or "" if none is running."""
    return next((each["network"] for each in processes(bus, "consumer") if "network" in each), "")


def _zones(bus: Bus) -> list[str]:
    return sorted({each["timezone"] for each in processes(bus, "worker") if "timezone" in each})
