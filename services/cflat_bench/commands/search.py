"""`cflat bench-search`."""

import json
from typing import Annotated

import typer

from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson, StorePath


def bench_search(
    store: StorePath,
    names: Annotated[int, typer.Option(help="How many of the map's.", min=1)] = 500,
    seed: Annotated[int, typer.Option(help="For the names and their slips.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Search for a map's street names with one slip each, and time that."""
    from cflat.store.snapshot import load
    from cflat.store.store import Store
    from cflat_bench.searching import measure_search

    snapshot = load(Store(store), patches=False)
    figures = measure_search(snapshot.gazetteer, snapshot.network.ways, names, seed)
    rows = ((name, f"{value:,.4g}") for name, value in figures.items())
    print(json.dumps(figures) if as_json else aligned(rows))
