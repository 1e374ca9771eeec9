"""`cflat bench-map`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson
from cflat_services.cli.output import size
from cflat_services.monitoring.terminal import say


def bench_map(
    path: Annotated[Path, typer.Argument(help="An OpenStreetMap PBF file.", metavar="MAP")],
    timing: Annotated[bool, typer.Option(help="Time the import.")] = True,
    copies: Annotated[int, typer.Option(help="How many the large map has.", min=2)] = 10,
    repeats: Annotated[int, typer.Option(help="How often each run is timed.", min=1)] = 3,
    osrm: Annotated[bool, typer.Option("--osrm", help="Compare routes with OSRM's.")] = False,
    trips: Annotated[int, typer.Option(help="With --osrm, how many to draw.", min=1)] = 2000,
    seed: Annotated[int, typer.Option(help="For the random trips.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Measure the import of a map, and compare its free-flow routes with OSRM's."""
    from cflat_bench.importing import measure_import, require_pbf
    from cflat_bench.osrm import compare_with_osrm, require_osrm

    if not (timing or osrm):
        raise typer.BadParameter("--no-timing leaves nothing to measure without --osrm")
    require_pbf(path)
    if osrm:
        require_osrm()
    figures, rows = {}, []
    if timing:
        figures["import"] = measure_import(path, say, copies, repeats)
        rows += _import_rows(figures["import"])
    if osrm:
        figures["osrm"] = compare_with_osrm(path, trips, seed, say)
        rows += _osrm_rows(figures["osrm"])
    print(json.dumps(figures) if as_json else aligned(rows))


def _import_rows(figures: dict[str, Any]) -> list[tuple[str, str]]:
    copies = figures["copies"]
    return [
        ("map", "{source}, {nodes:,} nodes and {arcs:,} arcs for cars".format(**figures)),
        *_cost_rows(figures["map"]),
        (f"{copies['count']} copies of it", size(copies["file_bytes"])),
        *_cost_rows(copies),
        ("  growth", "{time:.1f}-fold in time, {memory:.1f} in memory".format(**figures["growth"])),
    ]


def _cost_rows(cost: dict[str, Any]) -> list[tuple[str, str]]:
    passes = "{in_python_passes:.1f} passes in Python = {in_native_passes:.1f} in C++"
    return [
        ("  bare pass in Python", f"{cost['python_pass_s']:.2f} s"),
        ("  bare pass in C++", f"{cost['native_pass_s']:.2f} s"),
        ("  import", f"{cost['import_s']:.2f} s = {passes.format(**cost)}"),
        ("  its peak memory", size(cost["peak_bytes"])),
        ("  its estimate", f"{cost['estimated_s']:.0f} s and {size(cost['estimated_bytes'])}"),
    ]


def _osrm_rows(figures: dict[str, Any]) -> list[tuple[str, str]]:
    routed = (
        "{both:,} by both, {cflat:,} only by cflat, {osrm:,} only by OSRM, {neither:,} by neither"
    )
    rows = [
        ("OSRM", "osrm-bindings {version}, {trips:,} trips, seed {seed}".format(**figures)),
        ("  routed", routed.format(**figures["routed_by"])),
    ]
    for measure in ("length", "duration"):
        ratios, shares = figures[measure]["percentiles"], figures[measure]["within"]
        rows += [
            (
                f"  {measure} over OSRM's",
                ", ".join(f"{p} {ratio:.3f}" for p, ratio in ratios.items()),
            ),
            ("", ", ".join(f"{share:.1%} within {most}" for most, share in shares.items())),
        ]
    return rows
