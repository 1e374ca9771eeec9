"""Lines in OSRM's encodings."""

import math
import re
from collections.abc import Sequence
from typing import Any, Literal

import polyline
import shapely
from pydantic_core import PydanticCustomError

Geometries = Literal["polyline", "polyline6", "geojson"]
Line = list[tuple[float, float]]  # longitude first

# A number's last character is below "_", and 32 bits take seven characters.
_POLYLINE = re.compile(r"polyline(6?)\(((?:(?:[_-~]{0,6}[?-^]){2})+)\)")
OVERVIEW_PIXELS = 1000


def decoded(coordinates: object) -> object:
    if not isinstance(coordinates, str):
        return coordinates
    if not (match := _POLYLINE.fullmatch(coordinates)):
        raise PydanticCustomError("polyline", "Input should be a whole polyline(...)")
    return polyline.decode(match[2], 6 if match[1] else 5, geojson=True)


def encoded(line: Line, geometries: Geometries) -> Any:
    if geometries == "geojson":
        return {"type": "LineString", "coordinates": line}
    return polyline.encode(line, 6 if geometries == "polyline6" else 5, geojson=True)


def joined(lines: Sequence[Line]) -> Line:
    """Each line begins where the last has ended, unless its stop had to move."""
    whole = list(lines[0])
    for line in lines[1:]:
        whole += line[line[0] == whole[-1] :]
    return whole


def simplified(lines: Sequence[Line]) -> list[Line]:
    """Drop the points that would not show with all lines on one screen. The ends stay."""
    shapes = [shapely.linestrings(line) for line in lines]
    west, south, east, north = shapely.total_bounds(shapes)
    extent = max((east - west) * math.cos(math.radians(south)), north - south)
    simple = shapely.simplify(shapes, extent / OVERVIEW_PIXELS, preserve_topology=False)
    return [shapely.get_coordinates(shape).tolist() for shape in simple]
