"""GML's lists of positions, in any reference system that EPSG knows."""

import math
import re
from functools import lru_cache
from typing import TYPE_CHECKING

from cflat.importers.text import quoted
from cflat_services.feeds.fields import folded
from cflat_services.feeds.places import Point

if TYPE_CHECKING:
    from pyproj import Transformer

MARGIN_DEG = 5  # one UTM zone often serves a whole country

# They differ by less than a metre. Without a name, DATEX II means ETRS89.
_LATITUDE_FIRST = re.compile(r"|wgs84|etrs89(latlonh?)?")
_GEOGRAPHIC_CODES = (4326, 4258, 4979, 4937)

Bounds = tuple[float, float, float, float]  # west, south, east and north


def positions(text: str, system: str, dimension: int = 2) -> list[Point]:
    """The axes are in the order that EPSG gives, unless only the other fits the system's area."""
    try:
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        numbers = []
    if dimension not in (2, 3) or not numbers or len(numbers) % dimension:
        raise ValueError("posList: give two numbers for each point, or three with srsDimension 3")
    first, second = numbers[::dimension], numbers[1::dimension]
    if folded(system).endswith("crs84"):
        return list(zip(second, first, strict=True))
    codes = re.findall(r"(?<!\d)\d{4,5}(?!\d)", system)
    if _LATITUDE_FIRST.fullmatch(folded(system)) or (codes and int(codes[-1]) in _GEOGRAPHIC_CODES):
        return list(zip(first, second, strict=True))
    if not (projection := codes and _projection(int(codes[-1]))):
        raise ValueError(f"srsName: {quoted(system)} is unknown; give one like EPSG:25832")
    transformer, bounds = projection
    for axes in ((first, second), (second, first)):
        points = list(zip(*transformer.transform(*axes), strict=True))
        if all(_lies_in(point, bounds) for point in points):
            return [(round(lat, 7), round(lon, 7)) for lat, lon in points]
    raise ValueError(f"posList: it lies outside the area of {quoted(system)}")


@lru_cache(maxsize=64)
def _projection(code: int) -> tuple["Transformer", Bounds] | None:
    from pyproj import CRS, Transformer  # late, since most feeds never need it
    from pyproj.exceptions import ProjError

    try:
        system = CRS.from_epsg(code)
        if system.area_of_use and (system.is_projected or system.is_geographic):
            return Transformer.from_crs(system, "EPSG:4326"), system.area_of_use.bounds
    except ProjError:
        pass
    return None


def _lies_in(point: Point, bounds: Bounds) -> bool:
    """East and west get more room, as Norway puts all of itself, up to 31 E, in zone 33."""
    (lat, lon), (west, south, east, north) = point, bounds
    if not south - MARGIN_DEG <= lat <= north + MARGIN_DEG:
        return False
    margin_deg = MARGIN_DEG / max(math.cos(math.radians(lat)), 0.1)
    return west > east or west - margin_deg <= lon <= east + margin_deg
