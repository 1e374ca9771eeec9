"""`/v1/disruptions`: list, read, report and lift them."""

import threading
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Response
from fastapi import Request as Http
from fastapi.concurrency import run_in_threadpool
from pydantic import Field
from pydantic_core import from_json, to_json

from cflat.graph.clock import now_s
from cflat.incidents.records import key_for
from cflat.metric.in_force import Entry
from cflat.store.store import Store
from cflat_schemas import Closed, Delay, Disruption, Receipt, Slowdown, Speed
from cflat_schemas.common import Outgoing
from cflat_services.gateway import limits
from cflat_services.gateway.guard import GUARDED, Guard
from cflat_services.gateway.openapi import operation
from cflat_services.gateway.refusals import JSON, RefusedError, read_body
from cflat_services.gateway.relay import Relay
from cflat_services.gateway.roads import LatestNetwork
from cflat_services.replica import listing
from cflat_services.replica.listing import Facts
from cflat_services.replica.live import TrafficReplica, TrafficState
from cflat_services.runtime.presence import processes
from cflat_services.transport import messages
from cflat_services.transport.bus import Bus
from cflat_services.transport.messages import Report

Reports = Report | Annotated[list[Report], Field(max_length=limits.MAX_REPORTS)]
NO_CONSUMER = "no consumer is running; start one with `cflat serve` or `cflat consumer`"
_NAME = {"type": "string", "minLength": 1, "maxLength": 256}
_NAMING = [
    {"name": "id", "in": "path", "required": True, "schema": _NAME},
    {"name": "source", "in": "query", "schema": _NAME | {"default": "manual"}},
]


class MultiLineString(Outgoing):
    type: Literal["MultiLineString"]
    coordinates: list[list[tuple[float, float]]]


class InForce(Outgoing):
    source: str
    id: str
    state: Literal["planned", "active", "over"]
    starts_at: datetime
    ends_at: datetime | None
    repeats: str | None = Field(description="Outside these local hours, its state is `planned`")
    changes_at: datetime | None = Field(description="When its state next changes")
    effect: Closed | Slowdown | Speed | Delay
    description: str
    roads: list[str] = Field(description="Their names")
    length_m: float | None
    is_area: bool
    segments: int
    nodes: list[list[int]] = Field(description="Runs of node ids, in driving order")
    geometry: MultiLineString | None = Field(description="Null without a store or coordinates")
    warnings: list[str]


class OneInForce(InForce):
    report: Disruption | None = Field(
        description="The message that says all this. Edit it and send it to change the disruption. "
        "Null if it was given by nodes, and they no longer form one chain."
    )


class SpeedsInForce(Outgoing):
    source: str
    batches: int
    segments: int
    measured_at: datetime
    ends_at: datetime


class TrafficInForce(Outgoing):
    traffic: int = Field(description="Its version")
    disruptions: list[InForce]
    speeds: list[SpeedsInForce]


class TrafficLister:
    """Lists what is in force. Threads may share it."""

    def __init__(self, bus: Bus, store: Store | None) -> None:
        self._bus, self._traffic = bus, TrafficReplica(bus)
        self._lock = threading.Lock()
        self._latest = LatestNetwork(store) if store else None

    def read(self) -> bytes:
        state = self._state()
        listed, speeds = self._described(state.in_force.values())
        return to_json({"traffic": state.head.version, "disruptions": listed, "speeds": speeds})

    def read_one(self, source: str, name: str) -> bytes:
        record = self._state().records.get(key_for(source, name))
        if record is None:
            raise RefusedError("not_found", "no such disruption is in force", name)
        (facts,), _ = self._described([record.entry])
        return to_json(facts | {"report": listing.report_of(record, facts)})

    def _state(self) -> TrafficState:
        head = self._bus.redis.get(self._bus.keys.traffic_head)
        with self._lock:
            self._traffic.catch_up(head)
            return self._traffic.state

    def _described(self, in_force: Collection[Entry]) -> tuple[list[Facts], list[Facts]]:
        network = self._latest.get()[1] if self._latest else None
        listed, speeds = listing.describe(in_force, network.zones if network else None, now_s())
        drawn = network if network and network.has_coordinates else None
        for each in listed:
            each["geometry"] = listing.geometry(each, drawn) if drawn else None
        return listed, speeds


def disruption_routes(relay: Relay, guard: Guard, bus: Bus, store: Store | None) -> APIRouter:
    router, lister = (
        APIRouter(prefix="/v1/disruptions", tags=["traffic"]),
        TrafficLister(bus, store),
    )

    async def send(reports: Sequence[Report]) -> list[Receipt]:
        # Otherwise a change that was refused with 503 would take effect some time later.
        if not await run_in_threadpool(processes, bus, "consumer"):
            raise RefusedError("unavailable", NO_CONSUMER)
        return await relay.disrupt(reports)

    @router.get("", **operation("disruptions", "List what is in force", TrafficInForce))
    def in_force() -> Response:
        return Response(lister.read(), media_type=JSON)

    reading = operation("disruption", "Read a disruption back", OneInForce, parameters=_NAMING)

    @router.get("/{id:path}", **reading)
    def one_in_force(http: Http) -> Response:
        if not http.path_params["id"]:  # the list, with a slash at its end
            return in_force()
        named = _named(http)
        return Response(
            lister.read_one(named.get("source", "manual"), named["id"]), media_type=JSON
        )

    summary = "Report, replace or lift disruptions"

    @router.post("", **operation("disrupt", summary, list[Receipt], Reports, **GUARDED))
    async def disrupt(http: Http) -> Response:
        """Returns a receipt for each, in order, once every later request obeys them."""
        guard.admit(http)
        body = await read_body(http, limits.MAX_REPORTS_BYTES)
        return _response(await send(await run_in_threadpool(_reports, body)))

    lifting = operation("lift", "Lift a disruption", list[Receipt], parameters=_NAMING, **GUARDED)

    @router.delete("/{id:path}", **lifting)
    async def lift(http: Http) -> Response:
        """The receipt's status is `unknown` if it was not in force."""
        guard.admit(http)
        return _response(await send([_report(to_json(_named(http) | {"cleared": True}))]))

    return router


def _named(http: Http) -> dict[str, Any]:
    if unknown := http.query_params.keys() - {"source"}:
        raise RefusedError("bad_request", f"{min(unknown)[:60]}: unknown parameter")
    return {**http.query_params, "id": http.path_params["id"]}


def _reports(body: bytes) -> list[Report]:
    """One that is malformed keeps all from being sent."""
    if not body.lstrip().startswith(b"["):
        return [_report(body)]
    try:
        items = from_json(body)
    except ValueError as error:
        raise RefusedError("bad_request", f"Invalid JSON: {error}") from None
    if len(items) > limits.MAX_REPORTS:
        message = f"the list has {len(items):,} items, and the limit is {limits.MAX_REPORTS:,}"
        raise RefusedError("bad_request", message)
    return [_report(to_json(item), f"item {index}: ") for index, item in enumerate(items)]


def _report(body: bytes, where: str = "") -> Report:
    report = messages.parse_report(body)
    if isinstance(report, Receipt):
        assert report.error
        raise RefusedError(report.error.code, where + report.error.message, report.id)
    return report


def _response(receipts: Sequence[Receipt]) -> Response:
    """If none was accepted, the status says so too."""
    if receipts and all(each.error for each in receipts) and (error := receipts[0].error):
        where = "item 0: " if len(receipts) > 1 else ""
        raise RefusedError.of(
            error.model_copy(update={"message": where + error.message}), receipts[0].id
        )
    return Response(f"[{','.join(map(messages.to_json, receipts))}]", media_type=JSON)
