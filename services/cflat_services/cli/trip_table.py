"""A table of trips, turned into requests. A bad row becomes the reply that refuses it."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from functools import partial
from itertools import product
from typing import Any

from pydantic import ValidationError

from cflat.errors import InputError
from cflat.importers import spelling
from cflat.importers.header import SEPARATORS, Layout, column_name
from cflat.importers.table import Table, parse_table
from cflat.importers.text import Source, quoted
from cflat_schemas import Reply, Request
from cflat_services.cli.departures import Departure, dated
from cflat_services.cli.time_columns import cell_texts, parse_times
from cflat_services.cli.trip_options import is_name, parse_approach, parse_place
from cflat_services.monitoring.terminal import say
from cflat_services.transport.messages import parse_request, refusal

ENDS = {"from": "origin", "to": "destination"}
END_NAMES = {
    "from": "from origin orig o start source src pickup",
    "to": "to destination dest dst d end target dropoff",
}
PART_NAMES = {
    "": "node node_id id",
    "_place": "place",
    "_address": "address",
    "_lat": "lat latitude y",
    "_lon": "lon lng long longitude x",
    "_heading": "heading heading_deg bearing",
    "_approach": "approach",
}
OTHER_NAMES = {
    "id": "trip trip_id request_id route_id",
    "depart": "departure depart_at departs departure_time depart_time start_time pickup_time "
    "leave_at time datetime when",
    "arrive": "arrive_by arrival arrive_at arrives arrival_time arrive_time deadline",
    "date": "day weekday depart_date departure_date start_date",
    "from_heading": "heading heading_deg bearing",
    "radius": "radius_m",
    "approach": "",
    "max_wait_s": "max_wait",
    "mode": "",
    "vehicle": "",
    "landmarks": "",
    "from_lat": "lat1 lat_1",
    "from_lon": "lon1 lon_1 lng1",
    "to_lat": "lat2 lat_2",
    "to_lon": "lon2 lon_2 lng2",
}
NUMBERS = ("radius", "landmarks", "max_wait_s")

# Both halves need a point, unless a space parts them, since 45,123 may be a node's id.
_POSITION = re.compile(r"\(?([-+]?\d+\.\d+|[-+]?\d+(?=, ))[,; ]\s*([-+]?\d+(?:\.\d+)?)\)?")

Columns = dict[str, list[Any]]  # by name, each with None for an empty cell


def _aliases() -> Iterator[tuple[str, str]]:
    for (end, end_names), (part, part_names) in product(END_NAMES.items(), PART_NAMES.items()):
        for end_name, part_name in product(end_names.split(), part_names.split()):
            yield end_name, end
            yield f"{end_name}_{part_name}", end + part
            yield f"{part_name}_{end_name}", end + part
    for name, others in OTHER_NAMES.items():
        yield from ((other, name) for other in [name, *others.split()])


def _forms(parts: list[tuple[str, ...]]) -> list[list[str]]:
    return [
        [f"from{part}" for part in origin] + [f"to{part}" for part in destination]
        for origin, destination in product(parts, repeat=2)
    ]


_USUAL_PARTS: list[tuple[str, ...]] = [("_lat", "_lon"), ("",)]
LAYOUT = Layout(
    forms=_forms(_USUAL_PARTS) + _forms([("_place",), ("_address",), *_USUAL_PARTS]),
    aliases={
        spelt: name for alias, name in _aliases() for spelt in (alias, alias.replace("_", ""))
    },
    remedy="name yours like --columns from_lat=TITLE,from_lon=TITLE,to_lat=TITLE,to_lon=TITLE",
)


def looks_like_table(opening: str) -> bool:
    """Tell a table, even one whose header is wrong, from a few bad lines of a JSON batch."""
    lines = (line for line in opening.split("\n") if not line.lstrip().startswith(("{", "[")))
    rows = [cells for line in lines if len(cells := re.split(f"[{SEPARATORS}]", line)) > 1]
    return len(rows) > 1 or any(set(LAYOUT.names(row)) & LAYOUT.aliases.keys() for row in rows)


def read_trips(
    source: Source, text: str, today: Callable[[], date], titles: Mapping[str, str] = {}
) -> Iterator[tuple[int, Request | Reply]]:
    """Read the table at once, and make each row's request only when it is asked for."""
    layout = LAYOUT.with_titles(titles)
    table = parse_table(source, text, layout, lenient=True)
    layout.require_titles(table.header)
    _put_aside_recorded_arrivals(table, layout)
    known = [name for name in table.header.names if name in LAYOUT.aliases]
    table.warn_of_unused([table.column(name) for name in known])
    columns = _columns(table)
    for name, moments in _times(table).items():
        columns[name] = [dated(moment, today) for moment in moments]

    def trip(row: int) -> Request | Reply:
        cells = {name: values[row] for name, values in columns.items()}
        try:
            if row in table.faults:
                raise InputError(table.faults[row])
            return parse_request(json.dumps(_fields(cells)).encode())
        except InputError as error:
            with suppress(ValidationError):  # the id may be too long for a reply
                return refusal(cells.get("id"), error)
            return refusal(None, error)

    return ((table.line(row), trip(row)) for row in range(len(table)))


def _put_aside_recorded_arrivals(table: Table, layout: Layout) -> None:
    """Beside departures, a column like `arrival_time` says when the trips did arrive."""
    names, titles = table.header.names, table.header.titles
    if "depart" in table and "arrive" not in layout.named.values():
        for column, title in enumerate(map(column_name, titles)):
            if names[column] == "arrive" and title not in ("arrive", "arrive_by"):
                names[column] = ""


def _columns(table: Table) -> Columns:
    parsers: dict[str, Callable[[str], Any]] = {"id": str, "vehicle": str, "mode": str.lower}
    parsers |= dict.fromkeys(("approach", "from_approach", "to_approach"), parse_approach)
    for end in ENDS:
        parsers |= {f"{end}_{part}": _degrees for part in ("lat", "lon", "heading")}
        parsers |= {f"{end}_{part}": str for part in ("place", "address")}
        if end in table and not _is_label(table, end):
            texts = filter(None, table.texts(table.column(end)))
            parsers[end] = partial(_stop, three_decimals=spelling.may_have_three_decimals(texts))
    columns = {
        name: table.parse(table.column(name), parse, None, optional=True)
        for name, parse in parsers.items()
        if name in table
    }
    if numeric := {name: table.column(name) for name in NUMBERS if name in table}:
        numbers = table.numbers(list(numeric.values()), optional=True).T.tolist()
        for (name, column), values in zip(numeric.items(), numbers, strict=True):
            cells = zip(table.texts(column), values, strict=True)
            columns[name] = [value if text else None for text, value in cells]
    return columns


def _is_label(table: Table, end: str) -> bool:
    """Beside coordinates, a column like `origin` holds the place's name more often than a node."""
    if f"{end}_lat" not in table:
        return False
    stops, lats = (table.texts(table.column(name)) for name in (end, f"{end}_lat"))
    if is_label := any(map(all, zip(stops, lats, strict=True))):
        title = quoted(table.header.titles[table.column(end)])
        say(f"note: {table.source}: ignored column {title}, since the rows have coordinates")
    return is_label


def _times(table: Table) -> dict[str, list[Departure]]:
    """Read the departures and the arrivals, which may have their dates in a column of their own."""
    days, departs, arrives = (cell_texts(table, name) for name in ("date", "depart", "arrive"))
    texts: dict[str, list[str]] = {"depart": [], "arrive": []}
    for row, (day, depart, arrive) in enumerate(zip(days, departs, arrives, strict=True)):
        if depart and arrive:
            table.reject(row, "it has a departure and an arrival; give one of them")
        elif arrive.lower() == "now":
            table.reject(row, "it is to arrive now, which is too late to leave; give a later time")
        texts["depart"].append("" if arrive else f"{day} {depart}".strip())
        texts["arrive"].append(arrive and f"{day} {arrive}".strip())
    return parse_times(table, texts)


def _degrees(text: str) -> float:
    """No angle has thousands, so the mark in 45,464 is decimal."""
    text = unicodedata.normalize("NFKC", text).removesuffix("°")
    return spelling.parse_number(text, "," if "," in text else ".")


def _stop(text: str, three_decimals: bool) -> dict[str, Any]:
    if position := _POSITION.fullmatch(text):
        return {"lat": float(position[1]), "lon": float(position[2])}
    if is_name(text):
        return parse_place(text)
    return {"node": spelling.parse_id(text, three_decimals)}


def _fields(cells: dict[str, Any]) -> dict[str, Any]:
    fields = {
        name: cells.get(name) for name in ("id", "vehicle", "mode", "landmarks", "max_wait_s")
    }
    for name, field in (("depart", "depart_at"), ("arrive", "arrive_by")):
        fields[field] = cells[name] and cells[name].isoformat()
    for end, name in ENDS.items():
        stop = _stop_at(end, cells)
        heading_deg, approach = cells.get(f"{end}_heading"), cells.get(f"{end}_approach")
        if "node" not in stop:
            stop = stop | {
                "heading_deg": heading_deg,
                "approach": approach or cells.get("approach"),
            }
            stop |= {"radius_m": cells.get("radius")} if "lat" in stop else {}
        elif heading_deg is not None or approach:
            lacking = "side" if approach else "heading"
            raise InputError(f"the {name} is a node, which has no {lacking}; give its position")
        fields[name] = stop
    return fields


def _stop_at(end: str, cells: dict[str, Any]) -> dict[str, Any]:
    """A node or coordinates outrank an address, which outranks a name under `from` or `to`."""
    stop = cells.get(end) or {part: cells.get(f"{end}_{part}") for part in ("lat", "lon")}
    address = cells.get(f"{end}_address") or cells.get(f"{end}_place")
    if address and ("place" in stop or set(stop.values()) == {None}):
        return {"place": address}
    if None in stop.values():
        remedy = "give a latitude and a longitude, a node or a place"
        raise InputError(f"the {ENDS[end]} is incomplete; {remedy}")
    return stop
