"""Whether an app should hear of its trip, and what."""

import math
from typing import NamedTuple

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.trips.engine import Engine
from cflat.trips.query import RouteQuery
from cflat.trips.timetable import ROUNDING_S, retimed
from cflat_schemas import Reply, Request
from cflat_services.watcher.whereabouts import trip_ahead, trip_on_new_map
from cflat_services.watches.watch import NOTICEABLE_S, Watch, route_and_watch


class Revision(NamedTuple):
    watch: Watch | None  # None ends it
    update: Reply | None = None


def review_route(engine: Engine, traffic: int, watch: Watch, present_s: float) -> Revision | None:
    """Time what is ahead of a trip anew. Return None if the traffic has made no difference."""
    if not watch.has_route:
        return None
    timetable = retimed(engine, watch.timetable, present_s)
    # Against what the app was told, so that small changes add up
    if abs(timetable.arrive_s - watch.told.arrive_s) >= NOTICEABLE_S:
        return _rerouted(engine, traffic, watch, present_s)
    if np.all(abs(timetable.legs["leave_s"] - watch.timetable.legs["leave_s"]) <= ROUNDING_S):
        return None
    return Revision(watch._replace(timetable=timetable))


def better_way(engine: Engine, traffic: int, watch: Watch, present_s: float) -> Revision | None:
    if watch.has_route and watch.told.traffic == traffic:
        return None  # its route is the answer to this very traffic
    revision = _rerouted(engine, traffic, watch, present_s)
    assert revision.watch
    told = revision.watch.told
    return revision if watch.is_beaten_by(told.arrive_s, told.stops_short) else None


def move_to_new_map(
    engine: Engine, traffic: int, old: Network, watch: Watch, present_s: float
) -> Revision:
    request, query = trip_on_new_map(engine, old, watch, present_s)
    return routed_anew(engine, traffic, old, watch, request, query)


def routed_anew(
    engine: Engine, traffic: int, old: Network, watch: Watch, request: Request, query: RouteQuery
) -> Revision:
    """Route a trip on the engine's network. Its app hears of that only if something differs."""
    reply, moved = route_and_watch(engine, request, query, traffic, watch.told.give_up_s)
    told_s, arrive_s = watch.told.arrive_s, moved.told.arrive_s
    before, after = _node_ids(old, watch), _node_ids(engine.network, moved)
    is_on_time = told_s == arrive_s == math.inf or abs(arrive_s - told_s) < NOTICEABLE_S
    if is_on_time and np.array_equal(before[len(before) - len(after) :], after):
        return Revision(moved._replace(told=moved.told.model_copy(update={"arrive_s": told_s})))
    return Revision(moved, as_update(reply))


def as_update(reply: Reply) -> Reply:
    return reply.model_copy(update={"update": True})


def _rerouted(engine: Engine, traffic: int, watch: Watch, present_s: float) -> Revision:
    told, query = watch.told, trip_ahead(engine, watch, present_s)
    reply, rerouted = route_and_watch(engine, told.request, query, traffic, told.give_up_s)
    return Revision(rerouted, as_update(reply))


def _node_ids(network: Network, watch: Watch) -> Array:
    return network.nodes.id[network.graph.arc_head[watch.timetable.legs["arc"]]]
