"""`cflat score`."""

import json
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.errors import InputError
from cflat.store.store import Store
from cflat_services.cli.options import AsJson, StorePath
from cflat_services.cli.trace_files import (
    ColumnNames,
    TimeFormat,
    TraceFiles,
    causes,
    named_columns,
)
from cflat_services.monitoring.terminal import say

PLOT_KINDS = ".svg", ".png", ".pdf"
BAR_STEP, MOST_BAR = 0.02, 30  # of the mean error, and characters


def score(
    traces: TraceFiles,
    store: StorePath,
    columns: ColumnNames = None,
    time_format: TimeFormat = None,
    vehicle: Annotated[str | None, typer.Option(help="By default, the store's first.")] = None,
    every: Annotated[int, typer.Option(help="Judge only every Nth trip.", min=1, metavar="N")] = 1,
    plot: Annotated[
        Path | None, typer.Option(help="Draw it too, as SVG, PNG or PDF.", metavar="FILE")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Tell how far the store's times are from real trips, in all and by hour and length."""
    from cflat.building.learned import read_learned
    from cflat.runtime import machine
    from cflat.store.snapshot import load
    from cflat.traces.eta import scoring
    from cflat.traces.eta.trips import TripFinder
    from cflat.traces.learning.prior import Prior
    from cflat.traces.reading import TraceReader
    from cflat.trips.engine import Engine

    if plot:
        _check_plot(plot)
    source = Store(store)
    engine = Engine(load(source, patches=False)).for_vehicle(vehicle)
    manifest, network = engine.snapshot.manifest, engine.network
    if not network.has_coordinates:
        raise InputError("the store's network has no coordinates; import it with --nodes")
    if source.staged():
        say(f"note: this judges version {manifest.version}; newer speeds wait for `cflat build`")
    with TraceReader(traces, network.zone, named_columns(columns), time_format) as reader:
        for fault in reader.faults:
            say(f"left out {fault}")
        finder = TripFinder(network, reader.logs)
        trips = islice(chain.from_iterable(map(finder, reader)), 0, None, every)
        rows = scoring.judge(engine, trips, threads=machine.cores())
    left_out = finder.left_out
    left_out["has no route"] = len(range(0, finder.trips, every)) - len(rows)
    if not len(rows):
        raise scoring.nothing_to_judge(left_out, reader.left_out)

    digests = read_learned(source, manifest.learned, Prior(network))[1] if manifest.learned else []
    facts: dict[str, Any] = scoring.figures(rows) | {
        "speeds": engine.snapshot.vehicle.speeds,
        "was_learned_from": not reader.digests.isdisjoint(digests),
        "trips_left_out": +left_out,
        "rows_left_out": +reader.left_out,
        "by_hour": scoring.by_hour(rows),
        "by_length": scoring.by_length(rows),
    }
    if facts["was_learned_from"]:
        say("note: the store has learned from some of these fixes, so the figures flatter it")
    print(json.dumps(facts) if as_json else "\n".join(_lines(facts)))
    if plot:
        from cflat_services.cli import score_plot

        lengths = list(map(_band, facts["by_length"]))
        score_plot.plot(facts, rows, lengths, f"{len(rows):,} trips: {error_words(facts)}", plot)


def error_words(figures: dict[str, Any]) -> str:
    words = "mean error {mean_error:.1%}, or {mean_error_s:,.0f} s".format(**figures)
    within = figures["within_range"]
    return words if within is None else f"{words}; {within:.0%} end between p10_s and p90_s"


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in PLOT_KINDS:
        raise InputError(f"--plot is {path}; end its name in one of {', '.join(PLOT_KINDS)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot is {path}, but there is no folder {path.parent}")
    if not find_spec("matplotlib"):
        raise InputError("--plot needs cflat's extra `plots`; run: pip install matplotlib")


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    said = "duration_s" if facts["within_range"] is None else "eta.p50_s"
    yield f"{said} beside the time from each trip's first fix to its last"
    yield f"{'trips':>19}{'mean error':>18}  said/true  in range  followed"
    yield _row("all", facts)
    yield ""
    yield from (_row(f"{each['hour']:02}:00", each) for each in facts["by_hour"])
    yield ""
    yield from (_row(f"{_band(each)} km", each) for each in facts["by_length"])
    for kind in ("trips", "rows"):
        if left_out := facts[f"{kind}_left_out"]:
            yield from ("", f"{kind} left out:", *causes(left_out))


def _row(name: str, figures: dict[str, Any]) -> str:
    within = "-" if figures["within_range"] is None else f"{figures['within_range']:.0%}"
    bar = "#" * min(round(figures["mean_error"] / BAR_STEP), MOST_BAR)
    return (
        "{name:<11}{trips:>8,}{mean_error_s:>8,.0f} s{mean_error:>8.1%}{median_ratio:>11.2f}"
        "{within:>10}{followed:>10.0%}  {bar}"
    ).format(name=name, within=within, bar=bar, **figures)


def _band(figures: dict[str, Any]) -> str:
    return ("{from_km}-{to_km}" if figures["to_km"] else "{from_km}+").format(**figures)
