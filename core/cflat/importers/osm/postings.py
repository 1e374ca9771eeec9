"""Tolls and limits on size, which are stored so that a request can keep off them."""

import math
import re
from collections.abc import Iterator

import numpy as np

from cflat.graph.postings import Postings
from cflat.importers.osm import values
from cflat.importers.osm.conditional.judge import with_conditional
from cflat.importers.osm.elements import positions_in
from cflat.importers.osm.rules import Rules, speaks_of_the_road
from cflat.importers.osm.sizes import MEASURES
from cflat.importers.osm.streets import Arcs, Streets
from cflat.importers.osm.values import DIRECTIONS, Tags
from cflat.runtime.jit import Array

# The European classes of goods vehicles, as in `toll:N3`, by the weight above which they begin
_CLASSES_T = {"N3": 12.0, "N2": 3.5}
_COMPARISON = re.compile(rf"({'|'.join(MEASURES)})(?:rating)?\s*[<>]=?\s*([\d.,]+ ?(?:kg|ft|lbs)?)")
_VALUE = re.compile(r"(?:^|;)([^@;]+)@")


def posted_keys(rules: Rules) -> set[str]:
    """Return the keys that are read here."""
    return with_conditional(rules.node_keys).union(*_toll_keys(rules))


def find_postings(streets: Streets, rules: Rules, is_open: Array) -> Postings:
    toll_arcs = np.flatnonzero(_find_tolls(streets, rules) & is_open)
    return Postings(toll_arcs, *_find_size_limits(streets, rules, is_open))


def _find_tolls(streets: Streets, rules: Rules) -> Array:
    """Mark the arcs on which the vehicle pays."""
    toll_keys = _toll_keys(rules)

    def has_toll(tags: Tags) -> list[bool]:
        return [next(filter(None, map(tags.get, keys)), "no") != "no" for keys in toll_keys]

    return streets.arcs.of_ways(streets.ways.read(set[str]().union(*toll_keys), has_toll), bool)


def _find_size_limits(streets: Streets, rules: Rules, is_open: Array) -> tuple[Array, Array]:
    """Return the limited arcs, and their MEASURES. A limit at a node holds on the arcs into it."""

    def both_limits(tags: Tags) -> list[list[float]]:
        return [_limits(tags, direction, rules) for direction in DIRECTIONS]

    def at_node(tags: Tags) -> Array:
        return np.min(both_limits({key: tags[key] for key in keys & tags.keys()}), axis=0)

    arcs, keys = streets.arcs, with_conditional(rules.node_keys)
    of_ways = streets.ways.read(keys, both_limits)
    marks = streets.marks.where(lambda tags: speaks_of_the_road(tags) and keys & tags.keys())
    is_posted = of_ways.map(lambda both: min(map(min, both)) < math.inf).array(bool)
    posted = np.flatnonzero(is_open & (is_posted[arcs.way] | np.isin(arcs.head, marks.node)))
    arcs = Arcs(*(each[posted] for each in arcs))
    limits = arcs.of_ways(of_ways, np.float32)
    if len(marks.node):
        mark, at_nodes = positions_in(marks.node, arcs.head), marks.tags.map(at_node)
        np.minimum(limits, at_nodes.array(np.float32)[mark], out=limits, where=mark[:, None] >= 0)
    is_limited = np.isfinite(limits).any(axis=1)
    return posted[is_limited], limits[is_limited]


def _toll_keys(rules: Rules) -> list[list[str]]:
    """For each direction, the most specific first."""
    vehicle = rules.profile.vehicle
    classes = [name for name, least_t in _CLASSES_T.items() if vehicle.weight_t > least_t]
    stems = [f"toll:{mode}" for mode in (*classes[:1], *vehicle.modes)] + ["toll"]
    return [[key for stem in stems for key in (f"{stem}:{d}", stem)] for d in DIRECTIONS]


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
