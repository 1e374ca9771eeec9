"""A map's water, simplified. It is only drawn, to find one's way by."""

from typing import NamedTuple

from cflat.runtime.jit import Array

PER_DEGREE = 10**6


class Water(NamedTuple):
    """Points are int32 rows of longitude and latitude, times PER_DEGREE.

    Longitudes go on past the date line. An area's first ring is its outline and the others are
    islands, and a ring ends with its first point.
    """

    first_ring: Array  # per area
    first_ring_point: Array  # per ring
    ring_points: Array
    first_line_point: Array  # per line, which is the middle of a river or a canal
    line_points: Array
