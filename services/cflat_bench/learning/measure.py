"""Import a map, learn from one file of traces, and judge by the trips of another."""

import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cflat.building.build import build, rebuild_hierarchies
from cflat.building.importing import import_roads
from cflat.building.learning import learn
from cflat.building.plan import plan_build
from cflat.importers import read_network
from cflat.importers.osm.zone import zone_at
from cflat.importers.speeds import apply_speeds
from cflat.router import Router
from cflat.runtime import machine
from cflat.store.snapshot import load, load_network
from cflat.store.store import Store
from cflat.traces.eta.scoring import figures, judge
from cflat.trips.engine import Engine
from cflat_bench.importing import in_fresh_process
from cflat_bench.learning.files import rewrite
from cflat_bench.learning.paths import path_ratios
from cflat_bench.learning.peers import judge_peers
from cflat_bench.realism.traces import read_trips
from cflat_bench.trips import errors, random_trips

THIN = 20  # the thin store learns from one in so many traces
RANDOM_TRIPS = 2000

Figures = dict[str, Any]


def measure_learning(
    path: Path,
    traces: Path,
    check: Path,
    every: int,
    copies: int,
    landmarks: str | None,
    peers: bool,
    say: Callable[[str], None],
) -> Figures:
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        say("importing the map")
        roads, imported = apply_speeds(read_network(path), ["modelled"]), Path(folder, "imported")
        info = import_roads(Store(imported), roads, path.name, zone_at(roads))
        network = load_network(Store(imported), info)
        trips, rewritten = read_trips(check, network)[::every], Path(folder, "traces.parquet")

        def copy(name: str) -> Store:
            return Store(shutil.copytree(imported, Path(folder, name)))

        def judged(store: Store) -> Figures:
            engine = Engine(load(store, patches=False))
            own = figures(judge(engine, trips, threads=machine.cores()))
            return own | path_ratios(engine, trips)

        others = {}
        if peers:
            say("routing with OSRM and Valhalla")
            others = judge_peers(path, Path(folder, "peers"), trips)
        say("building and judging with modelled speeds")
        modelled = _build(store := copy("modelled"), landmarks) | judged(store)
        say("learning, building and judging")
        learned = in_fresh_process(_learn, (store := copy("learned")).location, traces)
        learned |= _build(store, landmarks) | judged(store)
        say(f"learning from one trace in {THIN}, and judging")
        rewrite(traces, rewritten, network.zone, every=THIN)
        thin = in_fresh_process(_learn, (store := copy("thin")).location, rewritten)
        rebuild_hierarchies(store)  # for quicker exact routes
        thin |= judged(store)
        enlarged = None
        if copies > 1:
            say(f"learning from {copies} copies")
            rewrite(traces, rewritten, network.zone, copies=copies)
            enlarged = in_fresh_process(_learn, copy("copies").location, rewritten)
    stores = {"modelled": modelled, "learned": learned, "thin": thin, "copies": enlarged} | others
    return {"source": path.name, "build_ratio": learned["build_s"] / modelled["build_s"]} | stores


def _learn(location: str, traces: Path) -> Figures:
    report = learn(Store(location), [traces])
    cost = {"learn_s": time.process_time(), "peak_bytes": machine.peak_bytes()}
    return {"rows": report.rows, "coverage": report.learned.coverage} | cost


def _build(store: Store, landmarks: str | None) -> Figures:
    """The time is the processor's, so that a busy machine changes it little."""
    plan, start_s = plan_build(store, landmarks, None, None, None), time.process_time()
    manifest = build(store, plan)
    build_s, router = time.process_time() - start_s, Router(store.location)
    trips = random_trips(load_network(store, manifest.network), RANDOM_TRIPS, seed=0)[:3]
    fast_s, exact_s = (router.route_many(*trips, exact=each).duration_s for each in (False, True))
    return {"build_s": build_s, "fast_error": float(errors(fast_s, exact_s).mean())}
