"""Where a trip starts and ends: at a node, or at the point on a road to which a position snaps."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from cflat.errors import InputError, OffMapError
from cflat.graph.adjacency import NO_ARC
from cflat.graph.position import DEFAULT_RADIUS_M, Position
from cflat.graph.spatial import ANY_PART, BARRED, INBOUND, MAINLAND, OUTBOUND, Hit
from cflat.graph.stopping import NO_STOPPING, PRIVATE_WAY_IN, PRIVATE_WAY_OUT, TUNNEL
from cflat.graph.turn_graph import NO_VERTEX
from cflat.metric.network import Network
from cflat.runtime.budget import checkpoint
from cflat.stops.distances import AT_NODE_M, FAR_SNAP_M, apart_m, distance_text
from cflat.stops.heading import no_road_that_way, with_heading
from cflat.stops.kerb import with_side
from cflat.stops.ordinary import ordinary_road

NOTICEABLE_M = 1.0
FAR_MOVE_M = 50  # from a tunnel or a motorway, which is worth a warning
DECIMALS = 7  # of a snapped point's degrees: a centimetre

_PRIVATE_WAY = {INBOUND: PRIVATE_WAY_OUT, OUTBOUND: PRIVATE_WAY_IN}
_IS_PRIVATE = "is on or behind a private road, so that part of the trip is private"
_PER_DEGREE = 10.0**DECIMALS
_make = tuple.__new__  # a named tuple from all its fields, in a third of its constructor's time


class RoadPoint(NamedTuple):
    """The point on a road to which a position has snapped."""

    lat: float
    lon: float
    distance_m: float  # from the position
    name: str | None
    osm_way: int | None


class Stop(NamedTuple):
    """A node, or else a share of the way along an arc, with the nearer of its nodes."""

    node: int
    arc: int = NO_ARC
    back_arc: int = NO_ARC  # where the road may be driven the other way too
    share: float = 0.0
    # For a vehicle under way that has begun a restricted turn, the one at the end of its link
    vertex: int = NO_VERTEX


class Snap(NamedTuple):
    stop: Stop
    point: RoadPoint | None = None
    warnings: tuple[str, ...] = ()


def snap_trip(
    network: Network, origin: int | Position, destination: int | Position
) -> tuple[Snap, Snap]:
    """Snap the stops that aren't nodes. One leaves a cut-off road only if the trip needs it."""
    if isinstance(origin, int) and isinstance(destination, int):
        return _at_node(network, origin, INBOUND), _at_node(network, destination, OUTBOUND)
    start, may_start = snap_nearest(network, origin, INBOUND)
    end, may_end = snap_nearest(network, destination, OUTBOUND)
    if not ((may_start and may_end) or joined_off_mainland(network, start.stop, end.stop)):
        if isinstance(origin, Position) and not may_start:
            start = reconnect(network, origin, INBOUND, start)
        if isinstance(destination, Position) and not may_end:
            end = reconnect(network, destination, OUTBOUND, end)
    # Only two different directions are a reason to drive round the block to the same spot.
    one, other = _direction(origin, start.stop), _direction(destination, end.stop)
    has_one_direction = (one is None) != (other is None) or (one is not None and one == other)
    if has_one_direction and spot(network, start) == spot(network, end):
        end = end._replace(stop=start.stop)
    return start, end


def nearest_segments(
    network: Network, position: Position, number: int
) -> list[tuple[RoadPoint, int]]:
    """Return the nearest point of each of the nearest segments, with the arc that it lies on.

    With a heading, only arcs that run that way count.
    """
    nearest_road(network, position)  # which explains a position off the map
    heading = math.nan if position.heading_deg is None else math.radians(position.heading_deg)
    lat, lon, radius_m = position.lat, position.lon, position.within_m
    arcs, found = np.empty(number, np.int64), []
    for count in range(number):
        checkpoint()  # with a narrow heading, each search covers much of the map
        hit = network.finder.nearest(
            lat, lon, radius_m, ANY_PART, heading, arcs[:count], position.heading_range_deg
        )
        if hit.arc == NO_ARC:
            break
        arcs[count], point = hit.arc, _on_road(network, hit, False).point
        found += [(point, with_side(network, position, hit, [])[0].arc)] if point else []
    if not found:
        raise no_road_that_way(position)
    return found


def spot(network: Network, snap: Snap) -> tuple[float, float]:
    return snap.point[:2] if snap.point else network.position(snap.stop.node)


def moved(network: Network, snap: Snap, node: int, warning: str) -> Snap:
    """Put a stop at another node. How far it moves adds to its distance from the position."""
    point = snap.point
    if point:
        there = network.position(node)
        away_m = point.distance_m + apart_m(point[:2], there)
        point = RoadPoint(*there, away_m, None, None)
    return Snap(Stop(node), point, (*snap.warnings, warning))


def snap_nearest(network: Network, stop: int | Position, side: int) -> tuple[Snap, bool]:
    """Return the nearest place, and whether it is on the mainland or on the stop's side of it.

    The `side` is INBOUND for an origin, and OUTBOUND for a destination.
    """
    if isinstance(stop, int):
        return _at_node(network, stop, side), True
    hit = nearest_road(network, stop)
    is_plain = stop.heading_deg is None and stop.approach is None and not hit.stopping
    if is_plain and hit.part == MAINLAND and hit.away_m <= FAR_SNAP_M:
        return _on_road(network, hit, False), True  # as nearly all are
    return _settled(network, stop, side, hit, ANY_PART, [])


def _at_node(network: Network, node: int, side: int) -> Snap:
    if network.node_privacy.item(node) & _PRIVATE_WAY[side]:
        return Snap(Stop(node), None, (f"node {network.nodes.id[node]} {_IS_PRIVATE}",))
    return Snap(Stop(node))


def reconnect(network: Network, position: Position, side: int, cut_off: Snap) -> Snap:
    radius_m, part = position.within_m, _usable_part(network, side)
    hit = network.finder.nearest(position.lat, position.lon, radius_m, part)
    fault = "is nearest to a road that is cut off from the network"
    if hit.arc == NO_ARC:
        fault += f", and no other is within {distance_text(radius_m)}"
        return cut_off._replace(warnings=_warnings(position, [fault]))
    has_moved = hit.away_m > nearest_road(network, position).away_m + NOTICEABLE_M
    faults = [f"{fault}; the stop is on one {distance_text(hit.away_m)} away"] if has_moved else []
    return _settled(network, position, side, hit, part, faults)[0]


def _usable_part(network: Network, side: int) -> int:
    """Only a map is taken to be clipped. In other networks, no stop lies in a one-way trap."""
    return side if network.ways else MAINLAND


def joined_off_mainland(network: Network, start: Stop, end: Stop) -> bool:
    """Return whether a route leads from one stop to the other without crossing the mainland."""
    if start.arc == end.arc == NO_ARC and start.node == end.node:
        return True
    graph, turns, link_part = network.graph, network.turns, network.mainland.link_part
    firsts = _points(start) or [(arc, 0.0) for arc in network.arcs_from(start.node)]
    lasts = _points(end) or [(arc, 1.0) for arc in network.arcs_to(end.node)]
    for first, last in product(firsts, lasts):
        if first <= last and graph.arc_link[first[0]] == graph.arc_link[last[0]]:
            return True

    goals = {graph.arc_link.item(arc) for arc, _ in lasts}
    driven = [turns.link_edge.item(graph.arc_link[arc]) for arc, _ in firsts]
    seen = set()
    while driven:
        edge = driven.pop()
        vertex = turns.edge_head.item(edge)
        if vertex in seen or link_part[turns.edge_link[edge]] in (MAINLAND, BARRED):
            continue
        seen.add(vertex)
        onward = range(turns.first_out[vertex], turns.first_out[vertex + 1])
        if not goals.isdisjoint(turns.edge_link[onward].tolist()):
            return True
        driven += onward
    return False


def _points(stop: Stop) -> list[tuple[int, float]]:
    points = (stop.arc, stop.share), (stop.back_arc, 1 - stop.share)
    return [point for point in points if point[0] != NO_ARC]


def nearest_road(network: Network, position: Position) -> Hit:
    lat, lon, radius_m = position.lat, position.lon, position.within_m
    if not network.has_coordinates:
        raise InputError("the network has no coordinates; use node ids, or import with --nodes")
    hit = network.finder.nearest(lat, lon, radius_m)
    if hit.arc != NO_ARC:
        return hit

    hit = network.finder.nearest(lat, lon, math.inf)
    away_m = apart_m((lat, lon), (hit.lat, hit.lon))
    hint = "pick a place on the map"
    if away_m > DEFAULT_RADIUS_M and abs(lon) <= 90:
        if network.finder.nearest(lon, lat, DEFAULT_RADIUS_M).arc != NO_ARC:
            hint = "latitude and longitude seem swapped"
    elif position.radius_m is not None:
        hint = f"the radius is {distance_text(radius_m)}, so widen it or move the stop"
    raise OffMapError(f"{lat},{lon} is {distance_text(away_m)} from the network; {hint}")


def _settled(
    network: Network, position: Position, side: int, nearest: Hit, part: int, faults: list[str]
) -> tuple[Snap, bool]:
    """Choose the road in a `part` and the direction, given the nearest road there."""
    usable = MAINLAND, _usable_part(network, side)
    hit = ordinary_road(network, position, nearest, usable[1] if nearest.part in usable else part)
    hit, has_heading = with_heading(network, position, side, hit, part, faults)
    if nearest.stopping & NO_STOPPING and hit.away_m > nearest.away_m + FAR_MOVE_M:
        faults.append(
            f"is nearest to a {'tunnel' if nearest.stopping & TUNNEL else 'motorway'}; "
            f"the stop is on a road {distance_text(hit.away_m)} away"
        )
    if hit.away_m > FAR_SNAP_M and not faults:
        faults.append(f"is {distance_text(hit.away_m)} from the nearest road")
    hit, has_side = with_side(network, position, hit, faults)
    snap = _on_road(network, hit, has_heading or has_side)
    bits = network.node_privacy.item(snap.stop.node) if snap.stop.arc == NO_ARC else hit.stopping
    if bits & _PRIVATE_WAY[side]:
        faults.append(_IS_PRIVATE)
    return snap._replace(warnings=_warnings(position, faults)), hit.part in usable


def _warnings(position: Position, faults: list[str]) -> tuple[str, ...]:
    return tuple(f"{position.lat},{position.lon} {each}" for each in faults)


def _on_road(network: Network, hit: Hit, is_directed: bool) -> Snap:
    graph, (arc, back_arc, _, share, length_m, away_m, lat, lon, _) = network.graph, hit
    node = (graph.arc_tail if share < 0.5 else graph.arc_head).item(arc)
    if (share if share < 0.5 else 1 - share) * length_m < AT_NODE_M:
        stop = Stop(node, arc, back_arc, float(round(share))) if is_directed else Stop(node)
        lat, lon = network.position(node)
    else:
        stop = _make(Stop, (node, arc, back_arc, share, NO_VERTEX))
        lat, lon = round(lat * _PER_DEGREE) / _PER_DEGREE, round(lon * _PER_DEGREE) / _PER_DEGREE
    point = _make(RoadPoint, (lat, lon, away_m, *network.road_of(arc)))
    return _make(Snap, (stop, point, ()))


def _direction(place: int | Position, stop: Stop) -> float | tuple[int] | None:
    """Return a stop's heading, or else the arc that its approach has picked, if it has either."""
    if isinstance(place, int):
        return None
    if place.heading_deg is not None:
        return place.heading_deg % 360
    is_picked = place.approach and stop.arc != NO_ARC and stop.back_arc == NO_ARC
    return (stop.arc,) if is_picked else None
