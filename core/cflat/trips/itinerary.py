"""A whole trip: its stops snapped, and a drive from each to the next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.clock import now_s
from cflat.graph.position import Position
from cflat.metric.in_force import closure_name, quoted_ids
from cflat.metric.network import Network
from cflat.runtime.budget import checkpoint
from cflat.stops.kerb import heading_deg
from cflat.stops.snapping import Snap, Stop, moved, snap_trip, spot
from cflat.trips.arrive_by import deadline_at, latest_drive
from cflat.trips.closures import Rescue, edge_to_return_from
from cflat.trips.drive import NO_RESCUE, Drive, Planner
from cflat.trips.engine import EXACT
from cflat.trips.kept import retraced
from cflat.trips.onward import arrival, drive_on
from cflat.trips.query import Ends, Place, RouteQuery


class Leg(NamedTuple):
    start: Snap
    end: Snap
    drive: Drive


class Itinerary(NamedTuple):
    stops: Sequence[Snap]
    legs: list[Leg]  # up to the one that has no route, if there is one
    alternatives: Sequence[Leg]
    warnings: list[str]
    fault: str  # why there is no route, if there is none


def of_one_drive(query: RouteQuery, ends: Ends, drive: Drive) -> Itinerary:
    leg = _leg(*ends, drive)
    return _itinerary(query, [ends], [leg], "" if drive.is_found else _fault(query, drive, 0))


def plan(planner: Planner, query: RouteQuery, ends: Sequence[Ends]) -> Itinerary:
    """Find the legs of a trip that takes more than one search."""
    if query.alternatives and not query.visits:
        planner.landmarks = EXACT  # or an alternative could be quicker than the route
    if query.is_arrival:
        query = query._replace(instant_s=round(query.instant_s, 3))
        legs, fault = _arriving(planner, query, ends)
    else:
        legs, fault = _departing(planner, query, ends, query.instant_s)
    itinerary = _itinerary(query, ends, legs, fault)
    warnings = itinerary.warnings
    warnings += planner.avoided.warnings if planner.avoided else ()
    if fault:
        return itinerary

    warnings += _avoidance_warnings(planner, legs)
    warnings += _lateness_warnings(query, legs)
    if query.is_arrival:
        warnings += _arrival_warnings(query, legs)
    if query.alternatives and query.visits:
        warnings.append("a trip with stops on the way gets no alternatives")
    elif query.alternatives:
        from cflat.trips.alternatives import alternatives_to  # shapely is slow to import

        start, end, drive = legs[0]
        deadline = deadline_at(planner, query.instant_s) if query.is_arrival else None
        found = alternatives_to(drive, start.stop, end.stop, query.alternatives, planner, deadline)
        return itinerary._replace(alternatives=[Leg(start, end, each) for each in found])
    return itinerary


def lateness_s(query: RouteQuery, legs: Sequence[Leg]) -> list[float]:
    return [query.visit_after(number).late_s(leg.drive.arrive_s) for number, leg in enumerate(legs)]


def _itinerary(query: RouteQuery, ends: Sequence[Ends], legs: list[Leg], fault: str) -> Itinerary:
    stops, warnings = [ends[0][0]], list[str]()
    for number, (start, end) in enumerate(ends):
        stops.append(end if fault else legs[number].end)
        warnings += start.warnings + end.warnings
    if not fault:
        for number, leg in enumerate(legs):
            if leg.drive.rescue is not NO_RESCUE:
                warnings += _closure_warnings(query, leg.drive.rescue, number)
    return Itinerary(stops, legs, (), warnings and list(dict.fromkeys(warnings)), fault)


def snap_legs(network: Network, places: Sequence[Place]) -> list[Ends]:
    """A stop on the way must be a place that one can both reach and leave."""
    if len(places) == 2:
        return [snap_trip(network, *places)]
    ends = []
    for pair in pairwise(places):
        checkpoint()
        ends.append(snap_trip(network, *pair))
    settled: dict[int, Snap] = {}
    places = list(places)
    for number, ((_, reached), (left, _)) in enumerate(pairwise(ends), 1):
        place = places[number]
        if isinstance(place, Position) and spot(network, reached) != spot(network, left):
            settled[number] = max(reached, left, key=lambda s: s.point.distance_m if s.point else 0)
            places[number] = _on_the_spot(network, place, settled[number])
    for leg in {leg for number in settled for leg in (number - 1, number)}:
        start, end = snap_trip(network, places[leg], places[leg + 1])
        ends[leg] = (
            settled.get(leg, start)._replace(stop=start.stop),
            settled.get(leg + 1, end)._replace(stop=end.stop),
        )
    return ends


def _on_the_spot(network: Network, place: Position, snap: Snap) -> Position:
    """A position on the road has no side, so a heading stands in for its approach."""
    (lat, lon), stop = spot(network, snap), snap.stop
    if place.has_side and stop.arc != NO_ARC and stop.back_arc == NO_ARC:
        place = replace(place, heading_deg=heading_deg(network, stop.arc))
    return replace(place, lat=lat, lon=lon)


def _departing(
    planner: Planner, query: RouteQuery, ends: Sequence[Ends], depart_s: float
) -> tuple[list[Leg], str]:
    """Where a closure has stopped it at an edge with no way on, it goes back for another edge."""
    legs: list[Leg] = []
    arrivals = [query.arrived]  # how it has come to each leg's start
    edges: dict[int, Rescue] = {}  # by leg
    while (number := len(legs)) < len(ends):
        (start, end), leave_s, arrived = ends[number], depart_s, arrivals[number]
        if legs:
            before = legs[-1]
            leave_s = query.visits[number - 1].leave_s(before.drive.arrive_s)
            start = before.end if before.drive.rescue.stopped_by else start
        if edge := edges.get(number):
            left, drive = drive_on(planner, arrived, start.stop, Stop(edge.end_node), leave_s)
            if drive.is_found:
                drive = drive._replace(rescue=edge._replace(left=drive.rescue.left))
        else:
            kept = query.kept[number] if query.kept else None
            same = retraced(planner, kept, arrived, leave_s) if kept else None
            left, drive = same or drive_on(planner, arrived, start.stop, end.stop, leave_s)
        may_go_back = not drive.is_found and legs and number - 1 not in edges
        if may_go_back and (other := _other_edge(legs[-1].drive, ends[number - 1][1].stop)):
            edges[number - 1] = other
            del legs[-1], arrivals[-1]
            continue
        legs.append(leg := _leg(start._replace(stop=left), end, drive))
        if not drive.is_found:
            return legs, _fault(query, drive, number)
        arrivals.append(arrival(drive, leg.end.stop) or arrived)
    return legs, ""


def _other_edge(drive: Drive, stop: Stop) -> Rescue | None:
    if not drive.rescue.stopped_by:
        return None
    edge = edge_to_return_from(drive.live, stop, drive.arrive_s)
    return edge if edge and edge.end_node != drive.rescue.end_node else None


def _arriving(planner: Planner, query: RouteQuery, ends: Sequence[Ends]) -> tuple[list[Leg], str]:
    """Work back from the last leg for the departure, and then drive the trip from there."""
    legs, fault = _backward(planner, query, ends, [0.0] * len(ends))
    if fault or not query.visits:
        return legs, fault
    driven, fault = _departing(planner, query, ends, legs[0].drive.depart_s)
    if not fault and planner.network.has_turn_costs and any(lateness_s(query, driven)):
        # Now it is known which way the vehicle faces at each stop, and where it turns round.
        turns_s = [leg.drive.turn_s for leg in driven]
        legs, fault = _backward(planner, query, _as_driven(ends, driven), turns_s)
        if fault:
            return legs, fault
        driven, fault = _departing(planner, query, ends, legs[0].drive.depart_s)
    # Leaving a stop early can mean a wait that is over the limit. Then one has to stay longer.
    if (fault or any(lateness_s(query, driven))) and _can_be_kept(query, legs):
        return legs, ""
    return driven, fault


def _backward(
    planner: Planner, query: RouteQuery, ends: Sequence[Ends], turns_s: Sequence[float]
) -> tuple[list[Leg], str]:
    legs: list[Leg] = []
    for number, (start, end) in reversed(list(enumerate(ends))):
        due_s = query.visits[number].due_s(legs[0].drive.depart_s) if legs else query.instant_s
        drive = latest_drive(planner, start.stop, end.stop, due_s).after_turning(turns_s[number])
        legs.insert(0, _leg(start, end, drive))
        if not drive.is_found:
            return legs[:1], _fault(query, drive, number)
    return legs, ""


def _can_be_kept(query: RouteQuery, legs: Sequence[Leg]) -> bool:
    """Tell whether each stop's window opens soon enough for the leg that leaves it."""
    return all(
        visit.leave_s(visit.earliest_s) <= round(leg.drive.depart_s, 3)
        for visit, leg in zip(query.visits, legs[1:], strict=True)
    )


def _as_driven(ends: Sequence[Ends], legs: Sequence[Leg]) -> list[Ends]:
    """Give the stops on the way the directions in which some legs leave and reach them."""
    directed = []
    for (_, end), leg in zip(ends, legs, strict=True):
        if leg is not legs[-1] and not leg.drive.rescue.stopped_by:
            end = end._replace(stop=arrival(leg.drive, end.stop) or end.stop)
        directed.append((leg.start, end))
    return directed


def _leg(start: Snap, end: Snap, drive: Drive) -> Leg:
    if drive.rescue.stopped_by:
        there = moved(drive.live.network, end, drive.rescue.end_node, "")
        end = there._replace(warnings=end.warnings)
    return Leg(start, end, drive)


def _fault(query: RouteQuery, drive: Drive, leg: int) -> str:
    is_closed = drive.live.traffic.disruptions or drive.rescue.blocked_by
    when = " that is open at that time" if is_closed else ""
    fault = f"there is no route{when} from {query.stop_name(leg)} to {query.stop_name(leg + 1)}"
    if drive.rescue.blocked_by:
        fault += f"; the usual one is closed by {quoted_ids(drive.rescue.blocked_by)}"
    return fault


def _closure_warnings(query: RouteQuery, rescue: Rescue, leg: int) -> Iterator[str]:
    if rescue.left:
        stop = query.stop_name(leg)
        yield f"{stop} lies inside {closure_name(rescue.left)}, and drives out of it"
    if rescue.stopped_by:
        short = "" if math.isnan(rescue.short_m) else f" {rescue.short_m:,.0f} m"
        yield (
            f"{query.stop_name(leg + 1)} lies inside "
            f"{closure_name(rescue.stopped_by)}, so the route ends{short} before it"
        )


def _avoidance_warnings(planner: Planner, legs: Sequence[Leg]) -> Iterator[str]:
    if not (planner.avoided and planner.has_conceded):
        return
    arcs = np.concatenate([leg.drive.path.arcs for leg in legs])
    lengths_m = np.concatenate([leg.drive.path.lengths_m(planner.network) for leg in legs])
    for kind, avoided in planner.avoided.by_kind.items():
        if (length_m := lengths_m[np.isin(arcs, avoided)].sum()) > 0:
            yield f"the route has {length_m:,.0f} m on {kind}, since there is no other way"


def _lateness_warnings(query: RouteQuery, legs: Sequence[Leg]) -> Iterator[str]:
    late_s = lateness_s(query, legs)
    if count := np.count_nonzero(late_s):
        worst = int(np.argmax(late_s))
        where = f"{count:,} stops, and most at " if count > 1 else ""
        by_s = math.ceil(late_s[worst])
        yield f"it is late at {where}{query.stop_name(worst + 1)}, by {by_s:,} s"


def _arrival_warnings(query: RouteQuery, legs: Sequence[Leg]) -> Iterator[str]:
    by_s = query.instant_s
    if (early_s := by_s - legs[-1].drive.arrive_s) >= 1:
        yield f"it arrives {early_s:,.0f} s early, since any later departure is late"
    for number, (visit, (before, after)) in enumerate(
        zip(query.visits, pairwise(legs), strict=True), 1
    ):
        if (more_s := after.drive.depart_s - visit.leave_s(before.drive.arrive_s)) >= 1:
            stop = query.stop_name(number)
            yield f"it stays {more_s:,.0f} s longer at {stop}, or it would be late"
    if legs[0].drive.depart_s < now_s() <= by_s:
        yield "the latest departure has passed"
