"""What all vehicles share of a map: an arc for each segment and direction that one may drive."""

from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from osmium.filter import KeyFilter, TagFilter

from cflat.errors import InputError
from cflat.graph.geometry import ground_m, unit_vectors
from cflat.importers.osm.elements import (
    Element,
    Positions,
    node_ids_of,
    positions_in,
    read_elements,
)
from cflat.importers.osm.ferries import crossing_times, with_ferry_lines
from cflat.importers.osm.notes import by_reason
from cflat.importers.osm.restrictions import relation_types
from cflat.importers.osm.rules import Rules
from cflat.importers.osm.source import Source
from cflat.importers.osm.values import Tags
from cflat.runtime.jit import Array

# OpenStreetMap's resolution. Two nodes on one spot are taken to be this far apart, so that every
# speed gives a positive time.
MIN_LENGTH_M = 0.01
MARK_KEYS = ("barrier", "highway", "railway", "traffic_calming")

Meaning = TypeVar("Meaning")


class Arcs(NamedTuple):
    tail: Array
    head: Array
    way: Array
    is_forward: Array
    length_m: Array

    def of_ways(self, pairs: Array | Sequence[Sequence[float]]) -> Array:
        """Spread a pair for each way, forward and then backward, over the arcs."""
        return np.asarray(pairs)[self.way, np.where(self.is_forward, 0, 1)]

    def on_way(self, way: int, side: int) -> Array:
        """Return a way's forward arcs, or for side 1 its backward ones."""
        first, end = self.way.searchsorted(np.array([way, way + 1], self.way.dtype))
        return first + np.flatnonzero(self.is_forward[first:end] != side)


class Streets(NamedTuple):
    """Nodes and ways are in order of their ids."""

    node_id: Array
    lat: Array
    lon: Array
    marks: dict[int, Tags]  # by position, the nodes with one of MARK_KEYS, an access tag or a limit
    arcs: Arcs
    ways: list[Element]
    # Per way
    road_class: list[str]  # its `highway`, or a ferry's `route`
    is_ferry: Array
    is_cut: Array  # the map lacks some of its nodes
    crossing_s: Array  # a ferry's time for the whole way, forward and backward; 0 if unknown
    # Also those that have no arcs
    candidates: list[Element]
    relations: list[Element]

    def by_way(self, keys: Collection[str], read: Callable[[Tags], Meaning]) -> list[Meaning]:
        """Read some keys of every way. Most ways are alike, so `read` is called seldom."""
        read_once = cache(lambda tags: read(dict(tags)))
        return [
            read_once(tuple([tag for tag in way.tags.items() if tag[0] in keys]))
            for way in self.ways
        ]


def read_streets(source: Source, vehicles: Sequence[Rules], positions: Positions) -> Streets:
    road_tags = {tag for rules in vehicles for tag in rules.road_tags()}
    lines = {tag for tag in road_tags if tag[0] == "route"}
    types = {tag for rules in vehicles for tag in relation_types(rules)}
    relations = read_elements(source, "relation", TagFilter(*types, *lines))
    ferry_lines = [each for each in relations if ("route", each.tags.get("route")) in lines]
    candidates = with_ferry_lines(
        source, read_elements(source, "way", TagFilter(*road_tags)), ferry_lines
    )

    access = np.array([[rules.way(way.tags).access for way in candidates] for rules in vehicles])
    is_open = access.reshape(len(vehicles), -1, 2).max(axis=0) > 0
    for rules, own in zip(vehicles, access, strict=True):
        if not own.any():
            raise _no_roads(source, candidates, rules)
    is_road = is_open.any(axis=1)
    ways = [candidates[each] for each in np.flatnonzero(is_road).tolist()]
    listed_id, way_of_listed = node_ids_of(ways)
    if len(listed_id) == 0:
        raise _no_roads(source, candidates, vehicles[0])

    node_id, listed = np.unique(listed_id, return_inverse=True)
    lat, lon = positions.read(node_id)
    arcs = _lay_arcs(is_open[is_road], listed, way_of_listed, lat, lon)
    if len(arcs.tail) == 0:
        raise InputError(
            f"{source.path}: the map has roads but not their nodes; export it with them, "
            "which in Overpass takes `(._;>;);` before `out`"
        )

    kept_nodes, (tail, head) = _renumber(np.stack([arcs.tail, arcs.head]))
    kept_ways, way_of_arc = _renumber(arcs.way)
    is_cut = np.isin(kept_ways, way_of_listed[np.isnan(lat[listed])])
    node_id, lat, lon = node_id[kept_nodes], lat[kept_nodes], lon[kept_nodes]
    arcs = arcs._replace(tail=tail, head=head, way=way_of_arc)
    ways = [ways[kept] for kept in kept_ways.tolist()]
    is_ferry = np.array([("route", way.tags.get("route")) in lines for way in ways])
    length_m = np.bincount(arcs.way, arcs.length_m) / is_open[is_road][kept_ways].sum(axis=1)
    return Streets(
        node_id=node_id,
        lat=lat,
        lon=lon,
        marks=_read_marks(source, node_id, vehicles),
        arcs=arcs,
        ways=ways,
        road_class=[
            way.tags["route" if ferry else "highway"]
            for way, ferry in zip(ways, is_ferry.tolist(), strict=True)
        ],
        is_ferry=is_ferry,
        is_cut=is_cut,
        # A duration is for the whole crossing, whose length is unknown once it is cut.
        crossing_s=crossing_times(ways, is_ferry & ~is_cut, length_m, ferry_lines),
        candidates=candidates,
        relations=[each for each in relations if ("type", each.tags.get("type")) in types],
    )


def _no_roads(source: Source, candidates: Sequence[Element], rules: Rules) -> InputError:
    left_out = rules.reasons_left_out(way.tags for way in candidates)
    found = f" (ways left out: {by_reason(left_out)})" if left_out else ""
    return InputError(
        f"{source.path}: the map has no roads for {rules.vehicles}{found}; "
        "give an extract with its `highway` ways, or another profile"
    )


def _lay_arcs(is_open: Array, node: Array, way: Array, lat: Array, lon: Array) -> Arcs:
    """`node` lists the nodes of all ways in a row, and `way` says whose each one is.

    A node that the map lacks has NaN for `lat`, and cuts its way.
    """
    is_there = ~np.isnan(lat[node])
    is_segment = (way[:-1] == way[1:]) & (node[:-1] != node[1:]) & is_there[:-1] & is_there[1:]
    start, end, owner = node[:-1][is_segment], node[1:][is_segment], way[1:][is_segment]
    points = unit_vectors(lat, lon)
    chord = np.linalg.norm(points[start] - points[end], axis=1)
    segment, direction = np.nonzero(is_open[owner])
    is_forward = direction == 0
    return Arcs(
        tail=np.where(is_forward, start[segment], end[segment]),
        head=np.where(is_forward, end[segment], start[segment]),
        way=owner[segment],
        is_forward=is_forward,
        length_m=np.maximum(ground_m(chord), MIN_LENGTH_M)[segment],
    )


def _renumber(numbers: Array) -> tuple[Array, Array]:
    """Return the numbers that occur, and each number's position among those."""
    occurs = np.bincount(numbers.ravel()) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[numbers]


def _read_marks(source: Source, node_id: Array, vehicles: Sequence[Rules]) -> dict[int, Tags]:
    keys = set(MARK_KEYS).union(*(rules.node_keys for rules in vehicles))
    marks = read_elements(source, "node", KeyFilter(*keys))
    nodes = positions_in(node_id, [mark.id for mark in marks]).tolist()
    return {node: mark.tags for node, mark in zip(nodes, marks, strict=True) if node >= 0}
