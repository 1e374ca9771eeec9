"""A table of stops: `lat,lon`, `node` or `place`, and perhaps `id`, `heading` and `approach`."""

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
from cflat_services.cli.trip_options import parse_approach, parse_place

NAMES = {
    "id": "stop stop_id",
    "name": "label stop_name",
    "node": "node_id",
    "lat": "latitude y stop_lat",
    "lon": "lng long longitude x stop_lon",
    "place": "",
    "address": "",
    "town": "",
    "city": "",
    "heading": "heading_deg bearing",
    "approach": "",
}


def aliases_of(names: Mapping[str, str]) -> dict[str, str]:
    return {alias: name for name, aliases in names.items() for alias in [name, *aliases.split()]}


LAYOUT = Layout(
    [("lat", "lon"), ("node",), ("place",), ("address",)],
    aliases_of(NAMES),
    remedy="name yours like --columns lat=TITLE,lon=TITLE,id=TITLE, or place=TITLE",
    prose=("place", "address"),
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
    places = _places(table)
    if "lat" in table and "lon" in table:
        fields = _with_options(table, _positions(table, places))
    else:
        fields = _nodes(table) if "node" in table else _with_options(table, _named(table, places))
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


def _places(table: Table) -> list[str]:
    """A town in a column of its own follows the address."""
    places = cell_texts(table, "address" if "address" in table else "place")
    towns = cell_texts(table, "town" if "town" in table else "city")
    return [
        f"{place}, {town}" if place and town and not place.endswith(f", {town}") else place
        for place, town in zip(places, towns, strict=True)
    ]


def _named(table: Table, places: list[str]) -> list[dict[str, Any]]:
    return [_place_in(table, row, place) for row, place in enumerate(places)]


def _place_in(table: Table, row: int, text: str) -> dict[str, Any]:
    try:
        return parse_place(text)
    except ValueError as error:
        table.reject(row, f"{quoted(text)} {error}" if text else "it has no place; fill it in")
        return {}


def _positions(table: Table, places: list[str]) -> list[dict[str, Any]]:
    """A row without coordinates may have a place."""
    stops: list[dict[str, Any]] = []
    columns = [table.column("lat"), table.column("lon")]
    degrees = table.numbers(columns, small=True, optional=True).tolist()
    for row, ((lat, lon), *texts) in enumerate(
        zip(degrees, *map(table.texts, columns), strict=True)
    ):
        if places[row] and not any(texts):
            stops.append(_place_in(table, row, places[row]))
            continue
        if not all(texts):
            table.reject(row, "it needs a latitude and a longitude; fill them in")
        elif not (abs(lat) <= 90 and abs(lon) <= 180):
            table.reject(row, f"{lat},{lon} is not a position; give degrees")
        stops.append({"lat": lat, "lon": lon})
    return stops


def _with_options(table: Table, stops: list[dict[str, Any]]) -> list[dict[str, Any]]:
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
