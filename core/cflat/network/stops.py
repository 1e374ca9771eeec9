"""Where a trip starts and ends: at a node, or at the point on a road to which a position snaps."""

import math
from typing import NamedTuple

from cflat.errors import InputError, OffMapError
from cflat.network.geometry import ground_m, unit_vectors
from cflat.network.graph import NO_ARC
from cflat.network.network import Network
from cflat.network.spatial import ANY_PART, MAINLAND, NO_PART, Hit, nearest
from cflat.position import Position

FAR_SNAP_M = 500
DEFAULT_RADIUS_M = 5_000.0
HEADING_DETOUR_M = 50  # how much further away a road may be for running the right way
AT_NODE_M = 0.05  # positions with six decimals miss a node by about this much
NOTICEABLE_M = 1.0
DECIMALS = 7  # of a snapped point's degrees: a centimetre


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


class Snap(NamedTuple):
    stop: Stop
    point: RoadPoint | None = None
    warnings: tuple[str, ...] = ()


def snap_trip(
    network: Network, origin: int | Position, destination: int | Position
) -> tuple[Snap, Snap]:
    """Snap the stops that aren't nodes. They leave a cut-off part unless both lie in the same."""
    if isinstance(origin, int) and isinstance(destination, int):
        return Snap(Stop(origin)), Snap(Stop(destination))
    first, second = _find(network, origin), _find(network, destination)
    may_stay = first.part == second.part != NO_PART
    start, end = _snap(network, first, may_stay), _snap(network, second, may_stay)
    # A heading at one stop alone is no reason to drive round the block to the same spot.
    has_headings = _has_heading(origin), _has_heading(destination)
    if sum(has_headings) == 1 and spot(network, start) == spot(network, end):
        end = end._replace(stop=start.stop)
    return start, end


def spot(network: Network, snap: Snap) -> tuple[float, float]:
    return snap.point[:2] if snap.point else network.position(snap.stop.node)


def moved(network: Network, snap: Snap, node: int, warning: str) -> Snap:
    """Put a stop at another node. How far it moves adds to its distance from the position."""
    point = snap.point
    if point:
        there = network.position(node)
        away_m = point.distance_m + _apart_m(point[:2], there)
        point = RoadPoint(*there, away_m, None, None)
    return Snap(Stop(node), point, (*snap.warnings, warning))


class _AtNode(NamedTuple):
    node: int
    part: int


class _NearRoad(NamedTuple):
    position: Position
    hit: Hit
    part: int


def _find(network: Network, stop: int | Position) -> _AtNode | _NearRoad:
    if isinstance(stop, int):
        return _AtNode(stop, network.part_of(stop))
    hit = _nearest_road(network, stop)
    return _NearRoad(stop, hit, hit.part)


def _nearest_road(network: Network, position: Position) -> Hit:
    lat, lon, radius_m = position.lat, position.lon, _radius_m(position)
    if not network.has_coordinates:
        raise InputError("the network has no coordinates; use node ids, or import with --nodes")
    hit = _search(network, lat, lon, radius_m)
    if hit.arc != NO_ARC:
        return hit

    hit = _search(network, lat, lon, math.inf)
    away_m = _apart_m((lat, lon), (hit.lat, hit.lon))
    hint = "pick a place on the map"
    if away_m > DEFAULT_RADIUS_M and abs(lon) <= 90:
        if _search(network, lon, lat, DEFAULT_RADIUS_M).arc != NO_ARC:
            hint = "latitude and longitude seem swapped"
    elif position.radius_m is not None:
        hint = f"the radius is {_distance(radius_m)}, so widen it or move the stop"
    raise OffMapError(f"{lat},{lon} is {_distance(away_m)} from the network; {hint}")


def _snap(network: Network, found: _AtNode | _NearRoad, may_stay: bool) -> Snap:
    if isinstance(found, _AtNode):
        return Snap(Stop(found.node))
    position, hit, _ = found
    lat, lon, radius_m = position.lat, position.lon, _radius_m(position)
    faults = []
    if hit.part != MAINLAND and not may_stay:
        connected = _search(network, lat, lon, radius_m, MAINLAND)
        fault = "is nearest to a road that is cut off from the network"
        if connected.arc == NO_ARC:
            faults.append(f"{fault}, and no other is within {_distance(radius_m)}")
        else:
            if connected.away_m > hit.away_m + NOTICEABLE_M:
                faults.append(f"{fault}; the stop is on one {_distance(connected.away_m)} away")
            hit = connected

    is_directed = False
    if (heading_deg := position.heading_deg) is not None:
        within_m = min(hit.away_m + HEADING_DETOUR_M, radius_m)
        along = _search(network, lat, lon, within_m, hit.part, math.radians(heading_deg))
        if is_directed := along.arc != NO_ARC:
            hit = along
        else:
            faults.append(f"has no road nearby that leads towards {heading_deg:g}°; any will do")
    if hit.away_m > FAR_SNAP_M and not faults:
        faults.append(f"is {_distance(hit.away_m)} from the nearest road")
    return _on_road(network, hit, is_directed, tuple(f"{lat},{lon} {each}" for each in faults))


def _on_road(network: Network, hit: Hit, is_directed: bool, warnings: tuple[str, ...]) -> Snap:
    graph, lat, lon = network.graph, round(hit.lat, DECIMALS), round(hit.lon, DECIMALS)
    node = int((graph.arc_tail if hit.share < 0.5 else graph.arc_head)[hit.arc])
    if node < network.junction_count:
        node = int(graph.junction_original[node])
    stop = Stop(node, hit.arc, hit.back_arc, hit.share)
    if min(hit.share, 1 - hit.share) * hit.length_m < AT_NODE_M:
        stop = stop._replace(share=float(round(hit.share))) if is_directed else Stop(node)
        lat, lon = network.position(node)
    return Snap(stop, RoadPoint(lat, lon, hit.away_m, *network.road_of(hit.arc)), warnings)


def _search(
    network: Network,
    lat: float,
    lon: float,
    within_m: float,
    part: int = ANY_PART,
    heading: float = math.nan,
) -> Hit:
    return nearest(network.index, network.map, float(lat), float(lon), within_m, part, heading)


def _apart_m(one: tuple[float, float], other: tuple[float, float]) -> float:
    return float(ground_m(math.dist(unit_vectors(*one), unit_vectors(*other))))


def _has_heading(stop: int | Position) -> bool:
    return isinstance(stop, Position) and stop.heading_deg is not None


def _radius_m(position: Position) -> float:
    return float(DEFAULT_RADIUS_M if position.radius_m is None else position.radius_m)


def _distance(distance_m: float) -> str:
    return f"{distance_m / 1000:,.1f} km" if distance_m > FAR_SNAP_M else f"{distance_m:.3g} m"
