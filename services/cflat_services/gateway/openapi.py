"""The OpenAPI document.

Handlers read and write bytes, so FastAPI cannot see their messages. Each names them through
`operation`, and `describe` puts their schemas in.
"""

from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from cflat_services.gateway.refusals import JSON, Failure

_MESSAGE = "x-message"
_messages: list[tuple[Any, JsonSchemaMode]] = []


def operation(
    name: str,
    summary: str,
    reply: Any,
    request: Any = None,
    *,
    media_type: str = JSON,
    refusal: Any = Failure,
    **more: Any,
) -> dict[str, Any]:
    """Return the arguments that document a route. `more` adds to OpenAPI's operation object."""
    refused = _content(refusal, "serialization")
    extra: dict[str, Any] = {
        "responses": {
            "200": {"description": "The answer"} | _content(reply, "serialization", media_type),
            "4XX": {"description": "The request is at fault"} | refused,
            "503": {"description": "Redis or a service is away, or too busy"} | refused,
        }
    }
    if request:
        extra["requestBody"] = {"required": True} | _content(request, "validation")
    return {"operation_id": name, "summary": summary, "openapi_extra": extra | more}


def describe(app: FastAPI) -> dict[str, Any]:
    document = FastAPI.openapi(app)
    schemas, definitions = TypeAdapter.json_schemas(
        [(number, mode, TypeAdapter(kind)) for number, (kind, mode) in enumerate(_messages)],
        ref_template="#/components/schemas/{model}",
    )
    by_number = {number: schema for (number, _), schema in schemas.items()}

    def filled(part: Any) -> Any:
        if not isinstance(part, dict):
            return part
        if _MESSAGE in part:
            return by_number[part[_MESSAGE]]
        # FastAPI supposes that every route answers in JSON, of no known shape.
        return {key: filled(each) for key, each in part.items() if each != {"schema": {}}}

    token = {"type": "http", "scheme": "bearer", "description": "Where the gateway has one"}
    components = {"schemas": definitions["$defs"], "securitySchemes": {"token": token}}
    return document | {"paths": filled(document["paths"]), "components": components}


def _content(kind: Any, mode: JsonSchemaMode, media_type: str = JSON) -> dict[str, Any]:
    if (kind, mode) not in _messages:
        _messages.append((kind, mode))
    return {"content": {media_type: {"schema": {_MESSAGE: _messages.index((kind, mode))}}}}
