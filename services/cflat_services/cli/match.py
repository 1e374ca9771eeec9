"""`cflat match`."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from cflat.errors import InputError
from cflat_schemas import MatchReply
from cflat_services.cli.options import StorePath
from cflat_services.cli.trace_files import (
    ColumnNames,
    TimeFormat,
    TraceFiles,
    causes,
    named_columns,
)
from cflat_services.monitoring.terminal import printable, say
from cflat_services.transport.messages import to_json

if TYPE_CHECKING:
    from cflat.traces.matching.results import Match

NO_MATCH = 1


def match(
    paths: TraceFiles,
    store: StorePath,
    vehicle: Annotated[
        str | None, typer.Option(help="One of the store's; its first by default.")
    ] = None,
    columns: ColumnNames = None,
    time_format: TimeFormat = None,
    geometry: Annotated[bool, typer.Option("--geometry", help="Add each part's line.")] = False,
    points: Annotated[bool, typer.Option("--points", help="Add each fix's place on it.")] = False,
    threads: Annotated[int | None, typer.Option(help="One per core by default.", min=1)] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line of JSON per trace.")
    ] = False,
) -> None:
    """Find the roads that GPS traces drove."""
    from cflat.runtime import machine
    from cflat.store.snapshot import load
    from cflat.store.store import Store
    from cflat.traces.learning.diagnosis import commonest_cause
    from cflat.traces.matching.batch import match_traces
    from cflat.traces.matching.results import MatchedTraces
    from cflat.traces.reading import TraceReader
    from cflat.trips.engine import Engine
    from cflat_services.replies.matches import match_fields

    include = ["geometry"] * geometry + ["points"] * points
    if include and not as_json:
        raise InputError(f"--{include[0]} needs --json")
    engine = Engine(load(Store(store), patches=False)).for_vehicle(vehicle)
    statuses = Counter[str]()
    with TraceReader(paths, engine.network.zone, named_columns(columns), time_format) as reader:
        for traces in reader:
            matches = match_traces(engine.network, traces, threads or machine.cores())
            matched = MatchedTraces(engine, traces, matches)
            for index, name in enumerate(traces.ids):
                found = matched.describe(index, include)
                statuses[found.status] += 1
                if as_json:
                    fields = match_fields(found, bool(include))
                    print(to_json(MatchReply(id=name[:256], **fields)))
                else:
                    print(_line(name, found))

    for fault in reader.faults:
        say(f"note: {printable(str(fault))}")
    if not statuses:
        raise InputError(f"there is no trace to match: {commonest_cause(reader.left_out)}")
    if lines := causes(reader.left_out):
        say("\n".join([f"left out, of {reader.rows:,} rows:", *lines]))
    say(f"matched {statuses['ok']:,} of {statuses.total():,} traces")
    if not statuses["ok"]:
        raise typer.Exit(NO_MATCH)


def _line(name: str, found: "Match") -> str:
    said = f"{found.distance_m / 1000:.1f} km, confidence {found.confidence:.2f}"
    notes = "; ".join([said if found.parts else "no match", *found.warnings])
    return printable(f"{name or 'trace'}: {notes}")
