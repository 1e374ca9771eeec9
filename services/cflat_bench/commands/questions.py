"""`cflat bench-questions`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from cflat.store.store import Store
from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson, StorePath
from cflat_services.cli.output import size
from cflat_services.monitoring.terminal import say


def bench_questions(
    store: StorePath,
    stops: Annotated[int, typer.Option(help="On each side of a matrix.", min=1, max=1000)] = 100,
    trips: Annotated[int, typer.Option(help="How many random trips to draw.", min=1)] = 50,
    seed: Annotated[int, typer.Option(help="For the random stops.", min=0)] = 0,
    tenfold: Annotated[
        bool,
        typer.Option(
            "--tenfold", help="Instead, every kind of request at its usual size and ten times that."
        ),
    ] = False,
    scale: Annotated[float, typer.Option(help="Of those usual sizes.", min=0.001, max=1)] = 1,
    as_json: AsJson = False,
) -> None:
    """Measure matrices, when to leave, arriving by a time, and isochrones, on one core."""
    if tenfold:
        from cflat_bench.budgets import measure_budgets

        figures = measure_budgets(Store(store), scale, seed, say)
        print(json.dumps(figures) if as_json else aligned(_tenfold_rows(figures), 19))
        return
    from cflat_bench.questions import measure_questions

    figures = measure_questions(Store(store), stops, trips, seed, say)
    print(json.dumps(figures) if as_json else aligned(_rows(figures)))


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    matrix = figures["matrix"]
    yield "network", "{source}, {trips:,} trips".format(**figures)
    yield "matrix, {stops} by {stops}".format(**matrix), _time(matrix)
    yield "  largest deviation", f"{matrix['deviation_s']:.3f} s from exact routes"
    for mode, cost in figures["departures"].items():
        yield f"96 departures, {mode}", _time(cost)
    for mode, cost in figures["arrive_by"].items():
        ratios = "{ratio:.1f} forward queries, {median_ratio:.1f} at the median".format(**cost)
        yield f"arrive by, {mode}", f"{cost['time_s'] * 1e3:.2f} ms = {ratios}"
    if figures["isochrones"]:
        yield "isochrones, 5 to 15 min", _time(figures["isochrones"])


def _tenfold_rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    def line(*cells: str) -> str:
        return "{:<22}{:>12}{:>13}{:>7}{:>10}{:>10}{:>7}{:>8}".format(*cells)

    yield "network", figures["source"]
    yield "", line("usual size", "time", "tenfold", "ratio", "memory", "tenfold", "peaks", "pause")
    for name, kind in figures["kinds"].items():
        usual, tenfold = kind["usual"], kind["tenfold"]
        cells = (
            f"{usual['size']:,} {kind['unit']}",
            *(f"{each['time_s'] * 1e3:,.1f} ms" for each in (usual, tenfold)),
            f"{kind['time_ratio']:.1f}",
            *(size(each["added_bytes"]) for each in (usual, tenfold)),
            f"{kind['memory_ratio']:.2f}",
            f"{tenfold['pause_s'] * 1e3:.0f} ms",
        )
        yield name, line(*cells)


def _time(cost: dict[str, float]) -> str:
    return f"{cost['time_s'] * 1e3:.1f} ms = {cost['in_s']:.3g} S"
