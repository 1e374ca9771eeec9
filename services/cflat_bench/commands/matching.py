"""`cflat bench-matching`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.errors import InputError
from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson
from cflat_services.monitoring.terminal import say

HEADINGS = {"tracks": "Kubicka's real tracks", "generated": "generated traces"}


def bench_matching(
    path: Annotated[
        Path | None, typer.Argument(help="An OpenStreetMap file.", metavar="MAP")
    ] = None,
    tracks: Annotated[
        Path | None, typer.Option(help="Kubicka's data set, unpacked.", metavar="DIR")
    ] = None,
    traces: Annotated[
        Path | None, typer.Option(help="On the map, to be timed.", metavar="FILE")
    ] = None,
    osrm: Annotated[bool, typer.Option("--osrm", help="Time OSRM's match as well.")] = False,
    drives: Annotated[int, typer.Option(help="How many to generate on the map.", min=0)] = 200,
    seed: Annotated[int, typer.Option(help="For those.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Judge map matching against known paths, and time it beside OSRM."""
    from cflat_bench.matching.tracks import judge_tracks

    if (traces and not path) or (osrm and not traces) or not (path or tracks):
        raise InputError("give a MAP or --tracks; --traces needs a MAP, and --osrm needs --traces")
    figures = _on_map(path, traces, osrm, drives, seed) if path else {}
    if tracks:
        say("matching the tracks")
        figures["tracks"] = judge_tracks(tracks)
    print(json.dumps(figures) if as_json else aligned(_rows(figures), 32))


def _on_map(path: Path, file: Path | None, osrm: bool, drives: int, seed: int) -> dict[str, Any]:
    from cflat.importers import read_network
    from cflat.metric.prepare import prepare
    from cflat.traces.reading import TraceReader
    from cflat_bench.importing import require_pbf
    from cflat_bench.matching.generated import judge_generated
    from cflat_bench.matching.speed import ALGORITHMS, time_cflat, time_osrm
    from cflat_bench.osrm import require_osrm

    if osrm:
        require_pbf(path)
        require_osrm()
    network, figures = prepare(read_network(path)), {}
    if drives:
        say("matching generated traces")
        figures["generated"] = judge_generated(network, drives, seed)
    if file:
        with TraceReader([file], network.zone) as reader:
            if (traces := next(iter(reader), None)) is None:
                raise InputError(f"{file} has no fixes")
        say("timing cflat")
        figures["speed"] = time_cflat(network, traces)
        for algorithm in ALGORITHMS if osrm else ():
            say(f"timing OSRM with {algorithm}")
            figures["speed"][f"OSRM {algorithm}"] = time_osrm(path, algorithm, traces)
    return figures


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for kind, heading in HEADINGS.items():
        if kind in figures:
            yield heading, "{traces:,} of them".format(**next(iter(figures[kind].values())))
        for style, each in figures.get(kind, {}).items():
            scores = "{score:.1%}, by length {by_length:.1%}, worst {worst:.0%}".format(**each)
            yield f"  {style}", f"{scores}; confidence {each['confidence']:.2f}"
    if speed := figures.get("speed"):
        yield "one core's processor time", "{fixes:,} fixes".format(**speed["cflat"])
        for name, each in speed.items():
            ratio = speed["cflat"]["fixes_per_s"] / each["fixes_per_s"]
            said = "{fixes_per_s:,.0f} a second, {matched:.1%} matched".format(**each)
            yield (
                f"  {name}",
                said + f"; cflat is {ratio:.1f} times as quick" * name.startswith("OSRM"),
            )
