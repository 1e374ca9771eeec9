"""`cflat learn`."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cflat.errors import InputError
from cflat.store.store import Store
from cflat_services.cli.building import unwind_on_sigterm
from cflat_services.cli.options import AsJson, Prefix, StorePath, setting
from cflat_services.cli.output import REPORT_S
from cflat_services.cli.score import error_words
from cflat_services.cli.settings import learned_facts, learned_in_words
from cflat_services.cli.trace_files import ColumnNames, TimeFormat, causes, named_columns
from cflat_services.monitoring.terminal import say
from cflat_services.runtime.store_lease import refuse_another_store
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus, connect

if TYPE_CHECKING:
    from cflat.building.learning import Report


def learn(
    store: StorePath,
    traces: Annotated[
        list[Path] | None, typer.Argument(help="Tables of GPS fixes, as CSV or Parquet, or GPX.")
    ] = None,
    columns: ColumnNames = None,
    time_format: TimeFormat = None,
    threads: Annotated[int | None, setting("threads", "By default, all cores.", min=1)] = None,
    redis: Annotated[
        str | None,
        typer.Option("--redis", help="Have the builders on this Redis match.", metavar="URL"),
    ] = None,
    prefix: Prefix = DEFAULT_PREFIX,
    forget: Annotated[bool, typer.Option("--forget", help="Drop all that was learned.")] = False,
    as_json: AsJson = False,
) -> None:
    """Add GPS traces to what the store has learned. The next `cflat build` publishes the speeds."""
    if bool(traces) == forget:
        raise InputError("give either files of traces, or --forget")
    target = Store(store)
    if traces:
        bus = connect(redis, prefix) if redis else None
        report = learn_into(target, traces, columns, time_format, threads, bus)
        print(json.dumps(_facts(report)) if as_json else "\n".join(in_words(report)))
    else:
        from cflat.building import learning

        learning.forget(target)
        say("the store has no learned speeds now")
    if target.staged():
        say(f"version {target.pointer().version} serves until `cflat build` publishes the speeds")


def learn_into(
    store: Store,
    traces: Sequence[Path],
    columns: str | None,
    time_format: str | None,
    threads: int | None = None,
    bus: Bus | None = None,
) -> "Report":
    """With a bus, its builders do the matching."""
    from cflat.building import learning
    from cflat_services.jobs.matching import on_builders

    unwind_on_sigterm()
    if bus:
        refuse_another_store(bus, store)
    report_at_s = time.monotonic() + REPORT_S

    def on_progress(done: int, fixes: int) -> None:
        nonlocal report_at_s
        if time.monotonic() > report_at_s:
            report_at_s = time.monotonic() + REPORT_S
            say(f"matched {done:,} of {fixes:,} fixes")

    observers = on_builders(bus) if bus else None
    report = learning.learn(
        store, traces, named_columns(columns), time_format, observers, on_progress, threads
    )
    for fault in report.faults:
        say(f"left out {fault}")
    return report


def in_words(report: "Report") -> list[str]:
    left_out = report.left_out.total()
    matched = f"matched {report.matched_traces:,} of {report.traces:,} traces"
    return [
        matched if report.is_changed else "nothing changes, since these fixes were learned before",
        f"learned from {report.rows - left_out:,} of {report.rows:,} rows"
        + ", and left out:" * bool(left_out),
        *causes(report.left_out),
        f"the store has {learned_in_words(learned_facts(report.learned))}",
        *trial_in_words(report),
    ]


def trial_in_words(report: "Report") -> list[str]:
    if trial := report.held_back:
        return [
            f"on {trial.after['trips']:,} trips that were held back:",
            f"  before: {error_words(trial.before)}",
            f"  after:  {error_words(trial.after)}",
        ]
    rest = "is as it was" if report.learned.eta.trips else "has an assumed range"
    return [f"too few traces are whole trips to hold any back, so eta {rest}"] * report.is_changed


def _facts(report: "Report") -> dict[str, object]:
    trial = report.held_back and vars(report.held_back)
    return vars(report) | {"learned": learned_facts(report.learned), "held_back": trial}
