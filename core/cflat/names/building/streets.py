"""Joins the ways of one name that lie together into a street, and finds the street of a house."""

from array import array
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cflat.graph import adjacency
from cflat.graph.features import MAX_NAME_LENGTH, Features, Houses, Names
from cflat.graph.road_map import RoadMap
from cflat.graph.ways import Trait
from cflat.names.building.space import close_pairs, components, nearest_in_group, points_m
from cflat.names.building.towns import Towns
from cflat.names.layout import NO_PLACE, offsets, ranges
from cflat.names.place import TOWN
from cflat.names.spelling import LIKELY, fold, mismatch
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array

GAP_M = 400.0  # that a street may have, as at a square or a railway
REF_GAP_M = 2_000.0  # and a numbered road, which often loses its number in a town
CELL_M = 60.0  # a way is represented by one point in each cube of this size
HOUSE_REACH_M = 1_000.0  # from its street
MISSPELT_REACH_M = 200.0  # and from one whose name its address has otherwise
NEIGHBOURS = 24
ARCS_AT_ONCE = 2**17


class Part(NamedTuple):
    """A way under its name or under one of its refs, or else a house on no known street."""

    names: Names
    is_ref: bool = False


class Streets:
    """`names`, `lat`, `lon`, `radius_m` and `length_m` are per street."""

    def __init__(self, road_map: RoadMap, features: Features, towns: Towns) -> None:
        self._keys: dict[str, int] = {}
        self._key_of = cache(lambda name: self._keys.setdefault(_key(name), len(self._keys)))
        self._parts: list[Part] = []
        # Samples of the parts
        self._part, self._position = np.empty(0, np.int64), np.empty((0, 2))
        arc_part, arcs = self._add_roads(road_map, features)
        self._add([Part(each.names) for each in features.footways], *_footway_samples(features))
        house_part = self._add_houses(features.houses)

        street = self._join(towns)
        self._street = street[self._part]
        self.house_street = np.append(street, NO_PLACE)[house_part]
        self.names = self._names(street)
        pairs = np.unique(street[arc_part].astype(np.int64) << 32 | arcs)
        self.arc_street, self.arcs = pairs >> 32, (pairs & 0xFFFFFFFF).astype(np.int32)
        lengths_m = road_map.graph.arc_length_m[self.arcs]
        self.length_m = np.bincount(self.arc_street, lengths_m, len(self.names))
        self.lat, self.lon, self.radius_m = self._extents(road_map)

    def named(self, names: Sequence[str], points: Array) -> Array:
        """Return the street of each name that is near each point."""
        keys = np.array([self._key_of(name) for name in names], np.int64)
        return np.append(self._street, NO_PLACE)[self._samples_named(keys, points)]

    def nearest(self, points: Array, within_m: float, unlike: Sequence[str] = ()) -> Array:
        """Return the nearest street to each point, perhaps of another name than the point's own."""
        is_named = ~np.array([part.is_ref for part in self._parts], bool)[self._part]
        tree = KDTree(points_m(*self._position[is_named].T))
        _, near = tree.query(points, [*range(1, NEIGHBOURS + 1)] if unlike else [1], 0, 2, within_m)
        own = np.array([self._key_of(name) for name in unlike] or [-2])
        is_other = np.append(self._sample_keys()[is_named], -1)[near] != own[:, None]
        found = np.append(self._street[is_named], NO_PLACE)[near]
        return np.where(is_other, found, NO_PLACE)[np.arange(len(points)), is_other.argmax(axis=1)]

    def _add(self, parts: list[Part], part: Array, position: Array) -> None:
        self._part = np.append(self._part, part + len(self._parts))
        self._position = np.concatenate([self._position, position])
        self._parts += parts

    def _add_roads(self, road_map: RoadMap, features: Features) -> tuple[Array, Array]:
        """Return pairs of a part and one of its arcs."""
        ways, arc_ways = road_map.ways, road_map.arc_ways
        if not (ways and arc_ways):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        text = cache(lambda number: ways.text(number)[:MAX_NAME_LENGTH])

        @cache  # so that the ways of a street share their parts
        def parts_of(name: int, refs: int, other_names: Names) -> list[Part]:
            own = [Part((ref.strip(),), True) for ref in text(refs).split(";") if ref.strip()]
            return own + ([Part((text(name), *other_names))] if text(name) else [])

        parts, part_way = list[Part](), array("q")
        for way in np.flatnonzero(ways.traits & Trait.FERRY == 0).data:
            checkpoint()  # for a store of an older format, a worker does this within a request
            other_names = features.other_names.get(way, ())
            own = parts_of(ways.name.item(way), ways.ref.item(way), other_names)
            parts += own
            part_way.extend([way] * len(own))
        by_way = np.argsort(arc_ways.way, kind="stable")
        at, counts = ranges(offsets(arc_ways.way, len(ways.id)), np.array(part_way, np.int64))
        part, arcs = np.repeat(np.arange(len(parts)), counts), by_way[at]
        self._add(parts, *_road_samples(road_map, part, arcs))
        return part, arcs

    def _add_houses(self, houses: Houses) -> Array:
        """Return each house's part. A house on a street that the map lacks is one itself."""
        texts, text = np.unique(houses.street, return_inverse=True)
        keys = np.array([self._key_of(houses.texts[each]) for each in texts], np.int64)[text]
        points = points_m(houses.lat, houses.lon)
        part = np.append(self._part, NO_PLACE)[self._samples_named(keys, points)]
        lost = np.flatnonzero(part == NO_PLACE)
        names = [houses.texts[each] for each in houses.street[lost]]
        part[lost] = list(self._parts_resembling(names, points[lost]))
        lost = np.flatnonzero(part == NO_PLACE)
        part[lost] = len(self._parts) + np.arange(len(lost))
        parts = [Part((houses.texts[each],)) for each in houses.street[lost]]
        position = np.column_stack([houses.lat[lost], houses.lon[lost]])
        self._add(parts, np.arange(len(lost)), position)
        return part

    def _parts_resembling(self, names: Sequence[str], points: Array) -> Iterator[int]:
        """An address may have Via Verdi where the street is Via Giuseppe Verdi."""
        tree = KDTree(points_m(*self._position.T))
        apart = cache(lambda one, other: mismatch(fold(one), fold(other)))
        for name, point in zip(names, points, strict=True):
            near = self._part[tree.query_ball_point(point, MISSPELT_REACH_M)].tolist()
            costs = ((min(apart(name, own) for own in self._parts[n].names), n) for n in set(near))
            cost, part = min(costs, default=(np.inf, NO_PLACE))
            yield part if cost <= LIKELY else NO_PLACE

    def _sample_keys(self) -> Array:
        return np.array([self._key_of(part.names[0]) for part in self._parts], np.int64)[self._part]

    def _samples_named(self, keys: Array, points: Array) -> Array:
        samples = points_m(*self._position.T)
        return nearest_in_group(samples, self._sample_keys(), points, keys, HOUSE_REACH_M)

    def _join(self, towns: Towns) -> Array:
        """Return each part's street. A street ends at its town's boundary, but a ref goes on."""
        count, part = len(self._parts), self._part
        is_ref = np.array([each.is_ref for each in self._parts], bool)
        middle = np.column_stack([_means(part, each, count) for each in self._position.T])
        town = np.where(is_ref, NO_PLACE, towns.bounding(TOWN, *middle.T))
        keys = self._sample_keys() * (len(towns.areas) + 1) + town[part]
        points, group = points_m(*self._position.T), np.unique(keys, return_inverse=True)[1]
        numbered = np.flatnonzero(is_ref[part])
        pairs = [
            _links(points, group, GAP_M),
            numbered[_links(points[numbered], group[numbered], REF_GAP_M)],
        ]
        return components(count, part[np.concatenate(pairs)])

    def _names(self, street: Array) -> list[Names]:
        """The usual name is the one that most of the street has."""
        votes: list[dict[str, int]] = [{} for _ in range(street.max(initial=-1) + 1)]
        sizes = np.bincount(self._part, minlength=len(street)).tolist()
        for part, number, size in zip(self._parts, street.tolist(), sizes, strict=True):
            for at, name in enumerate(part.names):
                votes[number][name] = votes[number].get(name, 0) + (0 if at else size)
        return [tuple(sorted(each, key=each.__getitem__, reverse=True)) for each in votes]

    def _extents(self, road_map: RoadMap) -> tuple[Array, Array, Array]:
        """A street's position is the point on it that is nearest to its centre."""
        count, points = len(self.names), points_m(*self._position.T)
        centre = np.column_stack([_means(self._street, each, count) for each in points.T])
        # The middle of an arc lies on no other street. Only a street without any takes a sample.
        is_bare = np.bincount(self.arc_street, minlength=count)[self._street] == 0
        position = np.concatenate([_along(road_map, self.arcs, 0.5), self._position[is_bare]])
        street = np.append(self.arc_street, self._street[is_bare])
        away_m = np.empty(len(street))
        for first in range(0, len(street), ARCS_AT_ONCE):
            some = slice(first, first + ARCS_AT_ONCE)
            away_m[some] = np.linalg.norm(
                points_m(*position[some].T) - centre[street[some]], axis=1
            )
        lat, lon = position[np.lexsort((away_m, street))[offsets(street, count)[:-1]]].T
        radius_m = np.zeros(count)
        reach_m = np.linalg.norm(points - points_m(lat, lon)[self._street], axis=1)
        np.maximum.at(radius_m, self._street, reach_m + 2 * CELL_M)
        return lat, lon, radius_m


def _key(name: str) -> str:
    return "".join(fold(name))


def _links(points: Array, group: Array, gap_m: float) -> Array:
    """Return pairs that link all points of a group across such gaps. One stands for each cell."""
    first, cell = _cells(points, group, gap_m / 4)
    within = np.column_stack([np.arange(len(points)), first[cell]])
    return np.concatenate([within, first[close_pairs(points[first], group[first], gap_m)]])


def _cells(points: Array, group: Array, size_m: float) -> tuple[Array, Array]:
    """Return the first point of each group in each cube, and each point's number among those."""
    x, y, z = (points // size_m).astype(np.int64).T + 2**19
    cube = x << 40 | y << 20 | z
    order = np.lexsort((cube, group))
    is_first = (np.diff(cube[order], prepend=-1) != 0) | (np.diff(group[order], prepend=-1) != 0)
    cell = np.empty(len(order), np.int64)
    cell[order] = np.cumsum(is_first) - 1
    return order[is_first], cell


def _road_samples(road_map: RoadMap, part: Array, arcs: Array) -> tuple[Array, Array]:
    """Take points along the arcs, also between nodes that are far apart. `part` is sorted."""
    cuts = np.unique(part.searchsorted(part[ARCS_AT_ONCE::ARCS_AT_ONCE]))
    some = zip(np.split(part, cuts), np.split(arcs, cuts), strict=True)
    parts, positions = zip(*(_some_samples(road_map, *each) for each in some), strict=True)
    return np.concatenate(parts), np.concatenate(positions)


def _some_samples(road_map: RoadMap, part: Array, arcs: Array) -> tuple[Array, Array]:
    counts = np.clip(road_map.graph.arc_length_m[arcs] / CELL_M, 1, 50).astype(np.int64)
    step = adjacency.ranges(np.zeros_like(counts), counts)
    share = (step + 0.5) / np.repeat(counts, counts)
    part, position = np.repeat(part, counts), _along(road_map, np.repeat(arcs, counts), share)
    kept, _ = _cells(points_m(*position.T), part, CELL_M)
    return part[kept], position[kept]


def _footway_samples(features: Features) -> tuple[Array, Array]:
    lines = [each.points for each in features.footways]
    part = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    return part, np.concatenate([np.empty((0, 2)), *lines])


def _along(road_map: RoadMap, arcs: Array, share: Array | float) -> Array:
    nodes, tail, head = road_map.nodes, road_map.graph.arc_tail[arcs], road_map.graph.arc_head[arcs]
    lat = nodes.lat[tail] + share * (nodes.lat[head] - nodes.lat[tail])
    lon = nodes.lon[tail] + share * ((nodes.lon[head] - nodes.lon[tail] + 180) % 360 - 180)
    return np.column_stack([lat, (lon + 180) % 360 - 180])


def _means(owner: Array, values: Array, owners: int) -> Array:
    return np.bincount(owner, values, owners) / np.bincount(owner, minlength=owners).clip(1)
