"""A map as pyosmium gives it, element by element, with no tag interpreted."""

from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import osmium
from osmium.filter import EmptyTagFilter, KeyFilter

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


def _is_restriction(relation: osmium.osm.Relation) -> bool:
    return (relation.tags.get("type") or "").startswith("restriction")
