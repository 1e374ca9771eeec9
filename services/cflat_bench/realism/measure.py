"""Import a map as it comes, with no traffic data, and judge its exact routes."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cflat.building.build import build
from cflat.building.importing import import_roads
from cflat.building.plan import plan_build
from cflat.errors import InputError
from cflat.importers import read_network
from cflat.importers.osm.zone import zone_at
from cflat.importers.speeds import apply_speeds
from cflat.router import Router
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.traces.eta import scoring
from cflat.trips.engine import Engine
from cflat_bench.osrm import Osrm
from cflat_bench.realism.routes import RandomTrips
from cflat_bench.realism.traces import read_trips


def measure_realism(
    path: Path, traces: Path | None, osrm: bool, count: int, seed: int, say: Callable[[str], None]
) -> dict[str, Any]:
    say("importing the map")
    roads = apply_speeds(read_network(path), ["modelled"])
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        store = Store(Path(folder, "store"))
        import_roads(store, roads, path.name, zone_at(roads))
        build(store, plan_build(store, "R1"))  # for the hierarchy, which speeds up exact routes
        router, engine = Router(store.location), Engine(load(store))
        real_trips = read_trips(traces, engine.network) if traces else []
        real_trips = real_trips[:: max(1, round(len(real_trips) / count))]
        say("routing random trips")
        trips = RandomTrips(roads, router, count, seed)
        figures = {"source": path.name, "seed": seed, "random": trips.manners()}
        if real_trips:
            say("routing the real trips")
            if not len(rows := scoring.judge(engine, real_trips)):
                raise InputError("no trip of the traces has a route")
            counts = {"trips": len(real_trips), "routed": len(rows)}
            figures["traces"] = scoring.figures(rows) | counts
        if osrm:
            say("routing beside OSRM")
            figures["osrm"] = trips.beside(Osrm(path, Path(folder), "MLD"))
    return figures
