"""The settings of a network that was imported before format 4, which recorded none.

The network shows its zone, and whether its speeds were modelled. Its files are lost and nothing
shows its profile, so those must be named again.
"""

from collections.abc import Collection

from cflat.errors import InputError
from cflat.graph.period import DAY_S
from cflat.importers.osm.zone import reaches_into
from cflat.metric.network import Network
from cflat.store.manifest import ImportSettings, NetworkInfo

REMEDIES = {
    "profile": "--profile FILE or --profile car",
    "speeds": "--speeds FILE or --speeds none",
    "nodes": "--nodes FILE or --nodes none",
}


class UnrecordedError(InputError):
    """An import would lose a setting that only the user knows."""


def recover(
    info: NetworkInfo, network: Network | None, is_map: bool, named: Collection[str]
) -> ImportSettings:
    """Return what a network shows, for the import of another. One that is damaged is None."""
    was_map, is_own_zone = is_map, False
    if network:
        was_map, nodes = network.ways is not None, network.nodes
        is_own_zone = (
            reaches_into(info.timezone, nodes.lat, nodes.lon) if was_map else info.timezone == "UTC"
        )
    if was_map == is_map and (unnamed := [key for key in _lost(info, was_map) if key not in named]):
        raise UnrecordedError(
            f"the store has no record of the {' and '.join(unnamed)} that {info.source} was "
            "imported with; this once, give " + ", and ".join(REMEDIES[key] for key in unnamed)
        )
    return ImportSettings(
        source_sha256="",
        is_map=was_map,
        speeds=("modelled",) if info.speeds == "modelled" else (),
        timezone=None if is_own_zone else info.timezone,
    )


def _lost(info: NetworkInfo, is_map: bool) -> list[str]:
    if is_map:
        return ["profile", *["speeds"] * (info.speeds in ("given", "partly_modelled"))]
    # Only a file of speeds makes a period of more than a day.
    return ["nodes"] * info.has_coordinates + ["speeds"] * (info.period_s > DAY_S)
