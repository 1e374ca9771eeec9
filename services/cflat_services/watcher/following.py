"""A watched trip whose vehicle has reported its position."""

import numpy as np

from cflat.errors import CflatError
from cflat.incidents.matching.nearby import Plane, foot
from cflat.stops.kerb import heading_deg
from cflat.trips.engine import Engine
from cflat_services.replies.routes import query_of
from cflat_services.transport.positions import Sighting
from cflat_services.watcher.review import Revision, routed_anew
from cflat_services.watches.watch import Watch

ON_ROUTE_M, ON_TIME_S = 25.0, 10.0
ASTRAY_M = 1000.0  # a vehicle that is further from a route is on another trip
FRESH_S = 120.0


def follow_vehicle(
    engine: Engine, traffic: int, watch: Watch, sighting: Sighting, present_s: float
) -> Revision | None:
    """Start the trip again from there. Return None if the position is no news to it."""
    (told, timetable), network, position = watch, engine.network, sighting.position
    seen_s = min(sighting.time_s, present_s)
    # The app may have spoken since, or the trip may not have begun.
    if seen_s < max(timetable.depart_s - 1, present_s - FRESH_S) or not network.has_coordinates:
        return None
    graph, nodes, arcs = network.graph, network.nodes, timetable.legs["arc"]
    ends = np.stack([graph.arc_tail[arcs], graph.arc_head[arcs]])
    if not len(arcs):
        ends = np.full((2, 1), told.start.stop.node)
    start, end = Plane(position.lat, position.lon).project(nodes.lat[ends], nodes.lon[ends])
    share, away_m = foot(0j, start, end)
    if away_m.min() > ASTRAY_M:
        return None

    if position.heading_deg is not None:
        ahead = 1j * np.exp(-1j * np.radians(position.heading_deg))
        away_m[((end - start) * ahead.conjugate()).real <= abs(end - start) / 2] = np.inf
    if len(arcs) and away_m[leg := int(away_m.argmin())] <= ON_ROUTE_M:
        marks = [timetable.start_share, *range(1, len(arcs)), len(arcs) - 1 + timetable.end_share]
        due_s = np.interp(leg + share[leg], marks, np.append(0, timetable.legs["leave_s"]))
        if abs(timetable.depart_s + due_s - seen_s) < ON_TIME_S:
            return None
        # One that stands in a queue has no heading of its own.
        position = position.model_copy(update={"heading_deg": heading_deg(network, arcs[leg])})

    request = told.request.model_copy(update={"origin": position, "depart_at": None})
    try:
        query = query_of(request, network.zone, seen_s)
        return routed_anew(engine, traffic, network, watch, request, query)
    except CflatError:  # one bad position doesn't end a watch
        return None
