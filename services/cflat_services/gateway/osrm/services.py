"""The three services' routes."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError
from pydantic_core import from_json, to_json

from cflat_client.wire import Question
from cflat_services.gateway import limits
from cflat_services.gateway.openapi import operation
from cflat_services.gateway.osrm.errors import OsrmError, OsrmFailure
from cflat_services.gateway.osrm.options import (
    NearestOptions,
    Options,
    RouteOptions,
    TableOptions,
    refusal_of,
)
from cflat_services.gateway.osrm.route import route
from cflat_services.gateway.osrm.table import table
from cflat_services.gateway.osrm.url import departure_in, fields_of
from cflat_services.gateway.osrm.waypoints import Ask, Json, nearest
from cflat_services.gateway.refusals import JSON, RefusedError, read_body
from cflat_services.gateway.relay import Relay


class Service(NamedTuple):
    options: type[Options]
    answer: Callable[[Any, Ask], Awaitable[Json]]


SERVICES = {
    "route": Service(RouteOptions, route),
    "table": Service(TableOptions, table),
    "nearest": Service(NearestOptions, nearest),
}


def osrm_routes(relay: Relay) -> APIRouter:
    router = APIRouter(tags=["OSRM"])
    for name, service in SERVICES.items():
        _add(router, relay, name, service)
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


def _add(router: APIRouter, relay: Relay, name: str, service: Service) -> None:
    async def answer(http: Request) -> Response:
        warnings: list[str] = []

        async def ask(question: Question) -> Json:
            reply = from_json(await relay.ask(question, http.is_disconnected))
            _check(reply, options)
            warnings[:] = reply.get("warnings", [])
            return reply

        try:
            options = service.options.model_validate(await _fields(http))
            response = {"code": "Ok", **await service.answer(options, ask)}
        except ValidationError as error:
            return refusal_of(error).response()
        except RefusedError as error:
            return OsrmError.of(error).response()
        except OsrmError as error:
            return error.response()
        if warnings:
            response["warnings"] = warnings
        return Response(to_json(response), media_type=JSON)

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


async def _fields(http: Request) -> Json:
    if http.method == "GET":
        fields = fields_of(http.path_params["coordinates"], http.scope["query_string"])
    elif http.scope["query_string"]:
        raise OsrmError("InvalidQuery", "with POST, the options belong in the body")
    else:
        try:
            fields = from_json(await read_body(http, limits.MAX_QUESTION_BYTES))
        except ValueError as error:
            raise OsrmError("InvalidQuery", f"Invalid JSON: {error}") from None
        if not isinstance(fields, dict):
            raise OsrmError("InvalidQuery", "the body must be a JSON object")
    return departure_in(http.path_params["profile"]) | fields


def _check(reply: Json, options: Options) -> None:
    if reply["status"] == "ok":
        return
    code, message = reply["error"]["code"], reply["error"]["message"]
    if code == "off_map":
        for index, (lon, lat) in enumerate(options.coordinates):
            if any(f" {lat},{lon} {verb} " in f" {message}" for verb in ("is", "has")):
                # VROOM reads the index from these very words.
                message = f"Could not find a matching segment for coordinate {index}"
                break
    raise OsrmError.of(RefusedError(code, message))
