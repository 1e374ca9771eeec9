"""`/v1/status`, `/health`, `/live`, `/ready` and `/metrics`."""

import time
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
    Metric,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.registry import Collector
from pydantic import Field

from cflat.graph.clock import now_s, zone_named
from cflat_schemas import Version
from cflat_schemas.common import Outgoing
from cflat_services.gateway.guard import Guard
from cflat_services.gateway.openapi import operation
from cflat_services.gateway.outages import feed_warnings, service_warnings
from cflat_services.gateway.refusals import JSON, RefusedError
from cflat_services.gateway.relay import Relay
from cflat_services.monitoring.metrics import BUCKETS_S
from cflat_services.replica.live import version_of
from cflat_services.runtime.feed_health import feeds
from cflat_services.runtime.presence import processes
from cflat_services.runtime.system_metrics import gateway_families
from cflat_services.runtime.vitals import Vitals
from cflat_services.transport.bus import Bus


class Health(Outgoing):
    status: Literal["ok"]


class WorkerStatus(Outgoing):
    name: str
    version: Version
    has_fault: bool = Field(description="It cannot open the store's newest version")


class Status(Outgoing):
    now: datetime = Field(description="On the network's clock")
    timezone: str | None = Field(description="The network's; null without a worker")
    vehicles: list[str] = Field(description="The default first; none without a worker")
    version: Version | None = Field(description="The oldest that a worker answers with")
    traffic: int = Field(description="The newest version of the traffic")
    workers: list[WorkerStatus]
    services: dict[str, int] = Field(description="How many run, of each")
    waiting_requests: int = Field(description="In the queue, from all clients")
    token_needed: bool = Field(description="To change disruptions")
    warnings: list[str] = Field(description="What doesn't work at present, and why")


def read_status(bus: Bus, guard: Guard) -> Status:
    running, pipe = processes(bus), bus.redis.pipeline(transaction=False)
    pipe.xlen(bus.keys.requests).xlen(bus.keys.slow_requests)
    *waiting, head = pipe.get(bus.keys.traffic_head).execute()
    facts = [each for each in running if each["role"] == "worker" and "version" in each]
    workers = [
        WorkerStatus(name=each["name"], version=each["version"], has_fault=bool(each["fault"]))
        for each in facts
    ]
    versions = [each.version for each in workers]
    timezone = facts[0].get("timezone") if facts else None
    return Status(
        now=datetime.fromtimestamp(int(now_s()), zone_named(timezone) if timezone else UTC),
        timezone=timezone,
        vehicles=facts[0].get("vehicles", []) if facts else [],
        version=min(versions, key=lambda each: (each.summaries, each.traffic), default=None),
        traffic=version_of(head),
        workers=workers,
        services=Tally(each["role"] for each in running),
        waiting_requests=sum(waiting),
        token_needed=guard.needs_token,
        warnings=[*service_warnings(running), *feed_warnings(feeds(bus, time.time()))],
    )


class Metrics(Collector):
    """Counts requests as they pass, and reads the rest when it is scraped."""

    def __init__(self, relay: Relay, bus: Bus, name: str) -> None:
        self._relay, self._bus, self._name = relay, bus, name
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

    def collect(self) -> Iterator[Metric]:
        yield Gauge("cflat_http_waiting_requests", "In this gateway", self._relay.waiting.used)
        yield Gauge("cflat_http_watches", "In this gateway", self._relay.watches.used)
        yield from gateway_families(self._bus, self._name)


def monitoring_routes(
    relay: Relay, guard: Guard, bus: Bus, metrics: Metrics, vitals: Vitals
) -> APIRouter:
    router, ok = APIRouter(tags=["operations"]), Health(status="ok").model_dump_json()

    @router.get("/v1/status", **operation("status", "Describe the services", Status))
    def status() -> Response:
        return Response(read_status(bus, guard).model_dump_json(), media_type=JSON)

    @router.head("/health", include_in_schema=False)
    @router.get("/health", **operation("health", "Tell whether Redis and a worker run", Health))
    async def health() -> Response:
        if fault := await relay.fault():
            raise RefusedError("unavailable", fault)
        return Response(ok, media_type=JSON)

    @router.head("/live", include_in_schema=False)
    @router.get("/live", **operation("live", "Tell whether the gateway itself runs", Health))
    async def live() -> Response:
        return Response(ok, media_type=JSON)

    @router.head("/ready", include_in_schema=False)
    @router.get("/ready", **operation("ready", "Tell whether to send this gateway calls", Health))
    async def ready() -> Response:
        if reason := vitals.why_not_ready():
            raise RefusedError("unavailable", f"the gateway is not ready: {reason}")
        return Response(ok, media_type=JSON)

    @router.get("/metrics", **operation("metrics", "For Prometheus", str, media_type="text/plain"))
    def scrape() -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return router
