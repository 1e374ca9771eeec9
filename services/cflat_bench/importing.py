"""What importing a map costs, beside a bare pass over the same file by pyosmium.

Each run has a fresh process, so that its peak memory is its own. Its clock starts once modules and
compiled kernels are loaded, which takes the same second or two for a map of any size.
"""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar

import osmium

from cflat.building.importing import import_roads
from cflat.errors import InputError
from cflat.importers import read_network
from cflat.importers.osm.source import Source, binary_source
from cflat.importers.osm.zone import zone_at
from cflat.runtime.machine import peak_bytes
from cflat.store.manifest import NetworkInfo
from cflat.store.store import Store
from cflat_bench.yardstick import timed_s

COPIES = 10
REPEATS = 3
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


def measure_import(path: Path, say: Callable[[str], None]) -> dict[str, Any]:
    say("importing once, which compiles the kernels")
    network = in_fresh_process(_import, path)
    say("measuring the map")
    given = _measure(path)
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        say(f"writing {COPIES} copies of it")
        copies = Path(folder, "copies.osm.pbf")
        in_fresh_process(write_copies, path, copies, COPIES)
        say("measuring those")
        enlarged = _measure(copies)
    return {
        **network.model_dump(include={"source", "nodes", "arcs"}),
        "map": given,
        "copies": enlarged | {"count": COPIES},
        "growth": {
            "time": enlarged["import_s"] / given["import_s"],
            "memory": enlarged["peak_bytes"] / given["peak_bytes"],
        },
    }


def write_copies(path: Path, target: Path, count: int) -> None:
    """Write a map of `count` copies, side by side from west to east, each with ids of its own."""
    id_span = 2 * max(abs(element.id) for element in _elements(path)) + 1
    lons = [node.lon for node in _elements(path, osmium.osm.NODE) if node.location.valid()]
    width_deg = max(lons) - min(lons)
    with osmium.SimpleWriter(target) as writer:
        for kind in (osmium.osm.NODE, osmium.osm.WAY, osmium.osm.RELATION):
            for copy in range(count):
                for element in _elements(path, kind):
                    writer.add(_shifted(element, copy * id_span, copy * width_deg))


def _shifted(element: Any, by_id: int, east_deg: float) -> Any:
    changes: dict[str, Any] = {}
    if element.is_way():
        changes["nodes"] = [node.ref + by_id for node in element.nodes]
    elif element.is_relation():
        changes["members"] = [(each.type, each.ref + by_id, each.role) for each in element.members]
    elif element.location.valid():
        changes["location"] = (element.lon + east_deg + 180) % 360 - 180, element.lat
    return element.replace(id=element.id + by_id, **changes)


def _measure(path: Path) -> dict[str, float]:
    """The three take turns, so that a busy spell of the machine slows them alike."""
    turns = [
        [in_fresh_process(run, path) for run in (_python_pass, _native_pass, _warm_import)]
        for _ in range(REPEATS)
    ]
    python_s, native_s, import_s = (
        median(cost.time_s for cost in costs) for costs in zip(*turns, strict=True)
    )
    return {
        "file_bytes": path.stat().st_size,
        "python_pass_s": python_s,
        "native_pass_s": native_s,
        "import_s": import_s,
        "in_python_passes": import_s / python_s,
        "in_native_passes": import_s / native_s,
        "peak_bytes": max(importing.peak_bytes for *_, importing in turns),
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
    roads = read_network(path)
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        return import_roads(Store(folder), roads, path.name, zone_at(roads))


def _cost_of(work: Callable[[], object]) -> _Cost:
    return _Cost(timed_s(work), peak_bytes())


def _elements(path: Path, kinds: osmium.osm.osm_entity_bits = osmium.osm.ALL) -> Iterator[Any]:
    return iter(osmium.FileProcessor(_pbf(path), kinds))


def _pbf(path: Path) -> osmium.io.File:
    return osmium.io.File(path.absolute(), "pbf")
