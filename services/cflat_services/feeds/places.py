"""From the coordinates and names that feeds give, to a disruption's `where`."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from cflat_schemas import LatLon, Line, Spot
from cflat_schemas.places import MAX_ROAD
from cflat_services.feeds.fields import HEADINGS_DEG, Fields, Number, field, folded

# A northbound road may well run east for a while, but hardly south.
ALONG_DEG, AGAINST_DEG = 60, 120
SPOT_DEG = 7e-5  # about 7 m
METRES_PER_DEG = 111_195
SHORTEST_LINE_M = 25  # the matcher takes no road that a line enters by only about 10 m
COMPASS_DEG = HEADINGS_DEG | {
    "northeastbound": 45,
    "southeastbound": 135,
    "southwestbound": 225,
    "northwestbound": 315,
}

Point = tuple[float, float]  # latitude and longitude


def road_hint(names: Iterable[str]) -> str | None:
    """Return a place's `road`: as many of its names and refs as fit."""
    hint = ""
    for name in dict.fromkeys(" ".join(each.split()) for each in names):
        if name and len(longer := f"{hint}; {name}" if hint else name) <= MAX_ROAD:
            hint = longer
    return hint or None


def mentions_a_ramp(text: str) -> bool:
    """Feeds name a ramp after its main road, so that name must not draw a closure there."""
    return bool(re.search(r"(?i)\b(?:on|off)?ramps?\b|\bslip ?roads?\b", text))


def place(points: Iterable[Point], direction: str = "", road: str | None = None) -> Line | Spot:
    """Return a line through pairs of latitude and longitude, or a spot if they are all one."""
    line = [LatLon(lat=lat, lon=lon) for lat, lon in points]
    if not line:
        raise ValueError("it has no coordinates")
    # Over a few metres, the named direction tells more than the line's.
    least_deg = SPOT_DEG if direction in COMPASS_DEG else 0
    if any(math.hypot(each.lat - line[0].lat, each.lon - line[0].lon) > least_deg for each in line):
        return Line(line=tuple(line), road=road)
    return Spot(point=line[0], heading_deg=COMPASS_DEG.get(direction), road=road)


def traced(points: Sequence[Point], road: str | None = None) -> Line | Spot:
    """Return the place of a line that follows its road exactly, and may be very short."""
    where = place(points, road=road)
    if isinstance(where, Line) and (whole_m := length_m(points)) < SHORTEST_LINE_M:
        lat, lon = split(points, [whole_m / 2] * 2)[0][-1]
        heading_deg = round(bearing_deg(points[0], points[-1]))
        return Spot(point=LatLon(lat=lat, lon=lon), heading_deg=heading_deg, road=road)
    return where


def bearing_deg(start: Point, end: Point) -> float:
    return math.degrees(math.atan2(*_east_and_north_m(start, end))) % 360


def length_m(points: Iterable[Point]) -> float:
    return sum(math.hypot(*_east_and_north_m(*pair)) for pair in pairwise(points))


def moved(point: Point, heading_deg: float, distance_m: float) -> Point:
    (lat, lon), heading = point, math.radians(heading_deg)
    step_deg = distance_m / METRES_PER_DEG
    east_deg = step_deg * math.sin(heading) / math.cos(math.radians(lat))
    return lat + step_deg * math.cos(heading), lon + east_deg


def off_deg(points: Sequence[Point], direction: str) -> float:
    """Return the angle between a line and a direction like `northbound`, or 0 without one."""
    if direction not in COMPASS_DEG or not points or points[0] == points[-1]:
        return 0.0
    return abs(math.remainder(bearing_deg(points[0], points[-1]) - COMPASS_DEG[direction], 360))


def runs_against(points: Sequence[Point], direction: str, miles_gained: float = 0.0) -> bool:
    """Tell whether a line is drawn against a direction like `northbound`.

    One that runs across it is told by its mileposts, which count up to the north and the east.
    """
    angle_deg = off_deg(points, direction)
    if ALONG_DEG < angle_deg <= AGAINST_DEG:
        return miles_gained < 0 if direction in ("northbound", "eastbound") else miles_gained > 0
    return angle_deg > AGAINST_DEG


def joined(lines: Iterable[Sequence[Point]]) -> list[list[Point]]:
    """Make one line of those that each start where the one before ends."""
    runs = list[list[Point]]()
    for line in filter(None, lines):
        if runs and math.dist(runs[-1][-1], line[0]) < SPOT_DEG:
            runs[-1] += line[1:]
        else:
            runs.append(list(line))
    return runs


def split(points: Sequence[Point], shares: Sequence[float]) -> list[list[Point]]:
    """Cut a line into pieces whose lengths are in the proportion of `shares`."""
    scale = length_m(points) / sum(shares)
    pieces, here, ahead = [], points[0], list(points[:0:-1])
    for share in shares:
        piece, left_m = [here], share * scale
        while ahead and left_m > 0:
            step_m = length_m([here, ahead[-1]])
            if step_m <= left_m:
                here = ahead.pop()
            else:
                lat, lon = (
                    a + (b - a) * left_m / step_m for a, b in zip(here, ahead[-1], strict=True)
                )
                here = round(lat, 7), round(lon, 7)
            piece.append(here)
            left_m -= step_m
        pieces.append(piece)
    return pieces


class _Geometry(Fields):
    coordinates: list[Annotated[list[Number], Field(min_length=2)]]  # lon, lat and maybe height


def geojson_lines(geometry: object) -> tuple[str, list[list[Point]]]:
    """Return its type, folded, and the points of each of its lines. An area has none."""
    if not isinstance(geometry, dict):
        raise ValueError("it has no geometry")
    kind, given = folded(str(field(geometry, "type"))), field(geometry, "coordinates")
    lines = {"point": [[given]], "multipoint": [given], "linestring": [given]}.get(kind, [])
    if kind == "multilinestring":
        lines = given if isinstance(given, list) else [given]
    checked = (_Geometry.model_validate({"coordinates": line}).coordinates for line in lines)
    return kind, [[(lat, lon) for lon, lat, *_ in line] for line in checked]


def _east_and_north_m(start: Point, end: Point) -> tuple[float, float]:
    east_deg = (end[1] - start[1]) * math.cos(math.radians(start[0]))
    return east_deg * METRES_PER_DEG, (end[0] - start[0]) * METRES_PER_DEG
