"""Writes the usual replies to requests without options straight from the kernel's rows.

To build a query and a route for each would cost a worker a tenth of its rate. This reads no option,
so a request that sets any, even one that is yet to be added, is left to `routes`. So is one that
has no route or waits, and a batch with a mistake. The replies are those of `routes`, byte for byte.
"""

import math
from datetime import datetime

import numpy as np

from cflat.errors import CflatError
from cflat.graph.clock import instant_s, now_s
from cflat.metric.in_force import ids_of
from cflat.metric.network import Network
from cflat.stops.snapping import snap_trip
from cflat.trips.engine import Engine, Stops
from cflat.trips.query import Ends, locator
from cflat_schemas import Node, Position, Request, Version
from cflat_services.replies.fields import Fields, point_fields, shown_arrival_s, waypoint_of

_READ = {"id", "origin", "destination", "depart_at", "vehicle"}  # the last by the caller
_COLUMNS = "duration_s", "distance_m", "wait_s", "met_count", "exact"
_DEFAULTS = {name: field.default for name, field in Request.model_fields.items()}


def usual_replies(
    engine: Engine, requests: dict[int, Request], version: Version
) -> dict[int, Fields]:
    network, zone, present_s = engine.network, engine.network.zone, now_s()
    bare = {place: each for place, each in requests.items() if _has_no_options(each)}
    if not bare:
        return {}
    try:
        departures_s = [
            instant_s(each.depart_at, zone) if each.depart_at else present_s
            for each in bare.values()
        ]
        stops, snaps = _stops(
            network, [stop for each in bare.values() for stop in (each.origin, each.destination)]
        )
    except CflatError:
        return {}
    answers = engine.answer(engine.questions(stops[::2], stops[1::2], np.array(departures_s)))
    rows = zip(departures_s, *(answers.rows[name].tolist() for name in _COLUMNS), strict=True)
    speeds, versions, replies = engine.snapshot.vehicle.speeds, vars(version), {}
    local, has_lengths, eta = datetime.fromtimestamp, network.has_lengths, engine.eta
    for row, (place, request) in enumerate(bare.items()):
        depart_s, duration_s, distance_m, wait_s, met_count, exact = next(rows)
        if wait_s or duration_s == math.inf:
            continue
        replies[place] = fields = {
            "id": request.id,
            "status": "ok",
            "depart_at": local(depart_s, zone),
            "arrive_at": local(shown_arrival_s(depart_s, duration_s), zone),
            "duration_s": round(duration_s, 3),
            "distance_m": round(distance_m, 1) if has_lengths else None,
            "wait_s": wait_s,
        }
        if eta:
            p10_s, p50_s, p90_s = eta(duration_s, wait_s, fields["depart_at"].hour)
            fields["eta"] = {"p10_s": p10_s, "p50_s": p50_s, "p90_s": p90_s}
        warnings: tuple[str, ...] = engine.warnings
        if snaps:
            start, end = snaps[row]
            if start.point or end.point:
                points = ("origin", start.point), ("destination", end.point)
                fields["snapped"] = {role: point_fields(point) for role, point in points if point}
            warnings = *dict.fromkeys(start.warnings + end.warnings), *warnings
        if speeds != "given":
            fields["speeds"] = speeds
        fields["method"] = "exact" if exact else "cfca"
        fields["version"] = versions
        fields["disruptions"] = ids_of(answers.disruptions(row)) if met_count else ()
        fields["warnings"] = warnings
    return replies


def _stops(network: Network, given: list[Node | Position]) -> tuple[Stops, list[Ends]]:
    """Take each origin and then its destination. Public nodes alone need no snapping."""
    ids = [stop.node for stop in given if type(stop) is Node]
    if len(ids) == len(given) and not network.node_privacy[nodes := network.require(ids)].any():
        return nodes, []
    waypoints = list(map(waypoint_of, given))
    places = map(locator(network, waypoints), waypoints)
    snaps = [snap_trip(network, *ends) for ends in zip(places, places, strict=True)]
    return [snap.stop for ends in snaps for snap in ends], snaps


def _has_no_options(request: Request) -> bool:
    given = request.model_fields_set
    return given <= _READ or all(
        getattr(request, name) == _DEFAULTS[name] for name in given - _READ
    )
