"""`cflat route`."""

import json
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.errors import InputError
from cflat_client.wire import DEFAULT_TIMEOUT_S
from cflat_schemas import MatchRequest, NearestRequest, Reply, Request, SearchRequest
from cflat_schemas.routes import MAX_ALTERNATIVES
from cflat_services.cli.backend import Answerer, backend_for
from cflat_services.cli.departures import Departure, dated, parse_departure
from cflat_services.cli.disrupt import SourceName
from cflat_services.cli.formats import WRITERS, Format, write_timetable
from cflat_services.cli.inputs import Batch, read_batch
from cflat_services.cli.options import (
    AsJson,
    ColumnTitles,
    MaybeRedis,
    MaybeStore,
    Prefix,
    SheetName,
    Timeout,
)
from cflat_services.cli.output import place_lines, route_lines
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
    parse_via,
    set_approach,
)
from cflat_services.monitoring.terminal import printable, say
from cflat_services.transport.bus import DEFAULT_PREFIX
from cflat_services.transport.messages import Question, parse_request, refusal, reworded

NO_ROUTE = 1
_ANY_STOP = {"node": 0}


def route(
    context: typer.Context,
    origin: Annotated[
        str | None, typer.Option("--from", help="A name, LAT,LON or a node id.")
    ] = None,
    destination: Annotated[
        str | None, typer.Option("--to", help="A name, LAT,LON or a node id.")
    ] = None,
    depart: Annotated[
        str,
        typer.Option(
            help="Like 08:30, mon 8:30 pm or 2027-01-04 08:30. "
            "With no offset, the origin's local time."
        ),
    ] = "now",
    arrive: Annotated[
        str | None, typer.Option(help="Leave as late as arrives by then. Written like --depart.")
    ] = None,
    via: Annotated[
        list[str] | None,
        typer.Option(
            help="A stop on the way, with any stay and time window: LAT,LON@10min@09:00-10:30. "
            "Repeatable."
        ),
    ] = None,
    stop_table: Annotated[
        Path | None,
        typer.Option(
            "--stops",
            help="A CSV or workbook of a tour's stops. Its first and last are the default ends.",
        ),
    ] = None,
    reorder: Annotated[
        bool, typer.Option("--reorder", help="Visit --via or --stops in the best order.")
    ] = False,
    open_end: Annotated[
        str | None,
        typer.Option(help="With --reorder, origin or destination: reorder that stop too."),
    ] = None,
    alternatives: Annotated[
        int, typer.Option(min=0, max=MAX_ALTERNATIVES, help="How many other routes to look for.")
    ] = 0,
    vehicle: VehicleName = None,
    size: SizeMeasures = None,
    avoid: AvoidKinds = None,
    avoid_area: AvoidAreas = None,
    steps: Annotated[bool, typer.Option("--steps", help="Give turn-by-turn steps.")] = False,
    annotations: Annotated[
        bool, typer.Option("--annotations", help="In JSON, give what each segment takes.")
    ] = False,
    heading: Annotated[
        float | None,
        typer.Option(min=0, max=360, help="Of travel at --from, in degrees clockwise from north."),
    ] = None,
    radius: Annotated[
        float | None, typer.Option(help="How many metres from a position its road may be.")
    ] = None,
    approach: ApproachSide = None,
    exact: Annotated[bool, typer.Option("--exact", help="Search exactly.")] = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="With --redis, go on to print updates until it is over.")
    ] = False,
    vehicle_id: Annotated[
        str | None, typer.Option(help="With --watch, the vehicle whose positions move the trip.")
    ] = None,
    batch: Annotated[
        Path | None,
        typer.Option(help="JSON requests, or a CSV or workbook of trips; - is standard input."),
    ] = None,
    sheet: SheetName = None,
    columns: ColumnTitles = None,
    disruptions: Annotated[
        Path | None, typer.Option(help="With --store, disruptions or a feed to apply first.")
    ] = None,
    source: SourceName = None,
    store: MaybeStore = None,
    redis: MaybeRedis = None,
    prefix: Prefix = DEFAULT_PREFIX,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    as_json: AsJson = False,
    output: Annotated[
        Format | None,
        typer.Option(
            "--format", case_sensitive=False, help="For a batch, csv if it is a CSV and else json."
        ),
    ] = None,
) -> None:
    """Route one trip or a batch: through the queue with --redis, or in process with --store."""
    if batch and (origin or destination or depart != "now"):
        raise InputError("a batch carries its own trips; leave out --from, --to and --depart")
    if batch and (heading, radius, approach) != (None, None, None):
        raise InputError("a batch carries its own trips; leave out --heading, --radius, --approach")
    if batch and (arrive or via or alternatives):
        raise InputError("a batch carries its own trips; leave out --arrive, --via, --alternatives")
    if batch and (reorder or open_end):
        raise InputError("a batch carries its own trips; leave out --reorder and --open-end")
    if stop_table and (batch or via):
        raise InputError("--stops has all the stops on the way; leave out --batch and --via")
    if open_end and not reorder:
        raise InputError("--open-end needs --reorder")
    if arrive and depart != "now":
        raise InputError("give --depart or --arrive, not both")
    if as_json and output not in (None, Format.JSON):
        raise InputError(f"--json contradicts --format {output}; leave one out")
    output = Format.JSON if as_json else output
    _check_format(output, alternatives, steps or annotations)
    if watch and (alternatives or output not in (None, Format.JSON)):
        raise InputError(f"--watch has no room for {output or '--alternatives'}; leave one out")
    if vehicle_id is not None and (batch or not watch):
        raise InputError("--vehicle-id needs --watch, and a batch has its trips' own ids")
    if annotations and not (output or batch):
        raise InputError("--annotations needs --json")
    typed = list(map(parse_via, via or ()))
    flags = ("--from", origin), ("--to", destination)
    ends, tour = [None if text is None else parse_stop(flag, text) for flag, text in flags], None
    if stop_table:
        from cflat_services.cli.tour_table import read_tour  # which loads numpy

        fixed_ends = {"origin", "destination"} - {open_end} if reorder else ()
        tour = read_tour(stop_table, sheet, named_columns(columns), ends, fixed_ends)
        ends = [dict(tour.origin.fields), dict(tour.destination.fields)]
        typed = [({"stop": at.stop.fields, "stay_s": at.stay_s}, at.window) for at in tour.visits]
    stops = [stop for stop, _ in typed]
    single = None if batch else _request(ends, stops, heading, radius, approach)
    if single and reorder:
        single = _parsed(**single.model_dump(exclude_unset=True), reorder=True, open_end=open_end)
    moment = parse_moment("--arrive", arrive) if arrive else parse_moment("--depart", depart)
    if arrive and moment is None:
        raise InputError("--arrive is now, which is too late to leave; give a later time")
    parts = {"steps": steps, "annotations": annotations}
    parts["geometry"] = annotations or output is Format.GEOJSON
    changes: dict[str, Any] = {"mode": "exact"} if exact else {}
    if vehicle is not None:
        changes["vehicle"] = _parsed(
            origin=_ANY_STOP, destination=_ANY_STOP, vehicle=vehicle
        ).vehicle
    if measures := parse_size(size):
        changes["size"] = _parsed(origin=_ANY_STOP, destination=_ANY_STOP, size=measures).size
    if avoided := parse_avoid(avoid, avoid_area):
        changes["avoid"] = _parsed(origin=_ANY_STOP, destination=_ANY_STOP, avoid=avoided).avoid

    if vehicle_id is not None:
        named = _parsed(origin=_ANY_STOP, destination=_ANY_STOP, vehicle_id=vehicle_id)
        changes["vehicle_id"] = named.vehicle_id
    if watch and (disruptions or not redis):
        raise InputError("--watch needs --redis, and a watcher such as that of `cflat serve`")

    backend = backend_for(
        context, None if watch else store, redis, prefix, timeout, disruptions, source
    )
    amending = partial(_amending, changes=changes, parts=[part for part in parts if parts[part]])
    answer = amending(backend.answer)
    if watch:
        from cflat_services.cli.watching import Watching  # so that a first route comes sooner

        watching = Watching(redis or "", prefix, timeout, amending(iter))
    if single:
        # A long route's nodes would overflow a spreadsheet's cell.
        include = () if output is Format.CSV else ("nodes",)
        local = backend.at(single.destination if arrive else single.origin)
        when = dated(moment, local.today)
        days = cache(local.today), cache(partial(local.on_local_clock, when))
        timed = tuple(
            each.model_copy(update=window.dated(*days, is_arrival=bool(arrive)))
            if any(window)
            else each
            for each, (_, window) in zip(single.via, typed, strict=True)
        )
        own = {"arrive_by" if arrive else "depart_at": when, "via": timed}
        options = {"include": include, "alternatives": alternatives}
        request = single.model_copy(update={**own, **options})
        if watch:
            watching.trip(request, is_json=output is not None)
            return
        (reply,) = answer([request])
        if tour and output is not Format.JSON:
            reply = tour.explained(request, reply, answer)
        labels = tour.labels(reply.order, open_end) if tour and not reply.error else ()
        _show(reply, output, labels)
    elif batch:
        trips = read_batch(batch, cache(backend.today), sheet, named_columns(columns))
        if watch:
            watching.batch(trips)
            return
        if trips.is_table and output is None:
            _check_format(Format.CSV, alternatives, steps or annotations)
        _run_batch(trips, answer, output)


def _check_format(output: Format | None, alternatives: int, has_details: bool) -> None:
    if output is Format.CSV and alternatives:
        raise InputError("CSV has no room for --alternatives; use --json or --format geojson")
    if output in (Format.CSV, Format.GEOJSON) and has_details:
        raise InputError(f"{output} has no room for --steps or --annotations; use --json")


def _amending(answer: Answerer, changes: dict[str, Any], parts: list[str]) -> Answerer:
    """Add to every request what the options ask of all."""

    def amended(request: Question) -> Question:
        more: dict[str, Any] = {}
        if parts and isinstance(request, Request):
            more["include"] = (*request.include, *parts)
        if (
            not isinstance(request, NearestRequest | MatchRequest | SearchRequest)
            and request.avoid
            and "avoid" in changes
        ):
            own, common = dict(request.avoid), dict(changes["avoid"])
            both = {name: own[name] or common[name] for name in own}
            both["areas"] = own["areas"] + common["areas"]
            more["avoid"] = request.avoid.model_copy(update=both)
        more |= {name: its for name in ("vehicle", "size") if (its := getattr(request, name, None))}
        fitting = {name: changes[name] for name in changes.keys() & type(request).model_fields}
        return request.model_copy(update=fitting | more)

    return (lambda requests: answer(list(map(amended, requests)))) if changes or parts else answer


def _run_batch(batch: Batch, answer: Answerer, output: Format | None) -> None:
    statuses = Counter[str]()

    def replies() -> Iterator[Reply]:
        for run in batch.runs:
            if output is not Format.JSON:
                run = [(line, _only_a_route(trip)) for line, trip in run]
            answered = iter(answer([trip for _, trip in run if not isinstance(trip, Reply)]))
            for line, trip in run:
                reply = trip if isinstance(trip, Reply) else next(answered)
                statuses[reply.status] += 1
                # A well-formed JSON request gets the very reply that the queue would give.
                if reply.status == "error" and (batch.is_table or reply is trip):
                    reply = reworded(reply, partial("line {}: {}".format, line))
                yield reply
            sys.stdout.flush()  # before waiting for more input

    output = output or (Format.CSV if batch.is_table else Format.JSON)
    WRITERS[output](replies())
    if not statuses:
        say("note: the batch holds no trips")
    elif output is not Format.JSON and (failed := statuses.total() - statuses["ok"]):
        # A map shows nothing of a failed trip, and a long table hides it.
        say(f"note: {failed:,} of {statuses.total():,} trips got no route; see the field `error`")


def _only_a_route(trip: Question | Reply) -> Request | Reply:
    if isinstance(trip, Request | Reply):
        return trip
    return refusal(trip.id, InputError(f"a request of type {trip.type} needs --format json"))


def _request(
    ends: list[dict[str, Any] | None],
    on_the_way: list[dict[str, Any]],
    heading_deg: float | None,
    radius_m: float | None,
    approach: str | None,
) -> Request:
    start, end = ends
    if start is None or end is None:
        raise InputError("give --from and --to, or --stops, or --batch")
    if heading_deg is not None:
        if "node" in start:
            raise InputError("--heading needs a position; give --from as LAT,LON")
        start["heading_deg"] = heading_deg
    stops = start, end, *(each["stop"] for each in on_the_way)
    set_approach(stops, approach)
    if radius_m is not None:
        positions = [stop for stop in stops if "lat" in stop]
        if not positions:
            raise InputError("--radius needs a position; give --from or --to as LAT,LON")
        for stop in positions:
            stop["radius_m"] = radius_m
    return _parsed(origin=start, destination=end, via=on_the_way or None)


def _parsed(**fields: Any) -> Request:
    request = parse_request(json.dumps(fields).encode())
    if isinstance(request, Reply):
        raise InputError(request.error and request.error.message)
    return request


def parse_moment(option: str, text: str) -> Departure:
    try:
        return parse_departure(text)
    except ValueError as error:
        raise InputError(f"{option} {text!r} {error}") from None


def _show(reply: Reply, output: Format | None, labels: Sequence[str] = ()) -> None:
    is_timetable = bool(labels) and output is Format.CSV
    if is_timetable:
        for line in place_lines(reply.places):
            say(line)
        write_timetable(reply, labels)
    elif output:
        WRITERS[output]([reply])
    if reply.error and reply.status == "no_route":
        say(f"cflat: {printable(reply.error.message)}")
        raise typer.Exit(NO_ROUTE)
    if reply.error:
        raise InputError(printable(reply.error.message))
    for warning in reply.warnings if is_timetable or not output else ():
        say(f"note: {printable(warning)}")
    if not output:
        print(*route_lines(reply, labels), sep="\n")
