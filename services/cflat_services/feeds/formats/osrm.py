"""OSRM's speed files: rows of from node, to node and km/h, where 0 closes the segment."""

import re
from datetime import timedelta

from cflat_schemas import LiveSpeeds
from cflat_schemas.disruptions import MAX_KMH
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import KMH_PER_MPH
from cflat_services.feeds.reading import EventReport, Format, Reading
from cflat_services.feeds.tables import note_faults, read_rows

# A row takes at most 70 bytes of JSON, so these stay below the limit on a message.
ROWS_PER_MESSAGE = 200_000

_COLUMNS = {
    "from": "from_node from_node_id from_osm_id start_node",
    "to": "to_node to_node_id to_osm_id end_node",
    "speed_kmh": "speed kmh km_h kph speed_km_h speed_kph edge_speed_in_km_h",
    "speed_mph": "mph",
}
_HEADER = re.compile(r'^[ "]*from\w*[ "]*[,;\t|][ "]*to', re.M | re.I)
_ROW = re.compile(r"""^(?:[ "]*[-+]?\d[\d.,'e+ ]{0,40}"? *[,;\t|]){2}""", re.M | re.I)


def _recognises(document: Document) -> bool:
    return document.is_table and any(each.search(document.opening) for each in (_HEADER, _ROW))


def _read(document: Document, reading: Reading) -> None:
    forms = [("from", "to", "speed_kmh"), ("from", "to", "speed_mph")]
    table = read_rows(document, forms, _COLUMNS, needs_header=False)
    if any(name in table for name in ("day", "time", "hour")):
        raise document.error("these are typical speeds; give them to `cflat import --speeds`")
    tails, heads = table.ids(table.column("from")), table.ids(table.column("to"))
    unit, scale = ("speed_kmh", 1.0) if "speed_kmh" in table else ("speed_mph", KMH_PER_MPH)
    given = table.numbers([table.column(unit)], small=True)[:, 0].tolist()
    speeds_kmh = [speed * scale for speed in given]  # numpy would warn of an overflow
    for row, speed_kmh in enumerate(speeds_kmh):
        if not 0 <= speed_kmh <= MAX_KMH:
            table.reject(row, f"{speed_kmh:g} is not a speed from 0 to {MAX_KMH} km/h")
    note_faults(table, reading)

    rows = enumerate(zip(tails, heads, speeds_kmh, strict=True))
    latest = {row[:2]: row for number, row in rows if number not in table.faults}
    if repeats := len(table) - len(table.faults) - len(latest):
        reading.skips["a later row names the same pair"] = repeats
    speeds = list(latest.values())
    measured_at = reading.context.now - timedelta(seconds=reading.context.age_s)
    for first in range(0, len(speeds), ROWS_PER_MESSAGE):
        part, place = speeds[first : first + ROWS_PER_MESSAGE], f"speeds from number {first + 1:,}"
        report = LiveSpeeds(
            id="speeds", source=reading.source, speeds=part, measured_at=measured_at
        )
        reading.entries.append(EventReport(place, place, report))


FORMAT = Format("OSRM speeds", "osrm", _recognises, _read)
