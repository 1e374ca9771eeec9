"""The country's roads so far. Positions are complex metres from its middle."""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import ranges
from cflat.importers.city.plan import RoadClass, Segments
from cflat.runtime.jit import Array


class Spots(NamedTuple):
    """Nodes at which later roads can join."""

    node: Array
    position_m: Array

    def at(self, which: Array) -> "Spots":
        return Spots(self.node[which], self.position_m[which])


def joined(parts: list[Spots]) -> Spots:
    return Spots(*(np.concatenate(column, axis=None) for column in zip(*parts, strict=True)))


class Draft:
    """Each list has an array for every stage."""

    def __init__(self) -> None:
        self.position_m: list[Array] = []
        self.arcs: list[Segments] = []
        self.way: list[Array] = []  # per arc
        self.way_class: list[Array] = []
        self.node_count = self._way_count = 0

    def add_nodes(self, position_m: Array) -> Spots:
        self.position_m.append(position_m)
        first, self.node_count = self.node_count, self.node_count + len(position_m)
        return Spots(np.arange(first, self.node_count, dtype=np.int32), position_m)

    def add_arcs(self, arcs: Segments, way: Array, way_class: Array) -> None:
        """Take ways that are numbered from 0."""
        self.arcs.append(arcs)
        self.way.append((way + self._way_count).astype(np.int32))
        self.way_class.append(way_class)
        self._way_count += len(way_class)

    def add_two_way(self, tail: Array, head: Array, way: Array, way_class: Array) -> None:
        links = Segments(tail, head, way_class[way], np.zeros(len(tail), bool))
        self.add_arcs(links.as_arcs(), np.tile(way, 2), way_class)

    def add_curves(
        self,
        rng: np.random.Generator,
        starts: Spots,
        ends: Spots,
        road_class: RoadClass | Array,
        step_m: float,
    ) -> tuple[Spots, Array]:
        """Join pairs by winding roads. Return the nodes along them, and each one's place on it."""
        chord_m = ends.position_m - starts.position_m
        inner = np.maximum(abs(chord_m) // step_m, 1).astype(int)
        curve, place = spread(inner)
        share = (place + 1) / (inner[curve] + 1)
        bow, bend = rng.normal(0, [[0.04], [0.025]], (2, len(inner)))[:, curve]
        sway = bow * np.sin(np.pi * share) + bend * np.sin(2 * np.pi * share)
        along = self.add_nodes(starts.position_m[curve] + chord_m[curve] * (share + 1j * sway))
        before = np.where(place == 0, starts.node[curve], along.node - 1)
        self.add_two_way(
            np.concatenate([before, along.node[np.cumsum(inner) - 1]]),
            np.concatenate([along.node, ends.node]),
            np.concatenate([curve, np.arange(len(inner))]),
            np.broadcast_to(road_class, inner.shape).astype(np.uint8),
        )
        return along, place


def spread(counts: Array) -> tuple[Array, Array]:
    """For groups of these sizes, return each member's group and its place in it."""
    return np.repeat(np.arange(len(counts)), counts), ranges(np.zeros_like(counts), counts)
