"""`cflat bench-tours`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from cflat.store.store import Store
from cflat_bench.outputs import aligned
from cflat_schemas.routes import MAX_REORDERED
from cflat_services.cli.options import AsJson, StorePath
from cflat_services.cli.output import span

ORDERS = {"given": "by the windows", "nearest": "by the nearest stop", "reordered": "reordered"}


def bench_tours(
    store: StorePath,
    stops: Annotated[int, typer.Option(help="Of each tour.", min=2, max=MAX_REORDERED)] = 30,
    tours: Annotated[int, typer.Option(help="How many to draw.", min=1)] = 20,
    window: Annotated[int, typer.Option(help="Each stop's, in minutes.", min=1, max=10_080)] = 120,
    seed: Annotated[int, typer.Option(help="For the random stops.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Measure how long reordering takes on one core, and what it gains."""
    from cflat_bench.tours import measure_tours

    figures = measure_tours(Store(store), stops, tours, 60.0 * window, seed)
    print(json.dumps(figures) if as_json else aligned(_rows(figures)))


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "network", "{source}, {tours:,} tours of {stops} stops".format(**figures)
    yield "time", "{median_s:.2f} s at the median, {longest_s:.2f} s at most".format(**figures)
    yield "worse than the given order", str(figures["worse_than_given"])
    for name, label in ORDERS.items():
        means = figures["orders"][name]
        times = f"{span(means['duration_s'])}, with {span(means['driving_s'])} of driving"
        yield label, f"{times}; {means['late_tours']} late, {span(means['late_s'])} a tour"
