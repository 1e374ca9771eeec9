"""What importing a map costs, beside a bare pass over the same file by pyosmium.

Each run has a fresh process, so that its peak memory is its own. Its clock starts once modules and
compiled kernels are loaded, which takes the same second or two for a map of any size.
"""

import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar

import osmium

from cflat.building.importing import import_network
from cflat.building.settings import Sources
from cflat.errors import InputError
from cflat.importers.osm.source import Source, binary_source
from cflat.runtime.machine import peak_bytes
from cflat.store.manifest import NetworkInfo
from cflat.store.store import Store
from cflat_bench.map_copies import write_copies
from cflat_bench.yardstick import timed_s

ONE_ROAD = """<osm version="0.6">
  <node id="1" lat="0" lon="0"/><node id="2" lat="0" lon="0.001"/>
  <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way>
</osm>"""

Result = TypeVar("Result")


class _Cost(NamedTuple):
    time_s: float
    peak_bytes: int


def require_pbf(path: Path) -> None:
    with path.open("rb"):  # so that a missing file is said to be missing
        if binary_source(path) != Source(path, "pbf"):
            raise InputError(f"{path}: this is not a plain PBF file; make one with `osmium cat`")


def measure_import(
    path: Path, say: Callable[[str], None], count: int, repeats: int
) -> dict[str, Any]:
    say("importing once, which compiles the kernels")
    network = in_fresh_process(_import, path)
    say("measuring the map")
    given = _measure(path, repeats)
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        say(f"writing {count} copies of it")
        copies = Path(folder, "copies.osm.pbf")
        in_fresh_process(write_copies, path, copies, count)
        say("measuring those")
        enlarged = _measure(copies, repeats)
    return {
        **network.model_dump(include={"source", "nodes", "arcs"}),
        "map": given,
        "copies": enlarged | {"count": count},
        "growth": {
            "time": enlarged["import_s"] / given["import_s"],
            "memory": enlarged["peak_bytes"] / given["peak_bytes"],
        },
    }


def _measure(path: Path, repeats: int) -> dict[str, float]:
    """The three take turns, so that a busy spell of the machine slows them alike."""
    turns = [
        [in_fresh_process(run, path) for run in (_python_pass, _native_pass, _warm_import)]
        for _ in range(repeats)
    ]
    python_s, native_s, import_s = (
        median(cost.time_s for cost in costs) for costs in zip(*turns, strict=True)
    )
    estimate = _estimate(path)
    return {
        "file_bytes": path.stat().st_size,
        "python_pass_s": python_s,
        "native_pass_s": native_s,
        "import_s": import_s,
        "in_python_passes": import_s / python_s,
        "in_native_passes": import_s / native_s,
        "peak_bytes": max(importing.peak_bytes for *_, importing in turns),
        "estimated_s": estimate.time_s,
        "estimated_bytes": estimate.peak_bytes,
    }


def in_fresh_process(work: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        try:
            return child.submit(work, *arguments).result()
        except BrokenProcessPool:
            raise InputError("a run was killed, likely for memory; try a smaller map") from None


def _python_pass(path: Path) -> _Cost:
    """Hand every element to Python, which does nothing with it."""

    def iterate() -> None:
        for _ in osmium.FileProcessor(_pbf(path)).with_locations():
            pass

    return _cost_of(iterate)


def _native_pass(path: Path) -> _Cost:
    """Give the ways their nodes' locations, without leaving C++."""
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(_pbf(path)) as reader:
        return _cost_of(partial(osmium.apply, reader, locations))


def _warm_import(path: Path) -> _Cost:
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        small = Path(folder, "road.osm")
        small.write_text(ONE_ROAD)
        _import(small)
    return _cost_of(partial(_import, path))


def _import(path: Path) -> NetworkInfo:
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        return import_network(Store(folder), Sources.of(path))


def _estimate(path: Path) -> _Cost:
    estimate = Sources.of(path).estimate({})
    return _Cost(estimate.duration_s, estimate.peak_bytes)


def _cost_of(work: Callable[[], object]) -> _Cost:
    return _Cost(timed_s(work), peak_bytes())


def _pbf(path: Path) -> osmium.io.File:
    return osmium.io.File(path.absolute(), "pbf")
