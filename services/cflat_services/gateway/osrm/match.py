"""OSRM's `match`. Each part of the trace is a matching, with a leg between each two waypoints."""

from collections import Counter

from cflat_schemas import MatchRequest
from cflat_schemas.matching import MAX_GAP_S
from cflat_services.gateway.osrm.errors import OsrmError
from cflat_services.gateway.osrm.exchange import Exchange, Json
from cflat_services.gateway.osrm.options import MatchOptions
from cflat_services.gateway.osrm.route import route_object
from cflat_services.gateway.osrm.waypoints import waypoint


async def match(options: MatchOptions, exchange: Exchange) -> Json:
    reply = await exchange.ask(await exchange.work(_request, options), options)
    return await exchange.work(_response, options, reply)


def _request(options: MatchOptions) -> MatchRequest:
    indexes = range(len(options.coordinates))
    wanted = {
        "points": True,
        "geometry": options.has_geometry,
        "steps": options.steps,
        "annotations": options.annotations,
    }
    return MatchRequest.model_validate(
        {
            "points": list(map(options.fix, indexes)),
            "gap_s": MAX_GAP_S if options.gaps == "ignore" else None,
            "include": [part for part, is_wanted in wanted.items() if is_wanted],
            "waypoints": options.waypoints or list(indexes),
        }
    )


def _response(options: MatchOptions, reply: Json) -> Json:
    parts, points = reply["parts"], reply["points"]
    if options.waypoints and len(parts) > 1:
        raise OsrmError("NoMatch", "waypoints: the trace breaks into parts; leave them out")
    for index in options.waypoints or ():
        if not points[index]:
            raise OsrmError("NoMatch", f"waypoints: coordinate {index} could not be matched")
    matchings = [
        route_object(part["legs"], options) | {"confidence": part["confidence"]} for part in parts
    ]
    if options.skip_waypoints:
        return {"matchings": matchings}
    return {"matchings": matchings, "tracepoints": _tracepoints(points, options)}


def _tracepoints(points: list[Json | None], options: MatchOptions) -> list[Json | None]:
    ends, counts = set(options.waypoints or range(len(points))), Counter[int]()
    tracepoints: list[Json | None] = [None] * len(points)
    for index, point in enumerate(points):
        if point:
            tracepoints[index] = waypoint(point, options) | {
                "matchings_index": point["part"],
                "waypoint_index": counts[point["part"]] if index in ends else None,
                "alternatives_count": point["alternatives"],
            }
            counts[point["part"]] += index in ends
    return tracepoints
