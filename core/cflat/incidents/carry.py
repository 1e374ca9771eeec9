"""Carry an entry of the traffic over to another map.

The result depends only on the record's anchor and the map, so every process comes to the same.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cflat.errors import InputError
from cflat.incidents.matching.line import match_line
from cflat.incidents.matching.moved import Found, find_again
from cflat.incidents.matching.named import match_way
from cflat.incidents.matching.report import match
from cflat.incidents.matching.selection import Segment, Selection
from cflat.incidents.records import Anchor, Map, Record, encoded, node_ids
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry
from cflat.metric.network import Network
from cflat.metric.speeds import SpeedBatch
from cflat.runtime.jit import Array
from cflat_schemas import Disruption
from cflat_schemas.places import NamedStreet, Stretch, Way

NO_ROAD = "it matches no road of the present map, and is kept in case a later one has its roads"


def report_to_keep(report: Disruption) -> str:
    """A list of nodes says no more than the segments that it matched."""
    if isinstance(report.where, Stretch):
        return ""
    return report.model_dump_json(include={"id", "where", "both_directions", "effect"})


def carried(record: Record, to: Map) -> Record:
    if not record.map:  # all that is known of it is its ids
        record = Record.of(record.entry, to.name, Anchor.of(record.entry, to))
    anchor = record.anchor()
    original = Record.from_bytes(anchor.original).entry if anchor.original else record.entry
    entry = original if anchor.home == to.name else _moved(original, anchor, to)
    kept = b"" if entry is original else encoded(original)
    return Record.of(entry, to.name, anchor._replace(original=kept))


def stranded(record: Record, to: Map) -> Record:
    """Return a record that cannot be carried as one that is kept, but matches no road."""
    anchor = record.anchor() if record.map else Anchor.of(record.entry, to)
    anchor = anchor._replace(original=anchor.original or encoded(record.entry))
    if isinstance(record.entry, Matched):
        return Record.of(_without_roads(record.entry), to.name, anchor)
    nothing = np.empty(0, np.int64)
    return Record.of(_speeds_on(to.network, record.entry, nothing, nothing), to.name, anchor)


def _moved(entry: Entry, anchor: Anchor, to: Map) -> Entry:
    """Return the entry itself if the map has its roads as they were."""
    network = to.network
    tails, heads = map(network.find, node_ids(entry))
    found, graph = find_again(network, tails, heads, anchor.degrees), network.graph
    ids = network.nodes.id
    is_same = np.array_equal(found.row, np.arange(len(tails))) and all(
        (nodes >= 0).all() and np.array_equal(ids[ends[found.arc]], ids[nodes])
        for ends, nodes in ((graph.arc_tail, tails), (graph.arc_head, heads))
    )
    if isinstance(entry, SpeedBatch):
        return entry if is_same else _speeds_on(network, entry, found.row, found.arc)

    report = Disruption.model_validate_json(anchor.report) if anchor.report else None
    way = report.where.osm_way if report and isinstance(report.where, Way) else None
    # An area may have gained roads, and what a line left out may fit one.
    if report and way is None and (entry.is_area or entry.warnings or not is_same):
        with suppress(InputError):
            fresh = match(report, network, entry.starts_s, to.gazetteer)
            # A street may have been renamed, and its name have come to mean another.
            is_named = isinstance(report.where, NamedStreet)
            if not is_named or not set(fresh.segments).isdisjoint(network.segments(found.arc)):
                kept = "source", "id", "description", "starts_s", "ends_s", "repeats"
                return fresh.model_copy(update={name: getattr(entry, name) for name in kept})
    return entry if is_same else _on_roads(network, entry, anchor.degrees, found, way)


def _speeds_on(network: Network, batch: SpeedBatch, rows: Array, arcs: Array) -> SpeedBatch:
    """Where segments have merged, the slowest counts."""
    slowest_first = np.argsort(batch.speeds_kmh[rows], kind="stable")
    arcs, first = np.unique(arcs[slowest_first], return_index=True)
    graph, ids = network.graph, network.nodes.id
    tails, heads = ids[graph.arc_tail[arcs]], ids[graph.arc_head[arcs]]
    speeds_kmh = batch.speeds_kmh[rows[slowest_first[first]]]
    return replace(batch, tails=tails, heads=heads, speeds_kmh=speeds_kmh)


def _on_roads(
    network: Network, old: Matched, degrees: Array, found: Found, way: int | None
) -> Matched:
    old_delays_s = np.array(old.delays_s or [0.0] * len(old.segments))
    arcs, delays_s = dict[Segment, int](), defaultdict[Segment, float](float)
    shares = found.weight / np.bincount(found.row, found.weight)[found.row]
    pieces = network.segments(found.arc), found.arc.tolist(), shares * old_delays_s[found.row]
    for segment, arc, delay_s in zip(*pieces, strict=True):
        arcs[segment] = arc
        delays_s[segment] += float(delay_s)

    lost = set(range(len(old.segments))) - set(found.row.tolist())
    for rows in _runs(old, sorted(lost)) if not old.is_area else ():
        if redrawn := _redrawn(network, degrees[rows]):
            arcs |= redrawn.arcs
            lost -= set(rows)
            shares_s = redrawn.delays_s(network, float(old_delays_s[rows].sum()))
            for segment, delay_s in zip(redrawn.arcs, shares_s, strict=True):
                delays_s[segment] += delay_s
    if way is not None:
        # Its id may have gone to one part of it, or to quite another road.
        with suppress(InputError):
            if (whole := match_way(network, way).arcs).keys() & arcs.keys():
                arcs |= whole
    if not arcs:
        return _without_roads(old)

    selection = Selection(arcs, [])
    warning = f"{len(lost):,} of its {len(old.segments):,} segments are not on the present map"
    return Matched.model_validate(
        old.model_dump()
        | {
            "segments": tuple(arcs),
            "delays_s": tuple(delays_s[each] for each in arcs) if old.delays_s else (),
            "roads": selection.roads(network),
            "length_m": selection.length_m(network),
            "warnings": old.warnings + (warning,) * bool(lost),
        }
    )


def _runs(old: Matched, rows: list[int]) -> Iterator[list[int]]:
    """Group segments that follow one another."""
    run: list[int] = []
    for row in rows:
        tail, head = old.segments[row]
        if run and (old.segments[run[-1]][1] != tail or old.segments[run[-1]][0] == head):
            yield run
            run = []
        run.append(row)
    if run:
        yield run


def _redrawn(network: Network, degrees: Array) -> Selection | None:
    """Match a run of segments as a reported line, which allows for a road that is drawn anew."""
    lat, lon = np.concatenate([degrees[:, 0], degrees[-1:, 1]]).T
    if not np.isnan(lat).any():
        with suppress(InputError):
            return match_line(network, lat, lon, both_directions=False, strict=True)
    return None


def _without_roads(old: Matched) -> Matched:
    nothing = {"segments": (), "delays_s": (), "roads": (), "length_m": None}
    return Matched.model_validate(old.model_dump() | nothing | {"warnings": (NO_ROAD,)})
