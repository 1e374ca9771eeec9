"""A map's lakes, rivers, canals and sea."""

from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from osmium.filter import TagFilter

from cflat.graph.water import PER_DEGREE, Water
from cflat.importers.osm.elements import Element, node_ids_of, read_elements, read_ways_by_id
from cflat.importers.osm.shores import Frame, Geometry
from cflat.importers.osm.source import Source
from cflat.importers.osm.streets import Streets
from cflat.runtime.jit import Array

AREAS = {
    ("natural", "water"),
    ("waterway", "riverbank"),
    ("waterway", "dock"),
    ("landuse", "reservoir"),
}
LINES = {("waterway", "river"), ("waterway", "canal")}
COAST = "natural", "coastline"

# In degrees of latitude: about 2 m, and a pond of 15 m by 15 m
TOLERANCE, LEAST_AREA = 2e-5, 2e-8


class Shores:
    """The ways that bound water or run along it. Their nodes are read with those of the roads."""

    def __init__(self, source: Source) -> None:
        self._lakes = [
            [member for member in relation.members() if member.kind == "w"]
            for relation in _in_the_open(read_elements(source, "relation", TagFilter(*AREAS)))
            if relation.tags.get("type") == "multipolygon"
        ]
        self._members = {member.id for members in self._lakes for member in members}
        ways = _in_the_open(read_elements(source, "way", TagFilter(*AREAS, *LINES, COAST)))
        ways += read_ways_by_id(source, self._members - {way.id for way in ways})
        self._ways = ways
        self.node_ids, self._way_of_node = node_ids_of(ways)

    def water(self, streets: Streets, positions: Array) -> Water | None:
        """Return the water around the streets, if any. `node_ids` lie at those (lat, lon) rows."""
        if not (pieces := self._pieces(_points(positions[:, 0], positions[:, 1], streets))):
            return None

        def pieces_of(ways: Iterable[int]) -> list[Array]:
            return [piece for way in dict.fromkeys(ways) for piece in pieces.get(way, ())]

        def tagged(tags: set[tuple[str, str]]) -> list[Element]:
            return [way for way in self._ways if tags & way.tags.items()]

        on_land = np.flatnonzero(
            np.bincount(streets.arcs.tail[~streets.is_ferry[streets.arcs.way]])
        )
        roads = _points(streets.lat, streets.lon, streets)
        frame = Frame(roads[on_land] if len(on_land) > 1 else roads)
        # Islands alone, with the outline beyond the extract, are not taken for lakes.
        shores = [
            [member.id for member in members]
            for members in self._lakes
            if any(member.role != "inner" and member.id in pieces for member in members)
        ]
        # An older style tags a lake's outline too, which must not fill its islands.
        shores += [
            [way.id] for way in tagged(AREAS) if _is_closed(way) and way.id not in self._members
        ]
        areas = [frame.water_within(shore) for shore in map(pieces_of, shores) if shore]
        if coast := pieces_of(way.id for way in tagged({COAST})):
            areas.append(frame.water_within(coast, is_sea=True))
        lines = pieces_of(way.id for way in tagged(LINES))
        return _packed(areas, [shapely.LineString(line) & frame.box for line in lines])

    def _pieces(self, points: Array) -> dict[int, list[Array]]:
        """Return, by a way's id, its runs of two or more nodes that the map has."""
        way, is_there = self._way_of_node, ~np.isnan(points[:, 0])
        goes_on = is_there[:-1] & is_there[1:] & (way[:-1] == way[1:])
        pieces: dict[int, list[Array]] = {}
        for first, last in np.flatnonzero(np.diff(goes_on, prepend=0, append=0)).reshape(-1, 2):
            pieces.setdefault(self._ways[way[first]].id, []).append(points[first : last + 1])
        return pieces


def _in_the_open(elements: list[Element]) -> list[Element]:
    return [
        each
        for each in elements
        if each.tags.get("tunnel", "no") == each.tags.get("covered", "no") == "no"
        and each.tags.get("location") != "underground"
    ]


def _is_closed(way: Element) -> bool:
    return way.parts.partition(",")[0] == way.parts.rpartition(",")[2]


def _points(lat: Array, lon: Array, streets: Streets) -> Array:
    """A map that crosses the date line stays in one piece."""
    return np.column_stack([lon - 360 * np.round((lon - streets.lon[0]) / 360), lat])


def _packed(areas: Sequence[Geometry], lines: Sequence[Geometry]) -> Water | None:
    polygons = _parts(areas, shapely.GeometryType.POLYGON)
    polygons = shapely.simplify(polygons[shapely.area(polygons) >= LEAST_AREA], TOLERANCE)
    middles = _parts(lines, shapely.GeometryType.LINESTRING)
    middles = shapely.simplify(middles, TOLERANCE)
    if len(polygons) + len(middles) == 0:
        return None
    rings = shapely.get_rings(polygons)
    return Water(
        first_ring=_firsts(1 + shapely.get_num_interior_rings(polygons)),
        first_ring_point=_firsts(shapely.get_num_points(rings)),
        ring_points=_whole_numbers(rings),
        first_line_point=_firsts(shapely.get_num_points(middles)),
        line_points=_whole_numbers(middles),
    )


def _parts(geometries: Sequence[Geometry], kind: int) -> Array:
    """Where a shape only touches the frame, their intersection has parts of other kinds."""
    parts = shapely.get_parts(shapely.get_parts(np.array(geometries, object)))
    return parts[(shapely.get_type_id(parts) == kind) & ~shapely.is_empty(parts)]


def _firsts(counts: Array) -> Array:
    return np.append(0, np.cumsum(counts)).astype(np.int64)


def _whole_numbers(lines: Array) -> Array:
    return np.rint(shapely.get_coordinates(lines) * PER_DEGREE).astype(np.int32)
