"""A map as pyosmium gives it, element by element, with no tag interpreted."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import osmium
from osmium.filter import EmptyTagFilter, KeyFilter
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

Tags = dict[str, str]


class Way(NamedTuple):
    id: int
    nodes: list[int]
    tags: Tags


class Turn(NamedTuple):
    """A `restriction` relation."""

    id: int
    members: list[tuple[str, int, str]]  # each one's type, id and role
    tags: Tags


class PlainMap:
    def __init__(self, path: Path) -> None:
        self.ways: dict[int, Way] = {}
        self.turns: list[Turn] = []
        self.positions: dict[int, tuple[float, float]] = {}  # (lat, lon)
        # The ways that join two nodes, each with `forward` or `backward`
        self.joining: defaultdict[tuple[int, int], list[tuple[Way, str]]] = defaultdict(list)
        roads = KeyFilter("highway", "route", "type")
        for element in osmium.FileProcessor(path).with_locations().with_filter(roads):
            if isinstance(element, osmium.osm.Way):
                self._add(element)
            elif isinstance(element, osmium.osm.Relation) and _is_restriction(element):
                members = [(each.type, each.ref, each.role) for each in element.members]
                self.turns.append(Turn(element.id, members, dict(element.tags)))
        tagged = osmium.FileProcessor(path, osmium.osm.NODE).with_filter(EmptyTagFilter())
        self.node_tags = {node.id: dict(node.tags) for node in tagged if node.id in self.positions}

    def _add(self, found: osmium.osm.Way) -> None:
        way = self.ways[found.id] = Way(found.id, [n.ref for n in found.nodes], dict(found.tags))
        self.positions |= {n.ref: (n.lat, n.lon) for n in found.nodes if n.location.valid()}
        for tail, head in pairwise(way.nodes):
            self.joining[tail, head].append((way, "forward"))
            self.joining[head, tail].append((way, "backward"))


def courses(turn: Turn, plain: PlainMap) -> list[list[int]]:
    """Return a well-formed turn's nodes, from the one before its junction to the one after."""
    ways = defaultdict(list)
    for kind, id_, role in turn.members:
        if kind == "w" and id_ not in plain.ways:
            return []
        ways[role].append(plain.ways[id_].nodes if kind == "w" else [id_])
    if len(ways["from"]) != 1 or len(ways["to"]) != 1 or not ways["via"]:
        return []
    courses = []
    for source in (ways["from"][0], ways["from"][0][::-1]):
        course = source[-2:]
        for nodes in (*ways["via"], *ways["to"]):
            if course[-1] not in (nodes[0], nodes[-1]):
                break
            length = len(course)
            course += nodes[1:] if nodes[0] == course[-1] else nodes[-2::-1]
        else:
            courses.append(course[: length + 1])
    return courses


def largest_part(arcs: Iterable[tuple[int, int]]) -> set[int]:
    """Return the largest set of nodes among which some arcs lead both ways."""
    if not (pairs := list(arcs)):
        return set()
    ids, ends = np.unique(pairs, return_inverse=True)
    roads = csr_array((np.ones(len(pairs)), tuple(ends.reshape(-1, 2).T)), (len(ids),) * 2)
    part = connected_components(roads, connection="strong")[1]
    return set(ids[part == np.bincount(part).argmax()].tolist())


def _is_restriction(relation: osmium.osm.Relation) -> bool:
    return (relation.tags.get("type") or "").startswith("restriction")
