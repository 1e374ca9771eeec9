"""Free-flow routes beside OSRM's. Each router reads the same map by its own car profile."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cflat.building.importing import import_roads
from cflat.errors import InputError, NoRouteError
from cflat.importers import read_network
from cflat.jit import Array
from cflat.network.roads import Roads
from cflat.router import Router
from cflat.store.store import Store

PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
TOLERANCES = (0.01, 0.05, 0.1, 0.25)

LatLon = tuple[float, float]


class Cost(NamedTuple):
    length_m: float
    duration_s: float


NO_ROUTE = Cost(np.nan, np.nan)


def require_osrm() -> None:
    if find_spec("osrm") is None or find_spec("osrm.osrm_ext") is None:
        raise InputError(
            "the comparison needs osrm-bindings, whose wheels are for Python 3.12 and later; "
            "there, run `pip install osrm-bindings`"
        )


def compare_with_osrm(
    path: Path, count: int, seed: int, say: Callable[[str], None]
) -> dict[str, Any]:
    roads = read_network(path)
    stops = [(lat, lon) for lat, lon in random_positions(roads, 2 * count, seed).tolist()]
    trips = list(zip(stops[::2], stops[1::2], strict=True))
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        say("preparing the map for OSRM")
        osrm = _Osrm(path, Path(folder))
        say("routing with both")
        store = Store(Path(folder, "store"))
        import_roads(store, roads, path.name)
        router = Router(store.root)
        ours = [_cost(router, *trip) for trip in trips]
        theirs = [osrm.cost(*trip) for trip in trips]
    setting = {"version": version("osrm-bindings"), "trips": count, "seed": seed}
    return setting | agreement(np.array(ours), np.array(theirs))


def random_positions(roads: Roads, count: int, seed: int) -> Array:
    """Return rows of lat and lon, spread evenly over the length of all arcs."""
    assert roads.length_m is not None
    random = np.random.default_rng(seed)
    arcs = random.choice(len(roads.tail), count, p=roads.length_m / roads.length_m.sum())
    places = np.column_stack([np.asarray(roads.lat), np.asarray(roads.lon)])
    start, end = places[roads.tail[arcs]], places[roads.head[arcs]]
    return start + random.random((count, 1)) * (end - start)


def agreement(ours: Array, theirs: Array) -> dict[str, Any]:
    """Sum up two routers' answers to the same trips, which are rows of `Cost`."""
    we_route, they_route = ~np.isnan(ours[:, 0]), ~np.isnan(theirs[:, 0])
    in_both = we_route & they_route
    if not in_both.any():
        raise InputError("no trip has a route in both routers; draw more with --trips")
    ours, theirs = ours[in_both], theirs[in_both]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(ours == theirs, 1.0, ours / theirs)
    return {
        "routed_by": {
            "both": int(in_both.sum()),
            "cflat": int((we_route & ~they_route).sum()),
            "osrm": int((they_route & ~we_route).sum()),
            "neither": int((~we_route & ~they_route).sum()),
        },
        "length": _distribution(ratios[:, 0]),
        "duration": _distribution(ratios[:, 1]),
    }


def _distribution(ratios: Array) -> dict[str, Any]:
    return {
        "percentiles": {
            f"p{rank}": float(np.percentile(ratios, rank, method="nearest")) for rank in PERCENTILES
        },
        "within": {f"{most:.0%}": float(np.mean(abs(ratios - 1) <= most)) for most in TOLERANCES},
    }


def _cost(router: Router, origin: LatLon, destination: LatLon) -> Cost:
    try:
        route = router.route(origin, destination, exact=True)
    except NoRouteError:
        return NO_ROUTE
    return Cost(route.distance_m or 0.0, route.duration_s)


class _Osrm:
    """OSRM with the car profile that it ships, on contraction hierarchies."""

    def __init__(self, path: Path, folder: Path) -> None:
        import osrm

        # OSRM writes its files beside the map.
        link, prepared = folder / "map.osm.pbf", folder / "map.osrm"
        link.symlink_to(path.absolute())
        profile = Path(osrm.__file__).parent / "share" / "profiles" / "car.lua"
        _run_osrm("extract", "--profile", profile, link)
        _run_osrm("contract", prepared)
        self._engine, self._parameters = osrm.OSRM(str(prepared)), osrm.RouteParameters

    def cost(self, origin: LatLon, destination: LatLon) -> Cost:
        lon_lats = [(lon, lat) for lat, lon in (origin, destination)]
        try:
            route = self._engine.Route(self._parameters(coordinates=lon_lats))["routes"][0]
        except RuntimeError as error:
            if "NoRoute" in str(error):
                return NO_ROUTE
            raise
        return Cost(route["distance"], route["duration"])


def _run_osrm(step: str, *arguments: str | Path) -> None:
    command = [sys.executable, "-m", "osrm", step, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        last_words = done.stderr.strip().rpartition("\n")[2]
        raise InputError(f"osrm-{step} failed ({last_words}); try a map that OSRM reads")
