"""511 events, as 511NY and its sister sites write them.

Their fields count first. Older feeds have few, and then the description fills in.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import polyline
from pydantic import AfterValidator, BeforeValidator, Field

from cflat_schemas import Disruption, LatLon, Line, Spot
from cflat_schemas.places import MAX_POINTS
from cflat_services.feeds import schedule
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import (
    HEADINGS_DEG,
    Direction,
    Fields,
    Number,
    Text,
    Time,
    Word,
    field,
    is_day_first,
)
from cflat_services.feeds.formats import schedules_511
from cflat_services.feeds.formats import wording_511 as wording
from cflat_services.feeds.impacts import (
    EITHER_WAY,
    NO_EFFECT,
    ON_A_RAMP,
    TURNED,
    UNREAD_HOURS,
    Impact,
)
from cflat_services.feeds.places import Point, mentions_a_ramp, place, road_hint, runs_against
from cflat_services.feeds.reading import Format, Reading, Skip, Timing

NOT_FOR_CARS = {
    "transitmode": "about public transport",
    "restrictionclass": "a limit on weight or size",
    "generalinfo": NO_EFFECT,
}
# Each is one direction, but which is told only by a map of the city.
RELATIVE_DIRECTIONS = ("inbound", "outbound", "inner", "outer", "clockwise", "counterclockwise")
OTHER_NAMES = {
    "closure": "closures",
    "construction": "roadwork",
    **dict.fromkeys(["accident", "accidents", "incident", "incidents"], "accidentsandincidents"),
}
BROKEN_LINE = "its encoded polyline is cut off or is none, so only its positions count"
HOURS_IN_WORDS = "only its text has hours, which can't be read, so it is closed throughout"

_BOUND = re.compile(r"\b(?:(?:north|east|south|west)bound|[nesw]b)\b", re.IGNORECASE)

Encoded = Annotated[str, Field(max_length=14 * MAX_POINTS)]  # a point takes 14 characters at most
Recurrence = Annotated[
    Text, Field(max_length=schedules_511.MAX_CHARACTERS), AfterValidator(schedules_511.respelt)
]
Date = Annotated[Time | None, BeforeValidator(lambda value: None if value in (0, "0") else value)]


class Event(Fields):
    event_type: Annotated[Word, AfterValidator(lambda word: OTHER_NAMES.get(word, word))] = ""
    event_sub_type: Word = ""
    roadway_name: Text = ""
    latitude: Number
    longitude: Number
    direction_of_travel: Direction = ""
    description: Text = ""
    lanes_affected: Text = ""
    lanes_status: Text = ""
    start_date: Date = None
    planned_end_date: Date = None
    map_encoded_polyline: Encoded = ""
    # Only newer feeds have these.
    is_full_closure: bool | None = None
    latitude_secondary: Number = 0
    longitude_secondary: Number = 0
    encoded_polyline: Encoded = ""
    recurrence: Recurrence = ""
    recurrence_schedules: tuple[schedules_511.Schedule, ...] = ()

    @property
    def lanes(self) -> str:
        stated = f"{self.lanes_affected} {self.lanes_status}".lower().replace("no data", "")
        return stated.strip()


def _recognises(document: Document) -> bool:
    return len(document.top_keys & {"latitude", "eventtype", "directionoftravel"}) >= 2


def _read(document: Document, reading: Reading) -> None:
    events = document.items()
    listed = (field(each, "recurrenceschedules") for each in events)
    schedules = [each for some in listed if isinstance(some, list) for each in some]
    # An event's own dates have the day first, and those of its schedules the month.
    orders = (
        is_day_first(_dates(events, "plannedenddate"), usually=True),
        is_day_first(_dates(schedules, "enddate"), usually=False),
    )
    reading.add_events(
        events, lambda each: field(each, "id"), partial(_read_event, reading, orders)
    )


def _dates(objects: list[Any], end: str) -> Iterator[object]:
    return (field(each, name) for each in objects for name in ("startdate", end))


def _read_event(
    reading: Reading, day_first: tuple[bool, bool], given: object, name: str
) -> Iterator[Disruption]:
    """Yield a disruption for each impact that the event has at some time."""
    event = Event.model_validate(given, context={"day_first": day_first[0]})
    cause = NOT_FOR_CARS.get(event.event_type)
    if cause and (event.event_type == "transitmode" or not event.is_full_closure):
        raise Skip(cause)
    periods = list(
        schedules_511.scheduled(event.recurrence_schedules, day_first[1], reading.context)
    )
    notes = list[str]()
    where, spot, both_directions = _place(event, notes)
    timings = _timings(event, periods or schedules_511.described(event.recurrence), reading, notes)
    worst = min(timings, key=lambda impact: (impact is not Impact.CLOSED, impact.name))
    if isinstance(where, Line) and worst is Impact.CLOSED and not _is_on_a_ramp(event):
        # Two ends may fit several roads. One closed segment still keeps traffic from passing.
        where = where.model_copy(update={"fallback": spot})
    for impact, timing in timings.items():
        yield reading.disruption(
            name if impact is worst else name + impact.suffix,
            timing,
            event.description,
            where=where,
            both_directions=both_directions,
            effect=impact.effect(where),
        )
    for note in dict.fromkeys(notes):
        reading.note(name, note)


def _place(event: Event, notes: list[str]) -> tuple[Line | Spot, Spot, bool]:
    """Return its whole place, its own point, and whether it holds in both directions."""
    direction, points = event.direction_of_travel, _points(event, notes)
    if event.is_full_closure is None and wording.contradicts(event.description, direction):
        raise Skip("its text and its field give opposite directions")
    is_relative = direction.startswith(RELATIVE_DIRECTIONS)
    is_both = direction.startswith(("both", "all"))
    if direction not in HEADINGS_DEG and not (is_both and event.is_full_closure):
        text = f"{event.lanes_affected} {event.description}"
        direction = wording.closed_direction(text, "" if is_both else event.roadway_name)
    if runs_against(points, direction):
        points.reverse()
        notes.append(TURNED)
    position = LatLon(lat=event.latitude, lon=event.longitude)
    name = _BOUND.sub("", event.roadway_name)
    road = None if _is_on_a_ramp(event) or mentions_a_ramp(event.description) else road_hint([name])
    where = place(points, direction, road)
    spot = Spot(point=position, heading_deg=HEADINGS_DEG.get(direction), road=road)
    if isinstance(where, Line):
        return where, spot, direction not in HEADINGS_DEG and not is_relative
    if event.is_full_closure and _is_on_a_ramp(event):
        raise Skip(ON_A_RAMP)
    if is_relative and direction not in HEADINGS_DEG:
        notes.append(EITHER_WAY)
    return where, spot, direction not in HEADINGS_DEG


def _is_on_a_ramp(event: Event) -> bool:
    """`All lanes and ramps closed` is about the main road too."""
    is_all = re.search(r"\b(?:all|both) lanes(?: closed| blocked|,| and| &)", event.lanes)
    is_of_a_ramp = re.search(r"\b(?:on|of) (?:\w+ ){0,2}ramp", event.lanes)
    names_a_ramp = "ramp" in event.lanes and (is_of_a_ramp or not is_all)
    return "ramp" in event.event_sub_type or bool(names_a_ramp)


def _points(event: Event, notes: list[str]) -> list[Point]:
    if encoded := event.encoded_polyline or event.map_encoded_polyline:
        # The decoder takes any character, and a run without an end for one huge number.
        if not re.fullmatch(r"(?:(?:[_-~]{0,6}[?-^]){2})+", encoded):
            notes.append(BROKEN_LINE)
        elif len(set(points := polyline.decode(encoded))) > 1:
            return list(points)
    # Where there is no second position, some feeds write 0, 0.
    secondary = event.latitude_secondary, event.longitude_secondary
    return [(event.latitude, event.longitude), *([secondary] if all(secondary) else [])]


def _timings(
    event: Event, periods: list[schedule.Period], reading: Reading, notes: list[str]
) -> dict[Impact, Timing]:
    subject, phases = wording.split(event.description)
    if periods or not phases:
        within = Timing(event.start_date, event.planned_end_date)
        if not (periods or within.ends_at):
            within = within._replace(ends_at=wording.stated_end(subject, event.start_date))
        lanes = event.lanes or (phases[0].lanes if phases else wording.lanes_in(event.description))
        impact = _impact(event, subject, lanes, bool(periods), notes)
        return {impact: schedule.timing(periods, within, reading.context)}

    # The fields give only the first and the last day. The hours are in the text.
    by_impact, skip = dict[Impact, list[schedule.Period]](), Skip(NO_EFFECT)
    # The text may tell in which of its periods the full closure is.
    is_told = event.is_full_closure and any(wording.closes(each.lanes) for each in phases)
    for phase in phases:
        lanes = phase.lanes or event.lanes or wording.lanes_in(event.description)
        is_partial = is_told and not wording.closes(lanes or "closed")
        told = event.model_copy(update={"is_full_closure": False}) if is_partial else event
        try:
            impact = _impact(told, subject, lanes, phase.has_hours, notes)
        except Skip as cause:
            skip = cause
        else:
            by_impact.setdefault(impact, []).append(phase.period)
    if not by_impact:
        raise skip
    return {
        impact: schedule.timing(some, Timing(), reading.context)
        for impact, some in by_impact.items()
    }


def _impact(event: Event, subject: str, lanes: str, has_hours: bool, notes: list[str]) -> Impact:
    if not event.is_full_closure:
        impact = wording.impact(event.event_type, event.event_sub_type, subject, lanes)
        if impact is not Impact.CLOSED:
            return impact
        if event.is_full_closure is False:
            return Impact.LANES_CLOSED
    if not has_hours and (event.recurrence or wording.hints_at_hours(subject)):
        if event.recurrence or not event.is_full_closure:
            notes.append(UNREAD_HOURS)
            return Impact.LANES_CLOSED
        notes.append(HOURS_IN_WORDS)
    return Impact.CLOSED


FORMAT = Format("511 events", "511", _recognises, _read)
