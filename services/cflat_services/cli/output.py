"""Words for people. Results go to standard output, and all else to standard error."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime

from cflat_schemas import Eta, Lane, Leg, Place, Reply, RoadPoint, Snapped
from cflat_services.monitoring.terminal import printable

NODES_SHOWN = 12
SPEEDS = {
    "free_flow": "free flow, with no traffic",
    "modelled": "modelled, not measured",
    "learned": "learned from GPS traces",
    "partly_modelled": "partly modelled",
}

REPORT_S = 10  # between a long command's lines of progress in a log
TICK_S = 0.25  # between the updates of its bar on a terminal


def span(seconds: float) -> str:
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {rest_s:02} s" if minutes else f"{rest_s} s"


def size(count_bytes: float) -> str:
    return f"{count_bytes / 1e9:,.1f} GB" if count_bytes >= 1e9 else f"{count_bytes / 1e6:.1f} MB"


def headline(reply: Reply | Leg) -> str:
    distance = "" if reply.distance_m is None else f", {reply.distance_m / 1000:.1f} km"
    return f"{span(reply.duration_s or 0)}{distance}"


def door_to_door(eta: Eta) -> str:
    usually = f"8 in 10 such trips take {span(eta.p10_s)} to {span(eta.p90_s)}"
    return f"{span(eta.p50_s)} from door to door; {usually}"


def place_lines(places: Mapping[str, Place] | None) -> Iterator[str]:
    """Say what the names were taken for, where that is not just what was typed."""
    for text, place in (places or {}).items():
        if text != place.label:
            yield printable(f"place   {text!r} is {place.label}")


def route_lines(reply: Reply, labels: Sequence[str] = ()) -> Iterator[str]:
    """Any `labels` are those of all stops in driving order, and empty for one to leave out."""
    yield f"{headline(reply)} ({reply.method})"
    yield from place_lines(reply.places)
    for label, point in (("from", "origin"), ("to", "destination")):
        if snapped := getattr(reply.snapped, point, None):
            yield f"{label:8}{_place(snapped)}"
    yield f"depart  {reply.depart_at:%a %Y-%m-%d %H:%M:%S %z}"
    yield f"arrive  {reply.arrive_at:%a %Y-%m-%d %H:%M:%S %z}"
    if reply.eta:
        yield f"eta     {door_to_door(reply.eta)}"
    if reply.speeds:
        yield f"speeds  {SPEEDS[reply.speeds]}"
    if nodes := list(map(str, reply.nodes or [])):
        if len(nodes) > NODES_SHOWN:
            half = NODES_SHOWN // 2
            nodes[half:-half] = [f"... {len(nodes) - NODES_SHOWN} more ..."]
        yield f"nodes   {' '.join(nodes)}"
    if reply.disruptions:
        yield f"meets   {json.dumps(reply.disruptions)}, waiting {reply.wait_s:.0f} s"
    yield from _step_lines(reply)
    with_steps = [leg for leg in reply.legs or () if leg.steps]
    for label, parts in (("leg", with_steps), ("alternative", reply.alternatives)):
        for number, part in enumerate(parts or (), 1):
            form = with_offsets("%H:%M:%S", [part.depart_at, part.arrive_at])
            times = f"{part.depart_at:{form}} to {part.arrive_at:{form}}"
            roads = f", by {printable(part.summary)}" if part.summary else ""
            yield f"{label} {number}: {headline(part)}, {times}{roads}"
            yield from _step_lines(part)
    if reply.alternatives == []:
        yield "no alternative"
    if reply.legs:
        yield ""
        yield from _timetable_lines(reply, reply.legs, labels)


def with_offsets(form: str, moments: Iterable[datetime | None]) -> str:
    """Add the UTC offset to a format, if some times are on different clocks."""
    return f"{form} %z" if len({each.utcoffset() for each in moments if each}) > 1 else form


def _timetable_lines(reply: Reply, legs: list[Leg], labels: Sequence[str]) -> Iterator[str]:
    """A time has its weekday if the trip runs past midnight."""
    form = "%H:%M:%S" if legs[0].depart_at.date() == legs[-1].arrive_at.date() else "%a %H:%M:%S"
    form = with_offsets(form, (at for leg in legs for at in (leg.depart_at, leg.arrive_at)))
    snapped = reply.snapped or Snapped()
    points = snapped.via or [None] * (len(legs) - 1)
    stops = [(str(index + 1), points[index]) for index in reply.order or range(len(points))]
    rows = [
        ["stop", "drive", "km", "arrive", "wait", "late", "leave", "road"],
        ["from", "", "", "", "", "", f"{legs[0].depart_at:{form}}", _road(snapped.origin)],
    ]
    leaving = [*(f"{leg.depart_at:{form}}" for leg in legs[1:]), ""]
    for (label, point), leg, leave in zip(
        [*stops, ("to", snapped.destination)], legs, leaving, strict=True
    ):
        wait = span(leg.early_s) if leg.early_s and leg.early_s >= 1 else ""
        late = span(math.ceil(leg.late_s)) if leg.late_s else ""
        km = "" if leg.distance_m is None else f"{leg.distance_m / 1000:.1f}"
        drive = span(leg.duration_s), km
        rows.append([label, *drive, f"{leg.arrive_at:{form}}", wait, late, leave, _road(point)])
    for row, label in zip(rows[1:], labels, strict=False):
        row[0] = printable(label)
    rows = [row for row in rows if row[0]]
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    for cells in zip(*columns, strict=True):
        yield "  ".join(map(str.ljust, cells, widths)).rstrip()


def _road(point: RoadPoint | None) -> str:
    return printable(point.name) if point and point.name else ""


def _step_lines(route: Reply | Leg) -> Iterator[str]:
    for step in route.steps or ():
        far = (
            f"{step.distance_m / 1000:.1f} km"
            if step.distance_m >= 1000
            else f"{step.distance_m:.0f} m"
        )
        onward = "" if step.type == "arrive" else f", then {far}"
        yield f"  {printable(step.instruction)}{_lanes(step.lanes or [])}{onward}"


def _lanes(lanes: list[Lane]) -> str:
    valid = [str(number) for number, lane in enumerate(lanes, 1) if lane.valid]
    if len(valid) == len(lanes):
        return ""
    return f", in lane {' or '.join(valid)} of {len(lanes)} from the left"


def _place(point: RoadPoint) -> str:
    road = f"{printable(point.name)} at " if point.name else ""
    return f"{road}{point.lat:.6f},{point.lon:.6f}, {point.distance_m:.0f} m away"
