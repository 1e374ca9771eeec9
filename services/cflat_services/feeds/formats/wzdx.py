"""The Work Zone Data Exchange, versions 3 and 4: GeoJSON with one direction to an event."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from cflat_schemas import Cleared, Speed
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import (
    KMH_PER_MPH,
    MAX_TEXT_CHARACTERS,
    Direction,
    Fields,
    Number,
    Stamp,
    Time,
    Word,
    field,
    flattened,
    folded,
    plain,
)
from cflat_services.feeds.impacts import EITHER_WAY, LANES_OPEN, LIMIT_SUFFIX, TURNED, Impact
from cflat_services.feeds.phrases import says_traffic_alternates
from cflat_services.feeds.places import (
    Point,
    geojson_lines,
    mentions_a_ramp,
    place,
    road_hint,
    runs_against,
)
from cflat_services.feeds.reading import Format, Reading, Skip, Timing
from cflat_services.transport.messages import Report

# By how a folded `vehicle_impact` starts, which covers forms like some-lanes-closed-merge-left
IMPACTS = {
    "alllanesclosed": Impact.CLOSED,
    "somelanesclosed": Impact.LANES_CLOSED,
    "alternatingoneway": Impact.ALTERNATING,
    "flagging": Impact.ALTERNATING,
    "temporarytrafficsignal": Impact.ALTERNATING,
    "alllanesopen": None,
    "unknown": Impact.ROADWORK,
}
ALTERNATES = "all lanes are given as closed, but traffic alternates, so it is only slowed"
# Version 3 has many more names for the lanes that carry traffic.
NOT_FOR_DRIVING = ("shoulder", "sidewalk", "bike", "parking", "median", "turn")
BOTH_DIRECTIONS = ("both", "bothdirections", "bidirectional")  # which only some publishers write

_FEATURE_KEYS = {"properties", "geometry"}


class Properties(Fields):
    event_type: Word = "workzone"
    direction: Direction = ""
    road_names: list[str] | str = ""
    road_name: str = ""
    description: str = ""
    update_date: Stamp = None
    event_status: Word = ""
    start_date: Time | None = None
    end_date: Time | None = None
    vehicle_impact: Word | None = None
    reduced_speed_limit_kph: Number = 0
    reduced_speed_limit: Number = 0  # version 3 names no unit, and its signs are in mph
    restrictions: list[Any] = Field(default=[])
    # These only add to the rest, so a malformed one must not cost its event.
    lanes: Any = None
    beginning_milepost: Any = None
    ending_milepost: Any = None


class Feature(Fields):
    # Version 4 nests in `core_details` some of what version 3 has flat.
    properties: Annotated[Properties, BeforeValidator(partial(flattened, name="coredetails"))]
    geometry: Any = None  # looked at only where it is needed


def _recognises(document: Document) -> bool:
    keys = document.top_keys
    return bool(keys & {"feedinfo", "roadeventfeedinfo", "features"}) or keys >= _FEATURE_KEYS


def _read(document: Document, reading: Reading) -> None:
    is_bare = document.top_keys >= _FEATURE_KEYS  # as they are copied out of a feed
    features = document.items() if is_bare else document.member("features")
    if not isinstance(features, list):
        raise document.error("WZDx needs a list of `features`, and this has none")
    reading.add_events(features, _id, partial(_reports, reading))


def _id(feature: object) -> object:
    properties = field(feature, "properties")
    return field(properties, "roadeventid") or field(feature, "id") or field(properties, "id")


def _reports(reading: Reading, given: object, name: str) -> Iterator[Report]:
    feature = Feature.model_validate(given)
    event = feature.properties
    reading.updated_at[name] = event.update_date
    if event.event_type in ("detour", "restriction"):
        raise Skip(f"a {event.event_type} changes no travel time")
    if event.event_status in ("cancelled", "canceled", "completed"):
        yield Cleared(id=name, source=reading.source, cleared=True, updated_at=event.update_date)
        return
    if not (event.start_date and event.end_date):
        raise ValueError("a work zone needs start_date and end_date")

    limit_kmh = event.reduced_speed_limit_kph or event.reduced_speed_limit * KMH_PER_MPH
    impact = _impact(event, has_limit=limit_kmh > 0)
    if not impact and limit_kmh <= 0:
        raise Skip(LANES_OPEN)
    points = _points(feature.geometry)
    if runs_against(points, event.direction, _miles_gained(event)):
        points.reverse()
        reading.note(name, TURNED)
    named = event.road_names or event.road_name
    roads = [named] if isinstance(named, str) else named
    hint = None if mentions_a_ramp(event.description) else road_hint(roads)
    where = place(points, event.direction, hint)
    if impact is Impact.CLOSED and _alternates(event):
        impact = Impact.ALTERNATING
        reading.note(name, ALTERNATES)
    if event.direction == "unknown":
        reading.note(name, EITHER_WAY)
    disruption = partial(
        reading.disruption,
        timing=Timing(event.start_date, event.end_date),
        description=": ".join(filter(None, [", ".join(roads), event.description])),
        where=where,
        both_directions=event.direction in ("unknown", *BOTH_DIRECTIONS),
        updated_at=event.update_date,
    )
    if impact:
        yield disruption(name, effect=impact.effect(where))
    if limit_kmh > 0 and impact is not Impact.CLOSED:
        limit = Speed(type="speed", kmh=limit_kmh, limit=True)
        yield disruption(name + LIMIT_SUFFIX if impact else name, effect=limit)


def _points(geometry: object) -> list[Point]:
    """A MultiPoint gives only the two ends, and a GIS exports any line as a MultiLineString."""
    _, lines = geojson_lines(geometry)
    if len(lines) != 1:
        raise ValueError("geometry: give one LineString, a MultiPoint or a Point")
    return lines[0]


def _miles_gained(event: Properties) -> float:
    with suppress(TypeError, ValueError):
        return float(event.ending_milepost) - float(event.beginning_milepost)
    return 0.0


def _impact(event: Properties, *, has_limit: bool) -> Impact | None:
    stated = event.vehicle_impact or ("alllanesopen" if has_limit else "unknown")
    start = next((start for start in IMPACTS if stated.startswith(start)), None)
    if start is None:
        raise ValueError(f"vehicle_impact: {stated[:60]!r} is not one that WZDx defines")
    impact, statuses = IMPACTS[start], _lane_statuses(event)
    if event.vehicle_impact in (None, "unknown") and statuses & {"closed", "alternating"}:
        impact = Impact.CLOSED if statuses == {"closed"} else Impact.LANES_CLOSED
    if impact is Impact.LANES_CLOSED and "alternating" in statuses:
        impact = Impact.ALTERNATING
    # Version 3 lists names, and version 4 objects.
    kinds = {folded(str(field(each, "type") or each)) for each in event.restrictions}
    is_local = "localaccessonly" in kinds and impact is not Impact.CLOSED
    return Impact.LOCAL_ACCESS if is_local else impact


def _lane_statuses(event: Properties) -> set[str]:
    """Return those of the lanes that carry traffic. Versions end `alternating` differently."""
    statuses = {
        folded(str(field(lane, "status")))
        for lane in (event.lanes if isinstance(event.lanes, list) else ())
        if not any(word in str(field(lane, "type")).lower() for word in NOT_FOR_DRIVING)
    }
    return {"alternating" if each.startswith("alternating") else each for each in statuses}


def _alternates(event: Properties) -> bool:
    """Publishers give all lanes as closed where one direction's are, and it shares the other's."""
    text = plain(event.description[:MAX_TEXT_CHARACTERS]).lower()
    return "alternating" in _lane_statuses(event) or says_traffic_alternates(text)


FORMAT = Format("WZDx", "wzdx", _recognises, _read)
