"""`cflat status`."""

import json
import time
from collections import Counter
from typing import Any

from cflat.store.store import Store
from cflat_services.bus import DEFAULT_PREFIX, Bus, connect
from cflat_services.cli.options import AsJson, MaybeRedis, Prefix, StorePath
from cflat_services.cli.output import size
from cflat_services.presence import processes

SPEEDS = {
    "free_flow": "free flow, the same at all times; --speeds adds typical traffic",
    "modelled": "modelled by road class, not measured",
    "partly_modelled": "from files, and modelled by road class where those have none",
}


def status(
    store: StorePath,
    redis: MaybeRedis = None,
    prefix: Prefix = DEFAULT_PREFIX,
    as_json: AsJson = False,
) -> None:
    """Describe a store and, with --redis, the services that run on it."""
    facts = _store_facts(Store(store))
    if redis:
        facts |= _service_facts(connect(redis, prefix))
    print(json.dumps(facts) if as_json else _in_words(facts))


def _store_facts(store: Store) -> dict[str, Any]:
    from cflat.store.snapshot import summary_bytes

    manifest, staged = store.current(), store.staged()
    network, summaries, temporal = manifest.network, manifest.summaries, manifest.temporal
    return {
        **manifest.model_dump(mode="json", include={"version", "format", "published_at"}),
        **network.model_dump(
            include={"source", "nodes", "arcs", "junctions", "timezone", "speeds"}
        ),
        "landmarks": len(manifest.landmarks),
        "landmark_set": summaries and summaries.name,
        "epsilon": summaries and summaries.epsilon,
        "slope": summaries and summaries.slope,
        "summary_bytes": summary_bytes(store, manifest),
        "summary_bytes_compressed": manifest.stored_bytes,
        "summarized_disruptions": len(temporal.covers),
        "patch_bytes": sum(file.blob.unpacked_bytes for file in temporal.patches),
        "staged": staged and staged.network.source,
    }


def _service_facts(bus: Bus) -> dict[str, Any]:
    from cflat_services.feeds.health import feeds
    from cflat_services.live import Replica

    traffic = Replica(bus)
    traffic.catch_up(bus.redis.get(bus.keys.traffic_head))
    return {
        "traffic": traffic.version,
        "disruptions": len(traffic.in_force),
        "waiting_requests": sum(map(bus.redis.xlen, (bus.keys.requests, bus.keys.slow_requests))),
        "dead_letters": bus.redis.xlen(bus.keys.dead_letters),
        "processes": processes(bus),
        "feeds": feeds(bus, time.time()),
    }


def _in_words(facts: dict[str, Any]) -> str:
    lines = [
        "version    {version}, published {published_at}",
        "network    {source}: {nodes:,} nodes, {junctions:,} junctions, {arcs:,} arcs, {timezone}",
        *([f"speeds     {SPEEDS[facts['speeds']]}"] if facts["speeds"] in SPEEDS else []),
        "summaries  {landmark_set}, epsilon {epsilon}: {mapped} mapped, {stored} stored"
        if facts["landmarks"]
        else "summaries  none yet; run `cflat build`",
    ]
    if facts["summarized_disruptions"]:
        lines.append("temporal   for {summarized_disruptions} disruption(s): {patches}")
    if facts["staged"]:
        lines.append("staged     {staged}, waiting for `cflat build`")
    if "traffic" in facts:
        lines.append("traffic    version {traffic}, {disruptions} disruption(s) in force")
        lines.append("queue      {waiting_requests} waiting, {dead_letters} dead letter(s)")
        lines.append("running    {running}")
    running = facts.get("processes", [])
    roles = Counter(process["role"] for process in running)
    faults = [
        f"\nfault      {each['name']}: {each['fault']}" for each in running if each.get("fault")
    ]
    summary = "\n".join(lines).format(
        **facts,
        mapped=size(facts["summary_bytes"]),
        stored=size(facts["summary_bytes_compressed"]),
        patches=size(facts["patch_bytes"]),
        running=", ".join(f"{count} {role}" for role, count in roles.items()) or "nothing",
    )
    return summary + "".join([*map(_feed_line, facts.get("feeds", [])), *faults])


def _feed_line(feed: dict[str, Any]) -> str:
    state = (
        f"{feed['events']:,} event(s) at {feed['fresh_at']}" if feed["fresh_at"] else "never read"
    )
    if feed["stale"]:
        state = f"stale ({state}): {feed['fault']}"
    return f"\nfeed       {feed['source']}: {state}"
