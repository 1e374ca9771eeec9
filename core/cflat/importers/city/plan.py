"""What the stages of the generator hand each other.

A position is a complex number of metres, so that `abs` is a distance and a product is a rotation.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from cflat.runtime.jit import Array


class RoadClass(IntEnum):
    STREET = 0
    COLLECTOR = 1
    ARTERIAL = 2
    RING = 3
    BRIDGE = 4
    # Between towns
    COUNTRY_ROAD = 5
    TRUNK = 6
    RAMP = 7
    MOTORWAY = 8


@dataclass(frozen=True)
class Segments:
    """Straight pieces of road. A one-way segment leads from its tail to its head."""

    tail: Array
    head: Array
    road_class: Array
    one_way: Array

    def __getitem__(self, which: Array) -> Self:
        return type(self)(*(column[which] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.concatenate(pair) for pair in columns))

    def as_arcs(self) -> Self:
        """Append the way back along each two-way segment."""
        two_way = self[~self.one_way]
        return self + replace(two_way, tail=two_way.head, head=two_way.tail)


def xy(position_m: Array) -> Array:
    return np.column_stack([position_m.real, position_m.imag])


def is_near(position_m: Array, others_m: Array, within_m: float) -> Array:
    distance_m, _ = KDTree(xy(others_m)).query(xy(position_m), distance_upper_bound=within_m)
    return np.isfinite(distance_m)
