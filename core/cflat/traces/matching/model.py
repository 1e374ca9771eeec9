"""What is likely. Costs are negative log-likelihoods."""

import math
from typing import NamedTuple

from cflat.graph.spatial import DEGREE_M
from cflat.runtime.jit import kernel

TOP_SPEED_M_S = 70.0
UNTIMED_SPEED_M_S = 10.0  # assumed between fixes without times
LEAST_RADIUS_M, MOST_RADIUS_M, RADIUS_PER_NOISE = 50.0, 200.0, 4.0


class Model(NamedTuple):
    noise_m: float = 5.0  # the least standard deviation that is assumed of a trace
    freedom: float = 4.0  # of Student's t, whose tails are as heavy as those of GPS in a city
    # So many metres of detour cost 1: the noise, and this much more per second between the fixes
    detour_m_s: float = 1.8
    slow_road: float = 0.3  # the share of the slowest roads' length that counts as a detour
    turn: float = 0.7  # at a right angle
    u_turn: float = 4.5
    new_trip: float = 3.0  # leaving roads that are only for trips that end there
    outlier: float = 10.0
    new_part: float = 24.0
    beam: float = 18.0  # states that cost this much more than the best are dropped


@kernel(inline=True)
def emission_cost(model: Model, away_m: float, noise_m: float) -> float:
    return (model.freedom + 1) / 2 * math.log1p((away_m / noise_m) ** 2 / model.freedom)


@kernel(inline=True)
def transition_cost(detour: float, free_flow_s: float, elapsed_s: float) -> float:
    """`detour` is in units of cost. It counts for more where there was no time for it."""
    haste = free_flow_s / (elapsed_s + 2) if elapsed_s >= 0 else 0.0
    if detour < 0:  # noise lengthens the line between two fixes
        return min(max(haste - 1.5, 0.0), 2.0) - 0.3 * detour
    return min(max(haste - 1.5, 0.0), 2.0) + detour * max(2 * haste - 1, 1.0)


@kernel(inline=True)
def search_radius_m(noise_m: float) -> float:
    return min(max(RADIUS_PER_NOISE * noise_m, LEAST_RADIUS_M), MOST_RADIUS_M)


class Origin(NamedTuple):
    """Of a plane whose points are complex numbers: metres east are real, and north imaginary."""

    lat: float
    lon: float
    east_degree_m: float


@kernel(inline=True)
def origin_at(lat: float, lon: float) -> Origin:
    return Origin(lat, lon, DEGREE_M * math.cos(math.radians(lat)))


@kernel(inline=True)
def project(origin: Origin, lat: float, lon: float) -> complex:
    east = lon - origin.lon
    east = east - 360 if east > 180 else east + 360 if east < -180 else east
    return complex(east * origin.east_degree_m, (lat - origin.lat) * DEGREE_M)


@kernel(inline=True)
def dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@kernel(inline=True)
def norm(vector: complex) -> float:
    """`abs` guards against overflow, and is several times as slow."""
    return math.sqrt(dot(vector, vector))


@kernel(inline=True)
def nearest_share(start: complex, end: complex) -> float:
    """Return how far along a segment it is nearest to the origin."""
    square = dot(end - start, end - start)
    return min(max(dot(start, start - end) / square, 0.0), 1.0) if square > 0 else 1.0
