"""What all vehicles share of a map: an arc for each segment and direction that one may drive."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from osmium.filter import KeyFilter, TagFilter

from cflat.errors import InputError
from cflat.graph.geometry import ground_m, unit_vectors
from cflat.importers.osm.columns import Marks, WayTable
from cflat.importers.osm.elements import Element, Positions, each_element, read_elements
from cflat.importers.osm.ferries import DURATION_KEYS, crossing_times, with_ferry_lines
from cflat.importers.osm.notes import by_reason
from cflat.importers.osm.restrictions import relation_types
from cflat.importers.osm.rules import Rules
from cflat.importers.osm.source import Source
from cflat.runtime.columns import Interned
from cflat.runtime.jit import Array
from cflat.runtime.steps import Begin, Step, unwatched

# OpenStreetMap's resolution. Two nodes on one spot are taken to be this far apart, so that every
# speed gives a positive time.
MIN_LENGTH_M = 0.01
MARK_KEYS = ("barrier", "highway", "railway", "traffic_calming")
_SEGMENTS_AT_ONCE = 2**18


class Arcs(NamedTuple):
    tail: Array
    head: Array
    way: Array
    is_forward: Array
    length_m: Array

    def of_ways(self, pairs: Interned[Any], dtype: DTypeLike) -> Array:
        """Spread a pair for each way, forward and then backward, over the arcs."""
        return np.array(pairs.distinct, dtype)[pairs.number[self.way], self.side]

    @property
    def side(self) -> Array:
        return (~self.is_forward).view(np.int8)

    def on_way(self, way: int, side: int) -> Array:
        """Return a way's forward arcs, or for side 1 its backward ones."""
        first, end = self.way.searchsorted(np.array([way, way + 1], self.way.dtype))
        return first + np.flatnonzero(self.is_forward[first:end] != side)


class Streets(NamedTuple):
    """Nodes and ways are in order of their ids."""

    node_id: Array
    lat: Array
    lon: Array
    marks: Marks  # the nodes with one of MARK_KEYS, an access tag or a limit
    arcs: Arcs
    ways: WayTable
    # Per way
    road_class: Interned[str]  # its `highway`, or a ferry's `route`
    is_ferry: Array
    is_cut: Array  # the map lacks some of its nodes
    crossing_s: Array  # a ferry's time for the whole way, forward and backward; 0 if unknown
    # Also those that have no arcs
    candidates: WayTable
    relations: list[Element]


def read_streets(
    source: Source,
    vehicles: Sequence[Rules],
    positions: Positions,
    keys: Collection[str] = (),
    begin: Begin = unwatched,
) -> Streets:
    """Beside the ways' tags that it reads itself, keep those with one of the `keys`."""
    begin(Step.WAYS)
    road_tags = {tag for rules in vehicles for tag in rules.road_tags()}
    lines = {tag for tag in road_tags if tag[0] == "route"}
    types = {tag for rules in vehicles for tag in relation_types(rules)}
    relations = read_elements(source, "relation", TagFilter(*types, *lines))
    ferry_lines = [each for each in relations if ("route", each.tags.get("route")) in lines]
    candidates = WayTable.of(
        with_ferry_lines(source, each_element(source, "way", TagFilter(*road_tags)), ferry_lines),
        DURATION_KEYS.union(keys, *(rules.way_keys for rules in vehicles)),
    )

    is_open = np.zeros((len(candidates), 2), bool)
    for rules in vehicles:
        own = candidates.tags.map(rules.way).map(lambda verdict: verdict.access).array(bool)
        if not own.any():
            raise _no_roads(source, candidates, rules)
        is_open |= own
    roads = np.flatnonzero(is_open.any(axis=1))
    ways, is_open = candidates.take(roads), is_open[roads]
    listed, way_of_listed = ways.all_nodes()
    if len(listed) == 0:
        raise _no_roads(source, candidates, vehicles[0])

    begin(Step.NODES)
    node_id, listed = np.unique(listed, return_inverse=True)
    listed = listed.astype(np.int32)
    lat, lon = positions.read(node_id)
    arcs = _lay_arcs(is_open, listed, way_of_listed, lat, lon)
    if len(arcs.tail) == 0:
        raise InputError(
            f"{source.path}: the map has roads but not their nodes; export it with them, "
            "which in Overpass takes `(._;>;);` before `out`"
        )

    kept_nodes, (tail, head) = _renumber(np.stack([arcs.tail, arcs.head]))
    kept_ways, way_of_arc = _renumber(arcs.way)
    is_cut = np.isin(kept_ways, way_of_listed[np.isnan(lat)[listed]])
    node_id, lat, lon = node_id[kept_nodes], lat[kept_nodes], lon[kept_nodes]
    arcs = arcs._replace(tail=tail, head=head, way=way_of_arc)
    ways = ways.take(kept_ways)
    is_ferry = ways.tags.map(lambda tags: ("route", tags.get("route")) in lines).array(bool)
    length_m = np.bincount(arcs.way, arcs.length_m) / is_open[kept_ways].sum(axis=1)
    begin(Step.MARKS)
    return Streets(
        node_id=node_id,
        lat=lat,
        lon=lon,
        marks=_read_marks(source, node_id, vehicles),
        arcs=arcs,
        ways=ways,
        road_class=ways.tags.map(
            lambda tags: tags["route" if ("route", tags.get("route")) in lines else "highway"]
        ),
        is_ferry=is_ferry,
        is_cut=is_cut,
        # A duration is for the whole crossing, whose length is unknown once it is cut.
        crossing_s=crossing_times(ways, is_ferry & ~is_cut, length_m, ferry_lines),
        candidates=candidates,
        relations=[each for each in relations if ("type", each.tags.get("type")) in types],
    )


def _no_roads(source: Source, candidates: WayTable, rules: Rules) -> InputError:
    left_out = rules.reasons_left_out(candidates.tags.counts())
    found = f" (ways left out: {by_reason(left_out)})" if left_out else ""
    return InputError(
        f"{source.path}: the map has no roads for {rules.vehicles}{found}; "
        "give an extract with its `highway` ways, or another profile"
    )


def _lay_arcs(is_open: Array, node: Array, way: Array, lat: Array, lon: Array) -> Arcs:
    """`node` lists the nodes of all ways in a row, and `way` says whose each one is.

    A node that the map lacks has NaN for `lat`, and cuts its way.
    """
    is_there = ~np.isnan(lat)[node]
    is_segment = (way[:-1] == way[1:]) & (node[:-1] != node[1:]) & is_there[:-1] & is_there[1:]
    start, end, owner = node[:-1][is_segment], node[1:][is_segment], way[1:][is_segment]
    points, length_m = unit_vectors(lat, lon), np.empty(len(start))
    for first in range(0, len(start), _SEGMENTS_AT_ONCE):
        some = slice(first, first + _SEGMENTS_AT_ONCE)
        length_m[some] = ground_m(np.linalg.norm(points[start[some]] - points[end[some]], axis=1))
    del points
    segment, direction = np.nonzero(is_open[owner])
    is_forward = direction == 0
    return Arcs(
        tail=np.where(is_forward, start[segment], end[segment]),
        head=np.where(is_forward, end[segment], start[segment]),
        way=owner[segment],
        is_forward=is_forward,
        length_m=np.maximum(length_m, MIN_LENGTH_M)[segment],
    )


def _renumber(numbers: Array) -> tuple[Array, Array]:
    """Return the numbers that occur, and each number's position among those."""
    occurs = np.zeros(numbers.max() + 1, bool)
    occurs[numbers] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[numbers]


def _read_marks(source: Source, node_id: Array, vehicles: Sequence[Rules]) -> Marks:
    keys = set(MARK_KEYS).union(*(rules.node_keys for rules in vehicles))
    return Marks.of(each_element(source, "node", KeyFilter(*keys)), node_id)
