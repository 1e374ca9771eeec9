"""One trace, from the points that a program gives to its match."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np

from cflat.errors import InputError
from cflat.graph.clock import EARLIEST_S, LATEST_S, instant_s
from cflat.graph.geometry import ground_m, unit_vectors
from cflat.metric.network import Network
from cflat.runtime.budget import OverBudgetError, checkpoint
from cflat.traces.fix import Fix
from cflat.traces.matching.batch import match_traces
from cflat.traces.matching.results import DETAILS, Match, MatchedTraces
from cflat.traces.trace import Traces
from cflat.trips.engine import Engine

RANGES = {
    "lat": (-90, 90),
    "lon": (-180, 180),
    "at": (EARLIEST_S, LATEST_S),
    "accuracy_m": (0, 100),
    "heading_deg": (0, 360),
    "heading_range_deg": (0, 180),
}


def match_points(
    engine: Engine,
    points: Sequence[Any],
    gap_s: float,
    include: Collection[str],
    waypoints: Collection[int] | None,
    longest_m: float = math.inf,
) -> Match:
    """A point is a `Fix`, or its fields in a tuple or a mapping."""
    if not (isinstance(include, Collection) and all(each in DETAILS for each in include)):
        raise InputError(f"include is {include!r}; give a list of any of {', '.join(DETAILS)}")
    if waypoints is not None and not (
        isinstance(waypoints, Collection) and all(each in range(len(points)) for each in waypoints)
    ):
        raise InputError(f"waypoints must be a list of indexes from 0 to {len(points) - 1}")
    trace = _trace_of(engine.network, points)
    chords = np.linalg.norm(np.diff(unit_vectors(trace.lat, trace.lon), axis=0), axis=1)
    # A jump that is longer than a thousandth of the limit is most likely an outlier.
    if (length_m := np.minimum(ground_m(chords), longest_m / 1000).sum()) > longest_m:
        raise OverBudgetError(
            f"the trace is over {length_m / 1000:,.0f} km long, and the limit is "
            f"{longest_m / 1000:,.0f} km; send it in parts"
        )
    matches = match_traces(engine.network, trace, gap_s=gap_s)
    return MatchedTraces(engine, trace, matches).describe(0, include, waypoints)


def _trace_of(network: Network, points: Sequence[Any]) -> Traces:
    if len(points) < 2:
        raise InputError("a trace needs at least two points")
    rows = np.array([_row(network, index, point) for index, point in enumerate(points)])
    lat, lon, time_s, *more = rows.T
    if len(odd := np.flatnonzero(np.isnan(time_s) != np.isnan(time_s[0]))):
        raise InputError(f"only one of points 0 and {odd[0]} has a time; give all a time, or none")
    if len(early := np.flatnonzero(np.diff(time_s) < 0)):
        raise InputError(f"point {early[0] + 1} is earlier than the one before; sort them by time")
    return Traces([""], np.array([0, len(rows)]), time_s, lat, lon, *more)


def _row(network: Network, index: int, point: Any) -> list[float]:
    checkpoint()
    try:
        fix = Fix(**point) if isinstance(point, Mapping) else Fix(*point)
        at = datetime.fromisoformat(fix.at) if isinstance(fix.at, str) else fix.at
    except (TypeError, ValueError):
        raise InputError(f"point {index} is {point!r:.200}; give (lat, lon, time)") from None
    if isinstance(at, datetime):
        fix = fix._replace(at=instant_s(at, network.zone))
    row = []
    for (name, (least, most)), value in zip(RANGES.items(), fix, strict=True):
        if value is None and name not in ("lat", "lon"):
            row.append(math.nan)
        elif isinstance(value, Real) and least <= float(value) <= most:
            row.append(float(value))
        else:
            wanted = (
                "a time or Unix seconds" if name == "at" else f"a number from {least} to {most}"
            )
            raise InputError(f"point {index}: {name} is {value!r:.60}; give {wanted}")
    return row
