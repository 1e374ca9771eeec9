"""From a binary reference of version 3 to the place that it describes."""

import base64
import math
from collections.abc import Iterable, Sequence
from typing import Any, get_args

import openlr

from cflat.errors import InputError
from cflat.graph.spatial import DEGREE_M
from cflat_schemas.common import LatLon
from cflat_schemas.places import Area, FormOfWay, Orientation, Reference, ReferencePoint, Spot

VERSION, VERSION_BITS = 3, 0b111
CIRCLE_CORNERS = 48
LINE_BYTES, BYTES_PER_POINT = 2, 7  # and one for each offset
MOST_CIRCLE_BYTES = 11
FORMS_OF_WAY, ORIENTATIONS = get_args(FormOfWay), get_args(Orientation)


def read_reference(text: str) -> Reference | Spot | Area:
    """A coordinate comes to a point, and every kind of area to a polygon."""
    packed = "".join(text.split()).replace("-", "+").replace("_", "/").rstrip("=")
    try:
        content = base64.b64decode(packed + "=" * (-len(packed) % 4), validate=True)
    except ValueError:
        raise InputError("the OpenLR reference is not base64") from None
    if content and content[0] & VERSION_BITS != VERSION:
        raise InputError(f"the OpenLR reference is not of the binary format's version {VERSION}")
    try:
        return _place(openlr.binary_decode(content, is_base64=False), len(content))
    except (ValueError, IndexError):
        raise InputError("the OpenLR reference is damaged or cut off") from None


def _place(location: Any, size: int) -> Reference | Spot | Area:
    match location:
        case openlr.LineLocationReference(points, positive, negative):
            offsets = bool(positive) + bool(negative)
            if size != LINE_BYTES + BYTES_PER_POINT * len(points) + offsets:
                raise ValueError("the library reads what it can of a line")
            return Reference(
                points=_points(points),
                positive_offset_m=positive * points[0].dnp,
                negative_offset_m=negative * points[-2].dnp,
            )
        case (
            openlr.PointAlongLineLocationReference() | openlr.PoiWithAccessPointLocationReference()
        ):
            return Reference(
                kind="point",
                points=_points(location.points),
                positive_offset_m=location.poffs * location.points[0].dnp,
                orientation=ORIENTATIONS[location.orientation],
            )
        case openlr.ClosedLineLocationReference(points, last):
            return Reference(points=_points([*points, points[0]._replace(**last._asdict())]))
        case openlr.GeoCoordinateLocationReference(point):
            return Spot(point=LatLon(lat=point.lat, lon=point.lon))
        case openlr.CircleLocationReference(middle, radius_m):
            if size > MOST_CIRCLE_BYTES:
                raise ValueError("the library takes all the rest for the radius")
            high = radius_m / DEGREE_M
            wide = high / math.cos(math.radians(middle.lat))
            turns = (math.tau * corner / CIRCLE_CORNERS for corner in range(CIRCLE_CORNERS))
            return _area(
                (middle.lon + wide * math.cos(turn), middle.lat + high * math.sin(turn))
                for turn in turns
            )
        case openlr.PolygonLocationReference(corners):
            return _area(corners)
    # A rectangle, or the south-western cell of a grid
    (west, south), (east, north), *cells = location
    columns, rows = cells or (1, 1)
    east, north = west + columns * (east - west), south + rows * (north - south)
    return _area([(west, south), (east, south), (east, north), (west, north)])


def _points(points: Sequence[Any]) -> tuple[ReferencePoint, ...]:
    return tuple(
        ReferencePoint(
            lat=point.lat,
            lon=math.remainder(point.lon, 360),
            bearing_deg=point.bear,
            frc=int(point.frc),
            fow=FORMS_OF_WAY[point.fow],
            lowest_frc=int(point.lfrcnp),
            distance_m=point.dnp,
        )
        for point in points
    )


def _area(corners: Iterable[tuple[float, float]]) -> Area:
    return Area(
        polygon=tuple(LatLon(lat=lat, lon=math.remainder(lon, 360)) for lon, lat in corners)
    )
