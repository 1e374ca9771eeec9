"""Near neighbours, also among those of one name."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cflat.graph.geometry import EARTH_RADIUS_M, unit_vectors
from cflat.runtime.jit import Array

_GROUPS_APART_M = 1e5


def points_m(lat: ArrayLike, lon: ArrayLike) -> Array:
    return (EARTH_RADIUS_M * unit_vectors(lat, lon)).reshape(-1, 3)


def nearest_in_group(
    points: Array, groups: Array, asked: Array, asked_groups: Array, within_m: float
) -> Array:
    """Return for each asked point the nearest of its own group, or -1."""
    tree = KDTree(_by_group(points, groups))
    _, found = tree.query(_by_group(asked, asked_groups), distance_upper_bound=within_m)
    return np.where(found < len(points), found, -1)


def close_pairs(points: Array, groups: Array, within_m: float) -> Array:
    tree = KDTree(_by_group(points, groups), leafsize=32, balanced_tree=False)
    return tree.query_pairs(within_m, output_type="ndarray")


def components(count: int, pairs: Array) -> Array:
    graph = coo_array((np.ones(len(pairs), bool), pairs.T), (count, count))
    return connected_components(graph, directed=False)[1]


def _by_group(points: Array, groups: Array) -> Array:
    """A fourth coordinate keeps the groups apart."""
    return np.column_stack([points, groups * _GROUPS_APART_M])
