"""The network's time zone, for those who have no store."""

from zoneinfo import ZoneInfo

from cflat.network.clock import zone_named
from cflat_services.bus import Bus
from cflat_services.presence import processes


def announced_zone(bus: Bus) -> ZoneInfo | None:
    """Return the one that the running services agree on. Few feeds need it, so never wait."""
    names = {process["timezone"] for process in processes(bus) if "timezone" in process}
    return zone_named(names.pop()) if len(names) == 1 else None
