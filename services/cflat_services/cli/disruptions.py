"""`cflat disruptions`."""

import json
import uuid
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cflat.errors import InputError
from cflat.graph.clock import now_s
from cflat_schemas import Cleared, Receipt
from cflat_services.cli.options import AsJson, MaybeStore, Prefix, RedisUrl
from cflat_services.cli.output import NODES_SHOWN, span
from cflat_services.monitoring.terminal import printable, say
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus, connect
from cflat_services.transport.messages import parse_report

if TYPE_CHECKING:
    from cflat.metric.network import Network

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
    lift_all: Annotated[
        bool, typer.Option("--lift-all", help="Lift them all first. Feeds send theirs again.")
    ] = False,
    lift: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Lift this one first.")
    ] = None,
    source: Annotated[str, typer.Option(help="Whose id that is.")] = "manual",
) -> None:
    """List the disruptions in force and the roads that each matched."""
    from cflat_services.replica.listing import describe
    from cflat_services.replica.live import traffic_in

    if as_json and output not in (None, Listing.JSON):
        raise InputError(f"--json contradicts --format {output}; leave one out")
    network = _network(store) if store else None
    if output is Listing.GEOJSON and not (network and network.has_coordinates):
        raise InputError("GeoJSON needs --store, and a network with coordinates in it")
    bus = connect(redis, prefix)
    if lift_all:
        _lift_all(bus)
    for name in lift or ():
        _lift(bus, source, name)
    traffic = traffic_in(bus)
    version = traffic.head.version
    listed, speeds = describe(
        traffic.in_force.values(), network.zones if network else None, now_s()
    )
    if network and output is Listing.GEOJSON:
        features = [_feature(each, network) for each in listed]
        print(json.dumps({"type": "FeatureCollection", "features": features}))
        return
    if as_json or output is Listing.JSON:
        print(json.dumps({"traffic": version, "disruptions": listed, "speeds": speeds}))
        return
    for line in _in_words(listed, speeds):
        print(printable(line))
    print(f"{len(listed):,} disruption(s) in traffic version {version}")


def _lift(bus: Bus, source: str, name: str) -> None:
    message = parse_report(json.dumps({"id": name, "source": source, "cleared": True}).encode())
    (receipt,) = [message] if isinstance(message, Receipt) else bus.client().disrupt([message])
    if receipt.status != "lifted":
        cause = receipt.error.message if receipt.error else f"{source!r} has no such id in force"
        raise InputError(f"--lift {name!r}: {cause}")
    say(printable(f"lifted {name}" + f" ({', '.join(receipt.roads)})" * bool(receipt.roads)))


def _lift_all(bus: Bus) -> None:
    """Lifting is saved like any change, so nothing comes back from the store."""
    from cflat_services.replica.live import traffic_in

    client = bus.client()
    # Its receipt shows that a consumer has put back whatever Redis had lost.
    client.disrupt(Cleared(id=uuid.uuid4().hex, cleared=True))
    names = sorted(traffic_in(bus).names)
    client.disrupt(Cleared(source=source, id=name, cleared=True) for source, name in names)
    bus.redis.set(bus.keys.traffic_restored, uuid.uuid4().hex)
    say(f"lifted {len(names):,}")


def _network(path: str) -> "Network":
    from cflat.store.snapshot import load_network
    from cflat.store.store import Store

    store = Store(path)
    return load_network(store, store.current().network)


def _feature(facts: Facts, network: "Network") -> Facts:
    """Properties are flat, as a GIS wants them."""
    from cflat_services.replica.listing import geometry

    flat = {"effect": _effect_in_words(facts["effect"])}
    flat |= {"roads": ", ".join(facts["roads"]), "warnings": "; ".join(facts["warnings"])}
    return {
        "type": "Feature",
        "geometry": geometry(facts, network),
        "properties": {name: each for name, each in (facts | flat).items() if name != "nodes"},
    }


def _in_words(listed: Iterable[Facts], speeds: Iterable[Facts]) -> Iterator[str]:
    for each in listed:
        yield f"{each['source']} {each['id']}: {_effect_in_words(each['effect'])}, {each['state']}"
        yield f"  when   {each['starts_at']} until {each['ends_at'] or 'lifted'}"
        if each["repeats"]:
            change = "now until" if each["state"] == "active" else "next from"
            soon = f", {change} {each['changes_at']}" if each["changes_at"] else ""
            yield f"  hours  {each['repeats']}{soon}"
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
