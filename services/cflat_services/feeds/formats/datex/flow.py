"""Speeds as elaborated data, as TomTom publishes its flow: each with an OpenLR reference."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from xml.etree.ElementTree import Element

from cflat_schemas import Closed, Disruption, Spot
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import parse_stamp
from cflat_services.feeds.formats.datex.elements import every, first, is_true, number, text
from cflat_services.feeds.formats.datex.locations import locations
from cflat_services.feeds.impacts import NOT_MEASURED, digest_id, measured, part_id
from cflat_services.feeds.reading import Format, Reading, Skip, Timing, Unplaced

LEAST_QUALITY = 50  # in percent. TomTom gives no less, so it stands for no measurement.


def _recognises(document: Document) -> bool:
    return document.is_xml and "ElaboratedDataPublication" in document.opening


def _read(document: Document, reading: Reading) -> None:
    root = document.xml()
    at = parse_stamp(text(root, "publicationtime")) or reading.context.written
    if is_true(root, "forecastdefault"):
        raise document.error("it holds forecasts; give the feed of present speeds")
    reading.add_events(every(root, "elaborateddata"), _id, partial(_disruptions, reading, at))


def _id(data: Element) -> str:
    return data.get("id") or digest_id("".join(_location(data).itertext()).split())


def _location(data: Element) -> Element:
    return first(data, "affectedlocation", "pertinentlocation")


def _disruptions(reading: Reading, at: datetime, data: Element, name: str) -> Iterator[Disruption]:
    is_closed = is_true(data, "roadclosure")
    # Where traffic flows freely, only that speed is given.
    speed_kmh = number(data, "averagespeed", "averagevehiclespeed")
    if speed_kmh is None and number(data, "traveltime") is None:
        speed_kmh = number(data, "freeflowspeed")
    quality = number(data, "suppliercalculateddataquality")
    is_live = (speed_kmh or 0) > 0 and (quality is None or quality > LEAST_QUALITY)
    if is_true(data, "forecast") or not (is_closed or is_live):
        raise Skip(NOT_MEASURED)
    timing, speed = measured(at, speed_kmh or 0)
    for index, location in enumerate(locations(_location(data), set())[0]):
        if isinstance(location.where, Spot):
            raise Unplaced("its speed is that of a point, not of a stretch")
        yield reading.disruption(
            part_id(name, index),
            Timing() if is_closed else timing,
            location.where.road or "",
            where=location.where,
            both_directions=location.is_both_ways,
            effect=Closed(type="closed") if is_closed else speed,
        )


FORMAT = Format("DATEX II flow", "datex-flow", _recognises, _read)
