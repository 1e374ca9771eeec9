"""The manifests of formats 1 to 4, which have one vehicle.

Their `network` is one blob with the map and the metric, and counts its vertices and edges as
`junctions` and `links`. Their hierarchies are listed among their `summaries`, and their settings
have one `profile`.

Patches, a rollback or a copy leave a version in its format, since that says how its blobs are read.
"""

from pathlib import PurePath
from typing import Any

from cflat.store.manifest import CAR, MetricInfo

VEHICLES_FORMAT = 5

Fields = dict[str, Any]


def from_stored(fields: Fields) -> Fields:
    """Raise TypeError or KeyError for one that is malformed."""
    if fields["format"] >= VEHICLES_FORMAT:
        return fields
    network, summaries, name = (
        network_from_stored(dict(fields["network"])),
        fields.get("summaries"),
        CAR,
    )
    if settings := fields.get("settings"):
        profile = dict(settings).get("profile")
        settings = settings | {"profiles": [profile] if profile else []}
        if profile and settings["is_map"]:
            name = PurePath(profile["name"]).stem
    vehicle = {key: network[key] for key in MetricInfo.model_fields if key in network} | {
        "name": name,
        "hierarchies": summaries and dict(summaries).get("hierarchies"),
        "summaries": summaries,
    }
    return fields | {"map": network, "vehicles": [vehicle], "settings": settings}


def network_from_stored(network: Any) -> Any:
    """A watched trip lists its network too. Anything but an older one is returned as it is."""
    if not (isinstance(network, dict) and network.keys() >= {"junctions", "links"}):
        return network
    return network | {"vertices": network["junctions"], "edges": network["links"]}


def to_stored(fields: Fields) -> Fields:
    if fields["format"] >= VEHICLES_FORMAT:
        return fields
    (vehicle,), settings = fields.pop("vehicles"), fields["settings"]
    network = fields.pop("map") | {key: vehicle[key] for key in ("period_s", "speeds")}
    network["links"] = vehicle["edges"]
    summaries = vehicle["summaries"] and vehicle["summaries"] | {
        "hierarchies": vehicle["hierarchies"]
    }
    if settings:
        settings["profile"] = next(iter(settings.pop("profiles")), None)
    return fields | {"network": network, "summaries": summaries}
