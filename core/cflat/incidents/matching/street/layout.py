"""One street as a small graph, whose gaps are bridged.

A street breaks off at squares and roundabouts, and its carriageways may never touch. So a *bridge*
joins neighbouring nodes of different pieces or of one-way roads. It counts as longer than it is, so
that a path takes it only where it must.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import Delaunay

from cflat.incidents.matching.nearby import Plane, as_pairs
from cflat.metric.network import Network
from cflat.runtime.jit import Array

BRIDGE_FACTOR = 3.0
# The longest bridge between namesakes in neighbouring towns, and within one street or numbered road
BETWEEN_STREETS_M, WITHIN_STREET_M = 400.0, 2500.0


class Layout:
    """Nodes are numbered within the street. `tail`, `head` and the like are per arc."""

    def __init__(self, network: Network, plane: Plane, streets: Sequence[Array]) -> None:
        self.network, self.plane = network, plane
        self.arcs, first = np.unique(np.concatenate(streets), return_index=True)
        ends = np.stack([network.graph.arc_tail[self.arcs], network.graph.arc_head[self.arcs]])
        self.nodes, own = np.unique(ends, return_inverse=True)
        self.tail, self.head = own.reshape(ends.shape)
        self.place = plane.project(network.nodes.lat[self.nodes], network.nodes.lon[self.nodes])
        self.length_m = abs(self.place[self.head] - self.place[self.tail])
        self.is_one_way = ~np.isin(self.head << 32 | self.tail, self.tail << 32 | self.head)
        self._street = np.zeros(len(self.nodes), int)
        street = np.repeat(np.arange(len(streets)), [len(each) for each in streets])[first]
        self._street[self.tail] = self._street[self.head] = street

    @cached_property
    def segments(self) -> Array:
        """Each arc's, as shapely has them."""
        ends = np.column_stack([self.place[self.tail], self.place[self.head]])
        return shapely.linestrings(as_pairs(ends))

    @cached_property
    def bridged(self) -> csr_array:
        piece = connected_components(self.graph(), directed=False)[1]
        # Far corners keep a straight street from being degenerate.
        corners = self.place.mean() + (np.ptp(abs(self.place)) + 1e5) * np.array(
            [4j, -4 - 4j, 4 - 4j]
        )
        triangles = Delaunay(as_pairs(np.append(self.place, corners))).simplices
        sides = np.stack([triangles, np.roll(triangles, 1, axis=1)]).reshape(2, -1)
        one, other = np.unique(np.sort(sides[:, sides.max(axis=0) < len(piece)], axis=0), axis=1)
        is_one_way = np.zeros(len(piece), bool)
        is_one_way[self.tail[self.is_one_way]] = is_one_way[self.head[self.is_one_way]] = True
        apart_m = abs(self.place[one] - self.place[other])
        is_within = self._street[one] == self._street[other]
        is_bridge = (piece[one] != piece[other]) | (is_one_way[one] & is_one_way[other])
        is_bridge &= apart_m <= np.where(is_within, WITHIN_STREET_M, BETWEEN_STREETS_M)
        return self._graph(
            np.append(self.tail, one[is_bridge]),
            np.append(self.head, other[is_bridge]),
            np.append(self.length_m, BRIDGE_FACTOR * apart_m[is_bridge]),
        )

    def graph(self, chosen: Array | slice = slice(None)) -> csr_array:
        """Return some of the street's own arcs."""
        return self._graph(self.tail[chosen], self.head[chosen], self.length_m[chosen])

    def distances_m(self, sources: Array) -> Array:
        return dijkstra(self.bridged, False, sources, min_only=True)

    def path(
        self, starts: Array, ends: Array, graph: csr_array | None = None, *, directed: bool = False
    ) -> Array:
        """Return the nodes of the shortest path between two groups, or none."""
        graph = self.bridged if graph is None else graph
        far_m, previous, _ = dijkstra(graph, directed, starts, True, min_only=True)
        nodes = [ends[far_m[ends].argmin()]]
        while previous[nodes[-1]] >= 0:
            nodes.append(previous[nodes[-1]])
        return np.array(nodes[::-1] if len(nodes) > 1 else [], int)

    def whole_course(self, node: int) -> Array:
        """Return the path from end to end of the street that a node is on."""
        ends = [node]
        for _ in range(2):
            ends.append(
                int(np.nan_to_num(self.distances_m(np.array(ends[-1:])), posinf=0).argmax())
            )
        return self.path(np.array(ends[1:2]), np.array(ends[2:]))

    def along_m(self, path: Array) -> Array:
        return np.append(0, np.cumsum(abs(np.diff(self.place[path]))))

    def line(self, path: Array) -> shapely.LineString:
        return shapely.linestrings(as_pairs(self.place[path]))

    def arcs_along(self, path: Array) -> Array:
        """Mark the arcs that lead from a node of a path to the next."""
        return np.isin(self.tail << 32 | self.head, path[:-1] << 32 | path[1:])

    def _graph(self, tail: Array, head: Array, length_m: Array) -> csr_array:
        """Of parallel edges, the first stands for all. scipy would add them up, and drop a 0."""
        first = np.unique(tail.astype(np.int64) << 32 | head, return_index=True)[1]
        ends = tail[first].astype(np.int32), head[first].astype(np.int32)
        return csr_array((length_m[first] + 1e-3, ends), shape=(len(self.nodes),) * 2)
