"""Translations between messages and the core that several kinds of request share."""

from typing import Any

import cflat
from cflat.stops.snapping import RoadPoint
from cflat.trips.named import GivenStop
from cflat.trips.query import Waypoint
from cflat_schemas import Avoid, LineString, NamedStop, Node, Position, Size

Fields = dict[str, Any]  # of a reply, or of a part of one

ON_THE_SECOND_S = 0.05


def waypoint_of(stop: Node | Position | NamedStop) -> Waypoint:
    """A name must have been replaced by its position; see `places`."""
    return stop.node if isinstance(stop, Node) else cflat.Position(**vars(stop))


def given_stop(stop: Node | Position | NamedStop) -> GivenStop:
    return cflat.NamedStop(**vars(stop)) if isinstance(stop, NamedStop) else waypoint_of(stop)


def avoid_of(avoid: Avoid | None) -> cflat.Avoid | None:
    if avoid is None:
        return None
    areas = [[(corner.lat, corner.lon) for corner in area] for area in avoid.areas]
    return cflat.Avoid(avoid.tolls, avoid.ferries, avoid.motorways, areas)


def size_of(size: Size | None) -> cflat.Size | None:
    return cflat.Size(**vars(size)) if size else None


def known(fields: Fields) -> Fields:
    """Leave out what doesn't apply."""
    return {name: value for name, value in fields.items() if value is not None}


def line_string(points: list[tuple[float, float]]) -> LineString:
    coordinates = [(lon, lat) for lat, lon in points]
    return LineString.model_construct(type="LineString", coordinates=coordinates)


def point_fields(point: RoadPoint) -> Fields:
    lat, lon, distance_m, name, osm_way = point
    fields: Fields = {"lat": lat, "lon": lon, "distance_m": round(distance_m, 1)}
    if name is not None:
        fields["name"] = name
    if osm_way is not None:
        fields["osm_way"] = osm_way
    return fields


def shown_arrival_s(depart_s: float, duration_s: float, decimals: int = 0) -> float:
    """Return the arrival for a given departure, with the duration rounded.

    Whoever departs at the millisecond that `arrive_by` gave is promised the time asked for. So such
    a departure's arrival, if it falls just short of a whole second, is shown as that second.
    """
    arrive_s = depart_s + duration_s
    is_just_short = depart_s % 1 and -0.001 < round(arrive_s) - arrive_s < ON_THE_SECOND_S
    if is_just_short and depart_s == round(depart_s, 3):
        return round(arrive_s)
    return round(arrive_s, decimals) if decimals else depart_s + round(duration_s)
