"""A table of stops: `lat,lon` or `node`, and perhaps `id`, `heading` and `approach`."""

from pathlib import Path
from typing import Any

from cflat.importers.header import Layout
from cflat.importers.table import parse_table
from cflat_services.cli.inputs import STANDARD_INPUT, read_whole
from cflat_services.cli.trip_options import parse_approach
from cflat_services.text.decoding import text_of

NAMES = {
    "id": "stop stop_id",
    "name": "label stop_name",
    "node": "node_id",
    "lat": "latitude y stop_lat",
    "lon": "lng long longitude x stop_lon",
    "heading": "heading_deg bearing",
    "approach": "",
}
LAYOUT = Layout(
    [("lat", "lon"), ("node",)],
    {alias: name for name, aliases in NAMES.items() for alias in aliases.split()},
)


def read_stops(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """Return each stop's label, which may be empty, and its fields in a request."""
    source = "standard input" if path == STANDARD_INPUT else path
    table = parse_table(source, text_of(read_whole(path)), LAYOUT)
    columns = {name: table.column(name) for name in NAMES if name in table}
    table.warn_of_unused(columns.values())
    label = columns.get("id", columns.get("name"))
    labels = [""] * len(table) if label is None else table.texts(label)
    stops: list[dict[str, Any]]
    if "lat" not in table or "lon" not in table:
        stops = [{"node": node} for node in table.ids(columns["node"])]
        return list(zip(labels, stops, strict=True))

    stops = []
    for row, (lat, lon) in enumerate(table.numbers([columns["lat"], columns["lon"]], small=True)):
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            table.reject(row, f"{lat},{lon} is not a position; give degrees")
        stops.append({"lat": float(lat), "lon": float(lon)})
    if (column := columns.get("heading")) is not None:
        headings_deg = table.numbers([column], optional=True, small=True)[:, 0].tolist()
        for stop, text, heading_deg in zip(stops, table.texts(column), headings_deg, strict=True):
            stop["heading_deg"] = heading_deg if text else None
    if (column := columns.get("approach")) is not None:
        approaches = table.parse(column, parse_approach, None, optional=True)
        for stop, approach in zip(stops, approaches, strict=True):
            stop["approach"] = approach
    return list(zip(labels, stops, strict=True))
