"""Where two streets meet, and the ways to write that."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from cflat.graph.geometry import EARTH_RADIUS_M, unit_vectors
from cflat.graph.road_map import RoadMap
from cflat.graph.ways import Trait
from cflat.names.layout import ranges
from cflat.runtime.jit import Array

ONE_CROSSING_M = 150.0  # across two dual carriageways, or a roundabout
MAX_SPLITS = 3
MAX_CROSSINGS = 8  # of two streets, which may share a long stretch

_SIGNS = re.compile(r"[&/@+\u00d7]")
_WORDS = re.compile(
    r"\s(?:and|at|x|e|y|et|und|en|con|com|и|angolo|ang\.?|ecke|esquina(?: con| com)?)\s", re.I
)
_OPENING = re.compile(r"^\s*(?:(?:corner|junction|intersection) of|incrocio(?: tra)?|ecke)\s", re.I)


def splits(text: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to read a text as two streets. A name may have such a word of its own."""
    text = _OPENING.sub("", text)
    for found in islice([*_SIGNS.finditer(text), *_WORDS.finditer(text)], MAX_SPLITS):
        yield text[: found.start()], text[found.end() :]


def crossings(road_map: RoadMap, one: Array, other: Array) -> list[tuple[float, float]]:
    """Take two streets' arcs. They meet at a node that they share, or at a roundabout."""
    graph = road_map.graph
    ones, others = (np.union1d(graph.arc_tail[each], graph.arc_head[each]) for each in (one, other))
    nodes = np.intersect1d(ones, others, assume_unique=True)
    if not len(nodes):
        ones, others = _at_roundabouts(road_map, ones), _at_roundabouts(road_map, others)
        gaps_m = _points_m(road_map, ones)[:, None] - _points_m(road_map, others)
        nodes = ones[(np.linalg.norm(gaps_m, axis=2) < ONE_CROSSING_M).any(axis=1)]
    found: list[tuple[float, float]] = []
    while len(nodes) and len(found) < MAX_CROSSINGS:
        points = _points_m(road_map, nodes)
        is_here = np.linalg.norm(points - points[0], axis=1) < ONE_CROSSING_M
        off_centre_m = np.linalg.norm(points[is_here] - points[is_here].mean(axis=0), axis=1)
        node = nodes[is_here][off_centre_m.argmin()]
        found.append((road_map.nodes.lat.item(node), road_map.nodes.lon.item(node)))
        nodes = nodes[~is_here]
    return found


def _at_roundabouts(road_map: RoadMap, nodes: Array) -> Array:
    graph, ways, arc_ways = road_map.graph, road_map.ways, road_map.arc_ways
    if not (ways and arc_ways):
        return nodes[:0]
    junctions = nodes[nodes < len(graph.first_out) - 1]
    links, counts = ranges(graph.first_out, junctions)
    is_round = ways.traits[arc_ways.way[graph.first_arc[links]]] & Trait.ROUNDABOUT != 0
    return np.unique(np.repeat(junctions, counts)[is_round])


def _points_m(road_map: RoadMap, nodes: Array) -> Array:
    return EARTH_RADIUS_M * unit_vectors(road_map.nodes.lat[nodes], road_map.nodes.lon[nodes])
