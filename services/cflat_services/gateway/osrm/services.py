"""The services' routes."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError
from pydantic_core import to_json

from cflat_services.gateway.openapi import operation
from cflat_services.gateway.osrm.errors import OsrmError, OsrmFailure
from cflat_services.gateway.osrm.exchange import Exchange, Json
from cflat_services.gateway.osrm.match import match
from cflat_services.gateway.osrm.options import (
    MatchOptions,
    NearestOptions,
    Options,
    RouteOptions,
    TableOptions,
    TripOptions,
    refusal_of,
)
from cflat_services.gateway.osrm.profiles import Profiles
from cflat_services.gateway.osrm.route import route
from cflat_services.gateway.osrm.table import table
from cflat_services.gateway.osrm.trip import trip
from cflat_services.gateway.osrm.waypoints import nearest
from cflat_services.gateway.refusals import JSON, RefusedError
from cflat_services.gateway.relay import Relay


class OsrmService(NamedTuple):
    options: type[Options]
    answer: Callable[[Any, Exchange], Awaitable[Json]]


SERVICES = {
    "route": OsrmService(RouteOptions, route),
    "table": OsrmService(TableOptions, table),
    "nearest": OsrmService(NearestOptions, nearest),
    "match": OsrmService(MatchOptions, match),
    "trip": OsrmService(TripOptions, trip),
}


def osrm_routes(relay: Relay) -> APIRouter:
    router, profiles = APIRouter(tags=["OSRM"]), Profiles()
    for name, service in SERVICES.items():
        _add(router, relay, profiles, name, service)
    return router


def refusal_at(path: str) -> OsrmError | None:
    """Explain a path that has no route, if it is meant for OSRM."""
    name, version, *_ = *path[1:].split("/"), ""
    if name in SERVICES and version != "v1":
        return OsrmError("InvalidVersion", "the only version is v1")
    if name in SERVICES:
        return OsrmError("InvalidUrl", f"write it like /{name}/v1/driving/LON,LAT")
    if version == "v1":
        return OsrmError("InvalidService", f"{name[:60]}: the services are {', '.join(SERVICES)}")
    return None


def _add(
    router: APIRouter, relay: Relay, profiles: Profiles, name: str, service: OsrmService
) -> None:
    async def answer(http: Request) -> Response:
        exchange = Exchange(relay, profiles, http)
        try:
            options = await exchange.options(service.options)
            response = {"code": "Ok", **await service.answer(options, exchange)}
        except ValidationError as error:
            return refusal_of(error).response()
        except RefusedError as error:
            return OsrmError.of(error).response()
        except OsrmError as error:
            return error.response()
        if exchange.warnings:
            response["warnings"] = exchange.warnings
        return Response(await exchange.work(to_json, response), media_type=JSON)

    def documented(way: str, request: Any, parameters: list[Json]) -> Json:
        summary = f"OSRM's {name}, {way}"
        return operation(
            f"osrm_{name}{'_json' * bool(request)}",
            summary,
            Json,
            request,
            refusal=OsrmFailure,
            parameters=parameters,
        )

    path, profile = f"/{name}/v1/{{profile}}", _parameter("profile", "path", example="driving")
    own = [each for each in service.options.model_fields if each not in ("coordinates", "format")]
    in_url = [profile, _parameter("coordinates", "path"), *(_parameter(o, "query") for o in own)]
    router.get(path + "/{coordinates}", **documented("by URL", None, in_url))(answer)
    router.post(path, **documented("in JSON", service.options, [profile]))(answer)


def _parameter(name: str, place: str, **more: str) -> Json:
    schema = {"type": "string"} | ({"minLength": 1} if place == "path" else {})
    return {"name": name, "in": place, "required": place == "path", "schema": schema, **more}
