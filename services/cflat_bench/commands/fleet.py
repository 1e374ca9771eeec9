"""`cflat bench-fleet`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.store.store import Store
from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson, StorePath
from cflat_services.monitoring.terminal import say


def bench_fleet(
    path: Annotated[Path, typer.Argument(help="A fleet's recorded trips.", metavar="TRACES")],
    store: StorePath,
    step: Annotated[int, typer.Option(help="Seconds by which the clock moves.", min=1)] = 30,
    as_json: AsJson = False,
) -> None:
    """Replay trips as live positions, and judge arrival times with them and without."""
    from cflat_bench.matching.replay import replay

    figures = replay(Store(store), path, step, say)
    print(json.dumps(figures) if as_json else aligned(_rows(figures)))


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "positions", "{positions:,} of {vehicles:,} vehicles".format(**figures)
    yield "sections with a speed", "{most_sections:,} at most".format(**figures)
    yield "trips", "{trips:,}, of which {changed:,} got another time".format(**figures)
    for name in ("without", "with"):
        yield f"mean error {name}", "{mean_error_s:.1f} s, {mean_error:.2%}".format(**figures[name])
    yield "gain", "{gain_s:.1f} s, standard error {gain_standard_error_s:.1f} s".format(**figures)
