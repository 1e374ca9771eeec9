"""Routes what is left of a watched trip, for a worker's first reply and the watcher's updates."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cflat.graph.clock import instant_s, now_s
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry, entries_among
from cflat.stops.snapping import Stop
from cflat.stops.zone import zone_of
from cflat.trips.avoid import sized
from cflat.trips.drive import Drive
from cflat.trips.engine import Engine
from cflat.trips.itinerary import Leg
from cflat.trips.kept import Searched
from cflat.trips.onward import arrival
from cflat.trips.path import timed
from cflat.trips.query import RouteQuery
from cflat.trips.routing import Outcome, find_route
from cflat.trips.timetable import PASSAGE, Timetable, hindering_arcs
from cflat.trips.visits import Visit
from cflat_schemas import Node, Request
from cflat_services.replies.fields import size_of, waypoint_of
from cflat_services.replies.routes import MAX_SEGMENTS, in_best_order, query_of
from cflat_services.watches.watch import (
    CLEAR,
    LONGEST_WATCH_S,
    NO_ROUTE,
    UNSURVEYED,
    Flaws,
    Known,
    Told,
    ToldLeg,
    Watch,
)

MAX_KNOWN = 20  # per leg
MAX_DESCRIPTION = 256  # characters


class Plan(NamedTuple):
    engine: Engine  # for the vehicle's size
    query: RouteQuery
    outcome: Outcome
    watch: Watch


def first_plan(
    engine: Engine, traffic: int, request: Request, present_s: float, *, is_under_way: bool = False
) -> Plan:
    """From here on, the stops stay in the order that this gives them."""
    engine = sized(engine, size_of(request.size))
    query = query_of(request, engine.network, present_s)
    if request.depart_at and not request.depart_at.tzinfo:  # later origins may have other clocks
        zone = zone_of(engine.network, query.waypoints[0])
        request = request.model_copy(update={"depart_at": request.depart_at.replace(tzinfo=zone)})
    if is_under_way:
        query = query._replace(is_arrival=False, instant_s=present_s)
    query = in_best_order(engine, request, query)
    is_over = query.instant_s < present_s
    query, outcome, leaves_latest = _routed(
        engine, query, -math.inf if is_over else present_s, query.instant_s
    )
    order = range(len(request.via)) if query.order is None else query.order
    visits = [*query.visits, _last_visit(engine, request)]
    legs, timetables = _legs(query, outcome, [*order, len(order)], visits, traffic, ())
    depart_s = outcome.legs[0].drive.depart_s
    told = Told(
        request=request.in_order(order) if request.reorder else request,
        network=engine.snapshot.network_info,
        legs=legs,
        depart_s=depart_s,
        give_up_s=depart_s + LONGEST_WATCH_S,
        is_reordered=request.reorder,
        leaves_latest=leaves_latest,
    )
    return Plan(engine, query, outcome, Watch(told, timetables, (UNSURVEYED,) * len(legs)))


def next_plan(
    engine: Engine,
    traffic: int,
    before: Watch,
    request: Request,
    query: RouteQuery,
    present_s: float,
) -> Plan:
    """The request and the query have the last of the stops that the watch had."""
    engine, earlier = (
        sized(engine, size_of(request.size)),
        before.told.legs[-len(request.via) - 1 :],
    )
    indexes = [leg.stop_index for leg in earlier]
    query = query._replace(order=indexes[:-1])
    query, outcome, leaves_latest = _routed(engine, query, present_s, before.departs_s(0))
    visits = [*query.visits, _last_visit(engine, request)]
    legs, timetables = _legs(query, outcome, indexes, visits, traffic, earlier)
    changes = {
        "request": request,
        "network": engine.snapshot.network_info,
        "legs": legs,
        "depart_s": outcome.legs[0].drive.depart_s,
        "leaves_latest": leaves_latest,
    }
    obstacles = tuple(
        CLEAR if new.searched and new.searched is old.searched else UNSURVEYED
        for old, new in zip(earlier, legs, strict=True)
    )
    watch = Watch(before.told.model_copy(update=changes), timetables, obstacles, before.trail)
    return Plan(engine, query, outcome, watch)


def known_of(entries: Iterable[Entry], *others: Iterable[Known]) -> tuple[Known, ...]:
    """Of several with one name, the last counts."""
    listed = [*map(_known, entries), *(each for some in others for each in some)]
    return tuple({each[:2]: each for each in listed}.values())[:MAX_KNOWN]


def met_by(drive: Drive) -> list[Entry]:
    """Without a route, those that close the usual one."""
    return drive.disruptions if drive.is_found else entries_among(drive.rescue.blocked_by)


def warm_up(engine: Engine) -> None:
    """Load the kernels that watching needs, before a trip has to wait for them."""
    stop = Node(node=int(engine.network.nodes.id[0]))
    plan = first_plan(engine, 0, Request(origin=stop, destination=stop), now_s())
    (timetable,) = plan.watch.timetables
    hindering_arcs(engine, timetable)
    timed(engine, timetable.path, timetable.depart_s, timetable.max_wait_s)


def _routed(
    engine: Engine, query: RouteQuery, present_s: float, meant_s: float
) -> tuple[RouteQuery, Outcome, bool]:
    """Return the query that counts, its outcome, and whether the departure may yet be moved.

    A vehicle whose latest departure has passed leaves at once. One that has none stays with the
    one that was meant, so that it is known how far it gets.
    """
    outcome = find_route(engine, query, MAX_SEGMENTS)
    if not query.is_arrival or not (outcome.fault or outcome.legs[0].drive.depart_s < present_s):
        return query, outcome, query.is_arrival
    query = query._replace(is_arrival=False, instant_s=present_s)
    if not (outcome.fault or (outcome := find_route(engine, query, MAX_SEGMENTS)).fault):
        return query, outcome, False
    query = query._replace(instant_s=max(meant_s, present_s))
    return query, find_route(engine, query, MAX_SEGMENTS), True


def _last_visit(engine: Engine, request: Request) -> Visit:
    if not request.arrive_by:
        return Visit()
    zone = zone_of(engine.network, waypoint_of(request.destination))
    return Visit(latest_s=round(instant_s(request.arrive_by, zone), 3))


def _legs(
    query: RouteQuery,
    outcome: Outcome,
    indexes: Sequence[int],
    visits: Sequence[Visit],
    traffic: int,
    earlier: Sequence[ToldLeg],
) -> tuple[tuple[ToldLeg, ...], tuple[Timetable, ...]]:
    legs, timetables, arrived = [], [], query.arrived
    for number, stop in enumerate(zip(indexes, visits, outcome.ends, strict=True)):
        if number >= len(outcome.legs):
            legs.append(ToldLeg(*stop, math.inf, NO_ROUTE, None, traffic))
            timetables.append(Timetable(math.inf, query.max_wait_s, 0.0, 1.0, np.empty(0, PASSAGE)))
            continue
        leg, kept = outcome.legs[number], query.kept[number] if query.kept else None
        drive = leg.drive
        if kept and kept.path is drive.path:
            searched, under = kept.searched, earlier[number].traffic
        else:
            searched, under = _searched(leg, arrived), traffic
        known = known_of(met_by(drive))
        legs.append(ToldLeg(*stop, drive.arrive_s, Flaws.of(drive), searched, under, known))
        timetables.append(drive.timetable(query.max_wait_s))
        arrived = arrival(drive, leg.end.stop) or arrived
    return tuple(legs), tuple(timetables)


def _searched(leg: Leg, arrived: Stop | None) -> Searched:
    drive = leg.drive
    figures = drive.depart_s, drive.duration_s, drive.turn_s, drive.distance_m
    return Searched(arrived, leg.start.stop, *figures)


def _known(entry: Entry) -> Known:
    if not isinstance(entry, Matched):
        return Known(entry.source, entry.id, "", "", entry.ends_s)
    description = entry.description[:MAX_DESCRIPTION]
    return Known(entry.source, entry.id, description, entry.fingerprint, entry.ends_s)
