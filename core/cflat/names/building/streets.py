"""Joins the ways of one name that lie together into a street, and finds the street of a house."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from cflat.graph import adjacency
from cflat.graph.adjacency import offsets
from cflat.graph.features import MAX_NAME_LENGTH, Features, Houses, Names
from cflat.graph.road_map import RoadMap
from cflat.graph.ways import Trait, Ways
from cflat.names.building.space import close_pairs, components, nearest_in_group, points_m
from cflat.names.building.towns import Towns
from cflat.names.layout import NO_PLACE, ranges
from cflat.names.place import TOWN
from cflat.names.spelling import LIKELY, fold, mismatch
from cflat.runtime.budget import checkpoint
from cflat.runtime.columns import Interned, concatenated, distinct, interned
from cflat.runtime.jit import Array

GAP_M = 400.0  # that a street may have, as at a square or a railway
REF_GAP_M = 2_000.0  # and a numbered road, which often loses its number in a town
CELL_M = 60.0  # a way is represented by one point in each cube of this size
HOUSE_REACH_M = 1_000.0  # from its street
MISSPELT_REACH_M = 200.0  # and from one whose name its address has otherwise
NEIGHBOURS = 4, 24  # the samples among which another street is looked for: at first, and at most
AT_ONCE = 2**15  # arcs or samples, whose temporary arrays stay in the processor's cache


class Streets:
    """`names`, `lat`, `lon`, `radius_m` and `length_m` are per street.

    A street is made of *parts*: a way under its name or under one of its refs, or else a house on
    no known street. *Samples* are points along the parts.
    """

    def __init__(self, road_map: RoadMap, features: Features, towns: Towns) -> None:
        keys: dict[str, int] = {}
        self._key_of = cache(lambda name: keys.setdefault(_key(name), len(keys)))
        self._part_names: Interned[Names] = interned(())
        self._is_ref = np.empty(0, bool)
        # Per sample, in order of the parts
        self._part, self._position = np.empty(0, np.int64), np.empty((0, 2))
        self._points = np.empty((0, 3))
        arc_part, arcs = self._add_roads(road_map, features)
        self._add(*features.footways)
        house_part = self._add_houses(features.houses)

        street = self._join(towns)
        self._street = street[self._part]
        self.house_street = np.append(street, NO_PLACE)[house_part]
        self.names = self._names(street)
        pairs = distinct(street[arc_part].astype(np.int64) << 32 | arcs)
        self.arc_street, self.arcs = (pairs >> 32).astype(np.int32), pairs.astype(np.int32)
        del arc_part, arcs, pairs
        lengths_m = road_map.graph.arc_length_m[self.arcs]
        self.length_m = np.bincount(self.arc_street, lengths_m, len(self.names))
        self.lat, self.lon, self.radius_m = self._extents(road_map)

    def keys(self, names: Interned[Names]) -> Array:
        """Number the usual names, alike if they differ only in case, accents or spaces."""
        return names.map(lambda own: self._key_of(own[0])).array(np.int64)

    def named(self, names: Interned[str], points: Array) -> Array:
        """Return the street of each name that is near each point."""
        keys = names.map(self._key_of).array(np.int64)
        return np.append(self._street, NO_PLACE)[self._samples_named(keys, points)]

    def nearest(self, points: Array, within_m: float, unlike: Array | None = None) -> Array:
        """Return the nearest street to each point, perhaps with another key than its own."""
        found = np.full(len(points), NO_PLACE)
        for first in range(0, len(points), AT_ONCE):
            tree, street, key = self._named_samples
            asked = np.arange(first, min(first + AT_ONCE, len(points)))
            for count in (1,) if unlike is None else NEIGHBOURS:
                ranks = [*range(1, count + 1)]
                _, near = tree.query(points[asked], ranks, distance_upper_bound=within_m)
                fits = near >= 0 if unlike is None else key[near] != unlike[asked, None]
                row = np.flatnonzero(fits.any(axis=1))
                found[asked[row]] = street[near[row, fits[row].argmax(axis=1)]]
                asked = np.delete(asked, row)
        return found

    @cached_property
    def _named_samples(self) -> tuple[KDTree, Array, Array]:
        """Their tree, streets and keys. The last street and key are for a miss."""
        is_named = ~self._is_ref[self._part]
        street = np.append(self._street[is_named], np.int32(NO_PLACE))
        key = np.append(self.keys(self._part_names)[self._part[is_named]], -1)
        return KDTree(self._points[is_named]), street, key

    def _add(
        self, names: Interned[Names], part: Array, position: Array, is_ref: Array | bool = False
    ) -> None:
        if not len(names):
            return
        self._part = np.append(self._part, part + len(self._part_names))
        self._position = np.concatenate([self._position, position])
        points = (points_m(*position[some].T) for some in _batches(part))
        self._points = np.concatenate([self._points, *points])
        self._part_names = concatenated(self._part_names, names)
        self._is_ref = np.append(self._is_ref, np.broadcast_to(is_ref, len(names)))

    def _add_roads(self, road_map: RoadMap, features: Features) -> tuple[Array, Array]:
        """Return pairs of a part and one of its arcs."""
        ways, arc_ways = road_map.ways, road_map.arc_ways
        if not (ways and arc_ways):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        first_arc = offsets(arc_ways.way, len(ways.id))
        roads = np.flatnonzero((ways.traits & Trait.FERRY == 0) & (np.diff(first_arc) > 0))
        part_way, names, is_ref = _parts_of(ways, roads, features)
        at, counts = ranges(first_arc, part_way)
        arcs = np.argsort(arc_ways.way, kind="stable").astype(np.int32)[at]
        part = np.arange(len(names), dtype=np.int32).repeat(counts)
        samples = (_road_samples(road_map, part[some], arcs[some]) for some in _batches(part))
        sample_part, position = map(np.concatenate, zip(*samples, strict=True))
        self._add(names, sample_part, position, is_ref)
        return part, arcs

    def _add_houses(self, houses: Houses) -> Array:
        """Return each house's part. A house on a street that the map lacks is one itself."""
        texts, text = np.unique(houses.street, return_inverse=True)
        keys = np.array([self._key_of(houses.texts[each]) for each in texts], np.int64)[text]
        points = points_m(houses.lat, houses.lon)
        part = np.append(self._part, NO_PLACE)[self._samples_named(keys, points)]
        if len(lost := np.flatnonzero(part == NO_PLACE)):
            names = [houses.texts[each] for each in houses.street[lost]]
            part[lost] = list(self._parts_resembling(names, points[lost]))
        lost = np.flatnonzero(part == NO_PLACE)
        part[lost] = len(self._part_names) + np.arange(len(lost))
        own_names: Interned[Names] = interned((houses.texts[each],) for each in houses.street[lost])
        position = np.column_stack([houses.lat[lost], houses.lon[lost]])
        self._add(own_names, np.arange(len(lost)), position)
        return part

    def _parts_resembling(self, names: Sequence[str], points: Array) -> Iterator[int]:
        """An address may have Via Verdi where the street is Via Giuseppe Verdi."""
        tree, names_of = KDTree(self._points, balanced_tree=False), self._part_names
        apart = cache(lambda one, other: mismatch(fold(one), fold(other)))
        for name, point in zip(names, points, strict=True):
            near = self._part[tree.query_ball_point(point, MISSPELT_REACH_M)].tolist()
            costs = ((min(apart(name, own) for own in names_of[n]), n) for n in set(near))
            cost, part = min(costs, default=(np.inf, NO_PLACE))
            yield part if cost <= LIKELY else NO_PLACE

    def _samples_named(self, keys: Array, points: Array) -> Array:
        if not len(keys):
            return keys
        sample_keys = self.keys(self._part_names)[self._part]
        return nearest_in_group(self._points, sample_keys, points, keys, HOUSE_REACH_M)

    def _join(self, towns: Towns) -> Array:
        """Return each part's street. A street ends at its town's boundary, but a ref goes on."""
        count, first_sample = len(self._is_ref), offsets(self._part, len(self._is_ref))
        middle = (_means(self._part, each, count) for each in self._position.T)
        town = np.where(self._is_ref, NO_PLACE, towns.bounding(TOWN, *middle))
        group = self.keys(self._part_names) * (len(towns.areas) + 1) + town + 1
        by_group, pairs = np.argsort(group, kind="stable"), []
        for parts, gap_m in ((by_group, GAP_M), (by_group[self._is_ref[by_group]], REF_GAP_M)):
            samples, counts = ranges(first_sample, parts)
            groups = group[parts].repeat(counts)
            for some in _batches(groups):
                links = _links(self._points.take(samples[some], axis=0), groups[some], gap_m)
                linked = self._part[samples[some]][links]
                pairs.append(linked[linked[:, 0] != linked[:, 1]])
        return components(count, np.concatenate(pairs))

    def _names(self, street: Array) -> Interned[Names]:
        """The usual name is the one that most of the street has."""
        names, count = self._part_names, street.max(initial=-1) + 1
        number = np.empty(count, np.int32)
        number[street] = names.number
        is_mixed = np.zeros(count, bool)
        is_mixed[street[number[street] != names.number]] = True

        votes: dict[int, dict[str, int]] = {}
        sizes = np.bincount(self._part, minlength=len(street))
        for part in np.flatnonzero(is_mixed[street]).data:
            own = votes.setdefault(street.item(part), {})
            for at, name in enumerate(names[part]):
                own[name] = own.get(name, 0) + (0 if at else sizes.item(part))
        number[list(votes)] = len(names.distinct) + np.arange(len(votes))
        voted = [tuple(sorted(own, key=own.__getitem__, reverse=True)) for own in votes.values()]
        return Interned(names.distinct + voted, number).take(np.arange(count))

    def _extents(self, road_map: RoadMap) -> tuple[Array, Array, Array]:
        """A street's position is the point on it that is nearest to its centre."""
        count, street = len(self.names), self._street
        centre = np.column_stack([_means(street, each, count) for each in self._points.T])
        # The middle of an arc lies on no other street. Only a street without any takes a sample.
        bare = np.flatnonzero(np.bincount(self.arc_street, minlength=count)[street] == 0)
        bare, position = bare[np.argsort(street[bare], kind="stable")], np.empty((count, 2))
        _put_nearest(centre, street[bare], self._position[bare], position)
        for some in _batches(self.arc_street):
            middles = _along(road_map, self.arcs[some], 0.5)
            _put_nearest(centre, self.arc_street[some], middles, position)

        radius_m, points = np.zeros(count), points_m(*position.T)
        for some in _batches(self._part):
            reach_m = np.linalg.norm(self._points[some] - points.take(street[some], axis=0), axis=1)
            np.maximum.at(radius_m, street[some], reach_m + 2 * CELL_M)
        return position[:, 0], position[:, 1], radius_m


def _parts_of(ways: Ways, roads: Array, features: Features) -> tuple[Array, Interned[Names], Array]:
    """Return each part's way, its names, and whether they are a ref."""
    others = np.zeros(len(ways.id), np.int32)
    others[list(features.other_names)] = interned(features.other_names.values()).number + 1
    # Ways that have all their texts in common are read once.
    labels = ways.name[roads].astype(np.int64) << 32 | ways.ref[roads]
    labels = np.unique(labels, return_inverse=True)[1] << 32 | others[roads]
    _, models, label = np.unique(labels, return_index=True, return_inverse=True)

    names, is_ref, first = list[Names](), list[bool](), [0]
    for way in roads[models].data:
        checkpoint()  # for a store of an older format, a worker does this within a request
        name, listed = (ways.text(each[way])[:MAX_NAME_LENGTH] for each in (ways.name, ways.ref))
        refs = [(ref.strip(),) for ref in listed.split(";") if ref.strip()]
        own = [tuple(dict.fromkeys((name, *features.other_names.get(way, ()))))] if name else []
        names += [*refs, *own]
        is_ref += [True] * len(refs) + [False] * len(own)
        first.append(len(names))
    rows, counts = ranges(np.array(first), label)
    return roads.repeat(counts), interned(names).take(rows), np.array(is_ref, bool)[rows]


def _batches(owner: Array) -> Iterator[slice]:
    """Cut rows that are in order of their owners, but only between two owners."""
    cuts = np.unique(owner.searchsorted(owner[AT_ONCE::AT_ONCE]))
    for first, end in pairwise([0, *cuts, len(owner)]):
        checkpoint()
        yield slice(first, end)


def _put_nearest(centre: Array, street: Array, position: Array, nearest: Array) -> None:
    """Of each street's positions, which lie in a row, take the one nearest to its centre."""
    away_m = np.linalg.norm(points_m(*position.T) - centre.take(street, axis=0), axis=1)
    streets, first, counts = np.unique(street, return_index=True, return_counts=True)
    least = np.flatnonzero(away_m == np.minimum.reduceat(away_m, first).repeat(counts))
    nearest[streets] = position[least[least.searchsorted(first)]]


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
    """Take points along the arcs, also between nodes that are far apart."""
    counts = np.clip(road_map.graph.arc_length_m[arcs] / CELL_M, 1, 50).astype(np.int64)
    step = adjacency.ranges(np.zeros_like(counts), counts)
    share = (step + 0.5) / np.repeat(counts, counts)
    part, position = np.repeat(part, counts), _along(road_map, np.repeat(arcs, counts), share)
    kept, _ = _cells(points_m(*position.T), part, CELL_M)
    return part[kept], position[kept]


def _along(road_map: RoadMap, arcs: Array, share: Array | float) -> Array:
    nodes, tail, head = road_map.nodes, road_map.graph.arc_tail[arcs], road_map.graph.arc_head[arcs]
    lat = nodes.lat[tail] + share * (nodes.lat[head] - nodes.lat[tail])
    lon = nodes.lon[tail] + share * _wrapped(nodes.lon[head] - nodes.lon[tail])
    return np.column_stack([lat, _wrapped(lon)])


def _wrapped(lon: Array) -> Array:
    from_date_line = lon + 180
    return from_date_line - 360 * np.floor(from_date_line / 360) - 180  # quicker than `%`


def _means(owner: Array, values: Array, owners: int) -> Array:
    return np.bincount(owner, values, owners) / np.bincount(owner, minlength=owners).clip(1)
