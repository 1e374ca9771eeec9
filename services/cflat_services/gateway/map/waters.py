"""The map's water, cut into the same tiles as its roads."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from cflat.graph.adjacency import owners
from cflat.graph.water import PER_DEGREE, Water
from cflat.runtime.jit import Array
from cflat_services.gateway.map.tiles import MARGIN_PX, TILE_PX, Tiles, project, tiles_across

TOLERANCE_PX = 0.4
LEAST_PX = 2  # across, for a lake to be drawn


class WaterTile(NamedTuple):
    """Each ring and line is its points' x and y in a row, in pixels."""

    areas: list[list[list[float]]]  # the rings of each
    lines: list[list[float]]


class Waters:
    def __init__(self, water: Water, tiles: Tiles) -> None:
        def projected(points: Array) -> Array:
            lon, lat = points.T / PER_DEGREE
            # As a whole, or the far side of a wide sea would jump round the globe.
            shift = tiles.unwrapped(lon[:1]) - lon[:1]
            return project(lat, lon + shift).T

        rings = shapely.linearrings(
            projected(water.ring_points), indices=owners(water.first_ring_point)
        )
        lines = shapely.linestrings(
            projected(water.line_points), indices=owners(water.first_line_point)
        )
        areas = shapely.polygons(rings, indices=owners(water.first_ring))
        is_crossed = ~shapely.is_valid(areas)  # by rounding
        areas[is_crossed] = shapely.buffer(areas[is_crossed], 0)
        self._areas, self._lines = shapely.STRtree(areas), shapely.STRtree(lines)

    def tile(self, zoom: int, x: int, y: int) -> WaterTile:
        corner, across, margin = np.array([x, y]), tiles_across(zoom), MARGIN_PX / TILE_PX
        box = shapely.box(*(corner - margin) / across, *(corner + 1 + margin) / across)
        px = 1 / (across * TILE_PX)

        def cut(shapes: Array, dimensions: int) -> Array:
            parts = shapely.get_parts(shapely.intersection(shapes, box))
            is_drawn = (shapely.get_dimensions(parts) == dimensions) & ~shapely.is_empty(parts)
            return shapely.simplify(parts[is_drawn], TOLERANCE_PX * px)

        def listed(line: Any) -> list[float]:
            return (shapely.get_coordinates(line) / px - corner * TILE_PX).round(1).ravel().tolist()

        areas, lines = (tree.geometries[tree.query(box)] for tree in (self._areas, self._lines))
        areas = cut(areas[shapely.area(areas) >= (LEAST_PX * px) ** 2], 2)
        rings = [list(map(listed, shapely.get_rings(area))) for area in areas]
        return WaterTile(rings, list(map(listed, cut(lines, 1))))
