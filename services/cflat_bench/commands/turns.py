"""`cflat bench-turns`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson


def bench_turns(
    path: Annotated[Path, typer.Argument(help="An OpenStreetMap file.", metavar="MAP")],
    landmarks: Annotated[str, typer.Option(help="For both forms.")] = "BC400",
    trips: Annotated[int, typer.Option(help="How many.", min=1)] = 2000,
    seed: Annotated[int, typer.Option(help="For the random trips.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Compare two forms of a map's graph with turn costs."""
    from cflat.importers import read_network
    from cflat.importers.speeds import apply_speeds
    from cflat_bench.turn_graphs import compare_forms

    forms = compare_forms(apply_speeds(read_network(path), ["modelled"]), landmarks, trips, seed)
    rows = [("", " against ".join(forms))] + [
        (name, " against ".join(f"{each[name]:,.6g}" for each in forms.values()))
        for name in forms["split"]
    ]
    print(json.dumps(forms) if as_json else aligned(rows))
