"""Addresses, named places and boundaries, for the gazetteer.

They are listed before the roads are read, so that one pass over the nodes finds the positions of
both. Only a few nodes of each building are kept, and the numerous kinds are held in columns.
"""

import re
from array import array
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
from osmium.filter import KeyFilter

from cflat.graph.adjacency import ranges
from cflat.graph.features import (
    MAX_NAME_LENGTH,
    Boundary,
    Features,
    Footways,
    Houses,
    Names,
    Pois,
    Settlement,
)
from cflat.importers.osm.elements import Element, each_element, positions_in, read_ways_by_id
from cflat.importers.osm.source import Source
from cflat.importers.osm.values import Tags
from cflat.runtime.columns import Interner
from cflat.runtime.jit import Array

OUTLINE_NODES = 4  # from which the middle of a building or a park is taken
FOOTWAY_NODES = 8
SETTLEMENTS = frozenset(
    ("city", "town", "village", "hamlet", "borough", "suburb", "quarter", "neighbourhood")
)
LOCAL_LEVELS = range(4, 11)  # of the boundaries that may be a town's or a district's

_OTHER_NAME = re.compile(
    r"(alt|loc|short|official|old|int|nat|reg)_name|(alt_)?name:[a-z]{2,3}([-_][A-Za-z]+)?"
)
_REGION_KEYS = ("addr:country", "addr:state", "addr:province")
_REGIONS = ("country", "state", "province", "region", "county")
# The first of these that a place has says what it is. With a list, only those values count.
_CATEGORIES: dict[str, tuple[str, ...] | None] = {
    "railway": ("station", "halt", "tram_stop"),
    "aeroway": ("aerodrome", "terminal"),
    "highway": ("bus_stop", "services", "rest_area"),
    "public_transport": ("station",),
    **dict.fromkeys(("amenity", "shop", "tourism", "office", "craft", "healthcare", "leisure")),
    **dict.fromkeys(("historic", "place", "landuse", "building")),
    "man_made": ("works", "bridge", "tower", "pier", "lighthouse"),
}
_NO_FOOTWAYS = ("proposed", "construction", "abandoned", "razed", "platform", "corridor")

Locate = Callable[[Array], Array]  # from node ids to (lat, lon) rows, with NaN for a missing node


def names_of(tags: Tags) -> Names:
    others = (value.split(";") for key, value in tags.items() if _is_other_name(key))
    names = [tags.get("name", ""), *(name for listed in others for name in listed)]
    return tuple(dict.fromkeys(filter(None, (name.strip()[:MAX_NAME_LENGTH] for name in names))))


@lru_cache(2**12)
def _is_other_name(key: str) -> bool:
    return bool(_OTHER_NAME.fullmatch(key))


class _Highways:
    """The named ways that have a `highway`, until it is known which of them are roads."""

    def __init__(self) -> None:
        self._ids, self._names = array("q"), Interner[Names]()
        self._is_way, self._first_node, self.node_ids = array("b"), array("q", [0]), array("q")

    def add(self, kind: str, element: Element, node_ids: list[int]) -> None:
        self._ids.append(element.id)
        self._is_way.append(kind == "w")
        self._names.extend([names_of(element.tags)])
        self.node_ids.extend(node_ids)
        self._first_node.append(len(self.node_ids))

    def split(self, road_ids: Array, locate: Locate) -> tuple[dict[int, Names], Footways]:
        """Return the roads' other names, by their positions in `road_ids`, and the footways."""
        ids, is_way, names = np.array(self._ids), np.array(self._is_way, bool), self._names.column()
        road = np.where(is_way, positions_in(road_ids, ids), -1)
        others = names.map(lambda own: own[1:])
        other_names = {road.item(row): own for row, own in others.items() if road[row] >= 0}
        rows = np.flatnonzero(road < 0)
        _, once = np.unique([is_way[rows], ids[rows]], return_index=True, axis=1)
        rows, first = rows[np.sort(once)], np.array(self._first_node)
        position = locate(np.array(self.node_ids)[ranges(first[rows], first[rows + 1])])
        is_known = ~np.isnan(position[:, 0])
        rows, footway = np.unique(rows.repeat(np.diff(first)[rows])[is_known], return_inverse=True)
        return other_names, Footways(names.take(rows), footway, position[is_known])


class _Pois:
    def __init__(self) -> None:
        self._names, self._category = Interner[Names](), Interner[str]()
        self._street, self._site = Interner[str](), array("i")

    def add(self, names: Names, category: str, street: str, site: int) -> None:
        self._names.extend([names])
        self._category.extend([category])
        self._street.extend([street])
        self._site.append(site)

    def located(self, sites: Array, is_known: Array) -> Pois:
        site = np.array(self._site)
        texts = self._names.column(), self._category.column(), self._street.column()
        return Pois(*texts, *sites[site].T).take(np.flatnonzero(is_known[site]))


class Listing:
    """A map's features, while the positions of their ways' nodes are still unknown."""

    def __init__(self, source: Source) -> None:
        # A site is where something stands: a node's position, or the middle of some nodes.
        self._site_position = array("d")
        self._outline_node, self._outline_site = array("q"), array("i")
        self._texts, self._houses = {"": 0}, array("i")  # rows of number, street, town and site
        self._pois = _Pois()
        self._settlements: list[tuple[Names, str, float, int]] = []
        self._highways = _Highways()
        self._boundaries: list[tuple[Names, int, list[Array]]] = []
        self._regions: set[str] = set()
        self._street_of: dict[tuple[str, int], str] = {}  # as relations give it

        wanted = KeyFilter("name", "addr:housenumber")
        self._add_relations(source, each_element(source, "relation", wanted))
        for node in each_element(source, "node", wanted):
            self._add("n", node, position=node.position())
        for way in each_element(source, "way", wanted):
            self._add_way(way)

    @property
    def node_ids(self) -> Array:
        """Those whose positions are needed."""
        lines = (line for *_, lines in self._boundaries for line in lines)
        return np.concatenate([self._outline_node, self._highways.node_ids, *lines])

    def features(self, road_ids: Array, locate: Locate) -> Features:
        sites = self._sites(locate)
        is_known = (abs(sites[:, 0]) <= 90) & (abs(sites[:, 1]) <= 180)
        houses = np.array(self._houses).reshape(-1, 4)
        number, street, town, site = houses[is_known[houses[:, 3]]].T
        other_names, footways = self._highways.split(road_ids, locate)
        return Features(
            other_names=other_names,
            footways=footways,
            houses=Houses(list(self._texts), number, street, town, *sites[site].T),
            pois=self._pois.located(sites, is_known),
            settlements=[
                Settlement(names, category, sites[site, 0], sites[site, 1], population)
                for names, category, population, site in self._settlements
                if is_known[site]
            ],
            boundaries=[
                Boundary(names, level, [_known(locate(line))[:, ::-1] for line in lines])
                for names, level, lines in self._boundaries
            ],
            regions=sorted(self._regions),
        )

    def _add_relations(self, source: Source, relations: Iterable[Element]) -> None:
        areas = []
        for relation in relations:
            kind, name = relation.tags.get("type"), relation.tags.get("name", "")
            if kind in ("associatedStreet", "street"):
                self._street_of |= {member[:2]: name for member in relation.members()}
            elif kind in ("boundary", "multipolygon"):
                ways = [each.id for each in relation.members() if each.kind == "w"]
                areas.append((relation._replace(parts=""), ways))
        members = read_ways_by_id(source, {id_ for _, ways in areas for id_ in ways})
        nodes = {way.id: np.array(way.node_ids(), np.int64) for way in members}
        del members
        for relation, ways in areas:
            lines = [nodes[id_] for id_ in ways if id_ in nodes]
            if relation.tags.get("boundary") == "administrative":
                self._add_boundary(relation.tags, lines if len(lines) == len(ways) else [])
            elif lines:
                self._add_area("r", relation, np.concatenate(lines).tolist())

    def _add_way(self, way: Element) -> None:
        tags, nodes = way.tags, way.node_ids()
        if "highway" not in tags and tags.get("boundary") == "administrative":
            self._add_boundary(tags, [np.array(nodes, np.int64)])
        else:
            self._add_area("w", way, nodes)

    def _add_area(self, kind: str, element: Element, nodes: list[int]) -> None:
        tags = element.tags
        if "highway" not in tags or _category(tags):
            self._add(kind, element, outline=_spread(nodes[1:] or nodes, OUTLINE_NODES))
        if tags.get("highway") not in (None, *_NO_FOOTWAYS) and tags.get("name"):
            points = nodes[len(nodes) // 2 :][:1] + _spread(nodes, FOOTWAY_NODES) + nodes[-1:]
            self._highways.add(kind, element, points)

    def _add_boundary(self, tags: Tags, lines: list[Array]) -> None:
        level = _number(tags.get("admin_level", ""))
        if 0 < level < 7:
            self._regions.update(names_of(tags))
        if level in LOCAL_LEVELS and lines and tags.get("name"):
            self._boundaries.append((names_of(tags), int(level), lines))

    def _add(
        self,
        kind: str,
        element: Element,
        position: tuple[float, float] = (np.nan, np.nan),
        outline: Sequence[int] = (),
    ) -> None:
        tags, site = element.tags, len(self._site_position) // 2
        street = tags.get("addr:street") or tags.get("addr:place")
        street = (street or self._street_of.get((kind, element.id), ""))[:MAX_NAME_LENGTH]
        numbers = re.split("[;,]", tags.get("addr:housenumber", "")) if street else []
        for number in filter(None, map(str.strip, numbers)):
            texts = number, street, tags.get("addr:city", "")
            self._houses.extend(self._texts.setdefault(text, len(self._texts)) for text in texts)
            self._houses.append(site)
        self._regions.update(tags[key] for key in _REGION_KEYS if key in tags)

        names, place = names_of(tags) if tags.get("name") else (), tags.get("place")
        if names and place in SETTLEMENTS:
            self._settlements.append((names, place, _number(tags.get("population", "")), site))
        elif place in _REGIONS:
            self._regions.update(names)
        elif names and (category := _category(tags)):
            self._pois.add(names, category, street, site)
        elif not numbers:
            return
        self._site_position.extend(position)
        self._outline_node.extend(outline)
        self._outline_site.extend([site] * len(outline))

    def _sites(self, locate: Locate) -> Array:
        sites = np.array(self._site_position).reshape(-1, 2)
        corners = locate(np.array(self._outline_node))
        is_there = ~np.isnan(corners[:, 0])
        corners, site = corners[is_there], np.array(self._outline_site)[is_there]
        owners, first, count = np.unique(site, return_index=True, return_counts=True)
        if len(owners):
            sites[owners] = np.add.reduceat(corners, first) / count[:, None]
        return sites


def _category(tags: Tags) -> str | None:
    for key, values in _CATEGORIES.items():
        if key in tags and (value := tags[key]) != "no" and (values is None or value in values):
            return key if value == "yes" else value[:MAX_NAME_LENGTH]
    return None


def _spread(nodes: list[int], most: int) -> list[int]:
    return nodes if len(nodes) <= most else [nodes[at * len(nodes) // most] for at in range(most)]


def _known(positions: Array) -> Array:
    return positions[~np.isnan(positions[:, 0])]


def _number(text: str) -> float:
    digits = re.sub("[ ,.']", "", text)
    return float(digits) if re.fullmatch("[0-9]{1,9}", digits) else 0.0
