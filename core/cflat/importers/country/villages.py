"""Villages: each is the middle of one street grid, turned and jittered, around a crossroads."""

from typing import NamedTuple

import numpy as np

from cflat.importers.city.plan import RoadClass
from cflat.importers.country.cities import ASPECT, Town, is_inside
from cflat.importers.country.draft import Draft, Spots, spread
from cflat.runtime.jit import Array

SPACING_M = 4_000.0
BLOCK_M = 90.0
MEAN_NODES, FEWEST_NODES, MOST_NODES = 100, 13, 500
GRID_REACH = 13  # in blocks, which holds the most nodes
ARMS = np.array([1, 1j, -1, -1j])


class Villages(NamedTuple):
    centre_m: Array
    size: Array
    ends: Spots  # per village, those of its crossroads' four arms


def lay_villages(
    rng: np.random.Generator, draft: Draft, towns: list[Town], half_width_m: float
) -> Villages:
    centre_m = _sites_m(rng, towns, half_width_m)
    drawn = rng.lognormal(np.log(MEAN_NODES) - 0.3, 0.8, len(centre_m))
    size = drawn.clip(FEWEST_NODES, MOST_NODES).astype(int)
    grid = _Grid()
    village, corner = spread(size)
    first = np.cumsum(size) - size
    block_m = BLOCK_M * np.exp(2j * np.pi * rng.random(len(size)))
    jitter = rng.uniform(-0.2, 0.2, (len(village), 2)) @ [1, 1j]
    spots = draft.add_nodes(centre_m[village] + block_m[village] * (grid.at[corner] + jitter))

    # A corner has up to two streets towards the crossroads. It keeps one, and the other by chance.
    may_lack = rng.integers(2, size=len(village))
    is_bare = (rng.random(len(village)) < 0.6) & (grid.inner[corner] != corner[:, None]).all(axis=1)
    for axis, across in enumerate((grid.at.imag, grid.at.real)):
        inner = grid.inner[corner, axis]
        kept = np.flatnonzero((inner != corner) & ~(is_bare & (may_lack == axis)))
        line = across[corner[kept]].astype(int)
        keys, way = np.unique(4 * GRID_REACH * village[kept] + line, return_inverse=True)
        classes = np.where(keys % (4 * GRID_REACH), RoadClass.STREET, RoadClass.COLLECTOR)
        heads = spots.node[first[village[kept]] + inner[kept]]
        draft.add_two_way(spots.node[kept], heads, way, classes.astype(np.uint8))
    return Villages(centre_m, size, spots.at(first[:, None] + grid.arm_ends[size]))


class _Grid:
    """Corners in rising distance from the middle, so that a village is the first so many."""

    def __init__(self) -> None:
        x, y = np.mgrid[-GRID_REACH : GRID_REACH + 1, -GRID_REACH : GRID_REACH + 1].reshape(2, -1)
        order = np.argsort(np.hypot(x, y), kind="stable")
        x, y, corners = x[order], y[order], np.arange(len(order))
        self.at = x + 1j * y
        number = np.empty((2 * GRID_REACH + 1,) * 2, int)
        number[x, y] = corners
        # Per corner, the next towards the middle along either axis, or itself
        self.inner = np.column_stack([number[x - np.sign(x), y], number[x, y - np.sign(y)]])
        # Per size of village, the last corner on each arm
        turned = self.at[:, None] / ARMS
        on_arm = np.where((turned.imag == 0) & (turned.real > 0), corners[:, None], 0)
        self.arm_ends = np.roll(np.maximum.accumulate(on_arm), 1, axis=0)


def _sites_m(rng: np.random.Generator, towns: list[Town], half_width_m: float) -> Array:
    reach = int(ASPECT * half_width_m / SPACING_M) + 1
    x, y = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    sites_m = SPACING_M * (x + y % 2 / 2 + 1j * y + rng.uniform(-0.2, 0.2, (len(x), 2)) @ [1, 1j])
    sites_m = sites_m[is_inside(sites_m, half_width_m)]
    for town in towns:
        sites_m = sites_m[abs(sites_m - town.centre_m) > town.reach_m + SPACING_M / 3]
    return sites_m
