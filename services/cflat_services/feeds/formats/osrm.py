"""OSRM's speed files: rows of from node, to node and km/h, where 0 closes the segment.

Mapbox's live files are the same, or else have an OpenLR line in place of the two nodes.
"""

import re
from collections.abc import Sequence
from datetime import timedelta

from cflat.importers.header import OPENLR_LINE, Unnamed
from cflat_schemas import LiveSpeeds
from cflat_schemas.disruptions import MAX_KMH
from cflat_schemas.places import MAX_REFERENCE
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import KMH_PER_MPH
from cflat_services.feeds.reading import REFERENCES_AT_ONCE, EventReport, Format, Reading
from cflat_services.feeds.tables import note_faults, read_rows

# A row takes at most 70 bytes of JSON, so these stay below the limit on a message.
ROWS_PER_MESSAGE = 200_000
SPARE_CELLS = 8  # a row with more holds speeds by time, and must not pass for one speed

_COLUMNS = {
    "from": "from_node from_node_id from_osm_id start_node",
    "to": "to_node to_node_id to_osm_id end_node",
    "openlr": "open_lr openlr_id",
    "speed_kmh": "speed kmh km_h kph speed_km_h speed_kph edge_speed_in_km_h",
    "speed_mph": "mph",
}
_HEADER = re.compile(r'^[ "]*from\w*[ "]*[,;\t|][ "]*to', re.M | re.I)
_KEYED = re.compile(
    rf'^[ "]*{OPENLR_LINE.pattern}[ "]*[,;\t|]|(?:^|[,;\t|])[ "]*(?i:open_?lr(?:_id)?)\b', re.M
)
_UNNAMED = [
    Unnamed(["from", "to", "speed_kmh"], SPARE_CELLS),
    Unnamed(["openlr", "speed_kmh"], SPARE_CELLS, OPENLR_LINE),
]
_ROW = re.compile(r"""^(?:[ "]*[-+]?\d[\d.,'e+ ]{0,40}"? *[,;\t|]){2}""", re.M | re.I)


def _recognises(document: Document) -> bool:
    return document.is_table and any(
        each.search(document.opening) for each in (_HEADER, _ROW, _KEYED)
    )


def _read(document: Document, reading: Reading) -> None:
    keys = ("from", "to"), ("openlr",)
    forms = [(*key, unit) for key in keys for unit in ("speed_kmh", "speed_mph")]
    table = read_rows(document, forms, _COLUMNS, unnamed=_UNNAMED)
    if any(name in table for name in ("day", "time", "hour")):
        raise document.error("these are typical speeds; give them to `cflat import --speeds`")
    segments: list[Sequence[object]]
    if "from" in table and "to" in table:
        segments = [table.ids(table.column("from")), table.ids(table.column("to"))]
        field, most = "speeds", ROWS_PER_MESSAGE
    else:
        segments = [table.parse(table.column("openlr"), _openlr_line, "")]
        field, most = "openlr", REFERENCES_AT_ONCE
    unit, scale = ("speed_kmh", 1.0) if "speed_kmh" in table else ("speed_mph", KMH_PER_MPH)
    given = table.numbers([table.column(unit)], small=True)[:, 0].tolist()
    speeds_kmh = [speed * scale for speed in given]  # numpy would warn of an overflow
    for row, speed_kmh in enumerate(speeds_kmh):
        if not 0 <= speed_kmh <= MAX_KMH:
            table.reject(row, f"{speed_kmh:g} is not a speed from 0 to {MAX_KMH} km/h")
    note_faults(table, reading)

    rows = enumerate(zip(*segments, speeds_kmh, strict=True))
    latest = {row[:-1]: row for number, row in rows if number not in table.faults}
    if repeats := len(table) - len(table.faults) - len(latest):
        reading.skips["a later row names the same pair"] = repeats
    speeds = list(latest.values())
    measured_at = reading.context.now - timedelta(seconds=reading.context.age_s)
    for first in range(0, len(speeds), most):
        part, place = speeds[first : first + most], f"speeds from number {first + 1:,}"
        report = LiveSpeeds.model_validate(
            {"id": "speeds", "source": reading.source, field: part, "measured_at": measured_at}
        )
        reading.entries.append(EventReport(place, place, report))


def _openlr_line(text: str) -> str:
    if len(text) > MAX_REFERENCE or not OPENLR_LINE.fullmatch(text):
        raise ValueError("is not an OpenLR line in base64")
    return text


FORMAT = Format("OSRM speeds", "osrm", _recognises, _read)
