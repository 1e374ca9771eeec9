"""`cflat disrupt`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cflat_services.bus import DEFAULT_PREFIX, connect
from cflat_services.cli.inputs import fault_at, read_reports
from cflat_services.cli.options import AsJson, Prefix, RedisUrl, Timeout
from cflat_services.cli.output import say
from cflat_services.client import DEFAULT_TIMEOUT_S, Client
from cflat_services.messages import to_json

SOME_REFUSED = 2
OUTCOMES = {
    "in_force": "in force on {arcs} arc(s), from traffic version {traffic}",
    "over": "already over",
    "lifted": "lifted, from traffic version {traffic}",
    "unknown": "was not in force",
    "outdated": "ignored, since a newer message has come before it",
}


def disrupt(
    file: Annotated[Path, typer.Argument(help="Disruptions as JSON Lines; - is standard input.")],
    redis: RedisUrl,
    wait: Annotated[
        bool,
        typer.Option("--wait", help="Return once they are in force, and say what each matched."),
    ] = False,
    prefix: Prefix = DEFAULT_PREFIX,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Send disruptions. A bad one is named, and the others go on."""
    numbered, faults = read_reports(file)
    reports = [report for _, report in numbered]
    client = Client(connect(redis, prefix), timeout)
    if wait:
        for (line, _), receipt in zip(numbered, client.report_and_wait(reports), strict=True):
            if receipt.error:
                faults.append(fault_at(file, line, receipt))
            if as_json:
                print(to_json(receipt))
            elif not receipt.error:
                name = json.dumps(receipt.id, ensure_ascii=False)[1:-1]  # keeps it on one line
                print(f"{name}: {OUTCOMES[receipt.status].format(**dict(receipt))}")
    else:
        client.report(reports)
        print(json.dumps({"sent": len(reports)}) if as_json else f"sent {len(reports)}")
    for fault in faults:
        say(f"cflat: {fault}")
    if faults:
        raise typer.Exit(SOME_REFUSED)
