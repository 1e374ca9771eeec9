"""The import of a map, step by step, and the notes that tell the user how it went."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from osmium.filter import KeyFilter, TagFilter

from cflat.errors import InputError
from cflat.importers.osm.arcs import lay_arcs
from cflat.importers.osm.elements import (
    Element,
    node_ids_of,
    positions_in,
    read_elements,
    read_positions,
)
from cflat.importers.osm.profile import Profile
from cflat.importers.osm.restrictions import Tally, read_restrictions, relation_types, turns_through
from cflat.importers.osm.rules import DIRECTIONS, Access, Rules, Verdict, signal_directions
from cflat.importers.osm.source import Source
from cflat.jit import Array
from cflat.network.roads import WEEK_S, Roads
from cflat.network.ways import Ways, pack_texts


def read_map(source: Source, profile: Profile) -> Roads:
    """Return a map's roads at free flow. Nodes and ways are in order of their ids."""
    rules = Rules(profile)
    candidates = read_elements(source, "way", TagFilter(*rules.road_tags()))
    verdicts = [rules.way(way.tags) for way in candidates]
    left_out = Counter(verdict.left_out for verdict in verdicts if verdict.left_out)
    ways = [way for way, verdict in zip(candidates, verdicts, strict=True) if not verdict.left_out]
    verdicts = [verdict for verdict in verdicts if not verdict.left_out]

    listed_id, way_of_listed = node_ids_of(ways)
    if len(listed_id) == 0:
        raise _no_roads(source, left_out)
    node_id, listed = np.unique(listed_id, return_inverse=True)
    lat, lon = read_positions(source, node_id)
    arcs = lay_arcs(verdicts, listed, way_of_listed, lat, lon)
    if len(arcs.tail) == 0:
        raise InputError(
            f"{source.path}: the map has roads but not their nodes; export it with them, "
            "which in Overpass takes `(._;>;);` before `out`"
        )

    # Only what has an arc stays.
    kept_nodes, (tail, head) = _renumber(np.stack([arcs.tail, arcs.head]))
    kept_ways, way = _renumber(arcs.way)
    clipped = np.intersect1d(way_of_listed[np.isnan(lat[listed])], kept_ways)
    left_out["without a segment in the map"] = len(ways) - len(kept_ways)
    node_id, arcs = node_id[kept_nodes], arcs._replace(tail=tail, head=head, way=way)
    ways, verdicts = [ways[way] for way in kept_ways], [verdicts[way] for way in kept_ways]

    marks = read_elements(source, "node", KeyFilter("barrier", "highway"))
    passage, has_signal = _read_marks(marks, node_id, rules)
    waits = has_signal[arcs.head, np.where(arcs.is_forward, 0, 1)]
    is_gated = (passage[arcs.tail] == Access.LOCAL) | (passage[arcs.head] == Access.LOCAL)
    blocked = turns_through(np.flatnonzero(passage == Access.CLOSED), arcs)

    relations = read_elements(source, "relation", TagFilter(*relation_types(rules)))
    turns, tally = read_restrictions(relations, {way.id: way for way in candidates}, node_id, rules)

    counts = {
        "ways": len(ways),
        "nodes": len(node_id),
        "turn restrictions": tally.obeyed,
        "blocking barriers": len({turn.nodes[1] for turn in blocked}),
        "traffic signals": int(has_signal.any(axis=1).sum()),
    }
    part_time_ways = sum(verdict.is_part_time for verdict in verdicts)
    return Roads(
        node_id=node_id,
        lat=lat[kept_nodes],
        lon=lon[kept_nodes],
        tail=arcs.tail,
        head=arcs.head,
        length_m=arcs.length_m,
        # All arcs share one constant shape of a second, so that a scale is a travel time.
        first_point=np.array([0, 1]),
        point_s=np.zeros(1),
        travel_s=np.ones(1),
        shape=np.zeros(len(arcs.tail), np.int32),
        scale=arcs.travel_s + waits * profile.delays.signal_s,
        period_s=WEEK_S,
        speeds="free_flow",
        ways=_pack_ways(ways, verdicts),
        way=arcs.way,
        is_forward=arcs.is_forward,
        is_local=arcs.is_local | is_gated,
        restrictions=tuple(sorted({*turns, *blocked})),
        u_turn_clearance_s=profile.delays.u_turn_clearance_s,
        notes=_notes(counts, left_out, len(clipped), part_time_ways, tally),
    )


def _renumber(numbers: Array) -> tuple[Array, Array]:
    """Return the numbers that occur, and each number's position among those."""
    occurs = np.bincount(numbers.ravel()) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[numbers]


def _read_marks(marks: Sequence[Element], node_id: Array, rules: Rules) -> tuple[Array, Array]:
    """Return, per node, who may pass, and whether a signal faces each direction."""
    passage = np.full(len(node_id), Access.OPEN, np.int8)
    has_signal = np.zeros((len(node_id), len(DIRECTIONS)), bool)
    for mark, node in zip(marks, positions_in(node_id, [mark.id for mark in marks]), strict=True):
        if node >= 0:
            passage[node] = rules.barrier(mark.tags)
            for direction in signal_directions(mark.tags):
                has_signal[node, DIRECTIONS.index(direction)] = True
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


def _notes(
    counts: dict[str, int], left_out: Counter[str], clipped: int, part_time_ways: int, tally: Tally
) -> tuple[str, ...]:
    part_time = {"ways": part_time_ways, "turn restrictions": tally.part_time}
    lists = {
        "Read": _by_name(counts),
        "Ways left out": _by_reason(left_out),
        "Ways cut where the map lacks their nodes": f"{clipped:,}" if clipped else "",
        "Turn restrictions left out": _by_reason(tally.left_out),
        "Limited at some hours, and so taken as limited at all": _by_name(part_time),
    }
    return tuple(f"{heading}: {listed}." for heading, listed in lists.items() if listed)


def _by_name(counts: dict[str, int]) -> str:
    return ", ".join(
        f"{count:,} {name if count > 1 else name.removesuffix('s')}"
        for name, count in counts.items()
        if count
    )


def _by_reason(counts: Counter[str]) -> str:
    return "; ".join(f"{count:,} {reason}" for reason, count in counts.most_common() if count)


def _no_roads(source: Source, left_out: Counter[str]) -> InputError:
    found = f" (ways left out: {_by_reason(left_out)})" if left_out else ""
    return InputError(
        f"{source.path}: the map has no roads for cars{found}; "
        "give an extract with its `highway` ways, or a profile that takes these"
    )
