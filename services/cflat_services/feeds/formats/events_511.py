"""511 events, as 511NY writes them: a point, a compass direction, local times and a description."""

from datetime import datetime
from functools import partial
from typing import Annotated

from pydantic import AfterValidator

from cflat_schemas import Disruption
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
    place,
)
from cflat_services.feeds.formats import wording_511 as wording
from cflat_services.feeds.impacts import NO_EFFECT, Impact
from cflat_services.feeds.reading import Format, Reading, Skip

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


class Event(Fields):
    event_type: Annotated[Word, AfterValidator(lambda word: OTHER_NAMES.get(word, word))] = ""
    latitude: Number
    longitude: Number
    direction_of_travel: Direction = ""
    description: Text = ""
    lanes_affected: Text = ""
    lanes_status: Text = ""
    is_full_closure: bool | None = None  # only newer feeds say
    recurrence: str = ""
    start_date: Time | None = None
    planned_end_date: Time | None = None


def _recognises(document: Document) -> bool:
    return len(document.top_keys & {"latitude", "eventtype", "directionoftravel"}) >= 2


def _read(document: Document, reading: Reading) -> None:
    events = document.items()
    dates = (field(each, name) for each in events for name in ("startdate", "plannedenddate"))
    read = partial(_disruptions, reading, is_day_first(dates, usually=True))
    reading.add_events(events, lambda each: field(each, "id"), read)


def _disruptions(reading: Reading, day_first: bool, given: object, name: str) -> list[Disruption]:
    event = Event.model_validate(given, context={"day_first": day_first})
    if cause := NOT_FOR_CARS.get(event.event_type):
        raise Skip(cause)
    if wording.contradicts(event.description, event.direction_of_travel):
        raise Skip("its text and its field give opposite directions")
    direction = event.direction_of_travel
    if direction.startswith(RELATIVE_DIRECTIONS):
        raise Skip("its direction is not one of the compass")
    if direction not in HEADINGS_DEG:
        direction = wording.closed_direction(f"{event.lanes_affected} {event.description}")
    where = place([(event.latitude, event.longitude)], direction)

    def disruption(
        name: str, window: tuple[datetime | None, datetime | None], impact: Impact
    ) -> Disruption:
        return reading.disruption(
            name,
            window,
            event.description,
            where=where,
            both_directions=direction not in HEADINGS_DEG,
            effect=impact.effect(where),
        )

    subject, periods = wording.split(event.description)
    if not periods:
        ends_at = event.planned_end_date or wording.stated_end(subject, event.start_date)
        impact = _impact(event, subject, _lanes(event), has_hours=False)
        return [disruption(name, (event.start_date, ends_at), impact)]

    # The fields give only the first and the last day. The hours are in the text.
    impacts, cause = dict[schedule.Window, Impact](), schedule.NOT_DUE
    for period in periods:
        try:
            impact = _impact(event, subject, period.lanes or _lanes(event), bool(period.hours))
        except Skip as skip:
            cause = str(skip)
            continue
        for window in period.windows(reading.context):
            if impacts.get(window) is not Impact.CLOSED:
                impacts[window] = impact
    if not impacts:
        raise Skip(cause)
    return [
        disruption(schedule.occurrence_id(name, window), window, impact)
        for window, impact in impacts.items()
    ]


def _lanes(event: Event) -> str:
    if event.is_full_closure:
        return "all lanes closed"
    stated = f"{event.lanes_affected} {event.lanes_status}".lower().replace("no data", "").strip()
    return stated or wording.lanes_in(event.description)


def _impact(event: Event, subject: str, lanes: str, has_hours: bool) -> Impact:
    impact = wording.impact(event.event_type, subject, lanes)
    has_unread_hours = not has_hours and (event.recurrence or wording.hints_at_hours(subject))
    if impact is Impact.CLOSED and (has_unread_hours or event.is_full_closure is False):
        return Impact.LANES_CLOSED
    return impact


FORMAT = Format("511 events", "511", _recognises, _read)
