"""From fixes to observations, which are far enough apart to say where a vehicle went.

A fix that is within the noise of those before it joins their observation. Where that lasts, the
vehicle stands, at their mean. So jitter is never taken for driving to and fro.
"""

import math
from typing import NamedTuple

import numpy as np

from cflat.graph.spatial import DEGREE_M
from cflat.runtime.jit import Array, kernel
from cflat.traces.matching.candidates import find_candidates
from cflat.traces.matching.line_graph import LineGraph
from cflat.traces.matching.model import LEAST_RADIUS_M, Model, norm, origin_at, project

LEAST_NOISE_M = 3.0  # however good a fix is, the map and the lanes are off by this
SPREAD_PER_NOISE = 2.5  # how far from their mean an observation's fixes lie
STAND_M_S = 1.0  # a stand lasts as long as it takes to cover the spread at this speed
# A stand goes on if one of the next fixes is back, and those between were not far away.
STRAY_FIXES, STRAY_M = 4, 60.0
SAMPLES, SAMPLE_EVERY = 48, 4  # the fixes by which a run's noise is judged
# The median distance to the nearest road is 0.67 deviations, and less where roads are dense.
NOISE_PER_MEDIAN = 1.7

OBSERVATION = np.dtype(
    [
        ("lat", "f8"),
        ("lon", "f8"),
        ("noise_m", "f8"),
        ("first_fix", "i4"),
        ("last_fix", "i4"),
        ("opening", "i4"),  # the first observation of its run
        ("first_state", "i4"),  # in the lattice
        ("end_state", "i4"),
        ("is_stand", "?"),
        ("has_roads", "?"),
    ],
    align=True,
)


class Fixes(NamedTuple):
    """A *run* is a stretch of a trace without a gap."""

    first_fix: Array  # per run, and one more
    time_s: Array
    lat: Array
    lon: Array
    accuracy_m: Array
    heading_deg: Array
    heading_range_deg: Array


@kernel()
def observe(
    roads: LineGraph, model: Model, fixes: Fixes, segments: Array, candidates: Array, found: Array
) -> int:
    """Fill in the observations, and count them."""
    count = 0
    for run in range(len(fixes.first_fix) - 1):
        first, end, opening = fixes.first_fix[run], fixes.first_fix[run + 1], count
        # Until they are filled in, the observations ahead lend their room.
        samples = found[count:]
        usual_m = max(
            _noise_m(roads, fixes, first, end, segments, candidates, samples), model.noise_m
        )
        while first < end:
            own, given_m = found[count], fixes.accuracy_m[first]
            own.noise_m = usual_m if math.isnan(given_m) else max(given_m, LEAST_NOISE_M)
            own.first_fix, own.opening = first, opening
            _gather(fixes, found, count, end)
            first, count = own.last_fix + 1, count + 1
    return count


@kernel(inline=True)
def _noise_m(
    roads: LineGraph,
    fixes: Fixes,
    first: int,
    end: int,
    segments: Array,
    candidates: Array,
    samples: Array,
) -> float:
    """Estimate it from how far some fixes are from any road. A stand counts once."""
    count, before = 0, first
    for fix in range(first, end, max(SAMPLE_EVERY, (end - first) // SAMPLES)):
        origin = origin_at(fixes.lat[fix], fixes.lon[fix])
        if norm(project(origin, fixes.lat[before], fixes.lon[before])) < LEAST_RADIUS_M:
            continue
        before = fix
        if find_candidates(roads, origin, LEAST_RADIUS_M, 0j, -1.0, segments, candidates[:2]):
            place = count
            while place > 0 and samples[place - 1].noise_m > candidates[0].away_m:
                samples[place].noise_m = samples[place - 1].noise_m
                place -= 1
            samples[place].noise_m = candidates[0].away_m
            count += 1
    return NOISE_PER_MEDIAN * samples[(count - 1) // 2].noise_m if count >= 3 else 0.0


@kernel(inline=True)
def _gather(fixes: Fixes, found: Array, index: int, end: int) -> None:
    own = found[index]
    first = last = own.first_fix
    origin, spread_m = origin_at(fixes.lat[first], fixes.lon[first]), SPREAD_PER_NOISE * own.noise_m
    mean, count, is_stand = 0j, 1, False
    for fix in range(first + 1, end):
        offset = project(origin, fixes.lat[fix], fixes.lon[fix]) - mean
        if norm(offset) <= spread_m:
            last, count = fix, count + 1
            mean += offset * (1 / count)
            is_stand = fixes.time_s[fix] - fixes.time_s[first] >= spread_m / STAND_M_S
        elif not is_stand or fix - last > STRAY_FIXES or norm(offset) > spread_m + STRAY_M:
            break
    if not is_stand:
        mean = 0j
        if last == end - 1 and last > first:  # so that the path reaches the last fix
            last -= 1
    own.lat = origin.lat + mean.imag / DEGREE_M
    own.lon = origin.lon + mean.real / origin.east_degree_m
    own.last_fix, own.is_stand = last, is_stand
