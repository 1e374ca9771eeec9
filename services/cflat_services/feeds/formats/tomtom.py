"""TomTom's Incident Details, version 5: GeoJSON features, each drawn in its one direction."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from cflat_schemas import Disruption, Spot
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import Fields, Number, Time, Word, field
from cflat_services.feeds.impacts import (
    EITHER_WAY,
    NO_DIRECTION,
    NO_EFFECT,
    ONLY_A_RISK,
    SOME_VEHICLES,
    Impact,
    digest_id,
    part_id,
)
from cflat_services.feeds.places import geojson_lines, joined, road_hint, traced
from cflat_services.feeds.reading import Format, ForSomeVehicles, Reading, Skip, Timing, Unplaced

# By `iconCategory`. The others are fog, rain, wind and the unknown.
IMPACTS = {
    1: Impact.ACCIDENT,
    3: Impact.HAZARD,  # dangerous conditions
    5: Impact.HAZARD,  # ice
    6: Impact.JAM,
    7: Impact.LANES_CLOSED,
    8: Impact.CLOSED,
    9: Impact.ROADWORK,
    11: Impact.HAZARD,  # flooding
    14: Impact.HAZARD,  # a broken-down vehicle
}
JAMS = {1: Impact.LIGHT_JAM, 3: Impact.HEAVY_JAM}  # by `magnitudeOfDelay`
# ALERT-C's codes of events
FOR_HEAVY_VEHICLES, NO_THROUGH_TRAFFIC, ON_SLIP_ROADS = {403, 404}, {405}, {406, 407, 408, 409}


class Event(Fields):
    code: int = 0
    description: str = ""


class Properties(Fields):
    icon_category: int
    magnitude_of_delay: int = 0
    delay: Number = 0
    start_time: Time | None = None
    end_time: Time | None = None
    time_validity: Word = "present"
    probability_of_occurrence: Word = "certain"
    road_numbers: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()


class Incident(Fields):
    properties: Properties
    geometry: Any = None


def _recognises(document: Document) -> bool:
    """CIFS has `incidents` too, but no features."""
    is_geojson = '"properties"' in document.opening or '"geometry"' in document.opening
    return "incidents" in document.top_keys and is_geojson and '"polyline"' not in document.opening


def _read(document: Document, reading: Reading) -> None:
    incidents = document.member("incidents")
    if not isinstance(incidents, list):
        raise document.error("TomTom needs a list of `incidents`, and this has none")
    listed = [each for each in incidents if each is not None]  # null answers an id that is gone
    reading.add_events(listed, _id, partial(_disruptions, reading))


def _id(incident: object) -> object:
    """It has one only if the request's `fields` asked for it."""
    properties, geometry = field(incident, "properties"), field(incident, "geometry")
    coordinates = field(geometry, "coordinates")
    own = field(properties, "id")
    return own or (coordinates and digest_id([field(properties, "iconcategory"), coordinates]))


def _disruptions(reading: Reading, given: object, name: str) -> Iterator[Disruption]:
    incident = Incident.model_validate(given)
    event = incident.properties
    codes = {each.code for each in event.events}
    impact = _impact(event, codes)
    kind, lines = geojson_lines(incident.geometry)
    if kind == "multipoint" or not (lines := joined(lines)):
        raise ValueError("geometry: give a LineString or a Point")
    road = None if codes & ON_SLIP_ROADS else road_hint(event.road_numbers)
    texts = "; ".join(filter(None, (each.description for each in event.events)))
    for index, line in enumerate(lines):
        where = traced(line, road)
        if isinstance(where, Spot) and where.heading_deg is None:
            if impact is Impact.CLOSED:
                raise Unplaced(NO_DIRECTION)
            reading.note(name, EITHER_WAY)
        yield reading.disruption(
            part_id(name, index),
            Timing(event.start_time, event.end_time),
            ": ".join(filter(None, [", ".join(event.road_numbers), texts])),
            where=where,
            effect=impact.effect(where, event.delay / len(lines)),
        )


def _impact(event: Properties, codes: set[int]) -> Impact:
    if event.probability_of_occurrence in ("riskof", "improbable"):
        raise Skip(ONLY_A_RISK)
    if event.time_validity == "future" and not event.start_time:
        raise ValueError("it lies in the future and has no startTime; add that to `fields`")
    impact = IMPACTS.get(event.icon_category, Impact.JAM if event.delay > 0 else None)
    if impact is None:
        raise Skip(NO_EFFECT)
    if impact is Impact.CLOSED and codes & FOR_HEAVY_VEHICLES:
        raise ForSomeVehicles(SOME_VEHICLES)
    if impact is Impact.CLOSED and codes & NO_THROUGH_TRAFFIC:
        return Impact.LOCAL_ACCESS
    return JAMS.get(event.magnitude_of_delay, impact) if impact is Impact.JAM else impact


FORMAT = Format("TomTom incidents", "tomtom", _recognises, _read)
