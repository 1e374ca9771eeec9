"""What the services share, read from Redis when asked. So it shows even if none of them runs."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily as Gauge
from redis import RedisError, ResponseError

from cflat_services.monitoring.metrics import JOB_KINDS, STREAMS
from cflat_services.replica.live import version_of
from cflat_services.runtime.feed_health import feeds
from cflat_services.runtime.presence import processes
from cflat_services.runtime.relayed_metrics import relayed
from cflat_services.transport.bus import Bus
from cflat_services.transport.waiting import within

SCRAPE_S = 3.0  # well within Prometheus's time-out, so that it learns of a Redis that hangs

# A script, so that the oldest entry's body stays where it is.
_OLDEST = """
local first = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
return first and first[1]
"""

Processes = list[dict[str, Any]]


class QueueDepths(NamedTuple):
    waiting: dict[str, int]  # by stream
    age_s: dict[str, float]  # of each stream's oldest entry
    jobs: dict[str, int]  # by kind


def read_depths(bus: Bus) -> QueueDepths:
    keys, pipe = bus.keys, bus.redis.pipeline(transaction=False)
    for stream in (keys.requests, keys.slow_requests, keys.disruptions, keys.positions):
        pipe.xlen(stream).eval(_OLDEST, 1, stream)
    for kind in JOB_KINDS:  # the keys of `jobs.job_queue`, spelt out so as not to import RQ
        pipe.llen(f"rq:queue:{keys.prefix}:{kind}")
    *results, (seconds, microseconds) = pipe.time().execute()  # the clock of the entries' ids
    found, now_ms = iter(results), seconds * 1000 + microseconds // 1000
    depths = QueueDepths({}, {}, {})
    for stream in STREAMS:
        depths.waiting[stream], oldest = next(found), next(found)
        entered_ms = int(oldest.partition(b"-")[0]) if oldest else now_ms
        depths.age_s[stream] = max(now_ms - entered_ms, 0) / 1000
    depths.jobs.update(zip(JOB_KINDS, found, strict=True))
    return depths


def gateway_families(bus: Bus, name: str) -> list[Metric]:
    """Every gateway exports what is shared. Only the newest relays, so nothing counts twice."""

    def read() -> list[Metric]:
        running = processes(bus)
        gateways = [each for each in running if each["role"] == "gateway" and "started_s" in each]
        newest = max(gateways, key=lambda each: each["started_s"], default={"name": name})
        names = [each["name"] for each in running] if newest["name"] == name else []
        return [_redis_up(True), *_shared(bus, running), *relayed(bus, names)]

    return _unless_away(read)


def stand_in_families(bus: Bus) -> list[Metric]:
    """For the leading consumer, which exports what is shared where no gateway does."""

    def read() -> list[Metric]:
        running = processes(bus)
        if any(each["role"] == "gateway" for each in running):
            return []
        return [_redis_up(True), *_shared(bus, running)]

    return _unless_away(read)


def _unless_away(read: Callable[[], list[Metric]]) -> list[Metric]:
    try:
        return within(SCRAPE_S, read)
    except (RedisError, TimeoutError):
        return [_redis_up(False)]


def _redis_up(is_up: bool) -> Gauge:
    return Gauge("cflat_redis_up", "Whether Redis answers", is_up)


def _shared(bus: Bus, running: Processes) -> Iterator[Gauge]:
    waiting, age_s, jobs = read_depths(bus)
    requests = waiting["requests"] + waiting["slow"]
    yield Gauge("cflat_queue_length", "Requests without a reply", requests)
    yield Gauge("cflat_disruptions_waiting", "Reports without a receipt", waiting["disruptions"])
    yield _by("stream", "cflat_queue_age_seconds", "Of the oldest entry that is not done", age_s)
    yield _by("kind", "cflat_jobs_waiting", "Those that no builder has taken", jobs)
    head = bus.redis.get(bus.keys.traffic_head)
    yield Gauge("cflat_traffic_version", "The newest", version_of(head))
    yield from _of_processes(running)
    yield from _of_feeds(bus)
    with suppress(ResponseError, KeyError):  # an ACL may forbid it, and fakeredis lacks it
        memory = bus.redis.info("memory")
        yield Gauge("cflat_redis_memory_bytes", "In use", memory["used_memory"])
        yield Gauge("cflat_redis_memory_limit_bytes", "Its maxmemory, or 0", memory["maxmemory"])


def _of_processes(running: Processes) -> Iterator[Gauge]:
    roles = Counter(each["role"] for each in running)
    yield Gauge("cflat_workers", "Those that run", roles["worker"])
    yield _by("role", "cflat_services", "Those that run, by role", roles)
    versions = Gauge("cflat_worker_version", "What it answers with", labels=["worker", "of"])
    for worker in (each for each in running if each["role"] == "worker"):
        for part, number in worker.get("version", {}).items():
            versions.add_metric([worker["name"], part], number)
    yield versions


def _of_feeds(bus: Bus) -> Iterator[Gauge]:
    now_s = time.time()
    known = {each["source"]: each for each in feeds(bus, now_s)}
    ages_s = {
        source: max(now_s - datetime.fromisoformat(each["fresh_at"]).timestamp(), 0)
        for source, each in known.items()
        if each["fresh_at"]
    }
    stale = {source: each["stale"] for source, each in known.items()}
    yield _by("feed", "cflat_feed_age_seconds", "Since its last whole document", ages_s)
    yield _by("feed", "cflat_feed_stale", "Whether its last poll failed or is overdue", stale)


def _by(label: str, name: str, meaning: str, values: Mapping[str, float]) -> Gauge:
    gauge = Gauge(name, meaning, labels=[label])
    for key, value in values.items():
        gauge.add_metric([key], value)
    return gauge
