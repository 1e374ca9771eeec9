"""A watched vehicle that says where it is stays on its motorway or in its tunnel.

Without a heading, such a position would be taken for a stop on an ordinary road nearby.
"""

import numpy as np

from cflat.graph.stopping import NO_STOPPING
from cflat.incidents.matching.nearby import Plane, foot
from cflat.stops.heading import HEADING_DETOUR_M
from cflat.stops.kerb import heading_deg
from cflat.trips.engine import Engine
from cflat_schemas import Position, Request
from cflat_services.watches.registry import Registry
from cflat_services.watches.watch import Key, Watch


def with_heading_of_route(engine: Engine, request: Request, trips: Registry, key: Key) -> Request:
    """Redis is asked only where the nearest road is one of those."""
    network, origin = engine.network, request.origin
    if not (isinstance(origin, Position) and origin.heading_deg is None and network.ways):
        return request
    hit = network.finder.nearest(origin.lat, origin.lon, HEADING_DETOUR_M)
    if not (hit.stopping & NO_STOPPING and (known := trips.read([key])[key])):
        return request
    try:
        told, timetable = Watch.from_bytes(known.record)
    except (ValueError, TypeError):  # the watcher reports it, and this message replaces it
        return request
    if not told.is_on(engine.snapshot) or not len(arcs := timetable.legs["arc"]):
        return request

    graph, nodes = network.graph, network.nodes
    ends = np.stack([graph.arc_tail[arcs], graph.arc_head[arcs]])
    away_m = foot(0j, *Plane(origin.lat, origin.lon).project(nodes.lat[ends], nodes.lon[ends]))[1]
    arc = arcs[away_m.argmin()]
    if away_m.min() > HEADING_DETOUR_M or not network.arc_stopping[arc] & NO_STOPPING:
        return request
    origin = origin.model_copy(update={"heading_deg": heading_deg(network, arc)})
    return request.model_copy(update={"origin": origin})
