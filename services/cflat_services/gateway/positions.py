"""`POST /v1/positions`."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Response
from fastapi import Request as Http
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from cflat.graph.clock import now_s
from cflat_client.wire import queue_positions
from cflat_schemas import VehiclePosition
from cflat_schemas.positions import MAX_POSITIONS, UNTIMELY, PositionsReceipt, is_timely
from cflat_services.gateway.guard import GUARDED, Guard
from cflat_services.gateway.openapi import operation
from cflat_services.gateway.refusals import JSON, RefusedError, read_body
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus
from cflat_services.transport.positions import MAX_POSITIONS_BYTES, parse_positions

Positions = VehiclePosition | Annotated[list[VehiclePosition], Field(max_length=MAX_POSITIONS)]
NO_TRACKER = "no tracker is running; start one with `cflat serve` or `cflat tracker`"


def position_routes(guard: Guard, bus: Bus) -> APIRouter:
    router, summary = APIRouter(tags=["traffic"]), "Say where vehicles of the fleet are"
    about = operation("positions", summary, PositionsReceipt, Positions, **GUARDED)

    @router.post("/v1/positions", **about)
    async def positions(http: Http) -> Response:
        """They become live speeds, and move the vehicles' watched trips."""
        guard.admit(http, "sending positions")
        receipt = await run_in_threadpool(_queue, bus, await read_body(http, MAX_POSITIONS_BYTES))
        return Response(receipt.model_dump_json(), media_type=JSON)

    return router


def _queue(bus: Bus, body: bytes) -> PositionsReceipt:
    """One that is malformed keeps all from being sent."""
    positions, faults = parse_positions(body)
    if faults:
        raise RefusedError("bad_request", str(faults[0]))
    if not processes(bus, "tracker"):
        raise RefusedError("unavailable", NO_TRACKER)
    queue_positions(bus.redis.pipeline(transaction=False), bus.keys, positions).execute()
    present_s = now_s()
    times_s = (
        each.at.timestamp() if isinstance(each.at, datetime) else each.at
        for each in positions
        if not isinstance(each.at, datetime) or each.at.tzinfo  # only the tracker knows the zone
    )
    count = sum(not is_timely(present_s - each) for each in times_s)
    warnings = [f"{count:,} will be left out, as they are {UNTIMELY}"] if count else []
    return PositionsReceipt(queued=len(positions), warnings=warnings)
