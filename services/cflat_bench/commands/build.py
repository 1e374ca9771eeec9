"""`cflat bench-build`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson
from cflat_services.cli.output import size
from cflat_services.monitoring.terminal import say


def bench_build(
    nodes: Annotated[int, typer.Option(help="About how many the small country has.")] = 80_000,
    factor: Annotated[int, typer.Option(help="The large one has so many times that.", min=2)] = 10,
    keep: Annotated[
        Path | None, typer.Option(help="Leave the stores `small` and `large` here.", metavar="DIR")
    ] = None,
    seed: Annotated[int, typer.Option(help="Another gives other roads.", min=0)] = 1,
    as_json: AsJson = False,
) -> None:
    """Generate, import and build a country at two sizes, and compare their time and memory."""
    from cflat.building.estimate import COUNTRY, estimate_generating
    from cflat_bench.growth import measure_growth

    estimate_generating(COUNTRY, factor * nodes)  # which refuses what won't fit
    figures = measure_growth(nodes, factor, seed, keep, say)
    print(json.dumps(figures) if as_json else aligned(_rows(figures)))


def _rows(figures: dict[str, Any]) -> list[tuple[str, str]]:
    countries = small, large = figures["small"], figures["large"]
    rows = [
        _row("generated country", "small", "large", "ratio"),
        _row("nodes", *(f"{each['nodes']:,}" for each in countries), _ratio(small, large, "nodes")),
        _row("landmarks", *(f"{each['landmarks']:,}" for each in countries)),
        _row("threads", *(each["threads"] for each in countries)),
    ]
    for measure, heading in (("wall_s", "time"), ("cpu_s", "processor time")):
        rows.append((heading, ""))
        for stage, growth in figures["growth"].items():
            times = (f"{each['stages'][stage][measure]:.1f} s" for each in countries)
            rows.append(_row(f"  {stage}", *times, f"{growth[measure]:.1f}"))
    for key, name in (("import_peak_bytes", "import"), ("build_peak_bytes", "build")):
        peaks = (size(each[key]) for each in countries)
        rows.append(_row(f"the {name}'s peak memory", *peaks, _ratio(small, large, key)))
    return [
        *rows,
        _row("  as estimated, at most", *(size(each["estimated_bytes"]) for each in countries)),
        _row("its time, as estimated", *(f"{each['estimated_s']:.1f} s" for each in countries)),
    ]


def _row(name: str, *cells: object) -> tuple[str, str]:
    return name, "".join(f"{cell:>12}" for cell in cells)


def _ratio(small: dict[str, Any], large: dict[str, Any], key: str) -> str:
    return f"{large[key] / small[key]:.1f}"
