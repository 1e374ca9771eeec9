"""An app says where its vehicle is by sending the request again. The watch knows the rest."""

import numpy as np

from cflat.graph.stopping import NO_STOPPING
from cflat.incidents.matching.nearby import Plane, foot
from cflat.stops.heading import HEADING_DETOUR_M
from cflat.stops.kerb import heading_deg
from cflat.trips.engine import Engine
from cflat_schemas import Position, Request
from cflat_services.watches.records import watch_of
from cflat_services.watches.registry import Registry
from cflat_services.watches.watch import Key, Watch


def has_left(request: Request, trips: Registry, key: Key, present_s: float) -> bool:
    """Tell whether a trip with `arrive_by` is on its way, and so has no departure to choose."""
    if not (request.arrive_by and (watch := _watch(trips, key))):
        return False
    before = watch.told.request
    is_same = (before.arrive_by, before.destination) == (request.arrive_by, request.destination)
    return is_same and not watch.can_move_departure(present_s)


def with_heading_of_route(engine: Engine, request: Request, trips: Registry, key: Key) -> Request:
    """Keep a vehicle on its motorway or in its tunnel. Only there is Redis asked.

    Without a heading, such a position would be taken for a stop on an ordinary road nearby.
    """
    network, origin = engine.network, request.origin
    if not (isinstance(origin, Position) and origin.heading_deg is None and network.ways):
        return request
    hit = network.finder.nearest(origin.lat, origin.lon, HEADING_DETOUR_M)
    if not (hit.stopping & NO_STOPPING and (watch := _watch(trips, key))):
        return request
    if not watch.told.is_on(engine.snapshot) or not len(arcs := watch.arcs):
        return request

    graph, nodes = network.graph, network.nodes
    ends = np.stack([graph.arc_tail[arcs], graph.arc_head[arcs]])
    away_m = foot(0j, *Plane(origin.lat, origin.lon).project(nodes.lat[ends], nodes.lon[ends]))[1]
    arc = arcs[away_m.argmin()]
    if away_m.min() > HEADING_DETOUR_M or not network.arc_stopping[arc] & NO_STOPPING:
        return request
    origin = origin.model_copy(update={"heading_deg": heading_deg(network, arc)})
    return request.model_copy(update={"origin": origin})


def _watch(trips: Registry, key: Key) -> Watch | None:
    known = trips.read([key])[key]
    try:
        return watch_of(known.record) if known else None
    except (ValueError, TypeError):  # the watcher reports it, and this message replaces it
        return None
