"""A leg as it is driven: its nodes, its line on the map, and what each segment takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.stops.snapping import Snap, spot
from cflat.trips.itinerary import Leg
from cflat.trips.path import Path, timed

Point = TypeVar("Point")


@dataclass(frozen=True)
class Annotations:
    """Per segment of the geometry."""

    duration_s: list[float]  # waiting included
    distance_m: list[float] | None
    nodes: list[int]  # one more; an end that lies between two nodes has the outer one


class Line:
    """Segment `n` is what is driven of `arcs[n]`. A leg that goes nowhere has one, and no arc."""

    def __init__(self, leg: Leg, max_wait_s: float) -> None:
        self._leg, self._max_wait_s, self.network = leg, max_wait_s, leg.drive.live.network
        self._driven = _driven(leg.drive.path)
        self.arcs = leg.drive.path.arcs[self._driven]

    def node_ids(self) -> list[int]:
        """Return the nodes that it passes or, if it passes none, the nearest to its start."""
        passed = self._leg.drive.path.passed(self.network.graph)
        return self.network.nodes.id[
            passed if len(passed) else [self._leg.start.stop.node]
        ].tolist()

    @cached_property
    def points(self) -> Array:
        """Rows of latitude and longitude."""
        start, end, drive = self._leg
        return np.column_stack(coordinates(self.network, drive.path, start, end))

    @cached_property
    def elapsed_s(self) -> Array:
        """Per point."""
        drive = self._leg.drive
        timing = timed(drive.engine, drive.path, drive.depart_s + drive.turn_s, self._max_wait_s)
        leave_s = timing.leave_s + drive.turn_s
        return np.concatenate([[0], leave_s[self._driven][:-1], [drive.duration_s]])

    @cached_property
    def along_m(self) -> Array:
        """Per point."""
        drive = self._leg.drive
        ends_m = drive.path.lengths_m(self.network)[self._driven].cumsum()
        return np.concatenate([[0], ends_m[:-1], [drive.distance_m]])

    def annotations(self) -> Annotations:
        network, graph = self.network, self.network.graph
        nodes = np.append(graph.arc_tail[self.arcs[:1]], graph.arc_head[self.arcs])
        return Annotations(
            spans(self.elapsed_s, 3),
            spans(self.along_m, 1) if network.has_lengths else None,
            network.nodes.id[nodes].tolist() or self.node_ids()[:1] * 2,
        )


def coordinates(
    network: Network, path: Path, start: Snap, end: Snap
) -> tuple[list[float], list[float]]:
    """Return the latitudes and the longitudes of a path's points, from one stop to the other."""
    nodes, inner = network.nodes, network.graph.arc_head.take(path.arcs[_driven(path)][:-1])
    (first_lat, first_lon), (last_lat, last_lon) = spot(network, start), spot(network, end)
    return (
        [first_lat, *nodes.lat.take(inner).tolist(), last_lat],
        [first_lon, *nodes.lon.take(inner).tolist(), last_lon],
    )


def _driven(path: Path) -> slice:
    """A stop on a node may leave nothing of the first arc, or of the last."""
    arcs, start_share, end_share = path
    if len(arcs) == 1:
        return slice(int(end_share > start_share))
    return slice(int(start_share >= 1), len(arcs) - (end_share <= 0))


def spans(marks: Array, decimals: int) -> list[float]:
    """Return the rounded differences between marks, which add up to the rounded whole."""
    return np.diff(np.maximum.accumulate(marks).round(decimals)).round(decimals).tolist()


def joined(parts: list[list[Point]]) -> list[Point]:
    """Join the nodes or points of successive legs, with the stop between them once."""
    whole = list(parts[0])
    for part in parts[1:]:
        whole += part[whole[-1:] == part[:1] :]
    return whole
