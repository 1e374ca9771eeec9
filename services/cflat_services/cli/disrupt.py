"""`cflat disrupt`."""

import json
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cflat.errors import InputError
from cflat.graph.clock import now_s, zone_named
from cflat_client.wire import DEFAULT_TIMEOUT_S
from cflat_schemas import Disruption, Receipt
from cflat_schemas.disruptions import MAX_REPEATS
from cflat_services.cli import disrupt_street as options
from cflat_services.cli.inputs import (
    faults_of,
    read_disruptions,
    read_whole,
    say_skips,
    say_warnings,
)
from cflat_services.cli.options import AsJson, Prefix, RedisUrl, Timeout, setting
from cflat_services.monitoring.terminal import printable, say
from cflat_services.runtime.announced import announced_other_zones, announced_zone, await_zone
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus, connect
from cflat_services.transport.messages import to_json

if TYPE_CHECKING:
    from cflat_services.feeds.reading import Reading

SOME_REFUSED = 2
MAX_SOURCE_CHARACTERS = 256
OUTCOMES = {
    "in_force": "in force on {arcs} arc(s), from traffic version {traffic}",
    "over": "already over",
    "lifted": "lifted, from traffic version {traffic}",
    "unknown": "was not in force",
    "outdated": "ignored, since a newer message has come before it",
}


def _checked_source(name: str | None) -> str | None:
    if name is not None and not 0 < len(name) <= MAX_SOURCE_CHARACTERS:
        raise InputError(f"--source must have from 1 to {MAX_SOURCE_CHARACTERS} characters")
    return name


def _checked_repeats(hours: str | None) -> str | None:
    if hours is not None:
        from cflat.metric.schedule import check_syntax

        if not (0 < len(hours) <= MAX_REPEATS and hours.isprintable()):
            raise InputError(f"--repeats must have from 1 to {MAX_REPEATS:,} printable characters")
        check_syntax(hours)
    return hours


SourceName = Annotated[
    str | None,
    setting(
        "source", "Whose disruptions they are, where they don't say.", callback=_checked_source
    ),
]
NetworkZone = Annotated[
    str | None, setting("timezone", "The network's, for schedules. By default the workers tell it.")
]


def disrupt(
    redis: RedisUrl,
    file: Annotated[
        Path | None,
        typer.Argument(help="JSON Lines, or a feed like DATEX II or WZDx; - is standard input."),
    ] = None,
    wait: Annotated[
        bool,
        typer.Option("--wait", help="Return once they are in force, and say what each matched."),
    ] = False,
    source: SourceName = None,
    repeats: Annotated[
        str | None,
        typer.Option(
            metavar="HOURS",
            help="The local hours in which they hold, where they don't say, like 'Tu 07:00-11:00'.",
            callback=_checked_repeats,
        ),
    ] = None,
    timezone: NetworkZone = None,
    prefix: Prefix = DEFAULT_PREFIX,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    as_json: AsJson = False,
    street: options.StreetName = None,
    from_street: options.FromStreet = None,
    to_street: options.ToStreet = None,
    direction: options.Direction = None,
    near: options.Near = None,
    starts_at: options.StartsAt = None,
    ends_at: options.EndsAt = None,
    description: options.Description = None,
    closure_id: options.ClosureId = None,
) -> None:
    """Send disruptions, or close a street. A bad one is named, and the others go on."""
    from cflat_services.feeds.reading import Context

    closure = options.StreetClosure(
        street, from_street, to_street, direction, near, starts_at, ends_at, description, closure_id
    )
    if any(closure) if file else not street:
        raise InputError("give either a FILE, or --street with the options for closing one")
    content = read_whole(file) if file else b""
    bus = connect(redis, prefix)
    zone = zone_named(timezone) if timezone else announced_zone(bus)
    if not file:
        report = closure.report(
            lambda: datetime.fromtimestamp(now_s(), zone or await_zone(bus, timeout)).date(),
            source=source,
            repeats=repeats,
        )
        _show_closure(bus.client(timeout).disrupt([report])[0], as_json)
        return
    context = Context(now_s(), source, zone, other_zones=announced_other_zones(bus))
    reading = read_disruptions(file, content, context)
    if repeats:
        _give_hours(reading, repeats)
    if not (reading.is_strict or reading.is_measured):
        _lift_withdrawn(reading, bus)
    client, receipts = bus.client(timeout), list[Receipt]()
    if wait:
        receipts = client.disrupt(reading.reports)
        _show_receipts(receipts, as_json)
    else:
        _hold_back_bad_hours(reading)
        client.disrupt(reading.reports, wait=False)
        sent = len(reading.entries)
        print(json.dumps({"sent": sent}) if as_json else f"sent {sent}")
        say_skips(reading)
    faults = faults_of(reading, receipts)
    for fault in faults:
        say(f"cflat: {fault}")
    if wait:
        say_warnings(reading, receipts)
        _show_tally(reading, receipts, as_json)
    if faults:
        raise typer.Exit(SOME_REFUSED)


def _show_closure(receipt: Receipt, as_json: bool) -> None:
    _show_receipts([receipt], as_json)
    if receipt.error:
        raise InputError(printable(receipt.error.message))
    for warning in receipt.warnings:
        say(f"note: {printable(warning)}")


def _give_hours(reading: "Reading", repeats: str) -> None:
    for index, entry in enumerate(reading.entries):
        if isinstance(entry.report, Disruption) and not entry.report.repeats:
            report = entry.report.model_copy(update={"repeats": repeats})
            reading.entries[index] = entry._replace(report=report)


def _lift_withdrawn(reading: "Reading", bus: Bus) -> None:
    from cflat_services.feeds.changes import withdrawn
    from cflat_services.replica.live import traffic_in

    reading.entries += list(withdrawn(reading, traffic_in(bus).names))


def _hold_back_bad_hours(reading: "Reading") -> None:
    """With no receipt to wait for, nobody else would name them."""
    from cflat_services.feeds.reading import Fault

    entries, reading.entries = reading.entries, []
    for entry in entries:
        try:
            if isinstance(entry.report, Disruption) and entry.report.repeats:
                from cflat.metric.schedule import check_syntax

                check_syntax(entry.report.repeats)
            reading.entries.append(entry)
        except InputError as error:
            reading.faults.append(Fault(entry.event, entry.place, str(error)))


def _show_receipts(receipts: Sequence[Receipt], as_json: bool) -> None:
    for receipt in receipts:
        if as_json:
            print(to_json(receipt))
        elif not receipt.error:
            name = json.dumps(receipt.id, ensure_ascii=False)[1:-1]  # keeps it on one line
            roads = [
                *receipt.roads,
                *[f"and {receipt.more_roads:,} more"] * bool(receipt.more_roads),
            ]
            on = f" ({', '.join(roads)})" if roads else ""
            print(printable(f"{name}: {OUTCOMES[receipt.status].format(**dict(receipt))}{on}"))


def _show_tally(reading: "Reading", receipts: Sequence[Receipt], as_json: bool) -> None:
    """For our own messages, standard output has one line for each and no other."""
    from cflat_services.feeds.tally import Tally

    tally = Tally(reading, reading.entries, receipts)
    lines = [json.dumps({"report": tally.facts()})] if as_json else map(printable, tally.lines())
    if not reading.is_strict:
        print(*lines, sep="\n")
    elif len(receipts) + len(reading.faults) > 1 or tally.warnings:
        say("\n".join(lines))
