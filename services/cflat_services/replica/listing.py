"""Describes the traffic in force, for `cflat disruptions` and the gateway."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from itertools import groupby, pairwise
from typing import Any
from zoneinfo import ZoneInfo

from cflat.graph.adjacency import NO_NODE
from cflat.graph.zones import Zones
from cflat.incidents.records import Record
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry
from cflat.metric.network import Network
from cflat.metric.speeds import SpeedBatch
from cflat_schemas import Disruption

Facts = dict[str, Any]


def describe(
    in_force: Collection[Entry], zones: Zones | None, at_s: float
) -> tuple[list[Facts], list[Facts]]:
    """Return the facts of each disruption, and of each source's live speeds.

    Without the store's zone, times are in UTC.
    """
    listed = [_facts(each, zones, at_s) for each in in_force if isinstance(each, Matched)]
    listed.sort(key=lambda each: (each["source"], each["id"]))
    batches = [each for each in in_force if isinstance(each, SpeedBatch)]
    return listed, list(_speed_facts(batches, zones.main if zones else UTC))


def report_of(record: Record, facts: Facts) -> Facts | None:
    """Return the message that puts a disruption in force as it stands, to be edited and sent.

    Nodes are those of the present map. There is none if they no longer form one chain.
    """
    if kept := record.map and record.anchor().report:
        place = Disruption.model_validate_json(kept).model_dump(
            mode="json", include={"where", "both_directions"}, exclude_none=True
        )
    elif chains := facts["nodes"]:
        nodes = max(chains, key=len)
        onward, segments = set(pairwise(nodes)), {pair for run in chains for pair in pairwise(run)}
        if segments - onward - set(pairwise(nodes[::-1])):
            return None
        # As text, since JavaScript rounds large numbers
        place = {"where": {"nodes": list(map(str, nodes))}, "both_directions": segments != onward}
    else:
        return None
    same = "id", "source", "starts_at", "ends_at", "repeats", "effect", "description"
    return {name: facts[name] for name in same} | place


def geometry(facts: Facts, network: Network) -> Facts | None:
    """Nodes that this network lacks are left out."""
    lines = []
    for chain in facts["nodes"]:
        for is_known, run in groupby(network.find(chain).tolist(), lambda node: node != NO_NODE):
            line = [network.position(node)[::-1] for node in run] if is_known else []
            if len(line) > 1:
                lines.append(line)
    return {"type": "MultiLineString", "coordinates": lines} if lines else None


def _facts(matched: Matched, store_zones: Zones | None, at_s: float) -> Facts:
    repeats, zone = matched.repeats, store_zones.main if store_zones else UTC
    zones = store_zones or Zones((ZoneInfo(repeats.zone if repeats else "UTC"),))
    window = matched.next_window(zones, at_s)
    starts_s, ends_s = window or (math.inf, math.inf)
    state = "active" if starts_s <= at_s else "planned" if at_s < matched.ends_s else "over"
    return {
        "source": matched.source,
        "id": matched.id,
        "state": state,
        "starts_at": _moment(matched.starts_s, zone),
        "ends_at": _moment(matched.ends_s, zone),
        "repeats": repeats.hours if repeats else None,
        "changes_at": _moment(ends_s if state == "active" else starts_s, zone),
        "effect": _effect(matched),
        "description": matched.description,
        "roads": matched.roads,
        "length_m": matched.length_m,
        "is_area": matched.is_area,
        "segments": len(matched.segments),
        "nodes": _chains(matched.segments),
        "warnings": matched.warnings,
    }


def _effect(matched: Matched) -> Facts:
    if matched.factor == math.inf:
        return {"type": "closed"}
    if matched.speed_kmh:
        kmh, limit, fade_s = matched.speed_kmh, matched.is_limit, matched.fade_s
        return {"type": "speed", "kmh": kmh, "limit": limit, "fade_s": fade_s}
    if matched.delay_s is not None:
        return {"type": "delay", "seconds": matched.delay_s}
    return {"type": "slowdown", "factor": matched.factor}


def _chains(segments: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Join segments into runs of node ids in driving order, which never turn back."""
    heads: dict[int, list[int]] = defaultdict(list)
    tails: dict[int, list[int]] = defaultdict(list)
    for tail, head in segments:
        heads[tail].append(head)
        tails[head].append(tail)
    chains = []
    for tail, head in segments:
        if head not in heads[tail]:
            continue
        heads[tail].remove(head)
        tails[head].remove(tail)
        chain = [tail, head]
        for onward, back in (heads, tails), (tails, heads):
            while nodes := [node for node in onward[chain[-1]] if node != chain[-2]]:
                onward[chain[-1]].remove(nodes[0])
                back[nodes[0]].remove(chain[-1])
                chain.append(nodes[0])
            chain.reverse()
        chains.append(chain)
    return chains


def _speed_facts(batches: Iterable[SpeedBatch], zone: tzinfo) -> Iterator[Facts]:
    by_source = sorted(batches, key=lambda batch: batch.source)
    for source, group in groupby(by_source, lambda batch: batch.source):
        own = list(group)
        segments: set[tuple[int, int]] = set()
        for batch in own:
            segments.update(zip(batch.tails.tolist(), batch.heads.tolist(), strict=True))
        yield {
            "source": source,
            "batches": len(own),
            "segments": len(segments),
            "measured_at": _moment(max(batch.starts_s for batch in own), zone),
            "ends_at": _moment(max(batch.ends_s for batch in own), zone),
        }


def _moment(instant_s: float, zone: tzinfo) -> str | None:
    if instant_s == math.inf:
        return None
    return datetime.fromtimestamp(instant_s, zone).isoformat(timespec="seconds")
