"""Replies to the requests for a matrix, for when to leave, and for isochrones."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from cflat.errors import CflatError, InputError, NoRouteError
from cflat.graph.clock import instant_s, now_s
from cflat.metric.network import Network
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.runtime.jit import Array
from cflat.stops.snapping import RoadPoint
from cflat.stops.zone import zone_of_first
from cflat.tables.bad_stops import located, or_error
from cflat.tables.departures import departures_between, drive_window
from cflat.tables.matrix import matrix
from cflat.trips.drive import Planner
from cflat.trips.engine import Engine
from cflat.trips.named import NamedStops
from cflat.trips.query import Place, locator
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
    known,
    point_fields,
    shown_arrival_s,
    waypoint_of,
)
from cflat_services.replies.places import placed, with_places

Question = MatrixRequest | DeparturesRequest | IsochroneRequest
Answer = MatrixReply | DeparturesReply | IsochroneReply


def answer(engine: Engine, request: Question, version: Version) -> Answer:
    """Return the reply, which for a user's mistake is a refusal."""
    (kind, fields_of), named = _KINDS[request.type], NamedStops(engine)
    try:
        fields = {"status": "ok"} | fields_of(engine, request, named)
    except CflatError as error:
        fields = {"status": "error", "error": Problem.of(error)}
    return with_places(kind(id=request.id, version=version, **known(fields)), named)


def matrix_zone(engine: Engine, request: MatrixRequest) -> ZoneInfo:
    """All rows leave at one instant, which is told by the first origin's clock."""
    return _zone_of_first(engine, request.origins)


def _matrix(engine: Engine, request: MatrixRequest, named: NamedStops) -> Fields:
    network = engine.network
    zone = matrix_zone(engine, request)
    departures_s = [_instant_s(zone, each) for each in request.departures or [request.depart_at]]
    origins = destinations = _places_or_errors(network, request.origins, named)
    if request.destinations:
        destinations = _places_or_errors(network, request.destinations, named)
    table = matrix(
        engine,
        origins,
        destinations,
        departures_s,
        _max_wait_s(request),
        avoid_of(request.avoid),
        skip_bad_stops=request.skip_bad_stops,
    )
    bad_stops = [
        {"side": side, "position": position, "error": Problem.of(error)}
        for side, position, error in table.bad_stops
    ]
    return _columns(network, zone, departures_s, table.cells) | {
        "origins": list(map(_point, table.origins)),
        "destinations": list(map(_point, table.destinations)),
        "warnings": table.warnings,
        "bad_stops": bad_stops if request.skip_bad_stops else None,
    }


def _departures(engine: Engine, request: DeparturesRequest, named: NamedStops) -> Fields:
    network = engine.network
    zone = _zone_of_first(engine, [request.origin])
    earliest_s, latest_s = (_instant_s(zone, at) for at in (request.earliest, request.latest))
    departures_s = departures_between(earliest_s, latest_s, request.step_s, MAX_DEPARTURES)
    landmarks = engine.settled_landmarks(None, exact=request.mode == "exact")
    planner = Planner(engine, landmarks, _max_wait_s(request), avoid_of(request.avoid))
    origin, destination = _places(
        network, named, origin=request.origin, destination=request.destination
    )
    window = drive_window(planner, origin, destination, departures_s)
    fields: Fields = _columns(network, zone, departures_s, window.cells) | {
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
    arrive_s = shown_arrival_s(departures_s[best], duration_s)
    fields["best"] = {
        "depart_at": fields["departures"][best],
        "arrive_at": network.local(arrive_s, window.destination.stop.node),
        "duration_s": duration_s,
        "distance_m": fields["distances_m"][best] if network.has_lengths else None,
    }
    return fields


def _isochrones(engine: Engine, request: IsochroneRequest, named: NamedStops) -> Fields:
    from cflat.tables.isochrones import isochrones  # shapely and scipy are slow to import

    (origin,) = _places(engine.network, named, origin=request.origin)
    zone = zone_of_first(engine.network, [origin])
    depart_s = _instant_s(zone, request.depart_at)
    areas = isochrones(
        engine, origin, depart_s, request.durations_s, _max_wait_s(request), avoid_of(request.avoid)
    )
    return {
        "depart_at": datetime.fromtimestamp(depart_s, zone),
        "isochrones": areas.geojson,
        "origin": _point(areas.origin.point),
        "warnings": areas.warnings,
    }


_KINDS: dict[str, tuple[type[Answer], Any]] = {
    "matrix": (MatrixReply, _matrix),
    "departures": (DeparturesReply, _departures),
    "isochrone": (IsochroneReply, _isochrones),
}


def _places_or_errors(
    network: Network, stops: Sequence[Stop], named: NamedStops
) -> list[Place | InputError]:
    return located(
        network, [or_error(lambda each: waypoint_of(placed(each, named)), s) for s in stops]
    )


def _places(network: Network, named: NamedStops, **stops: Stop) -> list[Place]:
    waypoints = [waypoint_of(placed(stop, named, field)) for field, stop in stops.items()]
    return list(map(locator(network, waypoints), waypoints))


def _zone_of_first(engine: Engine, stops: Sequence[Stop]) -> ZoneInfo:
    network, named = engine.network, NamedStops(engine)
    if network.node_zone is None:
        return network.zone
    return zone_of_first(network, (_places_or_errors(network, [s], named)[0] for s in stops))


def _instant_s(zone: ZoneInfo, moment: datetime | None) -> float:
    return instant_s(moment, zone) if moment else now_s()


def _max_wait_s(request: TableRequest) -> float:
    return DEFAULT_MAX_WAIT_S if request.max_wait_s is None else request.max_wait_s


def _columns(
    network: Network, zone: ZoneInfo, departures_s: Sequence[float], cells: Array
) -> Fields:
    return {
        "departures": [datetime.fromtimestamp(each, zone) for each in departures_s],
        "durations_s": _listed(cells["duration_s"], 3),
        "distances_m": _listed(cells["distance_m"], 1) if network.has_lengths else None,
    }


def _listed(numbers: Array, decimals: int) -> Any:
    rounded = numbers.round(decimals).astype(object)
    rounded[numbers == np.inf] = None
    return rounded.tolist()


def _point(point: RoadPoint | None) -> Fields | None:
    return point_fields(point) if point else None
