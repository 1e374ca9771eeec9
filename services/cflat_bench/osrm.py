"""Free-flow routes beside OSRM's. Each router reads the same map by its own car profile."""

import tempfile
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cflat.building.importing import import_roads
from cflat.errors import InputError, NoRouteError
from cflat.graph.roads import Roads
from cflat.importers import read_network
from cflat.router import Router
from cflat.runtime.jit import Array
from cflat.store.store import Store
from cflat_bench.programs import Step, run_step

PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
TOLERANCES = (0.01, 0.05, 0.1, 0.25)
# The programs that follow `extract`. The last is the one that takes new speeds.
PIPELINES = {"CH": ("contract",), "MLD": ("partition", "customize")}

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
    trips = random_pairs(roads, count, seed)
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        say("preparing the map for OSRM")
        osrm = Osrm(path, Path(folder), "CH")
        say("routing with both")
        store = Store(Path(folder, "store"))
        import_roads(store, roads, path.name)
        router = Router(store.location)
        ours = [_cost(router, *trip) for trip in trips]
        theirs = [osrm.cost(*trip) for trip in trips]
    setting = {"version": version("osrm-bindings"), "trips": count, "seed": seed}
    return setting | agreement(np.array(ours), np.array(theirs))


def random_pairs(roads: Roads, count: int, seed: int) -> list[tuple[LatLon, LatLon]]:
    stops = [(lat, lon) for lat, lon in random_positions(roads, 2 * count, seed).tolist()]
    return list(zip(stops[::2], stops[1::2], strict=True))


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


class Osrm:
    """OSRM with the car profile that it ships, prepared in an empty folder."""

    def __init__(self, path: Path, folder: Path, algorithm: Literal["CH", "MLD"]) -> None:
        import osrm

        self._osrm, self._home, self._algorithm = osrm, Path(osrm.__file__).parent, algorithm
        # OSRM writes its files beside the map.
        link, self._prepared = folder / "map.osm.pbf", folder / "map.osrm"
        link.symlink_to(path.absolute())
        profile = self._home / "share" / "profiles" / "car.lua"
        self.steps = [self._run("extract", "--profile", profile, link)]
        self.steps += [self._run(program, self._prepared) for program in PIPELINES[algorithm]]
        self._load()

    def cost(self, origin: LatLon, destination: LatLon) -> Cost:
        route = self._route(origin, destination)
        return NO_ROUTE if route is None else Cost(route["distance"], route["duration"])

    def drive(self, origin: LatLon, destination: LatLon) -> tuple[float, str] | None:
        """Return the duration and the geometry, as a polyline of six digits."""
        route = self._route(origin, destination)
        return None if route is None else (route["duration"], route["geometry"])

    def _route(self, origin: LatLon, destination: LatLon) -> Any:
        """It comes with its whole geometry, in the form that OSRM writes soonest."""
        parameters = self._osrm.RouteParameters(
            coordinates=[origin[::-1], destination[::-1]],
            overview="full",
            geometries="polyline6",
            generate_hints=False,
        )
        try:
            return self._engine.Route(parameters)["routes"][0]
        except RuntimeError as error:
            if "NoRoute" in str(error):
                return None
            raise

    def matcher(self, time_s: Array, lat: Array, lon: Array) -> Callable[[], Any]:
        """Return the call that matches a trace, and writes as little as OSRM can."""
        parameters = self._osrm.MatchParameters(
            coordinates=list(zip(lon.tolist(), lat.tolist(), strict=True)),
            timestamps=time_s.astype(int).tolist(),
            overview="false",
            generate_hints=False,
        )

        def match() -> Any:
            try:
                return self._engine.Match(parameters)
            except RuntimeError as error:
                if "NoMatch" in str(error) or "NoSegment" in str(error):
                    return None
                raise

        return match

    def set_speeds(self, rows: list[tuple[int, int, float]]) -> None:
        """Each row has two node ids and km/h."""
        file = self._prepared.with_name("speeds.csv")
        file.write_text("".join(f"{tail},{head},{kmh:g}\n" for tail, head, kmh in rows))
        del self._engine  # it maps the files that are about to be rewritten
        self._run(PIPELINES[self._algorithm][-1], self._prepared, "--segment-speed-file", file)
        self._load()

    def _load(self) -> None:
        self._engine = self._osrm.OSRM(
            storage_config=str(self._prepared), algorithm=self._algorithm, use_shared_memory=False
        )

    def _run(self, program: str, *arguments: str | Path) -> Step:
        name = f"osrm-{program}"
        return run_step(name, self._home / "bin" / name, *arguments)
