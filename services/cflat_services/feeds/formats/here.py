"""HERE Traffic 7, flow and incidents, with `locationReferencing=shape`. Speeds are in m/s."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from pydantic import Field

from cflat_schemas import Closed, Disruption, Line
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import Fields, Number, Stamp, Time, Word, field, parse_stamp
from cflat_services.feeds.impacts import (
    KMH_PER_M_S,
    NO_EFFECT,
    NOT_MEASURED,
    SOME_VEHICLES,
    Impact,
    digest_id,
    measured,
    part_id,
)
from cflat_services.feeds.places import Point, joined, place, road_hint, split, traced
from cflat_services.feeds.reading import Format, ForSomeVehicles, Reading, Skip, Timing, Unplaced

LIVE_CONFIDENCE = 0.7  # up to this, a speed is historical or the speed limit
NO_SHAPE = "it has no shape; ask for locationReferencing=shape"
REVERSIBLE = "it is a reversible road, which its shape doesn't tell from the one beside it"

IMPACTS = {
    "accident": Impact.ACCIDENT,
    "construction": Impact.ROADWORK,
    "congestion": Impact.JAM,
    "disabledvehicle": Impact.HAZARD,
    "roadhazard": Impact.HAZARD,
    "lanerestriction": Impact.LANES_CLOSED,
    "roadclosure": Impact.LANES_CLOSED,  # unless `roadClosed` says so too
}


class Position(Fields):
    lat: Number
    lng: Number


class Link(Fields):
    points: tuple[Position, ...] = ()


class Shape(Fields):
    links: tuple[Link, ...] = ()


class Location(Fields):
    description: str = ""  # the road's name
    shape: Shape = Shape()

    def lines(self) -> list[list[Point]]:
        lines = joined([(at.lat, at.lng) for at in link.points] for link in self.shape.links)
        if not lines:
            raise Unplaced(NO_SHAPE)
        return lines


class Segment(Fields):
    length: Number = Field(default=0, ge=0, le=1e7)
    speed: Number | None = None
    confidence: Number | None = None
    traversability: Word = "open"


class Flow(Segment):
    sub_segments: tuple[Segment, ...] = ()


class Text(Fields):
    value: str = ""


class Incident(Fields):
    type: Word = ""
    criticality: Word = ""
    road_closed: bool = False
    start_time: Time | None = None
    end_time: Time | None = None
    entry_time: Stamp = None
    description: Text = Text()
    vehicle_restrictions: Any = None


class Result(Fields):
    location: Location = Location()
    current_flow: Flow | None = None
    incident_details: Incident | None = None


def _recognises(document: Document) -> bool:
    marks = ('"currentFlow"', '"incidentDetails"')
    has_results = "results" in document.top_keys and any(each in document.opening for each in marks)
    return has_results or "sourceupdated" in document.top_keys


def _read(document: Document, reading: Reading) -> None:
    results = document.member("results")
    if not isinstance(results, list):
        raise document.error("HERE Traffic needs a list of `results`, and this has none")
    at = parse_stamp(document.member("sourceupdated")) or reading.context.written
    reading.add_events(results, _id, partial(_disruptions, reading, at))


def _id(result: object) -> object:
    """An incident's `id` changes with each update. A flow has none, and goes by its place."""
    if details := field(result, "incidentdetails"):
        return field(details, "originalid") or field(details, "id")
    if not isinstance(result, dict):
        return None
    with suppress(ValueError, Unplaced):  # reading the event will tell what is wrong
        return digest_id(Location.model_validate(field(result, "location")).lines())
    return digest_id(field(result, "location"))


def _disruptions(reading: Reading, at: datetime, given: object, name: str) -> list[Disruption]:
    result = Result.model_validate(given)
    if result.incident_details:
        return list(_incident(reading, name, result.incident_details, result.location))
    if not result.current_flow:
        raise ValueError("it has neither currentFlow nor incidentDetails")
    found = list(_flow(reading, name, at, result.current_flow, result.location))
    if not found:
        is_reversible = result.current_flow.traversability.startswith("reversible")
        raise Skip(REVERSIBLE if is_reversible else NOT_MEASURED)
    return found


def _incident(
    reading: Reading, name: str, incident: Incident, location: Location
) -> Iterator[Disruption]:
    reading.updated_at[name] = incident.entry_time
    if incident.vehicle_restrictions:
        raise ForSomeVehicles(SOME_VEHICLES)
    impact = Impact.CLOSED if incident.road_closed else IMPACTS.get(incident.type)
    if impact is None:
        raise Skip(NO_EFFECT)
    if impact is Impact.ACCIDENT and incident.criticality in ("major", "critical"):
        impact = Impact.MAJOR_ACCIDENT
    for index, line in enumerate(location.lines()):
        where = traced(line, road_hint([location.description]))
        yield reading.disruption(
            part_id(name, index),
            Timing(incident.start_time, incident.end_time),
            ": ".join(filter(None, [location.description, incident.description.value])),
            where=where,
            effect=impact.effect(where),
            updated_at=incident.entry_time,
        )


def _flow(
    reading: Reading, name: str, at: datetime, flow: Flow, location: Location
) -> Iterator[Disruption]:
    """A flow is `closed` if any of its sub-segments is, so only those count where it has them."""
    lines, road = location.lines(), road_hint([location.description])
    segments: tuple[Segment, ...] = (flow,) * len(lines)
    if flow.sub_segments:
        segments = flow.sub_segments
        if len(lines) > 1 or not any(each.length for each in segments):
            raise ValueError("subSegments need lengths, and a shape without gaps")
        lines = split(lines[0], [each.length for each in segments])
    for index, (segment, line) in enumerate(zip(segments, lines, strict=True)):
        disruption = partial(reading.disruption, part_id(name, index), description=road or "")
        confidence = flow.confidence if segment.confidence is None else segment.confidence
        is_live = confidence is None or confidence > LIVE_CONFIDENCE
        if segment.traversability == "closed" and len(set(line)) > 1:
            yield disruption(Timing(), where=traced(line, road), effect=Closed(type="closed"))
        elif segment.traversability == "open" and segment.speed is not None and is_live:
            timing, speed = measured(at, segment.speed * KMH_PER_M_S)
            if isinstance(where := place(line, road=road), Line):
                yield disruption(timing, where=where, effect=speed)


FORMAT = Format("HERE Traffic", "here", _recognises, _read)
