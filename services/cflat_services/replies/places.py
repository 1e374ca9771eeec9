"""Searches, and stops that are given by name.

Names become positions before a request is answered, and the reply is then told what they were taken
for. So whatever lies between, like a watch, knows only nodes and positions.
"""

from typing import TypeVar

import cflat
from cflat.trips.engine import Engine
from cflat.trips.named import NamedStops
from cflat_schemas import (
    NamedStop,
    Node,
    Place,
    Position,
    Reply,
    Request,
    SearchReply,
    SearchRequest,
    Version,
)
from cflat_schemas.tables import TableReply
from cflat_services.replies.fields import known

Answer = TypeVar("Answer", bound=Reply | TableReply)


def search(engine: Engine, request: SearchRequest, version: Version) -> SearchReply:
    near = (request.near.lat, request.near.lon) if request.near else None
    found = engine.snapshot.gazetteer.search(request.text, near, request.limit, request.kind)
    places = list(map(_place, found))
    return SearchReply(id=request.id, status="ok", places=places, version=version, warnings=[])


def placed(
    stop: Node | Position | NamedStop, named: NamedStops, field: str = ""
) -> Node | Position:
    if not isinstance(stop, NamedStop):
        return stop
    return Position(**vars(named.position(cflat.NamedStop(**vars(stop)), field)))


def with_positions(request: Request, named: NamedStops) -> Request:
    if not request.has_names:
        return request
    changes: dict[str, object] = {"origin": placed(request.origin, named, "origin")}
    if request.via:
        changes["via"] = tuple(
            via.model_copy(update={"stop": placed(via.stop, named, f"via.{index}")})
            for index, via in enumerate(request.via)
        )
    changes["destination"] = placed(request.destination, named, "destination")
    return request.model_copy(update=changes)


def with_places(reply: Answer, named: NamedStops) -> Answer:
    if not named.places:
        return reply
    places = {text: _place(place) for text, place in named.places.items()}
    changes = {"places": places, "warnings": [*named.warnings, *reply.warnings]}
    return reply.model_copy(update=changes)  # type: ignore[return-value]


def _place(place: cflat.Place) -> Place:
    return Place(**known(vars(place)))
