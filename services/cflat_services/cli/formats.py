"""Replies as JSON Lines, CSV or GeoJSON. Each is written as it comes, so none pile up."""

import csv
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import StrEnum
from itertools import chain, islice
from typing import Any

from cflat.errors import InputError
from cflat_schemas import Leg, Reply, Snapped
from cflat_services.monitoring.terminal import printable, verbatim_output
from cflat_services.transport.messages import to_json

FAILURES_HELD_BACK = 1000

# Each column's path in a reply. GeoJSON has the same as properties, since a GIS wants them flat.
COLUMNS = {
    "id": ("id",),
    "status": ("status",),
    "depart_at": ("depart_at",),
    "arrive_at": ("arrive_at",),
    "duration_s": ("duration_s",),
    "distance_m": ("distance_m",),
    "wait_s": ("wait_s",),
    "method": ("method",),
    "speeds": ("speeds",),
    "origin_road": ("snapped", "origin", "name"),
    "origin_lat": ("snapped", "origin", "lat"),
    "origin_lon": ("snapped", "origin", "lon"),
    "origin_snap_m": ("snapped", "origin", "distance_m"),
    "destination_road": ("snapped", "destination", "name"),
    "destination_lat": ("snapped", "destination", "lat"),
    "destination_lon": ("snapped", "destination", "lon"),
    "destination_snap_m": ("snapped", "destination", "distance_m"),
    "summaries_version": ("version", "summaries"),
    "traffic_version": ("version", "traffic"),
    "nodes": ("nodes",),
    "disruptions": ("disruptions",),
    "warnings": ("warnings",),
    "error_code": ("error", "code"),
    "error": ("error", "message"),
    "eta_p10_s": ("eta", "p10_s"),
    "eta_p50_s": ("eta", "p50_s"),
    "eta_p90_s": ("eta", "p90_s"),
}
LEG_COLUMNS = "duration_s", "distance_m", "early_s", "late_s"

# From 12 digits on, a spreadsheet shows and saves a number as 1.23457E+11.
_SHORT_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,10}")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_NOT_KEPT_AS_TEXT = re.compile(
    r"\s*[-=+@'\uff0d\uff1d\uff0b\uff20]|[\t\r\n]"  # a formula, or our own mark
    r"|[\s(.$€£]*\d[-+\d\s.,:/%)e]*([ap]m)?\Z"  # a number, a date or a time
    rf"|({_MONTH}[- ]?\d+|\d+[- ]?{_MONTH}|true|false)\Z",
    re.IGNORECASE,
)


class Format(StrEnum):
    JSON = "json"
    CSV = "csv"
    GEOJSON = "geojson"


def write_json_lines(replies: Iterable[Reply]) -> None:
    for reply in replies:
        print(to_json(reply))


def begin_csv(columns: Iterable[str] = ()) -> Callable[[Iterable[Any]], object]:
    """Write any header, and return what writes a row. Pass its text through `csv_cell`."""
    if not sys.stdout.isatty():
        sys.stdout.write("\ufeff")  # without it, Excel takes UTF-8 for a local code page
    if header := ",".join(columns):
        print(header, end="\r\n")
    # Text is always quoted, since a spreadsheet may also split at semicolons and tabs.
    return csv.writer(verbatim_output(), quoting=csv.QUOTE_NONNUMERIC).writerow


def write_csv(replies: Iterable[Reply]) -> None:
    write_row = begin_csv(COLUMNS)
    for reply in replies:
        write_row(csv_cell(name, value) for name, value in _flat(reply).items())


def write_timetable(reply: Reply, labels: Sequence[str]) -> None:
    """Write a row for each stop that has a label, with the figures of the leg that leads to it."""
    legs: Sequence[Leg | Reply] = reply.legs or [reply]
    snapped = reply.snapped or Snapped()
    via = snapped.via or [None] * (len(legs) - 1)
    via = [via[index] for index in reply.order or range(len(via))]
    write_row = begin_csv(["id", "arrive_at", "depart_at", *LEG_COLUMNS, "road"])
    points = snapped.origin, *via, snapped.destination
    for label, point, before, after in zip(
        labels, points, [None, *legs], [*legs, None], strict=True
    ):
        if not label:
            continue
        times = before and before.arrive_at, after and after.depart_at
        write_row(
            [
                csv_cell("id", label),
                *(time and time.isoformat(timespec="seconds") for time in times),
                *(getattr(before, name, None) for name in LEG_COLUMNS),
                csv_cell("road", point and point.name),
            ]
        )


def write_geojson(replies: Iterable[Reply]) -> None:
    """Write one feature a line. The replies must be to requests that include the geometry."""
    features = chain.from_iterable(map(_features, replies))
    # Only a route shows whether the network has coordinates, so nothing is written before one.
    opening = list(_through_first_route(features))
    print('{"type":"FeatureCollection","features":[', end="")
    for index, feature in enumerate(chain(opening, features)):
        text = json.dumps(feature, ensure_ascii=False, separators=(",", ":"))
        print("," if index else "", text, sep="\n", end="")
    print("\n]}")


WRITERS: dict[Format, Callable[[Iterable[Reply]], None]] = {
    Format.JSON: write_json_lines,
    Format.CSV: write_csv,
    Format.GEOJSON: write_geojson,
}


def _flat(reply: Reply) -> dict[str, Any]:
    fields = reply.model_dump(mode="json", include={path[0] for path in COLUMNS.values()})
    flat = {}
    for name, path in COLUMNS.items():
        value: Any = fields
        for step in path:
            value = value and value[step]
        flat[name] = value
    return flat


def csv_cell(column: str, value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run, round or take for a date."""
    if value is None or isinstance(value, float) or column.endswith("_at"):
        return value
    if isinstance(value, list):
        value = (" " if column == "nodes" else "; ").join(map(str, value))
    text = str(value)
    if _SHORT_INTEGER.fullmatch(text):
        return value
    if column != "id" or sys.stdout.isatty():
        text = printable(text)
    return f"'{text}" if _NOT_KEPT_AS_TEXT.match(text) else text


def _features(reply: Reply) -> Iterator[dict[str, Any]]:
    """An alternative is a feature of its own, with its number as a property."""
    yield _feature(reply)
    for number, other in enumerate(reply.alternatives or (), 1):
        feature = _feature(reply.model_copy(update=dict(other)))
        feature.pop("id", None)
        feature["properties"]["alternative"] = number
        yield feature


def _feature(reply: Reply) -> dict[str, Any]:
    if reply.status == "ok" and reply.geometry is None:
        raise InputError(
            "GeoJSON needs coordinates, and this network has none; "
            "import it again with --nodes, or choose another --format"
        )
    return {
        "type": "Feature",
        **({} if reply.id is None else {"id": reply.id}),  # RFC 7946 has no null id
        "properties": _flat(reply),
        "geometry": reply.geometry and reply.geometry.model_dump(),
    }


def _through_first_route(features: Iterator[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for feature in islice(features, FAILURES_HELD_BACK):
        yield feature
        if feature["geometry"]:
            return
