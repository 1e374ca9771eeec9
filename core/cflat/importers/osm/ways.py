"""What is stored of each way, for all vehicles alike."""

import numpy as np

from cflat.graph.ways import Trait, Ways, pack_texts
from cflat.importers.osm.driving.side import drives_on_left
from cflat.importers.osm.signs import read_signs
from cflat.importers.osm.streets import Streets
from cflat.importers.osm.values import Tags
from cflat.runtime.jit import Array

_TRAIT_KEYS = {
    "bridge": Trait.BRIDGE,
    "tunnel": Trait.TUNNEL,
    "toll": Trait.TOLL,
    "motorroad": Trait.MOTORROAD,
}


def pack_ways(streets: Streets) -> Ways:
    numbers = {"": 0}

    def numbered(texts: list[str]) -> Array:
        return np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int32)

    road_class = numbered(streets.road_class)
    name = numbered([way.tags.get("name", "") for way in streets.ways])
    ref = numbered([way.tags.get("ref", "") for way in streets.ways])
    signs = read_signs(streets, numbered)
    traits = np.array(streets.by_way({*_TRAIT_KEYS, "junction"}, _traits), np.uint8)
    traits[streets.is_ferry] |= Trait.FERRY.value
    traits[_keeps_left(streets)] |= Trait.LEFT_HAND_TRAFFIC.value
    return Ways(
        np.array([way.id for way in streets.ways], np.int64),
        np.array(streets.by_way({"layer"}, _layer), np.int8),
        traits,
        road_class,
        name,
        ref,
        *pack_texts(list(numbers)),
        signs,
    )


def _keeps_left(streets: Streets) -> Array:
    node = np.empty(len(streets.ways), np.int64)
    node[streets.arcs.way] = streets.arcs.tail
    side = np.array([way.tags.get("driving_side", "")[:6] for way in streets.ways])
    is_usual = drives_on_left(streets.lat[node], streets.lon[node])
    return (side == "left") | (is_usual & (side != "right"))


def _layer(tags: Tags) -> int:
    try:
        return max(-128, min(int(tags.get("layer", "0").partition(";")[0]), 127))
    except ValueError:
        return 0


def _traits(tags: Tags) -> int:
    traits = sum(trait for key, trait in _TRAIT_KEYS.items() if tags.get(key, "no") != "no")
    return traits | (Trait.ROUNDABOUT if tags.get("junction") in ("roundabout", "circular") else 0)
