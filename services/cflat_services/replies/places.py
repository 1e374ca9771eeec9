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
    Place,
    Position,
    Reply,
    Request,
    SearchReply,
    SearchRequest,
    Version,
)
from cflat_schemas.tables import TableReply
from cflat_services.replies.fields import given_stop, known

Answer = TypeVar("Answer", bound=Reply | TableReply)


def search(engine: Engine, request: SearchRequest, version: Version) -> SearchReply:
    near = (request.near.lat, request.near.lon) if request.near else None
    found = engine.snapshot.gazetteer.search(request.text, near, request.limit, request.kind)
    places = list(map(_place, found))
    return SearchReply(id=request.id, status="ok", places=places, version=version, warnings=[])


def with_positions(request: Request, named: NamedStops) -> Request:
    if not request.has_names:
        return request
    stops = [request.origin, *(via.stop for via in request.via), request.destination]
    first, *between, last = map(given_stop, stops)
    origin, *placed, destination = (
        Position(**vars(waypoint)) if isinstance(stop, NamedStop) else stop
        for stop, waypoint in zip(stops, named.waypoints(first, between, last), strict=True)
    )
    changes: dict[str, object] = {"origin": origin, "destination": destination}
    if request.via:
        changes["via"] = tuple(
            via.model_copy(update={"stop": stop})
            for via, stop in zip(request.via, placed, strict=True)
        )
    return request.model_copy(update=changes)


def with_places(reply: Answer, named: NamedStops) -> Answer:
    if not named.places:
        return reply
    places = {text: _place(place) for text, place in named.places.items()}
    changes = {"places": places, "warnings": [*named.warnings, *reply.warnings]}
    return reply.model_copy(update=changes)  # type: ignore[return-value]


def _place(place: cflat.Place) -> Place:
    return Place(**known(vars(place)))
