"""The settings of a network that was imported before format 4, which recorded none.

The network shows its zone, and whether its speeds were modelled. Its files are lost, so they must
be named again. Nothing shows its profile, unless the built-in car gives the very same network.
"""

from dataclasses import replace

from cflat.building.settings import Options, Sources, options_in
from cflat.errors import InputError
from cflat.graph.period import DAY_S
from cflat.graph.prepare import prepare
from cflat.importers.osm.zone import reaches_into
from cflat.runtime.arrays import pack_arrays
from cflat.store.blobs import ZSTD_LEVEL, pack
from cflat.store.errors import DamagedError
from cflat.store.history import read_versions
from cflat.store.manifest import NetworkInfo
from cflat.store.snapshot import load_network
from cflat.store.store import Store

REMEDIES = {
    "profile": "--profile FILE or --profile car",
    "speeds": "--speeds FILE or --speeds none",
    "nodes": "--nodes FILE or --nodes none",
}


def recover(store: Store, info: NetworkInfo, sources: Sources) -> Options:
    """Return what the network shows. Raise InputError unless all that is lost is named."""
    kept = Options(speeds=["modelled"] if info.speeds == "modelled" else [])
    was_map, is_own_zone = sources.file.is_map, False
    try:
        network = load_network(store, info)
    except DamagedError:  # which this import may be meant to mend
        pass
    else:
        if network.ways and not network.ways.is_openstreetmap:  # a generated city has none
            recorded = [each.settings for each in read_versions(store) if each.settings]
            return options_in(store, recorded[-1]) if recorded else Options()
        was_map, nodes = network.ways is not None, network.nodes
        is_own_zone = (
            reaches_into(info.timezone, nodes.lat, nodes.lon) if was_map else info.timezone == "UTC"
        )
    kept["timezone"] = None if is_own_zone else info.timezone
    if was_map != sources.file.is_map:
        return kept
    unnamed = [key for key in _lost(info, was_map) if key not in sources.named]
    if unnamed and not (unnamed == ["profile"] and _is_a_cars(info, sources, kept)):
        raise InputError(
            f"the store at {store.location} has no record of the {' and '.join(unnamed)} that "
            f"{info.source} was imported with; this once, give "
            + ", and ".join(REMEDIES[key] for key in unnamed)
        )
    return kept


def network_checksum(sources: Sources) -> str | None:
    """Return the blob that the named settings alone give, unless a pipe would be used up."""
    if sources.has_pipe:
        return None
    arrays = prepare(sources.read(Options()), "UTC").to_arrays()
    return pack(pack_arrays(arrays), ZSTD_LEVEL)[0].sha256


def _lost(info: NetworkInfo, is_map: bool) -> list[str]:
    if is_map:
        return ["profile", *["speeds"] * (info.speeds in ("given", "partly_modelled"))]
    # Only a file of speeds makes a period of more than a day.
    return ["nodes"] * info.has_coordinates + ["speeds"] * (info.period_s > DAY_S)


def _is_a_cars(info: NetworkInfo, sources: Sources, kept: Options) -> bool:
    if "speeds" not in _lost(info, is_map=True):
        sources = replace(sources, named=kept)
    return network_checksum(sources) == info.blob.sha256
