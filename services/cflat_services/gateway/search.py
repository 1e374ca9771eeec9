"""`GET /v1/search`, which a search box can call at each keystroke."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi import Request as Http
from pydantic_core import to_json

from cflat_schemas import SearchReply, SearchRequest
from cflat_schemas.common import MAX_NAME_LENGTH, PlaceKind
from cflat_schemas.search import MAX_PLACES
from cflat_services.gateway.openapi import operation
from cflat_services.gateway.questions import SUMMARIES, parsed, response_of
from cflat_services.gateway.refusals import RefusedError
from cflat_services.gateway.relay import Relay

_ABOUT = {name: field.description for name, field in SearchRequest.model_fields.items()}


def search_routes(relay: Relay) -> APIRouter:
    router = APIRouter(tags=["questions"])

    @router.get("/v1/search", **operation("get_search", SUMMARIES["search"], SearchReply))
    async def search(
        http: Http,
        text: Annotated[str, Query(max_length=MAX_NAME_LENGTH, description=_ABOUT["text"])],
        near: Annotated[str | None, Query(description=f"LAT,LON. {_ABOUT['near']}")] = None,
        kind: Annotated[PlaceKind | None, Query(description=_ABOUT["kind"])] = None,
        limit: Annotated[
            int | None, Query(ge=1, le=MAX_PLACES, description=_ABOUT["limit"])
        ] = None,
    ) -> Response:
        fields = {"text": text, "near": _position(near), "kind": kind, "limit": limit}
        reply = await relay.ask(parsed(SearchRequest, to_json(fields)), http.is_disconnected)
        return response_of(reply, None)

    return router


def _position(text: str | None) -> dict[str, str] | None:
    if not text:
        return None
    lat, comma, lon = text.partition(",")
    if not comma:
        raise RefusedError("bad_request", "near: give LAT,LON")
    return {"lat": lat.strip(), "lon": lon.strip()}
