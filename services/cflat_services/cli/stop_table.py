"""A table of stops: `lat,lon` or `node`, and perhaps `id`, `heading` and `approach`."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cflat.importers import spelling
from cflat.importers.header import Layout
from cflat.importers.table import Table, parse_table
from cflat.importers.text import quoted, read_stream
from cflat_services.cli.inputs import read_whole, source_of
from cflat_services.cli.listed_stops import ListedStop
from cflat_services.cli.time_columns import cell_texts
from cflat_services.cli.trip_options import parse_approach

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
    {alias: name for name, aliases in NAMES.items() for alias in [name, *aliases.split()]},
    remedy="name yours like --columns lat=TITLE,lon=TITLE,id=TITLE",
)


def read_stop_table(path: Path, sheet: str | None, layout: Layout) -> Table:
    source = source_of(path)
    text = read_stream(io.BytesIO(read_whole(path)), source, sheet)
    table = parse_table(source, text, layout, lenient=True)
    table.warn_of_unused(
        [table.column(name) for name in {*layout.aliases.values()} if name in table]
    )
    return table


def read_stops(
    *files: tuple[Path, str | None], titles: Mapping[str, str] = {}
) -> list[list[ListedStop]]:
    """Return the stops in each file, or in its sheet. A title may be in any one of them."""
    layout = LAYOUT.with_titles(titles)
    tables = [read_stop_table(path, sheet, layout) for path, sheet in files]
    layout.require_titles(*(table.header for table in tables))
    return list(map(stops_of, tables))


def stops_of(table: Table) -> list[ListedStop]:
    """A bad row keeps its place."""
    fields = _positions(table) if "lat" in table and "lon" in table else _nodes(table)
    labels = cell_texts(table, "id" if "id" in table else "name")
    return [
        ListedStop(
            stop,
            label,
            f"{table.source}, line {table.line(row)}" + (label and f", stop {quoted(label)}"),
            table.faults.get(row),
        )
        for row, (stop, label) in enumerate(zip(fields, labels, strict=True))
    ]


def _nodes(table: Table) -> list[dict[str, Any]]:
    nodes = table.ids(table.column("node"))
    return [{} if row in table.faults else {"node": node} for row, node in enumerate(nodes)]


def _positions(table: Table) -> list[dict[str, Any]]:
    stops: list[dict[str, Any]] = []
    degrees = table.numbers([table.column("lat"), table.column("lon")], small=True)
    for row, (lat, lon) in enumerate(degrees.tolist()):
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            table.reject(row, f"{lat},{lon} is not a position; give degrees")
        stops.append({"lat": lat, "lon": lon})
    options = ("heading", "heading_deg", _heading_deg), ("approach", "approach", parse_approach)
    for name, field, parse in options:
        if name in table:
            values: list[Any] = table.parse(table.column(name), parse, None, optional=True)
            for stop, value in zip(stops, values, strict=True):
                stop[field] = value
    return stops


def _heading_deg(text: str) -> float:
    if not 0 <= (heading_deg := spelling.parse_small_number(text)) <= 360:
        raise ValueError("is not a heading; give degrees from 0 to 360")
    return heading_deg
