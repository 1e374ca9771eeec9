"""`POST /v1/route` and the other questions. A reply passes through without being parsed."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from fastapi import APIRouter, Response
from fastapi import Request as Http
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json, to_json

from cflat_client.wire import KINDS, Question
from cflat_schemas import Request
from cflat_services.gateway import limits
from cflat_services.gateway.offloading import LARGE_REQUEST_BYTES, offloaded_if
from cflat_services.gateway.openapi import operation
from cflat_services.gateway.refusals import JSON, STATUS_OF, RefusedError, read_body
from cflat_services.gateway.relay import Relay
from cflat_services.transport.messages import explained, salvage

Kind = TypeVar("Kind", bound=BaseModel)

SUMMARIES = {
    "route": "Find a route",
    "matrix": "Time every trip between some stops",
    "departures": "Find when to leave",
    "isochrone": "Outline what can be reached in time",
    "nearest": "Find the nearest roads",
    "match": "Find the roads that a GPS trace drove",
    "search": "Find streets, crossings, addresses and places by name",
}
NOT_WATCHED = "no updates will follow; POST /v1/watch sends them"


def question_routes(relay: Relay) -> APIRouter:
    router = APIRouter(tags=["questions"])
    for name, (kind, reply) in KINDS.items():
        about = operation(name, SUMMARIES[name], reply, kind)
        router.post(f"/v1/{name}", **about)(_asking(relay, kind))
    return router


def _asking(relay: Relay, kind: type[Question]) -> Callable[[Http], Awaitable[Response]]:
    async def ask(http: Http) -> Response:
        question: Question = await read_question(kind, http)
        try:
            reply = await relay.ask(question, http.is_disconnected)
        except RefusedError as error:
            error.request_id = question.id
            raise
        if isinstance(question, Request) and question.watch:
            reply = _unwatched(reply)
        return response_of(reply, question.id)

    return ask


async def read_question(kind: type[Kind], http: Http) -> Kind:
    body = await read_body(http, limits.MAX_QUESTION_BYTES)
    return await offloaded_if(len(body) > LARGE_REQUEST_BYTES, parsed, kind, body)


def parsed(kind: type[Kind], body: bytes) -> Kind:
    try:
        return kind.model_validate_json(body)
    except ValidationError as error:
        given = salvage(body).get("id")
        request_id = given if type(given) in (str, int) else None
        raise RefusedError("bad_request", str(explained(error)), request_id) from None


def response_of(reply: bytes, request_id: str | int | None) -> Response:
    return Response(with_id(reply, request_id), status_of(reply), media_type=JSON)


def with_id(reply: bytes, request_id: str | int | None) -> bytes:
    """A reply begins with the number that it travelled under."""
    return b'{"id":%b%b' % (to_json(request_id), reply[reply.index(b",") :])


def status_of(reply: bytes) -> int:
    """That there is no route is an answer like any other."""
    if not reply.startswith(b',"status":"error"', reply.index(b",")):
        return 200
    return STATUS_OF.get(from_json(reply)["error"]["code"], 400)


def _unwatched(reply: bytes) -> bytes:
    fields = from_json(reply)
    warnings = [*fields.get("warnings", []), NOT_WATCHED]
    return to_json(fields | {"watched": False, "warnings": warnings})
