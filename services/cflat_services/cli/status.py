"""`cflat status`."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from redis import RedisError

from cflat.errors import CflatError, InputError
from cflat.store.store import Store
from cflat_client.connection import explain_failure
from cflat_services.cli.options import AsJson, MaybeRedis, MaybeStore, Prefix
from cflat_services.cli.output import size, span
from cflat_services.cli.settings import (
    learned_in_words,
    settings_facts,
    settings_in_words,
    zones_in_words,
)
from cflat_services.monitoring.secrets import hidden
from cflat_services.monitoring.terminal import printable
from cflat_services.runtime.presence import processes
from cflat_services.runtime.supervisor import LEADERS
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus, UnavailableError, connect

SPEEDS = {
    "free_flow": "free flow, the same at all times; --speeds adds typical traffic",
    "modelled": "modelled by road class, not measured",
    "partly_modelled": "from files, and modelled by road class where those have none",
}
DEAD_LETTERS_SHOWN = 3
REASON_CHARACTERS = 200

Facts = dict[str, Any]
Rows = Iterator[tuple[str, str]]


def status(
    store: MaybeStore = None,
    redis: MaybeRedis = None,
    prefix: Prefix = DEFAULT_PREFIX,
    as_json: AsJson = False,
) -> None:
    """Describe a store and, with --redis, the services that run on it."""
    if store is None and not redis:
        raise InputError("give --store, --redis or both")
    facts: Facts = {}
    faults = {}
    parts: dict[str, Callable[[], Facts]] = {
        "store": lambda: {} if store is None else _store_facts(Store(store)),
        "redis": lambda: _service_facts(connect(redis, prefix)) if redis else {},
    }
    for part, read in parts.items():
        try:
            facts |= read()
        except (CflatError, RedisError, OSError) as error:
            fault = explain_failure(error) if isinstance(error, RedisError) else str(error)
            faults[f"{part}_fault"] = hidden(fault)
    if facts:
        print(json.dumps(facts | faults) if as_json else _in_words(facts))
    if faults:
        raise UnavailableError(". Also, ".join(faults.values()))


def _store_facts(store: Store) -> Facts:
    from cflat.store.snapshot import summary_bytes

    manifest, staged = store.current(), store.staged()
    network, summaries, temporal = manifest.network, manifest.summaries, manifest.temporal
    return {
        **manifest.model_dump(mode="json", include={"version", "format", "published_at"}),
        **network.model_dump(include={"source", "nodes", "arcs", "junctions"}),
        **settings_facts(manifest),
        "landmarks": len(manifest.landmarks),
        "landmark_set": summaries and summaries.name,
        "epsilon": summaries and summaries.epsilon,
        "seed": summaries and summaries.seed,
        "slope": summaries and summaries.slope,
        "summary_bytes": summary_bytes(store, manifest),
        "summary_bytes_compressed": manifest.stored_bytes,
        "summarized_disruptions": len(temporal.covers),
        "patch_bytes": sum(file.blob.unpacked_bytes for file in temporal.patches),
        "staged": staged and staged.network.source,
        "staged_settings": staged and settings_facts(staged),
    }


def _service_facts(bus: Bus) -> Facts:
    from cflat_services.replica.live import version_of
    from cflat_services.runtime.feed_health import feeds
    from cflat_services.runtime.system_metrics import read_depths

    keys = bus.keys
    head, in_force = bus.redis.get(keys.traffic_head), bus.redis.hlen(keys.traffic_state)
    depths = read_depths(bus)  # not first, since a script is refused less clearly
    newest = bus.redis.xrevrange(keys.dead_letters, count=DEAD_LETTERS_SHOWN)
    return {
        "traffic": version_of(head),
        "disruptions": in_force,
        "waiting_requests": depths.waiting["requests"] + depths.waiting["slow"],
        "waiting_disruptions": depths.waiting["disruptions"],
        "waiting_positions": depths.waiting["positions"],
        "queue_age_s": depths.age_s,
        "waiting_jobs": depths.jobs,
        "dead_letters": bus.redis.xlen(keys.dead_letters),
        "last_dead_letters": [_dead_letter(*each) for each in newest],
        "processes": processes(bus),
        "feeds": feeds(bus, time.time()),
    }


def _dead_letter(entry: bytes, fields: dict[bytes, bytes]) -> Facts:
    texts = {
        name: fields.get(name.encode(), b"").decode(errors="replace")
        for name in ("stream", "reason")
    }
    return {"entry": entry.decode(), **texts}


def _in_words(facts: Facts) -> str:
    rows = [
        *(_store_rows(facts) if "version" in facts else ()),
        *(_queue_rows(facts) if "traffic" in facts else ()),
        *(_process_rows(facts["processes"]) if "processes" in facts else ()),
        *map(_feed_row, facts.get("feeds", ())),
    ]
    return "\n".join(f"{label:11}{printable(text)}" for label, text in rows)


def _store_rows(facts: Facts) -> Rows:
    yield "version", f"{facts['version']}, published {facts['published_at']}"
    network = "{source}: {nodes:,} nodes, {junctions:,} junctions, {arcs:,} arcs, {zones}"
    yield "network", network.format(**facts, zones=zones_in_words(facts))
    if facts["speed_sources"] is None:
        yield "settings", "not recorded"
    if len(facts["vehicles"]) > 1:
        yield "vehicles", ", ".join(facts["vehicles"])
    if facts["profile"]:
        yield "profile", facts["profile"]
    if facts["nodes_file"]:
        yield "nodes", facts["nodes_file"]
    files = [each for each in facts["speed_sources"] or () if each not in ("modelled", "free-flow")]
    if facts["learned"]:
        yield "speeds", f"learned from {learned_in_words(facts['learned'])}"
    elif files or facts["speeds"] in SPEEDS:
        names = f": {', '.join(facts['speed_sources'])}" if files else ""
        yield "speeds", SPEEDS.get(facts["speeds"], "from files") + names
    if facts["landmarks"]:
        mapped, stored = size(facts["summary_bytes"]), size(facts["summary_bytes_compressed"])
        kind = f"{facts['landmark_set']}, epsilon {facts['epsilon']}"
        yield "summaries", f"{kind}: {mapped} mapped, {stored} stored"
    else:
        yield "summaries", "none yet; run `cflat build`"
    if count := facts["summarized_disruptions"]:
        yield "temporal", f"for {count} disruption(s): {size(facts['patch_bytes'])}"
    if facts["staged"]:
        settings = settings_in_words(facts["staged_settings"])
        yield "staged", f"{facts['staged']} ({settings}), waiting for `cflat build`"


def _queue_rows(facts: Facts) -> Rows:
    def waiting(count: int, *streams: str) -> str:
        age_s = max(map(facts["queue_age_s"].get, streams))
        return f"{count} waiting" + (f", the oldest for {span(age_s)}" if age_s >= 1 else "")

    yield "traffic", f"version {facts['traffic']}, {facts['disruptions']} disruption(s) in force"
    if facts["waiting_disruptions"]:
        yield "reports", waiting(facts["waiting_disruptions"], "disruptions")
    if facts["waiting_positions"]:
        yield "positions", waiting(facts["waiting_positions"], "positions")
    requests = waiting(facts["waiting_requests"], "requests", "slow")
    yield "queue", f"{requests}, {facts['dead_letters']} dead letter(s)"
    for letter in facts["last_dead_letters"]:
        yield "dead", f"{letter['stream']}: {letter['reason'][:REASON_CHARACTERS]}"
    if jobs := [f"{count} {kind}" for kind, count in facts["waiting_jobs"].items() if count]:
        yield "jobs", f"{' and '.join(jobs)} waiting"


def _process_rows(running: list[Facts]) -> Rows:
    roles = Counter(each["role"] for each in running)
    yield "running", ", ".join(f"{count} {role}" for role, count in roles.items()) or "nothing"
    for each in running:
        if each["role"] in (*LEADERS, "feed"):
            source = f", for {each['source']}" if "source" in each else ""
            yield "standby" if each.get("standing_by") else "in charge", each["name"] + source
        if each.get("tracked"):
            yield "fleet", "{tracked:,} vehicle(s), {sections:,} live section(s)".format(**each)
    for each in running:
        if each.get("fault"):
            yield "fault", f"{each['name']}: {each['fault']}"
        elif each.get("failing"):
            yield "fault", f"{each['name']}: its last step failed; see its log"
        if each.get("warning"):
            yield "warning", f"{each['name']}: {each['warning']}"


def _feed_row(feed: Facts) -> tuple[str, str]:
    state = (
        f"{feed['events']:,} event(s) at {feed['fresh_at']}" if feed["fresh_at"] else "never read"
    )
    if feed["stale"]:
        state = f"stale ({state}): {feed['fault']}"
    return "feed", f"{feed['source']}: {state}"
