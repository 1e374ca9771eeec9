"""Real trips, routed from their first fix to their last at their own time."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cflat.errors import InputError, NoRouteError
from cflat.graph.geometry import EARTH_RADIUS_M
from cflat.graph.roads import Roads
from cflat.importers.table import read_table
from cflat.router import Router
from cflat.runtime.jit import Array

SHORTEST_S, LONGEST_S = 120, 3600
LONGEST_JUMP_M = 750
LEAST_APART_M = 500  # the first fix from the last
FOLLOWED_M = 30


def read_traces(path: Path, roads: Roads, count: int) -> list[Array]:
    """Return about so many sound trips, evenly spread. A trip has rows of time, lat and lon."""
    places = np.column_stack([np.asarray(roads.lat), np.asarray(roads.lon)])
    corners = places.min(axis=0), places.max(axis=0)
    trips = [fixes for fixes in _trips_in(path) if _is_sound(fixes, *corners)]
    if not trips:
        raise InputError(
            f"{path}: no trip lies on the map, lasts {SHORTEST_S // 60} to {LONGEST_S // 60} "
            f"minutes and ends {LEAST_APART_M} m from its start; give `time` in Unix seconds"
        )
    return trips[:: max(1, round(len(trips) / count))]


def judge_traces(router: Router, trips: list[Array]) -> dict[str, Any]:
    rows = []
    for fixes in trips:
        (start_s, *origin), (end_s, *destination) = fixes[0].tolist(), fixes[-1].tolist()
        start = datetime.fromtimestamp(start_s, UTC)
        with suppress(NoRouteError):
            route = router.route(
                tuple(origin), tuple(destination), start, exact=True, include=["geometry"]
            )
            rows.append((route.duration_s, end_s - start_s, _followed(fixes, route.geometry or [])))
    if not rows:
        raise InputError("no trip of the traces has a route; check that they belong to the map")
    said_s, true_s, followed = np.array(rows).T
    return {
        "trips": len(trips),
        "routed": len(rows),
        "mean_error_s": float(np.mean(abs(said_s - true_s))),
        "mean_error": float(np.mean(abs(said_s / true_s - 1))),
        "median_ratio": float(np.median(said_s / true_s)),
        "followed": float(followed.mean()),
    }


def _trips_in(path: Path) -> list[Array]:
    table = read_table(path, ["trip_id", "time", "lat", "lon"])
    fixes = table.numbers([table.column(name) for name in ("time", "lat", "lon")])
    trip = np.array(table.ids(table.column("trip_id")))
    order = np.lexsort((fixes[:, 0], trip))
    return np.split(fixes[order], np.flatnonzero(np.diff(trip[order])) + 1)


def _is_sound(fixes: Array, south_west: Array, north_east: Array) -> bool:
    time_s, places = fixes[:, 0], fixes[:, 1:]
    return bool(
        SHORTEST_S <= time_s[-1] - time_s[0] <= LONGEST_S
        and ((places >= south_west) & (places <= north_east)).all()
        and _steps_m(fixes).max() < LONGEST_JUMP_M
        and _steps_m(fixes[[0, -1]])[0] > LEAST_APART_M
    )


def _followed(fixes: Array, line: list[tuple[float, float]]) -> float:
    """Return the share of a trip's length whose fixes lie near a line."""
    lat = fixes[0, 1]
    route = shapely.LineString(_metres(np.array([line[0], *line]), lat))
    is_near = shapely.dwithin(route, shapely.points(_metres(fixes[1:, 1:], lat)), FOLLOWED_M)
    return float(np.average(is_near, weights=_steps_m(fixes)))


def _steps_m(fixes: Array) -> Array:
    return np.hypot(*np.diff(_metres(fixes[:, 1:], fixes[0, 1]), axis=0).T)


def _metres(positions: Array, near_lat: float) -> Array:
    return np.radians(positions) * EARTH_RADIUS_M * [1, np.cos(np.radians(near_lat))]
