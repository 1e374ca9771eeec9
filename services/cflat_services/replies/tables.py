"""Replies to the requests for a matrix, for when to leave, and for isochrones."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from cflat.errors import CflatError, NoRouteError
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.stops.snapping import RoadPoint
from cflat.tables.bad_stops import or_error
from cflat.tables.questions import Stops, ask_departures, ask_isochrones, ask_matrix
from cflat.trips.engine import Engine
from cflat.trips.named import NamedStops
from cflat_schemas import (
    DeparturesReply,
    DeparturesRequest,
    IsochroneReply,
    IsochroneRequest,
    MatrixReply,
    MatrixRequest,
    Problem,
    Version,
)
from cflat_schemas.routes import Stop
from cflat_schemas.tables import MAX_DEPARTURES, TableRequest
from cflat_services.replies.fields import (
    Fields,
    avoid_of,
    given_stop,
    known,
    point_fields,
    shown_arrival_s,
)
from cflat_services.replies.places import with_places

Question = MatrixRequest | DeparturesRequest | IsochroneRequest
Answer = MatrixReply | DeparturesReply | IsochroneReply


def answer(engine: Engine, request: Question, version: Version) -> Answer:
    """Return the reply, which for a user's mistake is a refusal."""
    (kind, fields_of), named = _KINDS[request.type], NamedStops(engine)
    try:
        fields = {"status": "ok"} | fields_of(named, request)
    except CflatError as error:
        fields = {"status": "error", "error": Problem.of(error)}
    return with_places(kind(id=request.id, version=version, **known(fields)), named)


def given_stops(stops: Sequence[Stop]) -> Stops:
    return [or_error(given_stop, each) for each in stops]


def _matrix(named: NamedStops, request: MatrixRequest) -> Fields:
    departures, table = ask_matrix(
        named,
        given_stops(request.origins),
        given_stops(request.destinations) if request.destinations else None,
        request.departures or [request.depart_at],
        skip_bad_stops=request.skip_bad_stops,
        **_options(request),
    )
    bad_stops = [
        {"side": side, "position": position, "error": Problem.of(error)}
        for side, position, error in table.bad_stops
    ]
    return _columns(named.engine.network, departures, table.cells) | {
        "origins": list(map(_point, table.origins)),
        "destinations": list(map(_point, table.destinations)),
        "warnings": table.warnings,
        "bad_stops": bad_stops if request.skip_bad_stops else None,
    }


def _departures(named: NamedStops, request: DeparturesRequest) -> Fields:
    network = named.engine.network
    departures, window = ask_departures(
        named,
        given_stop(request.origin),
        given_stop(request.destination),
        request.earliest,
        request.latest,
        step_s=request.step_s,
        most=MAX_DEPARTURES,
        exact=request.mode == "exact",
        **_options(request),
    )
    fields: Fields = _columns(network, departures, window.cells) | {
        "origin": _point(window.origin.point),
        "destination": _point(window.destination.point),
        "warnings": window.warnings,
    }
    if (best := window.best) is None:
        fault = "there is no route from the origin to the destination at any of the departures"
        return fields | {
            "status": "no_route",
            "error": Problem(code=NoRouteError.code, message=fault),
        }
    duration_s = fields["durations_s"][best]
    arrive_s = shown_arrival_s(departures[best].timestamp(), duration_s)
    fields["best"] = {
        "depart_at": departures[best],
        "arrive_at": network.local(arrive_s, window.destination.stop.node),
        "duration_s": duration_s,
        "distance_m": fields["distances_m"][best] if network.has_lengths else None,
    }
    return fields


def _isochrones(named: NamedStops, request: IsochroneRequest) -> Fields:
    origin, durations_s = given_stop(request.origin), request.durations_s
    departure, areas = ask_isochrones(
        named, origin, durations_s, request.depart_at, **_options(request)
    )
    return {
        "depart_at": departure,
        "isochrones": areas.geojson,
        "origin": _point(areas.origin.point),
        "warnings": areas.warnings,
    }


_KINDS: dict[str, tuple[type[Answer], Any]] = {
    "matrix": (MatrixReply, _matrix),
    "departures": (DeparturesReply, _departures),
    "isochrone": (IsochroneReply, _isochrones),
}


def _options(request: TableRequest) -> dict[str, Any]:
    return known({"max_wait_s": request.max_wait_s}) | {"avoid": avoid_of(request.avoid)}


def _columns(network: Network, departures: list[datetime], cells: Array) -> Fields:
    return {
        "departures": departures,
        "durations_s": _listed(cells["duration_s"], 3),
        "distances_m": _listed(cells["distance_m"], 1) if network.has_lengths else None,
    }


def _listed(numbers: Array, decimals: int) -> Any:
    rounded = numbers.round(decimals).astype(object)
    rounded[numbers == np.inf] = None
    return rounded.tolist()


def _point(point: RoadPoint | None) -> Fields | None:
    return point_fields(point) if point else None
