"""Waze for Cities, as JSON or GeoRSS: drivers' alerts at points, and jams along lines.

A closure comes as both. Its alert stands at the junction where the closed segment starts, mostly
without a heading, and its jam has the line.
"""

from datetime import datetime
from functools import partial
from itertools import zip_longest
from typing import Any
from xml.etree.ElementTree import Element

from cflat_schemas import Closed, Disruption, LatLon, Line, Spot
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import Fields, Number, Word, field, parse_stamp
from cflat_services.feeds.formats import cifs
from cflat_services.feeds.impacts import (
    KMH_PER_M_S,
    NO_DIRECTION,
    NO_EFFECT,
    NOT_MEASURED,
    Impact,
    measured,
)
from cflat_services.feeds.places import moved, place, road_hint, traced
from cflat_services.feeds.reading import Format, Reading, Skip, Timing, Unplaced

BLOCKED_LEVEL, BLOCKED_DELAY = 5, -1
PAST_THE_JUNCTION_M = 10
TOLD_BY_A_JAM = "the feed's jams tell of it more exactly"

Listing = tuple[list[Any], list[Any], datetime | None]  # alerts, jams and when it was written


class Position(Fields):
    x: Number
    y: Number


class Alert(Fields):
    type: Word
    subtype: Word = ""
    location: Position
    magvar: Number = 0  # the reporter's heading, and 0 for none
    street: str = ""
    report_description: str = ""


class Jam(Fields):
    line: tuple[Position, ...]
    level: int = 0
    delay: Number | None = None
    speed: Number | None = None  # m/s
    speed_kmh: Number | None = None
    street: str = ""


def _recognises(document: Document) -> bool:
    """With nothing to report, it has only its times."""
    if document.is_xml:
        return "linqmap" in document.opening
    return bool(document.top_keys & {"alerts", "jams", "starttimemillis", "endtimemillis"})


def _read(document: Document, reading: Reading) -> None:
    alerts, jams, at = _from_xml(document) if document.is_xml else _from_json(document)
    blocking = {str(field(jam, "blockingalertuuid")) for jam in jams}
    reading.add_events(alerts, _id, partial(_alert, reading, blocking if jams else None))
    reading.add_events(jams, _id, partial(_jam, reading, at or reading.context.written))


def _from_json(document: Document) -> Listing:
    alerts, jams = document.member("alerts") or [], document.member("jams") or []
    if not (isinstance(alerts, list) and isinstance(jams, list)):
        raise document.error("Waze needs lists of `alerts` and `jams`, and this has others")
    if document.member("routes") is not None:
        raise document.error("this is Waze's Traffic View; give the feed of alerts and jams")
    return alerts, jams, parse_stamp(document.member("endtimemillis"))


def _from_xml(document: Document) -> Listing:
    channel = document.xml().find("channel")
    if channel is None:
        raise document.error("Waze's GeoRSS needs a <channel>, and this has none")
    items = [(each.findtext("title", "").strip(), each) for each in channel.findall("item")]
    alerts, jams = (
        [_fields(item) for title, item in items if title == kind] for kind in ("alert", "jam")
    )
    return alerts, jams, None


def _fields(item: Element) -> dict[str, Any]:
    """They have the names of JSON's. A `point` and a `line` list latitudes and longitudes."""
    fields = {each.tag: (each.text or "").strip() for each in item}
    numbers = (fields.get("point") or fields.get("line", "")).split()
    points = [{"y": lat, "x": lon} for lat, lon in zip_longest(numbers[::2], numbers[1::2])]
    return fields | {"location": next(iter(points), None), "line": points}


def _id(event: object) -> Any:
    return field(event, "uuid") or field(event, "id")


def _alert(
    reading: Reading, blocking: set[str] | None, given: object, name: str
) -> list[Disruption]:
    """`blocking` are the alerts that jams refer to, and None in a feed without jams."""
    alert = Alert.model_validate(given)
    if blocking is not None and (name in blocking or alert.type == "jam"):
        raise Skip(TOLD_BY_A_JAM)
    kind = "hazard" if alert.type == "weatherhazard" else alert.type
    if kind not in cifs.TYPES:
        raise Skip(NO_EFFECT)
    impact = cifs.impact_of(kind, alert.subtype)
    point = LatLon(lat=alert.location.y, lon=alert.location.x)
    if impact is Impact.CLOSED:
        if not alert.magvar:
            raise Unplaced(NO_DIRECTION)
        lat, lon = moved((point.lat, point.lon), alert.magvar, PAST_THE_JUNCTION_M)
        point = LatLon(lat=lat, lon=lon)
    where = Spot(point=point, heading_deg=alert.magvar or None, road=road_hint([alert.street]))
    description = ": ".join(filter(None, [alert.street, alert.report_description]))
    return [
        reading.disruption(name, Timing(), description, where=where, effect=impact.effect(where))
    ]


def _jam(reading: Reading, at: datetime, given: object, name: str) -> list[Disruption]:
    jam = Jam.model_validate(given)
    points, road = [(each.y, each.x) for each in jam.line], road_hint([jam.street])
    if not isinstance(where := place(points, road=road), Line):
        raise ValueError("line: give at least two points")
    speed_kmh = (jam.speed or 0) * KMH_PER_M_S if jam.speed_kmh is None else jam.speed_kmh
    disruption = partial(reading.disruption, name, description=jam.street)
    if jam.delay == BLOCKED_DELAY or (jam.level == BLOCKED_LEVEL and speed_kmh == 0):
        return [disruption(Timing(), where=traced(points, road), effect=Closed(type="closed"))]
    if speed_kmh <= 0:
        raise Skip(NOT_MEASURED)
    timing, speed = measured(at, speed_kmh)
    return [disruption(timing, where=where, effect=speed)]


FORMAT = Format("Waze for Cities", "waze", _recognises, _read)
