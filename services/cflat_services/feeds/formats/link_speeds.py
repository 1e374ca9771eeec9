"""Speeds along polylines, as New York's DOT publishes them: a row for each link and measurement."""

import math
import re
from datetime import datetime
from functools import partial
from statistics import median_low
from typing import NamedTuple

from cflat_schemas import Disruption, Line
from cflat_schemas.disruptions import MAX_KMH
from cflat_services.feeds import schedule
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import (
    KMH_PER_MPH,
    direction_named,
    is_day_first,
    parse_moment,
)
from cflat_services.feeds.impacts import measured
from cflat_services.feeds.places import place, road_hint, runs_against
from cflat_services.feeds.reading import Format, Reading
from cflat_services.feeds.tables import note_faults, read_rows

# A longitude that is cut after so many decimals is still right to about ten metres.
ENOUGH_DECIMALS = 4
STRAY_DEG = 0.25  # from the middle of its link, which is a few kilometres long

_COLUMNS = {
    "link_id": "linkid",
    "link_points": "linkpoints",
    "link_name": "linkname",
    "data_as_of": "dataasof",
    "speed": "speed_mph mph",
}
_POINT = re.compile(r"(-?\d{1,2}(?:\.\d+)?),(-?\d{1,3}(?:\.(\d+))?)")
_BOUND = re.compile(r"(?<= )([NESW])B?\b")  # as in `BQE N LEONARD STREET - 46TH STREET`


class Measurement(NamedTuple):
    row: int
    at: datetime
    speed_kmh: float


def _recognises(document: Document) -> bool:
    return document.is_table and bool(re.search(r"(?i)\blink.?points\b", document.opening))


def _read(document: Document, reading: Reading) -> None:
    forms = [(name, "link_points", "speed", "data_as_of") for name in ("link_id", "id")]
    table = read_rows(document, forms, _COLUMNS)
    ids = table.column("link_id" if "link_id" in table else "id")
    links = table.parse(ids, lambda text: text.removesuffix(".0"), "")
    day_first = is_day_first(table.texts(table.column("data_as_of")), usually=False)
    parse_time = partial(parse_moment, day_first=day_first)
    times = table.parse(table.column("data_as_of"), parse_time, reading.context.now)
    speeds_mph = table.numbers([table.column("speed")], optional=True, small=True)[:, 0].tolist()
    statuses = [0.0] * len(table)
    if "status" in table:
        statuses = table.numbers([table.column("status")], optional=True, small=True)[:, 0].tolist()

    newest: dict[str, Measurement] = {}
    for row, (link, at, speed_mph) in enumerate(zip(links, times, speeds_mph, strict=True)):
        if speed_mph * KMH_PER_MPH > MAX_KMH:
            table.reject(row, f"{speed_mph:g} mph is not a speed up to {MAX_KMH} km/h")
        if row in table.faults:
            continue
        # A dead sensor reports a negative status, or a speed of 0. Neither is a closed road.
        if statuses[row] < 0 or not speed_mph > 0:
            reading.skips["the sensor has no data"] += 1
            continue
        if link in newest:
            reading.skips["the link has a newer row"] += 1
        clock = partial(schedule.local, context=reading.context)
        if link not in newest or clock(at) >= clock(newest[link].at):
            newest[link] = Measurement(row, at, round(speed_mph * KMH_PER_MPH, 3))
    note_faults(table, reading)

    points = table.texts(table.column("link_points"))
    names = table.texts(table.column("link_name")) if "link_name" in table else links
    for link, each in newest.items():
        read = partial(_disruption, reading, each, points[each.row], names[each.row])
        reading.add(link, f"line {table.line(each.row)}", read)


def _disruption(
    reading: Reading, measurement: Measurement, points: str, description: str, link: str
) -> list[Disruption]:
    line = _in_driving_order(_without_strays(_whole_points(points)), description)
    road, *after_its_direction = _BOUND.split(description, maxsplit=1)
    where = place(line, road=road_hint([road]) if after_its_direction else None)
    if not isinstance(where, Line):
        raise ValueError("link_points has fewer than two whole points")
    window, effect = measured(measurement.at, measurement.speed_kmh)
    return [reading.disruption(link, window, description, where=where, effect=effect)]


def _whole_points(text: str) -> list[tuple[float, float]]:
    """The publisher cuts a long polyline off anywhere, and now and then drops a space."""
    degrees = re.escape(text[:8].partition(".")[0])
    text = re.sub(rf"(,-?\d+\.\d+?)({degrees}\.)", r"\1 \2", re.sub(r", +", ",", text))
    *points, last = [_POINT.fullmatch(word) for word in text.split()] or [None]
    if not all(points):
        raise ValueError("link_points is not pairs like 40.75,-73.99 with spaces between them")
    whole = [point for point in points if point]
    if last and whole:
        usual_decimals = median_low(len(point[3] or "") for point in whole)
        if len(last[3] or "") >= min(usual_decimals, ENOUGH_DECIMALS):
            whole.append(last)
    return [(float(point[1]), float(point[2])) for point in whole]


def _without_strays(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Some have lost their leading zeros, so that -74.000891 has become -74.891."""
    middle = [median_low(axis) for axis in zip(*points, strict=True)]
    return [point for point in points if math.dist(point, middle) < STRAY_DEG]


def _in_driving_order(points: list[tuple[float, float]], name: str) -> list[tuple[float, float]]:
    """A third of New York's are drawn against the direction that their names give."""
    bound = _BOUND.search(name)
    is_against = bound and runs_against(points, direction_named(bound[1].lower()))
    return points[::-1] if is_against else points


FORMAT = Format("link speeds", "link-speeds", _recognises, _read)
