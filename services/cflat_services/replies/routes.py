"""A `Request` becomes the core's query, and the core's route becomes the fields of a `Reply`."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from cflat.errors import CflatError, NoRouteError
from cflat.graph.clock import now_s
from cflat.metric.network import Network
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.runtime.budget import checkpoint
from cflat.trips.engine import Engine
from cflat.trips.query import RouteQuery, timed_query
from cflat.trips.routes import BETWEEN_NODES, Route, Snapped
from cflat.trips.routing import Outcome, find_routes
from cflat_schemas import Request, Version
from cflat_schemas.routes import Leg
from cflat_services.replies.fields import (
    Fields,
    avoid_of,
    known,
    line_string,
    point_fields,
    shown_arrival_s,
    waypoint_of,
)
from cflat_services.transport.messages import refusal

if TYPE_CHECKING:
    from cflat.trips.steps import Intersection, Step

MAX_SEGMENTS = 500_000  # of a route that is described; each takes some hundred bytes meanwhile


def answer_routes(
    engine: Engine, requests: Sequence[Request], version: Version
) -> Iterator[Fields]:
    """Answer in order. A user's mistake gets a refusal."""
    network, present_s = engine.network, now_s()
    queries: dict[int, RouteQuery] = {}
    errors: dict[int, CflatError] = {}
    for index, request in enumerate(requests):
        try:
            queries[index] = in_best_order(engine, request, query_of(request, network, present_s))
        except CflatError as error:
            errors[index] = error
    results = find_routes(engine, [*queries.values()], MAX_SEGMENTS)
    for index, request in enumerate(requests):
        yield reply_fields(engine, request, errors.get(index) or next(results), version)


def query_of(request: Request, network: Network, present_s: float) -> RouteQuery:
    stops = request.origin, *(via.stop for via in request.via), request.destination
    times = request.via, request.depart_at, request.arrive_by, present_s
    return timed_query(network, list(map(waypoint_of, stops)), *times)._replace(
        alternatives=request.alternatives,
        avoid=avoid_of(request.avoid),
        include=request.include,
        exact=request.mode == "exact",
        landmarks=request.landmarks,
        max_wait_s=DEFAULT_MAX_WAIT_S if request.max_wait_s is None else request.max_wait_s,
    )


def in_best_order(engine: Engine, request: Request, query: RouteQuery) -> RouteQuery:
    """Reorder a request's query, if it asks for that. This is slow."""
    if not request.reorder:
        return query
    from cflat.tours.reorder import reordered  # so that a first route comes sooner

    return reordered(engine, query, request.open_end)


def reply_fields(
    engine: Engine, request: Request, result: Outcome | CflatError, version: Version
) -> Fields:
    """The keys are in `Reply`'s order, so that a worker can send them without building one."""
    if isinstance(result, CflatError):
        return refusal(request.id, result, version=version).model_dump(exclude_unset=True)
    route, fault = result.route, result.fault
    if fault:
        fields = refusal(request.id, NoRouteError(fault)).model_dump(exclude_unset=True)
    else:
        fields = _describe({"id": request.id, "status": "ok"}, route, request)
        if route.order is not None:
            fields["order"] = route.order
        if route.legs:
            fields["legs"] = [_leg(leg, request) for leg in route.legs[:-1]]
            fields["legs"].append(_leg(route.legs[-1], request, arrive_at=fields["arrive_at"]))
        if request.alternatives:
            fields["alternatives"] = [_leg(other, request) for other in route.alternatives]
    if route.snapped is not BETWEEN_NODES and (snapped := _snapped(route.snapped)):
        fields["snapped"] = snapped
    if not fault:
        if (speeds := engine.snapshot.vehicle.speeds) != "given":
            fields["speeds"] = speeds
        fields["method"] = route.method
    fields["version"] = vars(version)
    if route.disruptions or not fault:
        fields["disruptions"] = route.disruptions
    fields["warnings"] = route.warnings
    return fields


def _describe(fields: Fields, route: Route, request: Request, *, is_leg: bool = False) -> Fields:
    """Add what a reply has in common with its legs and its alternatives."""
    depart_s, zone = route.depart_at.timestamp(), route.depart_at.tzinfo
    if request.arrive_by or is_leg:
        arrive_s = round(route.arrive_at.timestamp(), 3)
    else:
        arrive_s = shown_arrival_s(depart_s, route.duration_s, 3 if request.via else 0)
    fields["depart_at"] = datetime.fromtimestamp(round(depart_s, 3 if request.via else 6), zone)
    fields["arrive_at"] = datetime.fromtimestamp(arrive_s, route.arrive_at.tzinfo)
    return _add_drive(fields, route, has_windows=any(v.earliest or v.latest for v in request.via))


def leg_of(route: Route) -> Leg:
    """Describe a route that nobody has asked for by its times."""
    checkpoint()
    return Leg(**_add_drive({"depart_at": route.depart_at, "arrive_at": route.arrive_at}, route))


def _add_drive(fields: Fields, route: Route, *, has_windows: bool = False) -> Fields:
    fields["duration_s"] = round(route.duration_s, 3)
    fields["distance_m"] = route.distance_m and round(route.distance_m, 1)
    fields["wait_s"] = route.wait_s and round(route.wait_s, 3)
    if has_windows:
        fields["early_s"], fields["late_s"] = route.early_s, route.late_s
    if route.eta:
        fields["eta"] = route.eta._asdict()
    if route.nodes:
        fields["nodes"] = route.nodes
    if route.geometry:
        fields["geometry"] = line_string(route.geometry)
    if route.steps:
        fields["summary"] = route.summary
        fields["steps"] = list(map(_step, route.steps))
    if route.annotations:
        fields["annotations"] = vars(route.annotations)
    return fields


def _step(step: "Step | Intersection") -> Fields:
    fields: Fields = known(vars(step)) | {"location": step.location[::-1]}
    if step.lanes:
        fields["lanes"] = list(map(vars, step.lanes))
    if "intersections" in fields:
        fields["intersections"] = list(map(_step, fields["intersections"]))
    return fields


def _leg(route: Route, request: Request, **changes: datetime) -> Leg:
    checkpoint()  # to validate all legs at once would hold the GIL
    fields = _describe({"disruptions": route.disruptions}, route, request, is_leg=bool(request.via))
    return Leg(**fields | changes)


def _snapped(snapped: Snapped) -> Fields:
    fields: Fields = {}
    if snapped.origin:
        fields["origin"] = point_fields(snapped.origin)
    if snapped.destination:
        fields["destination"] = point_fields(snapped.destination)
    if snapped.via and (fields or any(snapped.via)):
        fields["via"] = [point and point_fields(point) for point in snapped.via]
    return fields
