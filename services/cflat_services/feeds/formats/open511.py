"""Open511 events: one geography, and a state for each road and direction on it."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any
from xml.etree.ElementTree import Element

from pydantic import AfterValidator, Field

from cflat.errors import InputError
from cflat.graph.clock import zone_named
from cflat.importers.text import quoted
from cflat_schemas import Cleared, Line, Spot
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import Fields, Stamp, Text, Word, field
from cflat_services.feeds.formats import drivebc
from cflat_services.feeds.formats.schedules_open511 import Schedule
from cflat_services.feeds.formats.wording_511 import hints_at_hours
from cflat_services.feeds.formats.xml_open511 import as_json
from cflat_services.feeds.impacts import (
    AN_AREA,
    EITHER_WAY,
    LANES_OPEN,
    NO_DIRECTION,
    NO_EFFECT,
    ON_A_RAMP,
    ONLY_A_RISK,
    SOME_VEHICLES,
    UNREAD_HOURS,
    Impact,
    part_id,
)
from cflat_services.feeds.phrases import says_traffic_alternates
from cflat_services.feeds.places import (
    AGAINST_DEG,
    ALONG_DEG,
    COMPASS_DEG,
    Point,
    geojson_lines,
    joined,
    mentions_a_ramp,
    off_deg,
    place,
    road_hint,
)
from cflat_services.feeds.reading import Format, ForSomeVehicles, Reading, Skip, Unplaced
from cflat_services.transport.messages import Report

MAX_ROADS = 100
BOTH = "both"
SEVERAL_ROADS = (
    "only some of its roads are closed, and it has one place for all, so it is only slowed"
)
STATES = {
    "closed": Impact.CLOSED,
    "somelanesclosed": Impact.LANES_CLOSED,
    "singlelanealternating": Impact.ALTERNATING,
    "alllanesopen": None,
}
TYPES = {"construction": Impact.ROADWORK, "incident": Impact.HAZARD, "roadcondition": Impact.HAZARD}

# As in "NE" and "Northeast"
_DIRECTIONS = {
    short: name
    for name in COMPASS_DEG
    for short in (name[:-5], "".join(each[0] for each in re.findall("north|south|east|west", name)))
}
# A whole sentence, since "road closed to trucks" or "road closed at times" closes nothing
_CLOSED = re.compile(
    r"(?:^|\. )(?:(?:road|highway|bridge|tunnel) (?:is )?)?closed(?: in both directions)?(?:\.|$)"
)
_LANE_CLOSED = re.compile(r"\blanes? (?:is |are )?(?:closed|closures?|blocked)\b")


class Restriction(Fields):
    restriction_type: Word = ""


class Road(Fields):
    name: str = ""
    direction: Annotated[Word, AfterValidator(lambda word: _DIRECTIONS.get(word, word))] = ""
    state: Word = ""
    impacted_systems: tuple[Word, ...] = ("road",)  # or only its sidewalk, bike lane or parking
    restrictions: tuple[Restriction, ...] = ()


class Event(Fields):
    status: Word = "active"
    event_type: Word = ""
    event_subtypes: tuple[Word, ...] = ()
    severity: Word = ""
    certainty: Word = ""
    headline: Text = ""
    description: Text = ""
    updated: Stamp = None
    timezone: str = ""
    schedule: Schedule = Schedule()
    roads: tuple[Road, ...] = Field(default=(Road(),), max_length=MAX_ROADS)
    geography: Any = None


def _recognises(document: Document) -> bool:
    if document.is_xml:
        return bool(re.search(r"<(\w+:)?open511[\s/>]", document.opening))
    return "events" in document.top_keys


def _read(document: Document, reading: Reading) -> None:
    events = document.xml().find("events") if document.is_xml else document.member("events")
    if not isinstance(events, list | Element):
        raise document.error("Open511 needs a list of `events`, and this has none")
    reading.add_events(events, _id, partial(_reports, reading))


def _id(event: object) -> object:
    return event.findtext("id") if isinstance(event, Element) else field(event, "id")


def _reports(reading: Reading, given: object, name: str) -> Iterator[Report]:
    event = Event.model_validate(as_json(given) if isinstance(given, Element) else given)
    event.schedule = drivebc.with_stated_hours(event.schedule, event.description)
    notes = list[str]()
    reading.updated_at[name] = event.updated
    if event.status == "archived":
        yield Cleared(id=name, source=reading.source, cleared=True, updated_at=event.updated)
        return
    if event.certainty == "possible":
        raise Skip(ONLY_A_RISK)
    impacts = _by_direction(event, notes)
    try:
        clock = zone_named(event.timezone) if event.timezone else None
    except InputError:
        raise ValueError(
            f"timezone: {quoted(event.timezone)} is not like America/Toronto"
        ) from None
    timing = event.schedule.timing(clock, drivebc.clock_of_intervals(name), reading, name)
    for index, (where, is_both, impact) in enumerate(_places(event, impacts, notes)):
        yield reading.disruption(
            part_id(name, index),
            timing,
            event.description or event.headline,
            where=where,
            both_directions=is_both,
            effect=impact.effect(where),
            updated_at=event.updated,
        )
    for note in dict.fromkeys(notes):
        reading.note(name, note)


def _by_direction(event: Event, notes: list[str]) -> dict[str, Impact]:
    """Where two roads have the same direction, a closure counts, or else the first."""
    impacts = [(road, _impact(event, road, notes)) for road in event.roads]
    closed = {road.name for road, impact in impacts if impact is Impact.CLOSED}
    is_unclear = closed and closed != {road.name for road in event.roads}
    found = dict[str, Impact]()
    for road, impact in impacts:
        if impact is Impact.CLOSED and is_unclear:
            impact = Impact.LANES_CLOSED
            notes.append(SEVERAL_ROADS)
        direction = road.direction if road.direction in COMPASS_DEG else BOTH
        if impact is Impact.CLOSED and road.direction not in ("", "none", BOTH, *COMPASS_DEG):
            raise Unplaced(NO_DIRECTION)
        if impact and direction == BOTH != road.direction:
            notes.append(EITHER_WAY)
        if impact and (direction not in found or impact is Impact.CLOSED):
            found[direction] = impact
    if not found:
        if {each.restriction_type for road in event.roads for each in road.restrictions} - {
            "speed"
        }:
            raise ForSomeVehicles(SOME_VEHICLES)
        raise Skip(LANES_OPEN if any(road.state for road in event.roads) else NO_EFFECT)
    if len(set(found.values())) == 1 and sorted(COMPASS_DEG.get(each, -1) for each in found) in (
        [heading, heading + 180] for heading in COMPASS_DEG.values()
    ):
        return {BOTH: next(iter(found.values()))}
    return found


def _impact(event: Event, road: Road, notes: list[str]) -> Impact | None:
    if "road" not in road.impacted_systems:
        return None
    if road.state:
        if road.state not in STATES:
            raise ValueError(f"state: {quoted(road.state)} is not one that Open511 defines")
        return STATES[road.state]
    # DriveBC may give no state, and then says it in set phrases.
    text = event.description.lower()
    if says_traffic_alternates(text):
        return Impact.ALTERNATING
    if _CLOSED.search(text) and not any(each.state for each in event.roads):
        if event.schedule.has_hours or not hints_at_hours(text):
            return Impact.LOCAL_ACCESS if "local traffic only" in text else Impact.CLOSED
        notes.append(UNREAD_HOURS)
        return Impact.LANES_CLOSED
    if "accident" in event.event_subtypes:
        return Impact.MAJOR_ACCIDENT if event.severity == "major" else Impact.ACCIDENT
    return Impact.LANES_CLOSED if _LANE_CLOSED.search(text) else TYPES.get(event.event_type)


def _places(
    event: Event, impacts: dict[str, Impact], notes: list[str]
) -> Iterator[tuple[Line | Spot, bool, Impact]]:
    kind, lines = geojson_lines(event.geography)
    if "polygon" in kind:
        raise Unplaced(AN_AREA)
    lines = [[point] for point in lines[0]] if kind == "multipoint" else joined(lines)
    if not lines:
        raise ValueError("geography: give a Point, a LineString, or several of either")
    names = [road.name for road in event.roads]
    is_on_a_ramp = mentions_a_ramp(" ".join([*names, event.headline, event.description]))
    for direction, impact in impacts.items():
        closes = impact is Impact.CLOSED
        for line in lines:
            where = place(
                _along(line, direction), direction, None if is_on_a_ramp else road_hint(names)
            )
            is_across = (
                isinstance(where, Line) and ALONG_DEG < off_deg(line, direction) <= AGAINST_DEG
            )
            if closes and is_across:
                raise Unplaced(NO_DIRECTION)
            if closes and is_on_a_ramp and isinstance(where, Spot):
                raise Unplaced(ON_A_RAMP)
            notes += [EITHER_WAY] * is_across
            yield where, direction == BOTH or is_across, impact


def _along(line: list[Point], direction: str) -> list[Point]:
    """One line serves all of an event's directions, so its own says nothing."""
    return line[::-1] if off_deg(line, direction) > AGAINST_DEG else line


FORMAT = Format("Open511", "open511", _recognises, _read)
