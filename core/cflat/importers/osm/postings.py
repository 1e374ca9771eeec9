"""Tolls and limits on size, which are stored so that a request can keep off them."""

import math
import re
from collections.abc import Iterator

import numpy as np

from cflat.importers.osm import values
from cflat.importers.osm.rules import Rules, speaks_of_the_road
from cflat.importers.osm.sizes import MEASURES
from cflat.importers.osm.streets import Streets
from cflat.importers.osm.values import DIRECTIONS, Tags
from cflat.runtime.jit import Array

# The European classes of goods vehicles, as in `toll:N3`, by the weight above which they begin
_CLASSES_T = {"N3": 12.0, "N2": 3.5}
_COMPARISON = re.compile(rf"({'|'.join(MEASURES)})(?:rating)?\s*[<>]=?\s*([\d.,]+ ?(?:kg|ft|lbs)?)")
_VALUE = re.compile(r"(?:^|;)([^@;]+)@")


def find_tolls(streets: Streets, rules: Rules) -> Array:
    """Mark the arcs on which the vehicle pays."""
    vehicle = rules.profile.vehicle
    classes = [name for name, least_t in _CLASSES_T.items() if vehicle.weight_t > least_t]
    stems = [f"toll:{mode}" for mode in (*classes[:1], *vehicle.modes)] + ["toll"]
    toll_keys = [[key for stem in stems for key in (f"{stem}:{d}", stem)] for d in DIRECTIONS]

    def has_toll(tags: Tags) -> list[bool]:
        return [next(filter(None, map(tags.get, keys)), "no") != "no" for keys in toll_keys]

    return streets.arcs.of_ways(streets.by_way(set[str]().union(*toll_keys), has_toll))


def find_size_limits(streets: Streets, rules: Rules, is_open: Array) -> Array:
    """Return a row of MEASURES for each arc. A limit at a node holds on the arcs into it."""

    def both_limits(tags: Tags) -> list[list[float]]:
        return [_limits(tags, direction, rules) for direction in DIRECTIONS]

    arcs = streets.arcs
    keys = rules.node_keys | {f"{key}:conditional" for key in rules.node_keys}
    limits = arcs.of_ways(np.array(streets.by_way(keys, both_limits), np.float32))
    at_nodes = np.full((len(streets.node_id), len(MEASURES)), np.inf, np.float32)
    for node, tags in streets.marks.items():
        if speaks_of_the_road(tags) and not keys.isdisjoint(tags):
            at_nodes[node] = np.min(both_limits({k: tags[k] for k in keys & tags.keys()}), axis=0)
    return np.where(is_open[:, None], np.minimum(limits, at_nodes[arcs.head]), np.float32(np.inf))


def _limits(tags: Tags, direction: str, rules: Rules) -> list[float]:
    """Return the lowest bounds that the profile is within. The import has dealt with the others."""
    plain = zip(MEASURES, rules.limits.of(tags, direction), strict=True)
    bounds, sizes = [*plain, *_conditional_bounds(tags, direction)], rules.profile.vehicle.sizes
    return [
        min((at for own, at in bounds if own == measure and at >= sizes[own]), default=math.inf)
        for measure in MEASURES
    ]


def _conditional_bounds(tags: Tags, direction: str) -> Iterator[tuple[str, float]]:
    """Read `maxweight:conditional=12 @ wet` and `no @ weight>12` as if they always held."""
    opposite = DIRECTIONS[direction == DIRECTIONS[0]]
    for key, text in tags.items():
        if key.endswith(":conditional") and f":{opposite}" not in key:
            said = _COMPARISON.findall(text.lower())
            for measure in MEASURES:
                if measure in key.partition(":")[0]:
                    said += [(measure, value) for value in _VALUE.findall(text)]
            yield from ((measure, values.size(at.strip()) or math.inf) for measure, at in said)
