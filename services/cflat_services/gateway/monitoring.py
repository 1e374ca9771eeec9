"""`/v1/status`, `/health`, `/live` and `/metrics`."""

from collections import Counter as Tally
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Literal

from fastapi import APIRouter, Response
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.registry import Collector
from pydantic import Field
from redis import RedisError

from cflat.network.clock import now_s, zone_named
from cflat_schemas import Version
from cflat_schemas.common import Outgoing
from cflat_services.bus import Bus
from cflat_services.gateway.guard import Guard
from cflat_services.gateway.openapi import operation
from cflat_services.gateway.refusals import JSON, RefusedError
from cflat_services.gateway.relay import Relay
from cflat_services.live import version_of
from cflat_services.presence import processes

BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Health(Outgoing):
    status: Literal["ok"]


class WorkerStatus(Outgoing):
    name: str
    version: Version
    has_fault: bool = Field(description="It cannot open the store's newest version")


class Status(Outgoing):
    now: datetime = Field(description="On the network's clock")
    timezone: str | None = Field(description="The network's; null without a worker")
    version: Version | None = Field(description="The oldest that a worker answers with")
    traffic: int = Field(description="The newest version of the traffic")
    workers: list[WorkerStatus]
    services: dict[str, int] = Field(description="How many run, of each")
    waiting_requests: int = Field(description="In the queue, from all clients")
    token_needed: bool = Field(description="To change disruptions")


def read_status(bus: Bus, guard: Guard) -> Status:
    running, pipe = processes(bus), bus.redis.pipeline(transaction=False)
    pipe.xlen(bus.keys.requests).xlen(bus.keys.slow_requests)
    *waiting, head = pipe.get(bus.keys.traffic_head).execute()
    facts = [each for each in running if each["role"] == "worker"]
    workers = [
        WorkerStatus(name=each["name"], version=each["version"], has_fault=bool(each["fault"]))
        for each in facts
    ]
    versions = [each.version for each in workers]
    timezone = facts[0].get("timezone") if facts else None
    return Status(
        now=datetime.fromtimestamp(int(now_s()), zone_named(timezone) if timezone else UTC),
        timezone=timezone,
        version=min(versions, key=lambda each: (each.summaries, each.traffic), default=None),
        traffic=version_of(head),
        workers=workers,
        services=Tally(each["role"] for each in running),
        waiting_requests=sum(waiting),
        token_needed=guard.needs_token,
    )


class Metrics(Collector):
    """Counts requests as they pass, and reads the rest when it is scraped."""

    def __init__(self, relay: Relay, bus: Bus, guard: Guard) -> None:
        self._relay, self._bus, self._guard = relay, bus, guard
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self._requests = Counter(
            "cflat_http_requests", "Requests, by call", ["call", "status"], registry=self.registry
        )
        self._durations = Histogram(
            "cflat_http_request_duration_seconds",
            "From a request's head to its response's",
            ["call"],
            registry=self.registry,
            buckets=BUCKETS_S,
        )
        self._series: dict[tuple[str, int], tuple[Counter, Histogram]] = {}
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def count(self, call: str, status: int, duration_s: float) -> None:
        if (series := self._series.get((call, status))) is None:  # `labels` is slow
            series = self._requests.labels(call, status), self._durations.labels(call)
            self._series[call, status] = series
        series[0].inc()
        series[1].observe(duration_s)

    def collect(self) -> Iterator[Gauge]:
        yield Gauge("cflat_http_waiting_requests", "In this gateway", self._relay.waiting.used)
        yield Gauge("cflat_http_watches", "In this gateway", self._relay.watches.used)
        try:
            status = read_status(self._bus, self._guard)
        except RedisError:
            status = None
        yield Gauge("cflat_redis_up", "Whether Redis answers", status is not None)
        if status is None:
            return
        yield Gauge("cflat_queue_length", "Requests without a reply", status.waiting_requests)
        yield Gauge("cflat_traffic_version", "The newest", status.traffic)
        yield Gauge("cflat_workers", "Those that run", len(status.workers))
        services = Gauge("cflat_services", "Those that run, by role", labels=["role"])
        for role, count in status.services.items():
            services.add_metric([role], count)
        yield services
        versions = Gauge("cflat_worker_version", "What it answers with", labels=["worker", "of"])
        for worker in status.workers:
            for part, number in worker.version:
                versions.add_metric([worker.name, part], number)
        yield versions


def monitoring_routes(relay: Relay, guard: Guard, bus: Bus, metrics: Metrics) -> APIRouter:
    router, ok = APIRouter(tags=["operations"]), Health(status="ok").model_dump_json()

    @router.get("/v1/status", **operation("status", "Describe the services", Status))
    def status() -> Response:
        return Response(read_status(bus, guard).model_dump_json(), media_type=JSON)

    @router.head("/health", include_in_schema=False)
    @router.get("/health", **operation("health", "Tell whether Redis and a worker run", Health))
    async def health() -> Response:
        if fault := (await relay.vitals()).fault:
            raise RefusedError("unavailable", fault)
        return Response(ok, media_type=JSON)

    @router.get("/live", **operation("live", "Tell whether the gateway itself runs", Health))
    async def live() -> Response:
        return Response(ok, media_type=JSON)

    @router.get("/metrics", **operation("metrics", "For Prometheus", str, media_type="text/plain"))
    def scrape() -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return router
