"""`cflat bench-learning`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson, Landmarks
from cflat_services.cli.output import size
from cflat_services.cli.score import error_words
from cflat_services.monitoring.terminal import say

TITLES = {
    "osrm": "OSRM",
    "valhalla": "Valhalla",
    "modelled": "modelled speeds",
    "learned": "learned",
    "thin": "from a twentieth",
    "copies": "from the copies",
}


def bench_learning(
    path: Annotated[Path, typer.Argument(help="An OpenStreetMap file.", metavar="MAP")],
    learn: Annotated[Path, typer.Option(help="Traces to learn from.", metavar="FILE")],
    check: Annotated[Path, typer.Option(help="Other traces, to judge by.", metavar="FILE")],
    every: Annotated[int, typer.Option(help="Judge only every Nth trip.", min=1, metavar="N")] = 1,
    copies: Annotated[int, typer.Option(help="Of the traces, for the memory.", min=1)] = 10,
    landmarks: Landmarks = None,
    peers: Annotated[bool, typer.Option("--peers", help="Judge OSRM and Valhalla too.")] = False,
    as_json: AsJson = False,
) -> None:
    """Learn speeds from traces, and measure the arrival times and the costs."""
    from cflat_bench.importing import require_pbf
    from cflat_bench.learning.measure import measure_learning
    from cflat_bench.osrm import require_osrm
    from cflat_bench.peers.valhalla import require_valhalla

    if peers:
        require_pbf(path)
        require_osrm()
        require_valhalla()
    learn.open("rb").close()  # or a missing file would show only after the first build
    figures = measure_learning(path, learn, check, every, copies, landmarks, peers, say)
    print(json.dumps(figures) if as_json else aligned(_rows(figures)))


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, title in TITLES.items():
        if not (own := figures.get(name)):
            continue
        yield (
            title,
            "{rows:,} fixes, on {coverage:.0%} of the roads".format(**own) if "rows" in own else "",
        )
        if "trips" in own:
            yield f"  {own['trips']:,} real trips", error_words(own)
            yield "  median of said over true", f"{own['median_ratio']:.3f}"
            yield "  followed", f"{own['followed']:.1%}"
        if "path_ratio" in own:
            yield "  along the matched path", f"{own['path_ratio']:.3f}"
            yield "  and without its ends", f"{own['moving_ratio']:.3f}"
        if "rows" in own:
            yield "  learning", f"{own['learn_s']:,.0f} s of CPU, and {size(own['peak_bytes'])}"
        if "build_s" in own:
            yield "  build", f"{own['build_s']:,.0f} s of CPU"
            yield "  mean error of fast", f"{own['fast_error']:.4%}"
    yield "build, over the modelled", f"{figures['build_ratio']:.2f}"
