"""Giving some arcs new travel times, with each distinct shape stored once."""

import hashlib
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from cflat.graph.roads import Roads
from cflat.runtime.jit import Array


class Shapes(NamedTuple):
    """As in `Roads`."""

    first_point: Array
    point_s: Array
    travel_s: Array
    period_s: int

    @classmethod
    def of(cls, roads: Roads) -> Self:
        return cls(roads.first_point, roads.point_s, roads.travel_s, roads.period_s)

    def take(self, chosen: Array, period_s: int) -> "Shapes":
        """Return some of the shapes, repeated until they fill a period."""
        own_counts = np.diff(self.first_point)[chosen]
        counts = np.where(own_counts > 1, own_counts * (period_s // self.period_s), 1)
        first_point = np.concatenate([[0], np.cumsum(counts)])
        position = np.arange(first_point[-1]) - np.repeat(first_point[:-1], counts)
        repeat, points = np.divmod(position, np.repeat(own_counts, counts))
        points += np.repeat(self.first_point[chosen], counts)
        point_s = self.point_s[points] + repeat * self.period_s
        return Shapes(first_point, point_s, self.travel_s[points], period_s)

    def digest(self, shape: int) -> tuple[int, bytes]:
        points = slice(*self.first_point[shape : shape + 2])
        content = self.point_s[points].tobytes() + self.travel_s[points].tobytes()
        return self.period_s, hashlib.sha256(content).digest()


def shape_and_scale(roads: Roads) -> tuple[Array, Array]:
    """Return both per arc, also for roads that leave them out."""
    arcs = len(roads.tail)
    return (
        np.arange(arcs) if roads.shape is None else roads.shape,
        np.ones(arcs) if roads.scale is None else roads.scale,
    )


def free_flow_s(roads: Roads) -> Array:
    shape, scale = shape_and_scale(roads)
    return np.minimum.reduceat(roads.travel_s, roads.first_point[:-1])[shape] * scale


class Retiming:
    """Collects new travel times a batch of arcs at a time. The last ones for an arc count."""

    def __init__(self, roads: Roads) -> None:
        shape, scale = shape_and_scale(roads)
        self._roads = roads
        self._shape, self._scale = shape.astype(np.int64), scale.astype(np.float64)
        self._parts = [Shapes.of(roads)]  # shapes are numbered through all parts
        self._own_count = len(roads.first_point) - 1
        self._numbers: dict[tuple[int, bytes], int] = {}
        self.new_points = 0

    def assign(self, arcs: Array, shapes: Shapes, shape: Array, scale: Array) -> None:
        """Give each arc one of the shapes, at a scale."""
        first_new = self._own_count + len(self._numbers)
        numbers = np.array(
            [
                self._numbers.setdefault(shapes.digest(each), self._own_count + len(self._numbers))
                for each in range(len(shapes.first_point) - 1)
            ],
            dtype=np.int64,
        )
        distinct, models = np.unique(numbers, return_index=True)
        self._parts.append(shapes.take(models[distinct >= first_new], shapes.period_s))
        self.new_points += len(self._parts[-1].point_s)
        self._shape[arcs], self._scale[arcs] = numbers[shape], scale

    def finish(self) -> Roads:
        """Return the roads, without unused shapes, and with a week's period if one needs it."""
        is_used = np.bincount(self._shape) > 0
        used, shape = np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[self._shape]
        period_s = max(part.period_s for part in self._parts)
        first = 0
        for index, part in enumerate(self._parts):
            end = first + len(part.first_point) - 1
            chosen = used[np.searchsorted(used, first) : np.searchsorted(used, end)] - first
            self._parts[index], first = part.take(chosen, period_s), end
        counts = np.concatenate([np.diff(part.first_point) for part in self._parts])
        return replace(
            self._roads,
            first_point=np.concatenate([[0], np.cumsum(counts)]),
            point_s=np.concatenate([part.point_s for part in self._parts]),
            travel_s=np.concatenate([part.travel_s for part in self._parts]),
            period_s=period_s,
            shape=shape,
            scale=self._scale,
        )
