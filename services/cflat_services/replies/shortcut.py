"""Writes the replies to the usual requests straight from the kernel's rows.

To build a query and a route for each would cost a worker a tenth of its rate, and a single request
more. This reads `mode`, and an `include` of nodes or geometry. A request that sets any other
option, even one that is yet to be added, is left to `routes`. So is one that has no route or waits,
and a batch with a mistake. The replies are those of `routes`, byte for byte.
"""

import math
from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from cflat.errors import CflatError
from cflat.graph.clock import instant_s, now_s
from cflat.metric.in_force import ids_of
from cflat.metric.network import Network
from cflat.runtime.jit import Row
from cflat.stops.snapping import Snap, Stop, snap_trip
from cflat.stops.zone import zone_of
from cflat.trips.engine import EXACT, Engine, Stops
from cflat.trips.line import coordinates
from cflat.trips.path import Path
from cflat.trips.query import Ends, locator
from cflat_schemas import LineString, NamedStop, Node, Position, Request, Version
from cflat_services.replies.fields import Fields, point_fields, shown_arrival_s, waypoint_of
from cflat_services.replies.routes import MAX_SEGMENTS

# The vehicle is read by the caller.
_READ = {"id", "origin", "destination", "depart_at", "mode", "include", "vehicle"}
_PARTS = {"nodes", "geometry"}
_DEFAULTS = {name: field.default for name, field in Request.model_fields.items()}


def usual_replies(
    engine: Engine, requests: dict[int, Request], version: Version
) -> Iterator[tuple[int, Fields]]:
    network, zone, present_s = engine.network, engine.network.zone, now_s()
    usual = {place: each for place, each in requests.items() if _is_usual(network, each)}
    if not usual:
        return
    has_zones, end_zone = network.node_zone is not None, zone
    try:
        departures_s = [
            instant_s(at, _origin_zone(network, each) if has_zones else zone)
            if (at := each.depart_at)
            else present_s
            for each in usual.values()
        ]
        stops, snaps = _stops(
            network, [stop for each in usual.values() for stop in (each.origin, each.destination)]
        )
    except CflatError:
        return
    questions = engine.questions(stops[::2], stops[1::2], np.array(departures_s))
    questions["keep_path"] = [bool(each.include) for each in usual.values()]
    if exact_rows := [row for row, each in enumerate(usual.values()) if each.mode == "exact"]:
        questions["landmarks"][exact_rows] = EXACT
    answers = engine.answer(questions)
    speeds, versions, rows = engine.snapshot.vehicle.speeds, vars(version), answers.rows.tolist()
    local, has_lengths, eta = datetime.fromtimestamp, network.has_lengths, engine.eta
    for row, (place, request) in enumerate(usual.items()):
        duration_s, distance_m, wait_s, start_share, end_share, arcs, met, exact, _ = rows[row]
        if wait_s or duration_s == math.inf or arcs > MAX_SEGMENTS:
            continue
        depart_s = departures_s[row]
        if has_zones:
            zone = network.zone_at(questions[row]["origin"]["node"])
            end_zone = network.zone_at(questions[row]["destination"]["node"])
        fields: Fields = {
            "id": request.id,
            "status": "ok",
            "depart_at": local(depart_s, zone),
            "arrive_at": local(shown_arrival_s(depart_s, duration_s), end_zone),
            "duration_s": round(duration_s, 3),
            "distance_m": round(distance_m, 1) if has_lengths else None,
            "wait_s": wait_s,
        }
        if eta:
            p10_s, p50_s, p90_s = eta(duration_s, wait_s, fields["depart_at"].hour)
            fields["eta"] = {"p10_s": p10_s, "p50_s": p50_s, "p90_s": p90_s}
        if "nodes" in request.include:
            fields["nodes"] = network.nodes.id[answers.nodes(row)].tolist()
        if "geometry" in request.include:
            ends = snaps[row] if snaps else _at_nodes(questions[row])
            lat, lon = coordinates(network, Path(answers.arcs(row), start_share, end_share), *ends)
            line = list(zip(lon, lat, strict=True))
            fields["geometry"] = LineString.model_construct(type="LineString", coordinates=line)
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
        fields["disruptions"] = ids_of(answers.disruptions(row)) if met else ()
        fields["warnings"] = warnings
        yield place, fields


def _origin_zone(network: Network, request: Request) -> ZoneInfo:
    return zone_of(network, waypoint_of(request.origin))


def _stops(network: Network, given: list[Node | Position | NamedStop]) -> tuple[Stops, list[Ends]]:
    """Take each origin and then its destination. Public nodes alone need no snapping."""
    ids = [stop.node for stop in given if type(stop) is Node]
    if len(ids) == len(given) and not network.node_privacy[nodes := network.require(ids)].any():
        return nodes, []
    waypoints = list(map(waypoint_of, given))
    places = map(locator(network, waypoints), waypoints)
    snaps = [snap_trip(network, *ends) for ends in zip(places, places, strict=True)]
    return [snap.stop for ends in snaps for snap in ends], snaps


def _at_nodes(question: Row) -> Ends:
    return Snap(Stop(question["origin"]["node"])), Snap(Stop(question["destination"]["node"]))


def _is_usual(network: Network, request: Request) -> bool:
    if request.has_names:
        return False
    if request.include and not (network.has_coordinates and _PARTS.issuperset(request.include)):
        return False
    given = request.model_fields_set
    return given <= _READ or all(
        getattr(request, name) == _DEFAULTS[name] for name in given - _READ
    )
