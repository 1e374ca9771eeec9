"""Where a record is. A location may be given in several ways at once, and the most exact counts."""

import re
from typing import Any, NamedTuple, get_args
from xml.etree.ElementTree import Element

from cflat_schemas import Line, Spot
from cflat_schemas.places import FormOfWay, OpenLr
from cflat_services.feeds.fields import folded
from cflat_services.feeds.formats.datex.elements import (
    NOTHING,
    child,
    every,
    first,
    kind,
    number,
    text,
    word,
    words,
)
from cflat_services.feeds.impacts import AN_AREA
from cflat_services.feeds.places import COMPASS_DEG, Point, length_m, place, road_hint, runs_against
from cflat_services.feeds.projections import positions
from cflat_services.feeds.reading import Unplaced

ONLY_ALERT_C = "its place is given only by ALERT-C, which needs a location table"
NO_COORDINATES = "its place is given only by a reference, such as kilometre posts"

SAME_PLACE_M = 10
BOTH_WAYS = {"both", "bothways", "alldirections"}
MAIN_CARRIAGEWAYS = {"maincarriageway", "unspecifiedcarriageway", "roundabout"}

_DIRECTIONS = (
    "tpegdirection",
    "tpegdirectionroad",  # Spain's
    "alertcdirectioncoded",
    "alertcaffecteddirection",
    "directionboundatpoint",
    "directionboundonlinearsection",
    "directionrelativeatpoint",
    "directionrelativeonlinearsection",
)
_OFF_THE_MAIN_ROAD = {"onconnector", "onlinkroad", "atrestarea", "atservicearea"}
# What these hold is the whole road or somewhere else, and not the event's place.
_ELSEWHERE = ("linearwithinlinearelement", "pointalonglinearelement", "destination")
_FORMS_OF_WAY = {folded(form): form for form in get_args(FormOfWay)}
_ORIENTATIONS = {"withlinedirection": "with", "againstlinedirection": "against", "both": "both"}


class Location(NamedTuple):
    where: Line | Spot | OpenLr
    directions: set[str]  # all that are stated
    is_beside: bool  # on a slip road, a service road or the like
    is_traced: bool = False  # along its road, and not only by its ends
    is_rough: bool = False  # meant only for a symbol on a map

    @property
    def is_both_ways(self) -> bool:
        return bool(self.directions & BOTH_WAYS)

    @property
    def has_no_heading(self) -> bool:
        if isinstance(self.where, OpenLr) and not isinstance(self.where.openlr, str):
            return self.where.openlr.kind == "point" and self.where.openlr.orientation == "unknown"
        return isinstance(self.where, Spot) and self.where.heading_deg is None


def locations(reference: Element, stated: set[str]) -> tuple[list[Location], int]:
    """Return those that have coordinates, and how many lack them. `stated` are directions."""
    steps = sorted(reference.findall("locationcontainedinitinerary"), key=_index)
    parts = [child(step, "location") for step in steps]
    parts = parts or reference.findall("locationcontainedingroup") or [reference]
    # Norway's road database has the direction at the end of its own reference.
    if any(code.endswith("both") for code in words(reference, "externallocationcode")):
        stated = stated | {"both"}
    found, lacking = list[Location](), list[Element]()
    for part in parts:
        if location := _location(part, stated):
            found.append(location)
        else:
            lacking.append(part)
    if not found:
        raise Unplaced(_cause(reference))
    if len(found) == 1 and len(lacking) == 1 and (twin := words(lacking[0], *_DIRECTIONS)):
        # The Netherlands repeat a place by ALERT-C, and only that has the direction.
        return [found[0]._replace(directions=found[0].directions | twin)], 0
    if len(found) == 2:
        # Luxembourg repeats a line's start as a point, which may lie on the segment before it.
        found = [each for each, other in (found, found[::-1]) if not _marks(each, other)]
    spots = [each.where for each in found if isinstance(each.where, Spot) and not each.is_rough]
    if steps and len(spots) == len(parts) > 1:
        line = place([(each.point.lat, each.point.lon) for each in spots], road=spots[0].road)
        return [found[0]._replace(where=line)], 0
    return found, len(lacking)


def is_beside(location: Element) -> bool:
    carriageways = words(location, "carriageway")
    if carriageways and not carriageways & MAIN_CARRIAGEWAYS:
        return True
    return bool(
        words(location, "locationdescriptor", "infrastructuredescriptor") & _OFF_THE_MAIN_ROAD
    )


def _marks(spot: Location, line: Location) -> bool:
    if not (isinstance(spot.where, Spot) and isinstance(line.where, Line)):
        return False
    point = spot.where.point.lat, spot.where.point.lon
    return any(length_m([point, (at.lat, at.lon)]) < SAME_PLACE_M for at in line.where.line)


def _index(step: Element) -> int:
    return int(index) if (index := step.get("index", "")).isdecimal() and len(index) < 9 else 0


def _cause(reference: Element) -> str:
    if any(kind(each) in ("area", "arealocation") for each in reference.iter()):
        return AN_AREA
    if any(each.tag.startswith("alertc") for each in reference.iter()):
        return ONLY_ALERT_C
    return NO_COORDINATES if len(reference) else "it has no place"


def _location(given: Element, stated: set[str]) -> Location | None:
    if kind(given) in ("area", "arealocation"):
        return None
    own = Element(given.tag)
    own.extend(each for each in given if each.tag not in _ELSEWHERE)
    directions = (stated | words(given, *_DIRECTIONS)) - {"unknown", "other"}
    if every(own, "oppositedirection") or word(own, "directed") == "false":
        directions.add("both")
    compass = "" if directions & BOTH_WAYS else min(directions & COMPASS_DEG.keys(), default="")
    beside = is_beside(given)
    road = None if beside else _road(given)  # a slip road goes by its main road's name

    line = _gml_line(own)
    if runs_against(line, compass):
        line.reverse()
    if len(line) > 2:
        return Location(place(line, road=road), directions, beside, is_traced=True)
    at_point = child(own, "pointbycoordinates")
    bearing_deg = number(at_point, "bearing")
    if bearing_deg is None and (reference := _openlr(own)):
        where = OpenLr.model_validate({"openlr": reference, "road": road})
        return Location(where, directions, beside, is_traced=True)
    if points := line or _ends(own) or _points(at_point) or _point(own):
        found = place(points, compass, road)
        if isinstance(found, Spot) and bearing_deg is not None:
            found = Spot(point=found.point, heading_deg=bearing_deg, road=road)
        return Location(found, directions, beside)
    if shown := _display_point(own):
        return Location(place(shown, compass, road), directions, beside, is_rough=True)
    return None


def _road(location: Element) -> str | None:
    names = [text(each, each.tag) for each in every(location, "roadnumber", "roadname")]
    for name in every(location, "name"):
        if word(name, "tpegotherpointdescriptortype") == "linkname":
            names.append(text(name, "descriptor"))
    return road_hint(re.sub(r"^([A-Z]+)0+(?=\d)", r"\1", name) for name in names)  # France's A0004


def _gml_line(location: Element) -> list[Point]:
    line = first(location, "gmllinestring")
    if line is NOTHING:
        return []
    # Extensions of version 2 have elements in place of the attributes.
    system = line.get("srsName") or text(line, "srsname")
    dimension = line.get("srsDimension") or text(line, "srsdimension")
    points = positions(text(line, "poslist"), system, {"": 2, "2": 2, "3": 3}.get(dimension, 0))
    swapped = [(lon, lat) for lat, lon in points]
    # Some write the longitude first whatever the system says, as their other coordinates show.
    for known in _display_point(location) or _ends(location)[:1]:
        if length_m([known, swapped[0]]) < length_m([known, points[0]]) / 10:
            return swapped
    return points


def _ends(location: Element) -> list[Point]:
    """They are in driving order. A compass direction beside them is that of the whole road."""
    tpeg = child(location, "tpeglinearlocation")
    if len(ends := _points(child(tpeg, "from")) + _points(child(tpeg, "to"))) == 2:
        return ends
    listed = first(location, "linearbycoordinates", "linearbycoordinatesextension")
    steps = [
        child(listed, "start", "linearcoordinatesstartpoint"),
        *sorted(listed.findall("intermediate"), key=_index),
        child(listed, "end", "linearcoordinatesendpoint"),
    ]
    return [point for step in steps for point in _points(step)]


def _point(location: Element) -> list[Point]:
    tpeg = child(child(location, "tpegpointlocation"), "point", "framedpoint")
    return _points(tpeg) or _points(
        first(location, "openlrpointlocationreference", "openlrgeocoordinate")
    )


def _display_point(location: Element) -> list[Point]:
    return _points(child(location, "locationfordisplay", "coordinatesfordisplay"))


def _points(element: Element) -> list[Point]:
    """Return its first coordinates as a list of one, if it has any."""
    lat, lon = number(element, "latitude"), number(element, "longitude")
    return [] if lat is None or lon is None else [(lat, lon)]


def _openlr(location: Element) -> str | dict[str, Any] | None:
    if binary := text(first(location, "openlr"), "binary"):  # TomTom's extension
        return "".join(binary.split())
    line = first(location, "firstdirection", "openlrlinelocationreference")
    reference = first(location, "openlrpointlocationreference") if line is NOTHING else line
    points = every(reference, "openlrlocationreferencepoint", "openlrlastlocationreferencepoint")
    if not points:
        return None
    return {
        "kind": "point" if line is NOTHING else "line",
        "points": list(map(_reference_point, points)),
        "positive_offset_m": number(reference, "openlrpositiveoffset") or 0,
        "negative_offset_m": number(reference, "openlrnegativeoffset") or 0,
        "orientation": _ORIENTATIONS.get(word(reference, "openlrorientation"), "unknown"),
    }


def _reference_point(point: Element) -> dict[str, Any]:
    fields = {
        "lat": number(point, "latitude"),
        "lon": number(point, "longitude"),
        "bearing_deg": number(point, "openlrbearing"),
        "frc": word(point, "openlrfunctionalroadclass").removeprefix("frc"),
        "fow": _FORMS_OF_WAY.get(word(point, "openlrformofway")),
        "lowest_frc": word(point, "openlrlowestfrctonextlrpoint").removeprefix("frc"),
        "distance_m": number(point, "openlrdistancetonextlrpoint"),
    }
    return {name: value for name, value in fields.items() if value not in (None, "")}
