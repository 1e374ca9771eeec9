"""A trace's match, as the Python interface returns it and as replies are written from."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from cflat.errors import OffMapError
from cflat.graph.clock import now_s
from cflat.graph.position import Position
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.stops.snapping import DECIMALS, RoadPoint, Snap, Stop, nearest_road
from cflat.traces.trace import ALONE, OFF_ROAD, OUTLIER, Matches, Traces
from cflat.trips.details import add_details
from cflat.trips.drive import Drive
from cflat.trips.engine import Engine
from cflat.trips.itinerary import Leg
from cflat.trips.path import Path, timed
from cflat.trips.query import RouteQuery
from cflat.trips.routes import BETWEEN_NODES, Route, route_of

DETAILS = ("points", "geometry", "steps", "annotations")
STUB_M = 15.0  # of a segment at a part's end. So little may be noise, so its far node is not named.
LEFT_OUT = {
    OFF_ROAD: "too far from any road that the vehicle may drive",
    OUTLIER: "off the path of the points around",
    ALONE: "joined to no other point by a road",
}


class MatchedPoint(NamedTuple):
    lat: float
    lon: float
    distance_m: float  # from the fix
    name: str | None
    osm_way: int | None
    part: int
    alternatives: int  # other roads that it could well have been on


@dataclass
class MatchedPart:
    """A stretch of a trace, and the path that it drove."""

    nodes: list[int] = field(repr=False)
    confidence: float
    distance_m: float
    first_point: int  # counted in the trace
    last_point: int
    # As asked for
    geometry: list[tuple[float, float]] | None = field(default=None, repr=False)  # (lat, lon)
    legs: list[Route] | None = field(default=None, repr=False)


@dataclass
class Match:
    status: Literal["ok", "no_match"]
    confidence: float  # of the parts, times the share of the points that they hold
    distance_m: float
    nodes: list[int] = field(repr=False)  # of all parts
    parts: list[MatchedPart] = field(repr=False)
    warnings: list[str]  # without a match, the reason
    points: list[MatchedPoint | None] | None = field(default=None, repr=False)
    is_off_map: bool = field(default=False, repr=False)  # no point is near a road


class MatchedTraces:
    """Describes the traces of a batch. Legs end at the `waypoints`, and where their parts do."""

    def __init__(self, engine: Engine, traces: Traces, matches: Matches) -> None:
        # What is in force now says nothing of the time when a trace was driven.
        self._engine, self._network = engine.under(None), engine.network
        self._traces, self._matches = traces, matches

    def describe(
        self, trace: int, include: Collection[str] = (), waypoints: Collection[int] | None = None
    ) -> Match:
        first, end = self._traces.first_fix[trace : trace + 2].tolist()
        numbers = range(*self._matches.first_part[trace : trace + 2])
        fix_part = self._matches.fix_part[first:end]
        matched = np.flatnonzero(fix_part >= 0)
        bounds = np.searchsorted(fix_part[matched], [*numbers, numbers.stop])
        has_legs = waypoints is not None or "steps" in include or "annotations" in include
        ends_leg = np.isin(matched, [*(waypoints or ())]) if has_legs else None

        parts = []
        for number, (low, high) in zip(numbers, pairwise(bounds), strict=True):
            checkpoint()
            parts.append(part := self._part(number, *matched[[low, high - 1]].tolist()))
            if "geometry" in include:
                part.geometry = self._line(first + part.first_point, first + part.last_point)
            if ends_leg is not None:
                inner = matched[low + 1 : high - 1][ends_leg[low + 1 : high - 1]]
                stops = first + np.array([part.first_point, *inner, part.last_point])
                part.legs = [self._leg(*ends, include) for ends in pairwise(stops.tolist())]

        sure = np.diff(bounds) @ self._matches.confidence[numbers.start : numbers.stop]
        match = Match(
            status="ok" if parts else "no_match",
            confidence=float(sure / (end - first)),
            distance_m=sum(part.distance_m for part in parts),
            nodes=[node for part in parts for node in part.nodes],
            parts=parts,
            warnings=_warnings(fix_part, len(parts)) if parts else [self._fault(first, fix_part)],
            is_off_map=bool((fix_part == OFF_ROAD).all()),
        )
        if "points" in include:
            match.points = [self._point(fix, numbers.start) for fix in range(first, end)]
        return match

    def _part(self, number: int, first_point: int, last_point: int) -> MatchedPart:
        network, matches = self._network, self._matches
        arcs = matches.arcs[slice(*matches.first_arc[number : number + 2])]
        path = Path(arcs, matches.start_share[number], matches.end_share[number])
        driven_m, nodes = path.lengths_m(network), Path(arcs).passed(network.graph)
        is_stub = driven_m[[0, -1]] < np.minimum(
            network.graph.arc_length_m[arcs[[0, -1]]] / 2, STUB_M
        )
        if is_stub.sum() < len(arcs):
            nodes = nodes[int(is_stub[0]) : len(nodes) - is_stub[1]]
        ids, confidence = network.nodes.id[nodes].tolist(), matches.confidence.item(number)
        return MatchedPart(ids, confidence, float(driven_m.sum()), first_point, last_point)

    def _path(self, first_fix: int, last_fix: int) -> Path:
        place, share = self._matches.fix_place, self._matches.fix_share
        arcs = self._matches.arcs[place[first_fix] : place[last_fix] + 1]
        return Path(arcs, share.item(first_fix), share.item(last_fix))

    def _line(self, first_fix: int, last_fix: int) -> list[tuple[float, float]]:
        path, nodes = self._path(first_fix, last_fix), self._network.nodes
        inner = self._network.graph.arc_head[path.arcs[path.shares() > 0][:-1]]
        between = zip(nodes.lat[inner].tolist(), nodes.lon[inner].tolist(), strict=True)
        return [self._road_point(first_fix)[:2], *between, self._road_point(last_fix)[:2]]

    def _leg(self, first_fix: int, last_fix: int, include: Collection[str]) -> Route:
        """Time it in typical traffic, from its first fix's time."""
        checkpoint()
        engine, path = self._engine, self._path(first_fix, last_fix)
        depart_s = self._traces.time_s.item(first_fix)
        depart_s = now_s() if np.isnan(depart_s) else depart_s
        duration_s = timed(engine, path, depart_s, 0.0).duration_s
        distance_m = float(path.lengths_m(self._network).sum())
        drive = Drive(engine, path, depart_s, duration_s, distance_m, 0.0, True, [])
        ends = self._snap(first_fix), self._snap(last_fix)
        nodes = [self._network.nodes.id.item(each.stop.node) for each in ends]
        query, legs = RouteQuery(nodes, depart_s, include=include), [Leg(*ends, drive)]
        route = route_of(legs, query, BETWEEN_NODES)
        add_details(route, legs, query)
        return route

    def _snap(self, fix: int) -> Snap:
        graph, (arc, share) = self._network.graph, self._spot(fix)
        node = (graph.arc_tail if share < 0.5 else graph.arc_head).item(arc)
        return Snap(Stop(node, arc, share=share), self._road_point(fix))

    def _point(self, fix: int, first_part: int) -> MatchedPoint | None:
        checkpoint()
        if (part := self._matches.fix_part.item(fix)) < 0:
            return None
        alternatives = self._matches.fix_alternatives.item(fix)
        return MatchedPoint(*self._road_point(fix), part - first_part, alternatives)

    def _spot(self, fix: int) -> tuple[int, float]:
        matches = self._matches
        return matches.arcs.item(matches.fix_place[fix]), matches.fix_share.item(fix)

    def _road_point(self, fix: int) -> RoadPoint:
        network, (arc, share) = self._network, self._spot(fix)
        lat, lon = network.position(network.graph.arc_tail.item(arc))
        head_lat, head_lon = network.position(network.graph.arc_head.item(arc))
        lat, lon = lat + share * (head_lat - lat), lon + share * _wrapped(head_lon - lon)
        position = round(lat, DECIMALS), round(_wrapped(lon), DECIMALS)
        return RoadPoint(*position, self._matches.fix_away_m.item(fix), *network.road_of(arc))

    def _fault(self, first_fix: int, fix_part: Array) -> str:
        if len(fix_part) == 1:
            return "the trace has only one point"
        if (fix_part != OFF_ROAD).any():
            return "no road that the vehicle may drive joins two of the points in their time"
        position = Position(self._traces.lat.item(first_fix), self._traces.lon.item(first_fix))
        try:
            nearest_road(self._network, position)
        except OffMapError as error:
            return str(error)
        return f"every point is {LEFT_OUT[OFF_ROAD]}"


def _wrapped(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


def _warnings(fix_part: Array, parts: int) -> list[str]:
    breaks = f"the trace breaks into {parts:,} parts, at a gap or where the map has no way on"
    return [breaks] * (parts > 1) + [
        f"left out {count:,} of {len(fix_part):,} points: {why}"
        for cause, why in LEFT_OUT.items()
        if (count := np.count_nonzero(fix_part == cause))
    ]
