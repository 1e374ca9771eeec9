"""Waze's Closure and Incident Feed Specification, as XML or JSON."""

import re
from collections.abc import Iterator
from datetime import datetime, time
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from pydantic import Field

from cflat.importers.spelling import parse_time_of_day, parse_weekday
from cflat.importers.text import quoted
from cflat_schemas import Disruption, Spot
from cflat_services.feeds import schedule
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import Fields, Stamp, Time, Word, field, flattened, folded
from cflat_services.feeds.impacts import EITHER_WAY, LANES_OPEN, NO_EFFECT, Impact
from cflat_services.feeds.places import place, road_hint
from cflat_services.feeds.reading import Format, Reading, Skip, Timing

DEFAULT_DURATION = 14 * schedule.DAY

# A cause stands for an incident that is left out. Subtypes are told by how they start.
TYPES: dict[str, Impact | str] = {
    "roadclosed": Impact.CLOSED,
    "accident": Impact.ACCIDENT,
    "jam": Impact.JAM,
    "hazard": Impact.HAZARD,
    "construction": Impact.ROADWORK,
    "police": NO_EFFECT,
    "chitchat": NO_EFFECT,
}
SUBTYPES: dict[str, Impact | str] = {
    "accidentmajor": Impact.MAJOR_ACCIDENT,
    "jamlight": Impact.LIGHT_JAM,
    "jamheavy": Impact.HEAVY_JAM,
    "jamstandstill": Impact.STANDSTILL,
    "hazardonroadlaneclosed": Impact.LANES_CLOSED,
    "hazardonroadconstruction": Impact.ROADWORK,
    "hazardonshoulder": LANES_OPEN,
}


# These give away a list with no `incidents` around it. Our own messages differ by their `effect`.
_BARE_KEYS = {"incident", "polyline"}


class LaneImpact(Fields):
    total_closed_lanes: int = 0


class Incident(Fields):
    type: Word
    subtype: Word = ""
    polyline: str = ""
    direction: Word = "onedirection"
    street: str = ""
    description: str = ""
    creationtime: Time | None = None
    updatetime: Stamp = None
    starttime: Time | None = None
    endtime: Time | None = None
    schedule: dict[str, str | list[str] | None] = Field(default={})
    lane_impact: LaneImpact = LaneImpact()


def _recognises(document: Document) -> bool:
    if document.is_xml:
        return bool(re.search(r"<(\w+:)?incidents[\s/>]", document.opening, re.IGNORECASE))
    keys = document.top_keys
    return "incidents" in keys or bool(keys & _BARE_KEYS and "effect" not in keys)


def _read(document: Document, reading: Reading) -> None:
    incidents = _xml_incidents(document) if document.is_xml else _json_incidents(document)
    reading.add_events(incidents, lambda each: field(each, "id"), partial(_disruptions, reading))


def _xml_incidents(document: Document) -> list[Any]:
    root = document.xml()
    incidents = root.findall("incident")
    if root.tag != "incidents" or (len(root) and not incidents):
        raise document.error("CIFS needs <incident> elements in <incidents>, and this has others")
    return [each.attrib | {child.tag: _content(child) for child in each} for each in incidents]


def _content(element: Element) -> str | dict[str, str]:
    """A day that comes twice in a schedule adds to its hours."""
    parts: dict[str, list[str]] = {}
    for child in element:
        parts.setdefault(child.tag, []).append(child.text or "")
    return {tag: ",".join(texts) for tag, texts in parts.items()} or element.text or ""


def _json_incidents(document: Document) -> list[Any]:
    """Each may stand bare or under the key `incident`, and so may the list."""
    is_bare = "incidents" not in document.top_keys
    incidents = document.items() if is_bare else document.member("incidents")
    if (inner := field(incidents, "incident")) is not None:
        incidents = inner if isinstance(inner, list) else [inner]
    if not isinstance(incidents, list):
        raise document.error("CIFS needs a list of `incidents`, and this has none")
    return [field(each, "incident") or each for each in incidents]


def _disruptions(reading: Reading, given: object, name: str) -> list[Disruption]:
    # Older feeds have the place in `location`, and newer ones among the other fields.
    incident = Incident.model_validate(flattened(given, "location"))
    reading.updated_at[name] = incident.updatetime
    impact = _impact(incident)
    if incident.direction not in ("onedirection", "bothdirections"):
        raise ValueError("direction: give ONE_DIRECTION or BOTH_DIRECTIONS")
    where = place(_points(incident.polyline), road=road_hint([incident.street]))
    if isinstance(where, Spot) and incident.direction == "onedirection":
        reading.note(name, EITHER_WAY)
    # Midnight rather than now, so that an incident without times doesn't change with every poll.
    today = datetime.combine(reading.context.now, time(), reading.context.now.tzinfo)
    # One without a start is going on, however long ago it was created.
    ends_at = incident.endtime or (incident.starttime or today) + DEFAULT_DURATION
    whole = Timing(incident.starttime or incident.creationtime or today, ends_at)
    periods = [schedule.Period(hours) for hours in _weekly_hours(incident.schedule)]
    disruption = reading.disruption(
        name,
        schedule.timing(periods, whole, reading.context),
        ": ".join(filter(None, [incident.street, incident.description])),
        where=where,
        updated_at=incident.updatetime,
        both_directions=incident.direction == "bothdirections",
        effect=impact.effect(where),
    )
    return [disruption]


def _impact(incident: Incident) -> Impact:
    if incident.type not in TYPES:
        raise ValueError(f"type: {quoted(incident.type)} is not one that CIFS defines")
    impact = impact_of(incident.type, incident.subtype)
    if impact in (Impact.HAZARD, Impact.ROADWORK) and incident.lane_impact.total_closed_lanes:
        return Impact.LANES_CLOSED
    return impact


def impact_of(kind: str, subtype: str) -> Impact:
    """Waze's own alerts have these types too."""
    impact = TYPES[kind]
    if impact is not Impact.CLOSED:
        impact = next(
            (each for start, each in SUBTYPES.items() if subtype.startswith(start)), impact
        )
    if isinstance(impact, str):
        raise Skip(impact)
    return impact


def _points(polyline: str) -> Iterator[tuple[float, float]]:
    try:
        numbers = [float(word) for word in polyline.replace(",", " ").split()]
        yield from zip(numbers[::2], numbers[1::2], strict=True)
    except ValueError:
        raise ValueError("polyline: give pairs of latitude and longitude") from None


def _weekly_hours(days: dict[str, str | list[str] | None]) -> Iterator[schedule.Hours]:
    for day, spans in days.items():
        listed = spans if isinstance(spans, list) else (spans or "").split(",")
        for span in filter(str.strip, listed):
            try:
                weekdays = schedule.EVERY_DAY if folded(day) == "everyday" else [parse_weekday(day)]
                from_s, until_s = (
                    parse_time_of_day(t.strip()) for t in re.split("[-\u2013]", span)
                )
            except ValueError:
                from_s = until_s = None
            if from_s is None or until_s is None:
                entry = quoted(f"{day} {span}")
                raise ValueError(f"schedule: {entry} is not like monday 09:00-11:00")
            yield schedule.Hours(weekdays, from_s, until_s)


FORMAT = Format("Waze CIFS", "cifs", _recognises, _read)
