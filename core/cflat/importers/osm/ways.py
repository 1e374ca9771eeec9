"""What is stored of each way, for all vehicles alike."""

from functools import partial
from operator import eq

import numpy as np

from cflat.graph.ways import Trait, Ways, pack_texts
from cflat.importers.osm.driving.side import drives_on_left
from cflat.importers.osm.signs import SIGNPOST_KEYS, read_signs
from cflat.importers.osm.streets import Streets
from cflat.importers.osm.values import Tags
from cflat.runtime.jit import Array

_TRAIT_KEYS = {
    "bridge": Trait.BRIDGE,
    "tunnel": Trait.TUNNEL,
    "toll": Trait.TOLL,
    "motorroad": Trait.MOTORROAD,
}
STORED_KEYS = {*_TRAIT_KEYS, "junction", "layer", "driving_side", *SIGNPOST_KEYS}


def pack_ways(streets: Streets) -> Ways:
    numbers = {"": 0}

    def numbered(texts: list[str]) -> Array:
        return np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int32)

    ways = streets.ways
    road_class, name, ref = (
        numbered(texts.distinct)[texts.number]
        for texts in (streets.road_class, ways.name, ways.ref)
    )
    signs = read_signs(streets, numbered)
    traits = ways.read({*_TRAIT_KEYS, "junction"}, _traits).array(np.uint8)
    traits[streets.is_ferry] |= Trait.FERRY.value
    traits[_keeps_left(streets)] |= Trait.LEFT_HAND_TRAFFIC.value
    return Ways(
        ways.id,
        ways.read({"layer"}, _layer).array(np.int8),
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
    side = streets.ways.read({"driving_side"}, lambda tags: tags.get("driving_side"))
    is_left, is_right = (side.map(partial(eq, each)).array(bool) for each in ("left", "right"))
    is_usual = drives_on_left(streets.lat[node], streets.lon[node])
    return is_left | (is_usual & ~is_right)


def _layer(tags: Tags) -> int:
    try:
        return max(-128, min(int(tags.get("layer", "0").partition(";")[0]), 127))
    except ValueError:
        return 0


def _traits(tags: Tags) -> int:
    traits = sum(trait for key, trait in _TRAIT_KEYS.items() if tags.get(key, "no") != "no")
    return traits | (Trait.ROUNDABOUT if tags.get("junction") in ("roundabout", "circular") else 0)
