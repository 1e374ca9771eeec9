"""The numbers in a manifest that index arrays or size them."""

import math
from typing import get_args

from cflat.errors import InputError
from cflat.graph.clock import zone_named
from cflat.graph.period import DAY_S, WEEK_S
from cflat.graph.roads import Speeds
from cflat.graph.zones import MAX_SEASONS
from cflat.runtime.array_rules import invalid
from cflat.store.manifest import LEARNED, Manifest, NetworkInfo, SummariesInfo, Temporal

# Names what the hosts' caches hold, so it goes up with a stricter check or a changed migration.
CHECKS = 3
MOST = 2**31 - 1


def check_manifest(manifest: Manifest) -> None:
    """This takes the network's counts on trust. `check_network` compares them with its arrays."""
    _hold("vehicles", len(set(manifest.names)) == len(manifest.names), "has a name twice")
    for vehicle, network in zip(manifest.vehicles, manifest.networks, strict=True):
        check_network_info(network)
        if vehicle.summaries:
            _check_summaries(vehicle.summaries, network)
    _check_temporal(manifest.temporal, len(manifest.landmarks))


def check_network_info(info: NetworkInfo) -> None:
    days = (2 * MAX_SEASONS if info.other_timezones else 1) * WEEK_S // DAY_S
    is_days = info.period_s in range(DAY_S, days * DAY_S + 1, DAY_S)
    _hold("network.period_s", is_days, f"is not from 1 to {days} whole days")
    _hold("network.vertices", 0 < info.vertices <= MOST, f"is not from 1 to {MOST}")
    _hold("network.speeds", info.speeds in (*get_args(Speeds), LEARNED), "is of no known kind")
    is_placed = info.has_coordinates or not info.other_timezones
    _hold("network.other_timezones", is_placed, "needs coordinates")
    for number, name in enumerate(info.timezones):
        try:
            zone_named(name)
        except InputError:
            field = "other_timezones has" if number else "timezone is"
            fault = f"network.{field} {name[:60]!r}, which this host does not know"
            raise invalid("manifest", fault, "update its time zone data") from None


def _check_summaries(info: SummariesInfo, network: NetworkInfo) -> None:
    roots, days = info.landmarks, network.period_s // DAY_S
    are_vertices = min(roots, default=0) >= 0 and max(roots, default=0) < network.vertices
    _hold("summaries.landmarks", are_vertices, "names a vertex that the network lacks")
    _hold("summaries.landmarks", len(set(roots)) == len(roots), "names a vertex twice")
    if info.day_like is not None:
        is_per_day = len(info.day_like) == days and set(info.day_like) <= set(range(days))
        _hold("summaries.day_like", is_per_day, f"does not map {days} days onto themselves")


def _check_temporal(temporal: Temporal, landmarks: int) -> None:
    patched = [landmark for file in temporal.patches for landmark in file.signatures]
    for name, named in (("temporal.patches", patched), ("temporal.behind", temporal.behind)):
        are_known = all(0 <= each < landmarks for each in named)
        _hold(name, are_known, f"names a landmark that is not among the {landmarks}")
    covers = temporal.covers.values()
    for name, rounds in (
        ("temporal.round", [temporal.round]),
        ("temporal.behind", temporal.behind.values()),
        ("temporal.covers", [cover.since for cover in covers]),
    ):
        _hold(name, all(-1 <= each < 2**63 for each in rounds), "has a round that is out of range")
    times_s = (each for cover in covers for each in (*cover.departures, cover.ends_s or 0))
    _hold("temporal.covers", not any(map(math.isnan, times_s)), "has a time that is not a number")


def _hold(name: str, is_right: bool, fault: str) -> None:
    if not is_right:
        raise invalid("manifest", f"{name} {fault}")
