"""A scenario's map, laid out as OSRM's own test support does."""

import math
import re
from itertools import pairwise
from pathlib import Path

import osmium
from osmium.osm.mutable import Node, Relation, Way

from cflat.graph.geometry import EARTH_RADIUS_M
from cflat_bench.scenarios.gherkin import Step

ABSENT = ("", "(nil)")
ROW_SPACING = 100  # in cells, between the roads of a table of routability
_EXPECTATION = re.compile(r"(forw|backw|bothw)(_rate)?|#")
_MEMBER = re.compile(r"(node|way|relation):?(.*)")

Tags = dict[str, str]


class Town:
    def __init__(self) -> None:
        self.places: dict[str, tuple[float, float]] = {}  # (lat, lon), of nodes and bare stops
        self._origin, self._cell_m = (1.0, 1.0), 100.0
        self._nodes: dict[str, Tags] = {}
        self._ways: list[tuple[list[str], Tags]] = []
        self._relations: list[tuple[list[tuple[str, int, str]], Tags]] = []

    def obey(self, step: Step) -> bool:
        """Carry out a step that draws, and tell whether it was one."""
        if size := re.fullmatch(r"a grid size of ([\d.]+) meters", step.text):
            self._cell_m = float(size[1])
        elif origin := re.fullmatch(r"the origin ([-\d.]+),([-\d.]+)", step.text):
            self._origin = float(origin[2]), float(origin[1])
        elif step.text == "the node map":
            for row, line in enumerate(step.block):
                for mark in re.finditer("[a-z0-9]", line):
                    self._place(mark[0], self._cell(mark.start() / 2, row))
        elif add := self._ADDERS.get(step.text):
            for cells in step.rows:
                add(self, cells)
        else:
            return False
        return True

    def add_lone_road(self, cells: Tags) -> tuple[str, str]:
        """Draw a row of a table of routability, and return the two nodes to route between."""
        number = len(self._ways)
        names = [f"{letter}{number}" for letter in "abcde"]
        for column, name in enumerate(names):
            self._place(name, self._cell(ROW_SPACING * number + column, 0))
        tags = {"highway": "primary"}
        for key, value in cells.items():
            if key.startswith("node/"):
                self._nodes[names[2]][key.removeprefix("node/")] = value
            elif value and not _EXPECTATION.fullmatch(key):
                tags[key] = value
        self._ways.append((names, tags))
        return names[1], names[3]

    def node_id(self, name: str) -> int:
        return 1 + list(self._nodes).index(name)

    def segment_names(self) -> dict[frozenset[int], str]:
        return {
            frozenset(map(self.node_id, pair)): _present(tags).get("name", "")
            for nodes, tags in self._ways
            for pair in pairwise(nodes)
        }

    def write(self, path: Path) -> None:
        with osmium.SimpleWriter(path) as writer:
            for id_, (name, tags) in enumerate(self._nodes.items(), 1):
                writer.add(Node(id=id_, location=self.places[name][::-1], tags=_present(tags)))
            for id_, (nodes, tags) in enumerate(self._ways, 1):
                writer.add(Way(id=id_, nodes=[*map(self.node_id, nodes)], tags=_present(tags)))
            for id_, (members, tags) in enumerate(self._relations, 1):
                writer.add(Relation(id=id_, members=members, tags=_present(tags)))

    def _cell(self, column: float, row: float) -> tuple[float, float]:
        (lat, lon), step = self._origin, math.degrees(self._cell_m / EARTH_RADIUS_M)
        return lat - row * step, lon + column * step / math.cos(math.radians(lat))

    def _place(self, name: str, position: tuple[float, float]) -> None:
        self.places[name] = position
        if not name.isdigit():
            self._nodes[name] = {}

    def _add_location(self, cells: Tags) -> None:
        self._place(cells["node"], (float(cells["lat"]), float(cells["lon"])))

    def _add_node_tags(self, cells: Tags) -> None:
        self._nodes[cells.pop("node")] |= cells

    def _add_way(self, cells: Tags) -> None:
        nodes = cells.pop("nodes")
        tags = {"highway": "primary", "name": nodes} | cells
        self._ways.append((list(nodes), tags | {"name": tags["name"].strip("'\"")}))

    def _add_relation(self, cells: Tags) -> None:
        ids = {
            "node": list(self._nodes),
            "way": ["".join(nodes) for nodes, _ in self._ways],
            "relation": [tags.get("name", "") for _, tags in self._relations],
        }
        members, tags = [], {}
        for key, value in cells.items():
            if member := _MEMBER.fullmatch(key):
                kind, role = member.groups()
                names = filter(None, map(str.strip, value.split(",")))
                # A way may be named from either end.
                known = (name if name in ids[kind] else name[::-1] for name in names)
                members += [(kind[0], 1 + ids[kind].index(name), role) for name in known]
            else:
                tags[key] = value
        self._relations.append((members, tags))

    _ADDERS = {  # noqa: RUF012
        "the node locations": _add_location,
        "the nodes": _add_node_tags,
        "the ways": _add_way,
        "the ways with locations": _add_way,
        "the relations": _add_relation,
    }


def _present(tags: Tags) -> Tags:
    return {key: value for key, value in tags.items() if value not in ABSENT}
