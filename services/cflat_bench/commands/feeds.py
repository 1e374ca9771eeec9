"""`cflat bench-feeds`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cflat.graph.clock import now_s, zone_named
from cflat_services.cli.options import AsJson
from cflat_services.monitoring.terminal import printable


def bench_feeds(
    paths: Annotated[list[Path], typer.Argument(help="Feeds' files, or folders of them.")],
    timezone: Annotated[str, typer.Option(help="The network's, for schedules.")] = "UTC",
    as_json: AsJson = False,
) -> None:
    """Count the records that are read, and those refused by cause. Fail if one is neither."""
    from cflat_bench.feed_records import account_for
    from cflat_services.feeds.reading import Context

    files = [
        each for path in paths for each in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    context = Context(now_s(), zone=zone_named(timezone))
    accounts = [account_for(each, context) for each in files if not each.is_dir()]
    if as_json:
        print(json.dumps({"files": accounts}))
    else:
        for each in accounts:
            total = "" if each["records"] is None else f" of {each['records']:,}"
            headline = f"{each['accounted_for']:,}{total} records in {each['cpu_s']} s"
            print(printable(f"{each['file']}, {each['format']}: {headline}"))
            for outcome in ("read", "refused"):
                for what, count in each[outcome].items():
                    print(printable(f"{count:7,} {outcome}: {what}"))
    if any(each["records"] not in (None, each["accounted_for"]) for each in accounts):
        raise typer.Exit(1)
