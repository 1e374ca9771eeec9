"""The import of a map, step by step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from osmium.filter import KeyFilter, TagFilter

from cflat.errors import InputError
from cflat.graph.period import WEEK_S
from cflat.graph.prepare import check_degrees
from cflat.graph.roads import Roads
from cflat.graph.ways import Ways, pack_texts
from cflat.importers.osm.arcs import Arcs, lay_arcs
from cflat.importers.osm.elements import (
    Element,
    node_ids_of,
    positions_in,
    read_elements,
    read_positions,
)
from cflat.importers.osm.notes import Tally, by_reason
from cflat.importers.osm.profile import Profile
from cflat.importers.osm.restrictions import read_restrictions, relation_types, turns_through
from cflat.importers.osm.rules import DIRECTIONS, Access, Rules, Verdict, signal_directions
from cflat.importers.osm.source import Source
from cflat.runtime.jit import Array


class _Streets(NamedTuple):
    """The part of a map that has arcs."""

    node_id: Array
    lat: Array
    lon: Array
    ways: list[Element]
    verdicts: list[Verdict]
    arcs: Arcs


def read_map(source: Source, profile: Profile) -> Roads:
    """Return a map's roads at free flow. Nodes and ways are in order of their ids."""
    rules, tally = Rules(profile), Tally()
    candidates = read_elements(source, "way", TagFilter(*rules.road_tags()))
    node_id, lat, lon, ways, verdicts, arcs = _lay_streets(source, candidates, rules, tally)

    passage, has_signal = _read_marks(source, node_id, rules, tally)
    meets_signal = has_signal[arcs.head, np.where(arcs.is_forward, 0, 1)]
    is_gated = (passage[arcs.tail] == Access.LOCAL) | (passage[arcs.head] == Access.LOCAL)
    # Early, since a barrier forbids a turn for each pair of its arcs.
    check_degrees(np.bincount(arcs.head), node_id)
    blocked = turns_through(np.flatnonzero(passage == Access.CLOSED), arcs)
    tally.read["blocking barrier"] = len({turn.nodes[1] for turn in blocked})

    relations = read_elements(source, "relation", TagFilter(*relation_types(rules)))
    turns = read_restrictions(relations, candidates, node_id, rules, tally)
    return Roads(
        node_id=node_id,
        lat=lat,
        lon=lon,
        tail=arcs.tail,
        head=arcs.head,
        length_m=arcs.length_m,
        # All arcs share one constant shape of a second, so that a scale is a travel time.
        first_point=np.array([0, 1]),
        point_s=np.zeros(1),
        travel_s=np.ones(1),
        shape=np.zeros(len(arcs.tail), np.int32),
        scale=arcs.travel_s + meets_signal * profile.delays.signal_s,
        period_s=WEEK_S,
        speeds="free_flow",
        ways=_pack_ways(ways, verdicts),
        way=arcs.way,
        is_forward=arcs.is_forward,
        is_local=arcs.is_local | is_gated,
        restrictions=tuple(sorted({*turns, *blocked})),
        u_turn_clearance_s=profile.delays.u_turn_clearance_s,
        notes=tally.notes(),
    )


def _lay_streets(source: Source, candidates: list[Element], rules: Rules, tally: Tally) -> _Streets:
    ways, verdicts = [], []
    for way in candidates:
        verdict = rules.way(way.tags)
        if verdict.left_out:
            tally.ways_left_out[verdict.left_out] += 1
        else:
            ways.append(way)
            verdicts.append(verdict)
    listed_id, way_of_listed = node_ids_of(ways)
    if len(listed_id) == 0:
        found = f" (ways left out: {by_reason(tally.ways_left_out)})" if tally.ways_left_out else ""
        raise InputError(
            f"{source.path}: the map has no roads for cars{found}; "
            "give an extract with its `highway` ways, or another profile"
        )

    node_id, listed = np.unique(listed_id, return_inverse=True)
    lat, lon = read_positions(source, node_id)
    arcs = lay_arcs(verdicts, listed, way_of_listed, lat, lon)
    if len(arcs.tail) == 0:
        raise InputError(
            f"{source.path}: the map has roads but not their nodes; export it with them, "
            "which in Overpass takes `(._;>;);` before `out`"
        )

    kept_nodes, (tail, head) = _renumber(np.stack([arcs.tail, arcs.head]))
    kept_ways, way_of_arc = _renumber(arcs.way)
    tally.read.update(way=len(kept_ways), node=len(kept_nodes))
    tally.ways_left_out["without a segment in the map"] = len(ways) - len(kept_ways)
    tally.ways_cut = int(np.isin(kept_ways, way_of_listed[np.isnan(lat[listed])]).sum())
    tally.part_time["way"] = sum(verdict.is_part_time for verdict in verdicts)
    return _Streets(
        node_id[kept_nodes],
        lat[kept_nodes],
        lon[kept_nodes],
        [ways[kept] for kept in kept_ways.tolist()],
        [verdicts[kept] for kept in kept_ways.tolist()],
        arcs._replace(tail=tail, head=head, way=way_of_arc),
    )


def _renumber(numbers: Array) -> tuple[Array, Array]:
    """Return the numbers that occur, and each number's position among those."""
    occurs = np.bincount(numbers.ravel()) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[numbers]


def _read_marks(source: Source, node_id: Array, rules: Rules, tally: Tally) -> tuple[Array, Array]:
    """Return, per node, who may pass, and whether a signal faces each direction."""
    marks = read_elements(source, "node", KeyFilter("barrier", "highway"))
    passage = np.full(len(node_id), Access.OPEN, np.int8)
    has_signal = np.zeros((len(node_id), len(DIRECTIONS)), bool)
    for mark, node in zip(marks, positions_in(node_id, [mark.id for mark in marks]), strict=True):
        if node >= 0:
            passage[node], is_part_time = rules.barrier(mark.tags)
            tally.part_time["barrier"] += is_part_time
            for direction in signal_directions(mark.tags):
                has_signal[node, DIRECTIONS.index(direction)] = True
    tally.read["traffic signal"] = int(has_signal.any(axis=1).sum())
    return passage, has_signal


def _pack_ways(ways: Sequence[Element], verdicts: Sequence[Verdict]) -> Ways:
    numbers = {"": 0}

    def numbered(texts: list[str]) -> Array:
        return np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int32)

    road_class = numbered([verdict.road_class for verdict in verdicts])
    name = numbered([way.tags.get("name", "") for way in ways])
    ref = numbered([way.tags.get("ref", "") for way in ways])
    return Ways(
        np.array([way.id for way in ways], np.int64),
        np.array([verdict.layer for verdict in verdicts], np.int8),
        np.array([verdict.traits for verdict in verdicts], np.uint8),
        road_class,
        name,
        ref,
        *pack_texts(list(numbers)),
    )
