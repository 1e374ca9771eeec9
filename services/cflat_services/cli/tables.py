"""`cflat departures` and `cflat isochrone`, and what `cflat matrix` shares with them."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.errors import InputError
from cflat.graph.clock import now_s
from cflat_schemas import DeparturesReply, Reply
from cflat_services.cli.backend import Backend, backend_for
from cflat_services.cli.departures import Departure, Undated, dated
from cflat_services.cli.disrupt import SourceName
from cflat_services.cli.options import AsJson, MaybeRedis, MaybeStore, Prefix, Timeout
from cflat_services.cli.output import place_lines, span, with_offsets
from cflat_services.cli.route import NO_ROUTE, parse_moment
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
    span_s,
)
from cflat_services.monitoring.terminal import printable, say
from cflat_services.transport.bus import DEFAULT_PREFIX
from cflat_services.transport.messages import parse_question, to_json

TIMEOUT_S = 120.0  # a large matrix is silent until it is done
BAR_WIDTH = 30
STOP = "A name, LAT,LON or a node id."
TIME = "Like 08:30, mon 8:30 pm or 2027-01-04 08:30."

Origin = Annotated[str, typer.Option("--from", help=STOP)]
Disruptions = Annotated[
    Path | None, typer.Option(help="With --store, disruptions or a feed to apply first.")
]
MaxWait = Annotated[
    float | None, typer.Option(min=0, help="The longest wait at a closure, in seconds.")
]


def departures(
    context: typer.Context,
    origin: Origin,
    destination: Annotated[str, typer.Option("--to", help=STOP)],
    latest: Annotated[str, typer.Option(help="The last departure. A bare time is the next such.")],
    earliest: Annotated[str, typer.Option(help=f"The first departure. {TIME}")] = "now",
    step: Annotated[str, typer.Option(help="Between departures: 90s, 15min or 1h.")] = "15min",
    exact: Annotated[bool, typer.Option("--exact", help="Search exactly.")] = False,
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
    as_json: AsJson = False,
) -> None:
    """Show a trip's duration across a window of departures, and when best to leave."""
    first, last = parse_moment("--earliest", earliest), parse_moment("--latest", latest)
    if last is None:
        raise InputError("--latest is now, which leaves no window; give a later time")
    start, end = parse_stop("--from", origin), parse_stop("--to", destination)
    set_approach([start, end], approach)
    fields = {
        "origin": start,
        "destination": end,
        "step_s": _span_s("--step", step),
        "mode": "exact" if exact else "fast",
        "vehicle": vehicle,
        "size": parse_size(size),
        "avoid": parse_avoid(avoid, avoid_area),
        "max_wait_s": max_wait,
    }
    backend = backend_for(context, store, redis, prefix, timeout, disruptions, source)
    window = _window(backend.at(start), first, last)
    reply = _ask(backend, as_json, type="departures", **window, **fields)
    if not as_json:
        print(*_chart(reply), sep="\n")


def isochrone(
    context: typer.Context,
    origin: Origin,
    within: Annotated[list[str], typer.Option(help="Like 10min. Repeat it, or use commas.")],
    depart: Annotated[str, typer.Option(help=TIME)] = "now",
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
    as_json: AsJson = False,
) -> None:
    """Print the areas that can be reached within some durations, as GeoJSON."""
    moment = parse_moment("--depart", depart)
    start = parse_stop("--from", origin)
    set_approach([start], approach)
    fields = {
        "origin": start,
        "durations_s": [_span_s("--within", each) for text in within for each in text.split(",")],
        "vehicle": vehicle,
        "size": parse_size(size),
        "avoid": parse_avoid(avoid, avoid_area),
        "max_wait_s": max_wait,
    }
    backend = backend_for(context, store, redis, prefix, timeout, disruptions, source)
    depart_at = dated(moment, backend.at(start).today)
    reply = _ask(backend, as_json, type="isochrone", depart_at=depart_at, **fields)
    if not as_json:
        print(to_json(reply.isochrones))


def ask(backend: Backend, as_json: bool, **fields: Any) -> Any:
    """Return a reply that is ok. Another ends the command, and is printed if JSON is asked for."""
    question = parse_question(json.dumps(fields, default=datetime.isoformat).encode())
    reply = question if isinstance(question, Reply) else backend.ask(question)
    if not reply.error:
        return reply
    if as_json and reply is not question:
        print(to_json(reply))
    if reply.status == "no_route":
        say(f"cflat: {printable(reply.error.message)}")
        raise typer.Exit(NO_ROUTE)
    raise InputError(printable(reply.error.message))


def _ask(backend: Backend, as_json: bool, **fields: Any) -> Any:
    """Also print the reply if JSON is asked for, and else its warnings."""
    reply = ask(backend, as_json, **fields)
    if as_json:
        print(to_json(reply))
    for line in () if as_json else place_lines(reply.places):
        say(line)
    for warning in () if as_json else reply.warnings:
        say(f"note: {printable(warning)}")
    return reply


def _span_s(option: str, text: str) -> float:
    if not (seconds := span_s(text)):
        raise InputError(f"{option} is {text!r}; give a time above 0, like 90s, 10min or 1.5h")
    return seconds


def _window(backend: Backend, first: Departure, last: datetime | Undated) -> dict[str, Any]:
    """A bare time or a weekday ends the window when it next comes."""
    earliest = dated(first, backend.today)
    if isinstance(last, datetime) or last.days_ahead:
        return {"earliest": earliest, "latest": dated(last, backend.today)}
    opens = earliest or datetime.fromtimestamp(now_s(), UTC)
    if opens.tzinfo:
        opens = opens.astimezone(backend.zone()).replace(tzinfo=None)
    latest = dated(last, opens.date)
    if latest and latest < opens:
        latest += timedelta(days=1 if last.weekday is None else 7)
    return {"earliest": earliest, "latest": latest}


def _chart(reply: DeparturesReply) -> Iterator[str]:
    assert reply.best
    durations_s = reply.durations_s or []
    longest_s = max(filter(None, durations_s), default=1.0)
    for depart_at, duration_s in zip(reply.departures or [], durations_s, strict=True):
        takes = "no route" if duration_s is None else span(duration_s)
        bar = "#" * round(BAR_WIDTH * (duration_s or 0) / longest_s)
        yield f"{depart_at:%a %H:%M:%S}  {takes:>12}  {bar}".rstrip()
    best = reply.best
    form = with_offsets("%H:%M:%S", [best.depart_at, best.arrive_at])
    yield (
        f"best: leave {best.depart_at:%a %Y-%m-%d %H:%M:%S %z}, "
        f"arrive {best.arrive_at:{form}} after {span(best.duration_s)}"
    )
