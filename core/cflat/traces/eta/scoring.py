"""Route real trips from their first fix to their last, at their own time, and sum up the errors."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise
from typing import Any

import numpy as np
import shapely

from cflat.errors import CflatError, InputError
from cflat.graph.geometry import EARTH_RADIUS_M
from cflat.graph.period import DAY_S
from cflat.graph.position import Position
from cflat.runtime.jit import Array
from cflat.traces.eta.trips import OFF_THE_MAP, Trip
from cflat.trips.engine import Engine
from cflat.trips.eta import Eta
from cflat.trips.query import RouteQuery
from cflat.trips.routing import find_routes

FOLLOWED_M = 30
BATCH = 128
LENGTHS_KM = (0, 1, 2, 4, 8, 16, 32, 64)

# `clock_s` counts from Monday. Without an `eta`, its fields are NaN.
JUDGED = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("depart_s", "clock_s", "true_s", "duration_s", "wait_s", "distance_m"),
            *(*Eta._fields, "followed"),
        )
    ]
)
NO_ETA = Eta(np.nan, np.nan, np.nan)

Figures = dict[str, Any]


def judge(engine: Engine, trips: Iterable[Trip], *, threads: int = 1, follow: bool = True) -> Array:
    """Return a row for each trip that has a route."""

    def run(own: Sequence[Trip]) -> Array:
        return np.fromiter(_rows(engine, own, follow), JUDGED)

    judged, rest = [np.empty(0, JUDGED)], iter(trips)
    with ThreadPoolExecutor(threads) as pool:
        while batch := list(islice(rest, BATCH * threads)):
            judged += pool.map(run, (batch[at : at + BATCH] for at in range(0, len(batch), BATCH)))
    return np.concatenate(judged)


def said_s(rows: Array) -> Array:
    return np.where(np.isnan(rows["p50_s"]), rows["duration_s"], rows["p50_s"])


def nothing_to_judge(trips_left_out: Counter[str], rows_left_out: Counter[str]) -> InputError:
    kind, left_out = ("trips", trips_left_out) if +trips_left_out else ("rows", rows_left_out)
    causes = [f"{count:,} ({cause})" for cause, count in (+left_out).most_common()]
    why = f"{kind} left out: {', '.join(causes)}" if causes else "none has two fixes"
    if trips_left_out[OFF_THE_MAP] > trips_left_out.total() / 2:
        why += "; check that the map is of that place, and that lat and lon are not swapped"
    return InputError(f"no trip can be judged; {why}")


def figures(rows: Array) -> Figures:
    true_s, has_eta = rows["true_s"], not np.isnan(rows["p50_s"]).any()
    ratio = said_s(rows) / true_s
    is_within = (rows["p10_s"] <= true_s) & (true_s <= rows["p90_s"])
    share = float(rows["followed"].mean())
    return {
        "trips": len(rows),
        "mean_error_s": float(np.mean(abs(ratio - 1) * true_s)),
        "mean_error": float(np.mean(abs(ratio - 1))),
        "median_ratio": float(np.median(ratio)),
        "within_range": float(is_within.mean()) if has_eta else None,
        "followed": None if np.isnan(share) else share,
    }


def by_hour(rows: Array) -> list[Figures]:
    hours = rows["clock_s"] % DAY_S // 3600
    return [{"hour": int(hour)} | figures(rows[hours == hour]) for hour in np.unique(hours)]


def by_length(rows: Array) -> list[Figures]:
    """Of the route. Grouping by the true time would put each late trip among the long ones."""
    band = np.digitize(rows["distance_m"] / 1000, LENGTHS_KM[1:])
    return [
        {"from_km": low, "to_km": high} | figures(rows[band == number])
        for number, (low, high) in enumerate(pairwise([*LENGTHS_KM, None]))
        if number in band
    ]


def followed(fixes: Array, line: list[tuple[float, float]]) -> float:
    """Return the share of a trip's length whose fixes lie near a line."""
    degree_m = np.radians(EARTH_RADIUS_M) * np.array([1, np.cos(np.radians(fixes[0, 0]))])
    route = shapely.LineString(np.array(line if len(line) > 1 else fixes[[0, 0]]) * degree_m)
    places = fixes * degree_m
    is_near = shapely.dwithin(route, shapely.points(places[1:]), FOLLOWED_M)
    return float(np.average(is_near, weights=np.hypot(*np.diff(places, axis=0).T)))


def _rows(engine: Engine, trips: Sequence[Trip], follow: bool) -> Iterator[tuple[float, ...]]:
    queries = [
        RouteQuery(
            [Position(*trip[end, 1:].tolist()) for end in (0, -1)],
            trip.item(0, 0),
            include=["geometry"] * follow,
        )
        for trip in trips
    ]
    for trip, outcome in zip(trips, find_routes(engine, queries), strict=True):
        if not (isinstance(outcome, CflatError) or outcome.fault):
            route, (start_s, end_s) = outcome.route, trip[[0, -1], 0]
            said = route.duration_s, route.wait_s, route.distance_m or 0.0, *(route.eta or NO_ETA)
            share = followed(trip[:, 1:], route.geometry or []) if follow else np.nan
            origin = np.array([outcome.legs[0].start.stop.node])
            clock_s = engine.network.in_local_week_s(trip[:1, 0], origin).item()
            yield start_s, clock_s, end_s - start_s, *said, share
