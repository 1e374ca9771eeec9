"""What generating, importing and building a country cost, and how that grows with it.

Generating and importing share a fresh process, as in `cflat generate`, and the build has another.
Each first does its work on a tiny country, so that loading the kernels flatters no ratio.
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cflat.building.build import build
from cflat.building.importing import import_roads
from cflat.building.plan import plan_build
from cflat.errors import InputError
from cflat.graph.roads import Roads
from cflat.importers.country import MIN_NODES, generate_country
from cflat.runtime import machine
from cflat.store.store import Store
from cflat_bench.importing import in_fresh_process

Figures = dict[str, Any]
MEASURES = "wall_s", "cpu_s"


class _Stopwatch:
    def __init__(self) -> None:
        self.stages: dict[str, dict[str, float]] = {}
        self._wall_s, self._cpu_s = time.perf_counter(), time.process_time()

    def end(self, stage: str) -> None:
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        self.stages[stage] = {"wall_s": wall_s - self._wall_s, "cpu_s": cpu_s - self._cpu_s}
        self._wall_s, self._cpu_s = wall_s, cpu_s


def measure_growth(
    nodes: int, factor: int, seed: int, keep: Path | None, say: Callable[[str], None]
) -> Figures:
    sizes = {"small": nodes, "large": factor * nodes}
    with ExitStack() as stack:
        folder = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cflat-")))
        for size in sizes:
            if (folder / size).exists():  # a build would take what it could from there
                raise InputError(f"{folder / size} exists; give --keep a folder without it")
        small, large = (_measure(folder / size, each, seed, say) for size, each in sizes.items())

    growth = {
        stage: {measure: large["stages"][stage][measure] / cost[measure] for measure in MEASURES}
        for stage, cost in small["stages"].items()
    }
    return {"cores": machine.cores(), "small": small, "large": large, "growth": growth}


def _measure(location: Path, nodes: int, seed: int, say: Callable[[str], None]) -> Figures:
    say(f"generating and importing {nodes:,} nodes")
    generated = in_fresh_process(_generate, location, nodes, seed)
    say("building them")
    built = in_fresh_process(_build, location)
    stages = generated["stages"] | built["stages"]
    total = {measure: sum(each[measure] for each in stages.values()) for measure in MEASURES}
    return generated | built | {"stages": stages | {"total": total}}


def _generate(location: Path, nodes: int, seed: int) -> Figures:
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        _tiny_store(folder)
    watch = _Stopwatch()

    def roads() -> Roads:  # which nothing else may hold, so that the import can free them
        generated = generate_country(seed, nodes).roads
        watch.end("generating")
        return generated

    info = import_roads(Store(location), roads(), f"generated country {seed}")
    watch.end("importing")
    return {"nodes": info.nodes, "stages": watch.stages, "import_peak_bytes": machine.peak_bytes()}


def _build(location: Path) -> Figures:
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        build(tiny := _tiny_store(folder), plan_build(tiny, "PC2"))
    store, watch = Store(location), _Stopwatch()
    plan = plan_build(store)
    watch.end("planning")
    manifest = build(store, plan, on_begun=lambda _: watch.end("choosing"))
    watch.end("summarizing")
    return {
        "landmarks": len(manifest.landmarks),
        "threads": plan.threads,
        "stages": watch.stages,
        "build_peak_bytes": machine.peak_bytes(),
        "estimated_s": plan.duration_s,
        "estimated_bytes": plan.peak_bytes,
    }


def _tiny_store(folder: str) -> Store:
    import_roads(store := Store(folder), generate_country(nodes=MIN_NODES).roads, "warm-up")
    return store
