"""The areas that can be reached from one origin within some durations, as GeoJSON."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.polygon import orient

from cflat.errors import InputError
from cflat.graph.boxes import segments_around
from cflat.graph.position import Position
from cflat.graph.spatial import DEGREE_M, INBOUND
from cflat.graph.ways import Trait
from cflat.metric.network import Network
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.stops.snapping import Snap, Stop, reconnect, snap_nearest, spot
from cflat.tables.outline import Shape, frame_around, outline
from cflat.tables.reach import driven_within
from cflat.tables.warnings import Warnings
from cflat.trips.avoid import avoiding
from cflat.trips.closures import ways_out
from cflat.trips.drive import Planner
from cflat.trips.engine import EXACT, Engine
from cflat.trips.options import Avoid

DECIMALS = 6  # of degrees
CLEARANCE_M = 0.5  # between two outlines, so that rounding leaves one inside the other


class Areas(NamedTuple):
    geojson: dict[str, Any]
    origin: Snap
    warnings: list[str]


def isochrones(
    engine: Engine,
    origin: int | Position,
    depart_s: float,
    durations_s: Sequence[float],
    max_wait_s: float,
    avoid: Avoid | None = None,
) -> Areas:
    network = engine.network
    if not network.has_coordinates:
        raise InputError("isochrones need coordinates; import the network with --nodes")
    start, is_connected = snap_nearest(network, origin, INBOUND)
    if not is_connected and isinstance(origin, Position):
        start = reconnect(network, origin, INBOUND, start)
    warnings = Warnings(Planner(engine, EXACT, max_wait_s, avoid), start)
    driven = _driven(
        avoiding(engine, avoid), start.stop, depart_s, max(durations_s), max_wait_s, warnings
    )
    if not len(driven):
        warnings.add("no road that leaves the origin can be driven in that time")

    plane = _Plane(network, *spot(network, start))
    driven = driven[_is_on_land(network, driven["arc"])]
    whole = plane.lines(driven["arc"])
    roads = plane.lines(plane.arcs_near(_reached(whole, driven, max(durations_s))))
    features, area = [], shapely.Polygon()
    for duration_s in sorted(set(durations_s)):
        checkpoint()
        inner = area.buffer(CLEARANCE_M, join_style="mitre")
        area = outline(_reached(whole, driven, duration_s), roads).union(inner)
        geometry = {"type": "MultiPolygon", "coordinates": _coordinates(plane.in_degrees(area))}
        properties = {"duration_s": duration_s}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return Areas(
        {"type": "FeatureCollection", "features": features[::-1]}, start, warnings.listed()
    )


def _driven(
    engine: Engine,
    start: Stop,
    depart_s: float,
    duration_s: float,
    max_wait_s: float,
    warnings: Warnings,
) -> Array:
    """From inside a closure, take the nearest way out that doesn't lead into a dead end."""
    question = engine.questions([start], [start], np.array([depart_s]))
    question["max_wait_s"], engine = max_wait_s, engine.serving(question)
    tries = []
    for closure, opened in ways_out(engine, start, depart_s):
        warnings.note_way_out("the origin", closure)
        driven, leads_on = driven_within(opened, question, duration_s)
        if leads_on:
            return driven
        tries.append(driven)
    return max(tries, key=len) if tries else driven_within(engine, question, duration_s)[0]


def _is_on_land(network: Network, arcs: Array) -> Array:
    """No trip ends on a ferry."""
    if not (network.ways and network.arc_ways):
        return np.ones(len(arcs), bool)
    return network.ways.traits[network.arc_ways.way[arcs]] & Trait.FERRY == 0


def _reached(whole: Array, driven: Array, duration_s: float) -> Array:
    """Cut the arcs' lines down to what is driven in time. The origin is a line of no length."""
    is_entered = driven["enter_s"] <= duration_s
    driven, lines = driven[is_entered], whole[is_entered]
    cut = np.flatnonzero((driven["share"] > 0) | (driven["leave_s"] > duration_s))
    first, enter_s, leave_s = (driven[name][cut] for name in ("share", "enter_s", "leave_s"))
    in_time = np.minimum((duration_s - enter_s) / np.maximum(leave_s - enter_s, 1e-9), 1)
    shares = np.column_stack([first, first + (1 - first) * in_time])[:, :, None]
    lines[cut] = lines[cut, :1] + shares * (lines[cut, 1:] - lines[cut, :1])
    return np.concatenate([lines, np.zeros((1, 2, 2))])


def _coordinates(area: Shape) -> list[list[list[list[float]]]]:
    """RFC 7946 cuts a shape at the antimeridian, and has outlines run anticlockwise."""
    parts = [area]
    if area.bounds[0] < -180 or area.bounds[2] > 180:
        world = shapely.box(-180, -90, 180, 90)
        parts = [translate(area, turn) & world for turn in (-360, 0, 360)]
    polygons = shapely.get_parts(shapely.set_precision(parts, 10.0**-DECIMALS))
    return [
        [shapely.get_coordinates(ring).round(DECIMALS).tolist() for ring in shapely.get_rings(each)]
        for each in map(orient, polygons[shapely.area(polygons) > 0])
    ]


class _Plane:
    """Metres east and north of a place."""

    def __init__(self, network: Network, lat: float, lon: float) -> None:
        self._network, self._centre = network, np.array([lon, lat])
        self._degree_m = np.array([DEGREE_M * max(math.cos(math.radians(lat)), 0.01), DEGREE_M])

    def lines(self, arcs: Array) -> Array:
        graph, nodes = self._network.graph, self._network.nodes
        ends = np.column_stack([graph.arc_tail[arcs], graph.arc_head[arcs]])
        east = nodes.lon[ends] - self._centre[0]
        east -= 360 * np.rint(east / 360)
        north = nodes.lat[ends] - self._centre[1]
        return np.stack([east * self._degree_m[0], north * DEGREE_M], axis=-1)

    def arcs_near(self, lines: Array) -> Array:
        """Return one for each segment. The index has no ferries."""
        index, (low, high, _) = self._network.index, frame_around(lines)
        lon, lat = (low + high) / 2 / self._degree_m + self._centre
        half_width, half_height = (high - low) / 2 / self._degree_m
        return index.arcs[segments_around(index, (lat, lon, half_height, half_width)), 0]

    def in_degrees(self, area: Shape) -> Shape:
        return shapely.transform(area, lambda points: points / self._degree_m + self._centre)
