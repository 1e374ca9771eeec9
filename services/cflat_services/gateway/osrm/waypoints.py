"""OSRM's waypoints, and its `nearest`, which gives nothing else."""

from collections.abc import Awaitable, Callable
from typing import Any

from cflat_client.wire import Question
from cflat_schemas import NearestRequest
from cflat_services.gateway.osrm.options import NearestOptions, Options

Json = dict[str, Any]
Ask = Callable[[Question], Awaitable[Json]]  # returns a reply only if its status is ok


def waypoint(point: Json, options: Options) -> Json:
    """Snapping is too quick to need hints, but clients expect to find one."""
    return {
        "location": [point["lon"], point["lat"]],
        "name": point.get("name") or "",
        "distance": point["distance_m"],
        **({"hint": ""} if options.generate_hints else {}),
    }


async def nearest(options: NearestOptions, ask: Ask) -> Json:
    reply = await ask(NearestRequest(position=options.position(0), number=options.number))
    if options.skip_waypoints:
        return {}
    points = reply["points"]
    return {"waypoints": [waypoint(each, options) | {"nodes": each["nodes"]} for each in points]}
