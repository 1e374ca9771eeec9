"""`cflat bench-live`."""

import json
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.errors import InputError
from cflat.store.store import Store
from cflat_bench.outputs import aligned
from cflat_schemas import LiveSpeeds
from cflat_services.cli.inputs import read_reports
from cflat_services.cli.options import AsJson, StorePath
from cflat_services.cli.output import size
from cflat_services.monitoring.terminal import say

Figures = dict[str, Any]
Rows = dict[str, str]
FeedFile = Annotated[
    Path | None, typer.Option(help="Live speeds for the main roads. By default they are generated.")
]


class Part(StrEnum):
    REPLAY = "replay"
    BYSTANDERS = "bystanders"
    CLOSURES = "closures"
    SEARCHES = "searches"
    ERRORS = "errors"
    FEED = "feed"
    PATCHING = "patching"
    CLOSURE_WORK = "closure-work"
    WATCHING = "watching"
    WATCHING_TOURS = "watching-tours"
    WATCHING_FEED = "watching-feed"


def bench_live(
    store: StorePath,
    disruptions: Annotated[
        Path | None, typer.Option(help="For `searches` and `errors`, and to replay with --queries.")
    ] = None,
    queries: Annotated[Path | None, typer.Option(help="Trips under them, as for `bench`.")] = None,
    feed: FeedFile = None,
    only: Annotated[list[Part] | None, typer.Option(help="By default, all parts.")] = None,
    scale: Annotated[float, typer.Option(help="Of the numbers of reports and trips.", min=0)] = 1,
    seed: Annotated[int, typer.Option(help="For all that is random.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Measure live traffic, with services of its own on a temporary copy of the store."""
    from cflat_bench.live import LiveBench

    parts = only or [part for part in Part if part is not Part.REPLAY or disruptions or queries]
    if Part.REPLAY in parts and not (disruptions and queries):
        raise InputError("a replay needs both --disruptions and --queries")
    numbered, faults = read_reports(disruptions) if disruptions else ([], [])
    if faults:
        raise InputError(faults[0])
    reports = [report for _, report in numbered]
    bench = LiveBench(Store(store), reports, queries, read_speeds(feed), scale, seed)
    figures = {}
    for part in parts:
        say(f"measuring: {part}")
        figures[part] = bench.measure(part)
    rows = (row for part in parts for row in ROWS[part](figures[part]).items())
    print(json.dumps(figures) if as_json else aligned(rows, width=32))


def read_speeds(path: Path | None) -> list[tuple[int, int, float]]:
    numbered, faults = read_reports(path) if path else ([], [])
    speeds = [row for _, each in numbered if isinstance(each, LiveSpeeds) for row in each.speeds]
    if path and (faults or not speeds):
        raise InputError(faults[0] if faults else f"{path} has no live speeds")
    return speeds


def _replay(figures: Figures) -> Rows:
    rows = {
        "replay": "{disruptions:,} disruptions delay {meeting:,} of {trips:,} trips".format(
            **figures
        ),
        "  summarized in": f"{figures['summarizing_s']:.0f} s, {size(figures['patch_bytes'])}",
    }
    if figures["deviation"] is not None:
        rows["  exact"] = f"within {figures['deviation']:.5%} of the given durations"
    for name in ("before", "after"):
        error = "errs by {mean:.4%} on average, from {min:.4%} to {max:.2%}"
        rows[f"  fast, {name} that"] = error.format(**figures[name]["error"])
        rows[f"    a delayed trip, {name}"] = (
            "{over_undisrupted:.2f} times an undisrupted one's time; {searched_exactly:,} exact"
        ).format(**figures[name])
    return rows


def _bystanders(figures: Figures) -> Rows:
    row = "{ratio:.3f} times the time with none, with {in_force:,} in force"
    return {"a trip that meets no closure": row.format(**figures)}


def _closures(figures: Figures) -> Rows:
    times = f"{_in_s(figures, 'median_s')} at the median, {_in_s(figures, 'p99_s')} at p99"
    return {
        "until a closure is obeyed": f"{times}, at {figures['replies_per_s']:,.0f} replies a second"
    }


def _searches(figures: Figures) -> Rows:
    def speed(search: Figures) -> str:
        return f"S/{1 / search['in_s']:.3g} after {search['first_in_s']:.1f} S for the first trip"

    rows, error = {}, "errs by {mean:.4%} on average and {max:.2%} at worst"
    for name, each in figures["under"].items():
        rows[f"fast under {name}"] = (
            f"{speed(each['fast'])}; {error.format(**each['fast']['error'])}"
        )
        rows[f"exact under {name}"] = speed(each["exact"])
        matrix = "{in_s:.1f} S for {stops} by {stops}".format(**each["matrix"])
        rows[f"a matrix under {name}"] = matrix
    return rows


def _errors(figures: Figures) -> Rows:
    row = "errs by {mean:.4%} on average and {max:.2%} at worst; {over_limit} over 1%"
    return {"errors": "of {trips:,} trips each, with {closures} closures".format(**figures)} | {
        f"  under {name}": row.format(**each) for name, each in figures["under"].items()
    }


def _feed(figures: Figures) -> Rows:
    rate = "{per_s:,.0f} a second, {ratio:.0%} of route_many's {route_many_per_s:,.0f}"
    rate += "; by CPU time, with Redis's, {cpu_ratio:.0%}"
    none, first, last = figures["bytes"].values()
    return {
        f"until {figures['speeds']:,} speeds count": _in_s(figures, "median_s"),
        "  at full speed": f"{_in_s(figures, 'full_speed_s')}, {_in_s(figures, 'max_s')} at worst",
        "  a small batch beside them": _in_s(figures, "small_batch_s"),
        "  one worker": rate.format(**figures),
    } | {
        f"  {name}, by feed": f"{size(none[name])} before any, {size(first[name])} after one, "
        f"{last[name] / first[name]:.2f} times that after {figures['feeds']}"
        for name in first
    }


def _patching(figures: Figures) -> Rows:
    return {
        f"patching, {kind.replace('_', ' ')}": f"{each['per_affected']['in_s']:.3f} S for each of "
        f"{each['affected']:.0f} affected landmarks, of which {each['searched']:.0f} are searched"
        for kind, each in figures.items()
        if kind != "yardstick_s"
    }


def _closure_work(figures: Figures) -> Rows:
    rows = {"one closure": "the mean of {closures}, on {nodes:,} nodes".format(**figures)}
    for kind, each in figures["kinds"].items():
        rows[f"  {kind}"] = (
            f"{each['finding_s'] * 1e3:.1f} ms to find {each['affected']:.0f} landmarks, "
            f"{each['patching_s'] * 1e3:.0f} ms to patch {each['patched']:.0f}, "
            f"{each['publishing_s'] * 1e3:.1f} ms to publish {each['bytes'] / 1e3:,.0f} kB"
        )
    return rows


def _watching(figures: Figures) -> Rows:
    row = "{touched:,} touched, {missed} missed and {needless} needless, in {last_update_s:.1f} s"
    return {f"{figures['trips']:,} watched trips": row.format(**figures)}


def _watching_tours(figures: Figures) -> Rows:
    work = "{updates:,} updates in {last_update_s:.1f} s, and {cpu_s:.1f} s of CPU in all"
    check = "{missed} of {checked} missed one, and a stop is at most {gap_s:.0f} s off"
    rows = {"{tours:,} watched tours".format(**figures): "of {stops} stops".format(**figures)}
    for change in ("closed", "lifted"):
        rows[f"  blocks {change}"] = work.format(**figures[change])
        rows[f"    {change}, against exact"] = check.format(**figures[change])
    return rows


def _watching_feed(figures: Figures) -> Rows:
    work = "at most {cpu_s:.1f} s of CPU and {updates:,} updates, in {last_update_s:.1f} s"
    check = "{missed} of {checked} trips missed an update or a better way"
    return {
        f"a feed, for {figures['trips']:,} trips": work.format(**figures),
        "  in the end": f"{check.format(**figures)}; {size(figures['private_bytes'])} private",
    }


def _in_s(figures: Figures, name: str) -> str:
    return f"{figures[name] * 1e3:.0f} ms = {figures[name] / figures['yardstick_s']:.1f} S"


ROWS: dict[Part, Callable[[Figures], Rows]] = {
    Part.REPLAY: _replay,
    Part.BYSTANDERS: _bystanders,
    Part.CLOSURES: _closures,
    Part.SEARCHES: _searches,
    Part.ERRORS: _errors,
    Part.FEED: _feed,
    Part.PATCHING: _patching,
    Part.CLOSURE_WORK: _closure_work,
    Part.WATCHING: _watching,
    Part.WATCHING_TOURS: _watching_tours,
    Part.WATCHING_FEED: _watching_feed,
}
