"""Positions on the globe."""

import numpy as np
from numpy.typing import ArrayLike

from cflat.runtime.jit import Array, kernel

EARTH_RADIUS_M = 6_371_008.8
HILBERT_BITS = 20  # of each coordinate


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> Array:
    """Return points on the unit sphere, where the nearest by chord is the nearest on the ground."""
    lat, lon = np.radians(lat), np.radians(lon)
    from_axis = np.cos(lat)
    return np.stack([from_axis * np.cos(lon), from_axis * np.sin(lon), np.sin(lat)], axis=-1)


def ground_m(chord: ArrayLike) -> Array:
    """Return the great-circle distance between unit vectors that lie a chord apart."""
    return 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(np.divide(chord, 2), 1))


def hilbert_order(lat: Array, lon: Array) -> Array:
    """Sort positions along a Hilbert curve, so that near ones are mostly near in memory too."""
    east, north = (lon - lon.min()) * np.cos(np.radians(lat.mean())), lat - lat.min()
    scale = ((1 << HILBERT_BITS) - 1) / max(east.max(), north.max(), 1e-9)
    x, y = (east * scale).astype(np.int64), (north * scale).astype(np.int64)
    return np.argsort(_along_hilbert_curve(x, y), kind="stable")


@kernel(allocates=True)
def _along_hilbert_curve(east: Array, north: Array) -> Array:
    distances = np.empty_like(east)
    for point in range(len(east)):
        x, y, along = east[point], north[point], 0
        for bit in range(HILBERT_BITS - 1, -1, -1):
            right, up = (x >> bit) & 1, (y >> bit) & 1
            along = along << 2 | (3 * right) ^ up
            mirror = -(right & ~up)
            x, y = (x if up else y ^ mirror), (y if up else x ^ mirror)
        distances[point] = along
    return distances
