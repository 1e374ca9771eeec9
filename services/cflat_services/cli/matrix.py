"""`cflat matrix`."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from functools import cache
from itertools import count, product
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.errors import InputError
from cflat_schemas import MatrixReply, Problem
from cflat_schemas.tables import BadStop, Side
from cflat_services.cli.backend import backend_for
from cflat_services.cli.departures import dated
from cflat_services.cli.disrupt import SourceName
from cflat_services.cli.formats import begin_csv, csv_cell
from cflat_services.cli.listed_stops import ListedStop, in_users_terms, refuse
from cflat_services.cli.options import (
    AsJson,
    ColumnTitles,
    MaybeRedis,
    MaybeStore,
    Prefix,
    SheetName,
    Timeout,
)
from cflat_services.cli.output import place_lines
from cflat_services.cli.route import parse_moment
from cflat_services.cli.tables import STOP, TIME, TIMEOUT_S, Disruptions, MaxWait, ask
from cflat_services.cli.trace_files import named_columns
from cflat_services.cli.trip_options import (
    ApproachSide,
    AvoidAreas,
    AvoidKinds,
    SizeMeasures,
    VehicleName,
    parse_avoid,
    parse_size,
    parse_stop,
    set_approach,
)
from cflat_services.monitoring.terminal import printable, say
from cflat_services.transport.bus import DEFAULT_PREFIX
from cflat_services.transport.messages import to_json

Stops = Sequence[ListedStop]
Sides = dict[Side, list[ListedStop]]


class Square(StrEnum):
    DURATIONS = "durations"
    DISTANCES = "distances"


def matrix(
    context: typer.Context,
    origin: Annotated[list[str] | None, typer.Option("--from", help=f"{STOP} Repeatable.")] = None,
    destination: Annotated[
        list[str] | None, typer.Option("--to", help="Like --from. By default, the origins.")
    ] = None,
    origins: Annotated[
        Path | None, typer.Option(help="A CSV or a workbook of stops; - is standard input.")
    ] = None,
    destinations: Annotated[Path | None, typer.Option(help="Like --origins.")] = None,
    sheet: SheetName = None,
    destinations_sheet: Annotated[
        str | None, typer.Option(help="Where it differs from --sheet.", metavar="NAME")
    ] = None,
    columns: ColumnTitles = None,
    depart: Annotated[list[str] | None, typer.Option(help=f"{TIME} Repeatable.")] = None,
    approach: ApproachSide = None,
    vehicle: VehicleName = None,
    size: SizeMeasures = None,
    avoid: AvoidKinds = None,
    avoid_area: AvoidAreas = None,
    max_wait: MaxWait = None,
    disruptions: Disruptions = None,
    source: SourceName = None,
    store: MaybeStore = None,
    redis: MaybeRedis = None,
    prefix: Prefix = DEFAULT_PREFIX,
    timeout: Timeout = TIMEOUT_S,
    square: Annotated[
        Square | None,
        typer.Option(help="Write these with a row per origin and a column per destination."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print the exact duration and distance from each origin to each destination, as a CSV."""
    moments = [parse_moment("--depart", text) for text in depart or ["now"]]
    if None in moments and len(moments) > 1:
        raise InputError("--depart now cannot be one of several; give its time")
    if square and (as_json or len(moments) > 1):
        raise InputError("--square is a CSV for one departure; leave out --json and other times")
    if destinations_sheet and not destinations:
        raise InputError("--destinations-sheet needs --destinations, which may be the same file")
    starts, ends = _typed("--from", origin), _typed("--to", destination)
    files = (starts, origins, sheet), (ends, destinations, destinations_sheet or sheet)
    if given := [(stops, (path, name)) for stops, path, name in files if path]:
        from cflat_services.cli.stop_table import read_stops  # which loads numpy

        tables = read_stops(*(file for _, file in given), titles=named_columns(columns))
        for (stops, _), more in zip(given, tables, strict=True):
            stops += more
    if not starts:
        raise InputError("give --from, or --origins with a file of stops")
    sides: Sides = {"origins": starts, "destinations": ends or starts}
    sent = {side: [stop for stop in stops if not stop.fault] for side, stops in sides.items()}
    if not all(sent.values()):
        refuse(f"{stop.source}: {stop.fault}" for stop in starts + ends if stop.fault)
    set_approach((stop.fields for stop in starts + ends), approach)
    fields = {
        "origins": [stop.fields for stop in sent["origins"]],
        "destinations": [stop.fields for stop in sent["destinations"]] if ends else None,
        "skip_bad_stops": True,
        "vehicle": vehicle,
        "size": parse_size(size),
        "avoid": parse_avoid(avoid, avoid_area),
        "max_wait_s": max_wait,
    }
    backend = backend_for(context, store, redis, prefix, timeout, disruptions, source)
    today = cache(backend.at(sent["origins"][0].fields).today)
    departures = [dated(each, today) for each in moments if each] or None
    reply = ask(backend, as_json, type="matrix", departures=departures, **fields)
    by_place = {f"{side}.{at}": stop for side in sent for at, stop in enumerate(sent[side])}
    reply = reply.model_copy(update={"warnings": in_users_terms(reply.warnings, by_place)})
    _report(_with_unread(reply, sides), sides, square, as_json)


def _typed(option: str, texts: list[str] | None) -> list[ListedStop]:
    return [ListedStop(parse_stop(option, text), "", f"{option} {text}") for text in texts or ()]


def _with_unread(reply: MatrixReply, sides: Sides) -> MatrixReply:
    """Give the rows that could not be sent their places, as bad stops."""
    changes: dict[str, Any] = {"bad_stops": []}
    refused = {(bad.side, bad.position): bad.error for bad in reply.bad_stops or ()}
    for side, stops in sides.items():
        changes[side] = _with_gaps(getattr(reply, side), stops, None)
        errors = _with_gaps((refused.get((side, at)) for at in count()), stops, None)
        for position, (stop, error) in enumerate(zip(stops, errors, strict=True)):
            if error := Problem(code=InputError.code, message=stop.fault) if stop.fault else error:
                changes["bad_stops"].append(BadStop(side=side, position=position, error=error))
    starts, ends = sides.values()
    for name in reply.model_fields_set & {"durations_s", "distances_m"}:
        changes[name] = [
            _with_gaps((_with_gaps(row, ends, None) for row in grid), starts, [None] * len(ends))
            for grid in getattr(reply, name)
        ]
    return reply.model_copy(update=changes)


def _with_gaps(values: Iterable[Any], stops: Stops, gap: Any) -> list[Any]:
    rest = iter(values)
    return [gap if stop.fault else next(rest) for stop in stops]


def _report(reply: MatrixReply, sides: Sides, square: Square | None, as_json: bool) -> None:
    bad_stops = reply.bad_stops or []
    has_cells = all(sum(bad.side == side for bad in bad_stops) < len(sides[side]) for side in sides)
    if as_json:
        print(to_json(reply))
    elif has_cells:
        for line in place_lines(reply.places):
            say(line)
        for warning in dict.fromkeys(reply.warnings):
            say(f"note: {printable(warning)}")
        labels = map(_labels, sides.values())
        if square:
            _write_square(reply, square, *labels)
        else:
            _write_cells(reply, *labels)
    if bad_stops:
        refuse(f"{sides[bad.side][bad.position].source}: {bad.error.message}" for bad in bad_stops)


def _labels(stops: Stops) -> list[Any]:
    """A stop without a label goes by its name, its node's id or its place in the list."""
    return [
        csv_cell("id", stop.label or stop.fields.get("place") or stop.fields.get("node", index))
        for index, stop in enumerate(stops)
    ]


def _write_cells(reply: MatrixReply, origins: list[Any], destinations: list[Any]) -> None:
    write_row = begin_csv(["depart_at", "origin", "destination", "duration_s", "distance_m"])
    for when, grid in enumerate(reply.durations_s or ()):
        depart_at = (reply.departures or [])[when].isoformat()
        for (row, origin), (column, end) in product(enumerate(origins), enumerate(destinations)):
            distance_m = reply.distances_m[when][row][column] if reply.distances_m else None
            write_row([depart_at, origin, end, grid[row][column], distance_m])


def _write_square(
    reply: MatrixReply, square: Square, origins: list[Any], destinations: list[Any]
) -> None:
    is_timed = square is Square.DURATIONS
    if not (grids := reply.durations_s if is_timed else reply.distances_m):
        raise InputError("this network has no lengths; ask for --square durations")
    write_row = begin_csv()
    write_row(["duration_s" if is_timed else "distance_m", *destinations])
    for origin, cells in zip(origins, grids[0], strict=True):
        write_row([origin, *cells])
