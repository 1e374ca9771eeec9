"""`cflat disruptions`."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from enum import StrEnum
from itertools import groupby
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cflat.errors import InputError
from cflat_services.bus import DEFAULT_PREFIX, connect
from cflat_services.cli.options import AsJson, MaybeStore, Prefix, RedisUrl
from cflat_services.cli.output import NODES_SHOWN, span
from cflat_services.text.terminal import printable

if TYPE_CHECKING:
    from cflat.network.network import Network
    from cflat.traffic.disruption import Matched
    from cflat.traffic.speeds import SpeedBatch

CHAINS_SHOWN, ROADS_SHOWN = 4, 8
Facts = dict[str, Any]


class Listing(StrEnum):
    TEXT = "text"
    JSON = "json"
    GEOJSON = "geojson"


def disruptions(
    redis: RedisUrl,
    store: MaybeStore = None,
    prefix: Prefix = DEFAULT_PREFIX,
    as_json: AsJson = False,
    output: Annotated[
        Listing | None,
        typer.Option("--format", case_sensitive=False, help="geojson needs --store."),
    ] = None,
) -> None:
    """List the disruptions in force and the roads that each matched."""
    from cflat.network.clock import now_s
    from cflat.traffic.disruption import Matched
    from cflat.traffic.speeds import SpeedBatch
    from cflat_services.live import Replica

    if as_json and output not in (None, Listing.JSON):
        raise InputError(f"--json contradicts --format {output}; leave one out")
    network = _network(store) if store else None
    if output is Listing.GEOJSON and not (network and network.has_coordinates):
        raise InputError("GeoJSON needs --store, and a network with coordinates in it")
    bus = connect(redis, prefix)
    traffic = Replica(bus)
    traffic.catch_up(bus.redis.get(bus.keys.traffic_head))

    zone, at_s = network.zone if network else UTC, now_s()
    in_force = traffic.in_force.values()
    listed = [_facts(each, zone, at_s) for each in in_force if isinstance(each, Matched)]
    listed.sort(key=lambda each: (each["source"], each["id"]))
    if network and output is Listing.GEOJSON:
        features = [_feature(each, network) for each in listed]
        print(json.dumps({"type": "FeatureCollection", "features": features}))
        return
    speeds = list(_speed_facts([each for each in in_force if isinstance(each, SpeedBatch)], zone))
    if as_json or output is Listing.JSON:
        print(json.dumps({"traffic": traffic.version, "disruptions": listed, "speeds": speeds}))
        return
    for line in _in_words(listed, speeds):
        print(printable(line))
    print(f"{len(listed):,} disruption(s) in traffic version {traffic.version}")


def _network(path: str) -> "Network":
    from cflat.store.snapshot import load_network
    from cflat.store.store import Store

    store = Store(path)
    return load_network(store, store.current().network)


def _facts(matched: "Matched", zone: tzinfo, at_s: float) -> Facts:
    state = "planned" if at_s < matched.starts_s else "active" if at_s < matched.ends_s else "over"
    return {
        "source": matched.source,
        "id": matched.id,
        "state": state,
        "starts_at": _moment(matched.starts_s, zone),
        "ends_at": _moment(matched.ends_s, zone),
        "effect": _effect(matched),
        "description": matched.description,
        "roads": matched.roads,
        "length_m": matched.length_m,
        "is_area": matched.is_area,
        "segments": len(matched.segments),
        "nodes": _chains(matched.segments),
        "warnings": matched.warnings,
    }


def _effect(matched: "Matched") -> Facts:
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


def _speed_facts(batches: Iterable["SpeedBatch"], zone: tzinfo) -> Iterator[Facts]:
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


def _feature(facts: Facts, network: "Network") -> Facts:
    """Properties are flat, as a GIS wants them. Nodes that this network lacks are left out."""
    from cflat.network.graph import NO_NODE

    lines = []
    for chain in facts["nodes"]:
        for is_known, run in groupby(network.find(chain).tolist(), lambda node: node != NO_NODE):
            line = [network.position(node)[::-1] for node in run] if is_known else []
            if len(line) > 1:
                lines.append(line)
    flat = {"effect": _effect_in_words(facts["effect"])}
    flat |= {"roads": ", ".join(facts["roads"]), "warnings": "; ".join(facts["warnings"])}
    return {
        "type": "Feature",
        "geometry": {"type": "MultiLineString", "coordinates": lines} if lines else None,
        "properties": {name: each for name, each in (facts | flat).items() if name != "nodes"},
    }


def _in_words(listed: Iterable[Facts], speeds: Iterable[Facts]) -> Iterator[str]:
    for each in listed:
        yield f"{each['source']} {each['id']}: {_effect_in_words(each['effect'])}, {each['state']}"
        yield f"  when   {each['starts_at']} until {each['ends_at'] or 'lifted'}"
        if each["description"]:
            yield f"  what   {each['description']}"
        sizes = [f"{each['segments']:,} segment(s){' in an area' * each['is_area']}"]
        if each["length_m"] is not None:
            sizes.append(f"{each['length_m']:,.0f} m")
        yield f"  roads  {', '.join(sizes + _first(each['roads'], ROADS_SHOWN))}"
        chains = [" ".join(_first(chain, NODES_SHOWN)) for chain in each["nodes"]]
        yield from (f"  nodes  {chain}" for chain in _first(chains, CHAINS_SHOWN))
        yield from (f"  note   {warning}" for warning in each["warnings"])
    for each in speeds:
        yield (
            "{source}: live speeds on {segments:,} segment(s) in {batches} batch(es), "
            "last measured {measured_at}, until {ends_at}"
        ).format(**each)


def _effect_in_words(effect: Facts) -> str:
    match effect:
        case {"kmh": kmh, "limit": limit}:
            return f"{'at most ' * limit}{kmh:g} km/h"
        case {"seconds": seconds}:
            return f"a delay of {span(seconds)}"
        case {"factor": factor}:
            return f"{factor:g} times as slow"
    return "closed"


def _first(items: Sequence[object], count: int) -> list[str]:
    rest = [f"and {len(items) - count:,} more"] if len(items) > count else []
    return [*map(str, items[:count]), *rest]
