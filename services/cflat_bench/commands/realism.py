"""`cflat bench-realism`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson
from cflat_services.monitoring.terminal import say


def bench_realism(
    path: Annotated[Path, typer.Argument(help="An OpenStreetMap file.", metavar="MAP")],
    traces: Annotated[
        Path | None,
        typer.Option(help="Real trips: trip_id, time, lat and lon.", metavar="CSV"),
    ] = None,
    osrm: Annotated[bool, typer.Option("--osrm", help="Compare durations with OSRM's.")] = False,
    trips: Annotated[int, typer.Option(help="How many of each kind.", min=1)] = 2000,
    seed: Annotated[int, typer.Option(help="For the random trips.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Judge a car's routes and times on a map without traffic data."""
    from cflat_bench.importing import require_pbf
    from cflat_bench.osrm import require_osrm
    from cflat_bench.realism.measure import measure_realism

    if osrm:
        require_pbf(path)
        require_osrm()
    figures = measure_realism(path, traces, osrm, trips, seed, say)
    print(json.dumps(figures) if as_json else aligned(_rows(figures)))


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    def by_hour(values: dict[str, float], style: str) -> str:
        return ", ".join(f"{value:{style}} at {hour}" for hour, value in values.items())

    random = figures["random"]
    yield "random trips", "{routed:,} of {trips:,} routed".format(**random)
    yield "  length on minor streets", by_hour(random["minor_streets"], ".1%")
    yield "  with a U-turn", by_hour(random["u_turns"], ".2%")
    if real := figures.get("traces"):
        yield "real trips", "{routed:,} of {trips:,} routed".format(**real)
        yield "  mean error", "{mean_error_s:.0f} s, or {mean_error:.1%}".format(**real)
        yield "  median of said over true", f"{real['median_ratio']:.2f}"
        yield "  followed", f"{real['followed']:.0%}"
    for kind, each in figures.get("osrm", {}).items():
        yield kind.replace("_", " "), f"{each['trips']:,} trips"
        yield "  median over OSRM's time", by_hour(each["median_ratio"], ".2f")
