"""A series of live speeds keeps only each road's newest.

Its batches are stored and sent one by one, so a small message costs little whatever is in force.
A batch is dropped once newer ones hide all of it, and written anew once they hide a good share.
"""

import json
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from cflat.errors import InputError
from cflat.graph.adjacency import NO_NODE
from cflat.graph.arcs import arcs_between
from cflat.incidents.matching.reference import segment_decoder_of
from cflat.metric.in_force import Entry
from cflat.metric.network import Network
from cflat.metric.segments import nodes_of_segments
from cflat.metric.speeds import SpeedBatch
from cflat.openlr.decoder import MisfitError
from cflat.runtime.jit import Array
from cflat_schemas import LiveSpeeds

# A series takes at most 1.14 times the room of its newest speeds, and each speed that is hidden
# costs the writing of at most seven others.
MOST_HIDDEN_SHARE = 1 / 8
ROW = np.dtype([("tail", "i8"), ("head", "i8"), ("kmh", "f8")])  # may stand for a message's tuples
DATED = "dated "  # in the key of a batch whose message would be the same if it came again


def series_of(in_force: Mapping[str, Entry], source: str, name: str) -> dict[str, SpeedBatch]:
    return {
        key: each
        for key, each in in_force.items()
        if type(each) is SpeedBatch and each.source == source and each.id == name
    }


def batch_of(
    report: LiveSpeeds, network: Network, starts_s: float
) -> tuple[SpeedBatch, Array, list[str]]:
    """Return a message's speeds in order of arc, their arcs, and any warnings."""
    if report.openlr:
        tails, heads, speeds_kmh, warnings = _referenced(report.openlr, network)
        rows, arcs = arcs_between(network.graph, tails, heads)
    else:
        (tails, heads), speeds_kmh = _nodes_and_speeds(report.speeds, network)
        rows, arcs = arcs_between(network.graph, tails, heads)
        warnings = _misses(report, network, tails, heads, rows)
    if len(rows) == 0:
        raise InputError(f"no speed matches a road: {'; '.join(warnings)}")

    # The last row for a segment holds. Where it has parallel arcs, the first stands for all.
    words = np.sort(arcs << 32 | np.arange(len(arcs)))
    last = words[np.diff(words >> 32, append=-1) != 0] & 0xFFFF_FFFF
    kept = rows[last[np.diff(rows, prepend=-1)[last] != 0]]
    fades_s, ids = starts_s + report.hold_s, network.nodes.id
    window = starts_s, fades_s, fades_s + report.fade_s
    columns = ids[tails[kept]], ids[heads[kept]], np.array(speeds_kmh, np.float32)[kept]
    return SpeedBatch(report.source, report.id, 0, *window, *columns), arcs[last], warnings


def add_batch(
    in_force: dict[str, Entry], batch: SpeedBatch, network: Network, *, is_dated: bool
) -> None:
    """Add a batch to its series, unless that has it already, and drop the hidden speeds."""
    key = json.dumps([*batch.series, DATED + batch.digest if is_dated else uuid.uuid4().hex])
    if key in in_force:
        return
    series = series_of(in_force, *batch.series)
    serial = 1 + max((each.serial for each in series.values()), default=0)
    series[key] = in_force[key] = replace(batch, serial=serial)
    if len(series) == 1:
        return

    is_known, newer_s = np.zeros(network.arc_count, bool), np.nan
    for key in sorted(series, key=lambda key: series[key].age_order, reverse=True):
        rows, arcs = (batch := series[key]).arcs_on(network)
        is_hidden = is_known.take(arcs)
        is_known.put(arcs, True)
        if np.count_nonzero(is_hidden) > MOST_HIDDEN_SHARE * len(arcs):
            in_force[key] = left = batch.with_only(
                np.delete(np.arange(len(batch.tails)), rows[is_hidden])
            )
            # Were it forgotten and sent again, it would win over one of the same time.
            if not len(left.tails) and not (batch.starts_s == newer_s and _is_dated(key)):
                del in_force[key]
        if key in in_force:
            newer_s = batch.starts_s


def _nodes_and_speeds(
    rows: Sequence[tuple[int, int, float]] | Array, network: Network
) -> tuple[Array, Any]:
    if isinstance(rows, np.ndarray):
        return nodes_of_segments(network, rows["tail"], rows["head"]), rows["kmh"]
    *ends, speeds_kmh = (list(map(itemgetter(column), rows)) for column in range(3))
    return np.array([network.find(ids) for ids in ends], np.int64), speeds_kmh


def _referenced(
    rows: Sequence[tuple[str, float]], network: Network
) -> tuple[Array, Array, list[float], list[str]]:
    """Return the tail, head and speed of each segment that some lines take, and warnings."""
    decoder, found, speeds_kmh = segment_decoder_of(network), [np.empty(0, int)], list[float]()
    misses = defaultdict[str, list[str]](list)
    for text, speed_kmh in rows:
        try:
            found.append(decoder.arcs(text))
            speeds_kmh += [speed_kmh] * len(found[-1])
        except InputError as error:
            cause = "fit no road" if isinstance(error, MisfitError) else "cannot be read"
            misses[cause].append(f"{text[:60]!r}: {error}")
    warnings = [
        f"{len(own):,} of {len(rows):,} references {cause}, like {own[0]}"
        for cause, own in misses.items()
    ]
    arcs, graph = np.concatenate(found), network.graph
    tails, heads = (ends[arcs].astype(np.int64) for ends in (graph.arc_tail, graph.arc_head))
    return tails, heads, speeds_kmh, warnings


def _is_dated(key: str) -> bool:
    return json.loads(key)[-1].startswith(DATED)


def _misses(
    report: LiveSpeeds, network: Network, tails: Array, heads: Array, matched: Array
) -> list[str]:
    """Count the rows that match no road, by cause."""
    missed = np.delete(np.arange(len(tails)), matched)
    is_unknown = (tails[missed] == NO_NODE) | (heads[missed] == NO_NODE)
    is_one_way = np.zeros(len(missed), bool)
    is_one_way[arcs_between(network.graph, heads[missed], tails[missed])[0]] = True
    causes = {
        "name a node that is not in the network": missed[is_unknown],
        "run against a one-way road": missed[is_one_way],
        "name nodes that are not adjacent": missed[~is_unknown & ~is_one_way],
    }
    return [
        "{:,} of {:,} speeds {}, like {} to {}".format(
            len(rows), len(tails), cause, *tuple(report.speeds[rows[0]])[:2]
        )
        for cause, rows in causes.items()
        if len(rows)
    ]
