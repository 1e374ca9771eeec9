"""A prepared network, and the translation between its numbering and the user's ids and places."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from cflat.errors import InputError, OffMapError, UnknownNodeError
from cflat.jit import Array, frozen
from cflat.network.geometry import ground_m, unit_vectors
from cflat.network.graph import NO_ARC, Curves, Graph
from cflat.network.roads import DAY_S

NO_NODE = -1
FAR_SNAP_M = 500
MAX_SNAP_M = 5_000
FIRST_MONDAY_S = 4 * DAY_S  # Unix time began on a Thursday
OFFSET_STEADY_S = 900  # clocks change on the quarter hour


class Nodes(NamedTuple):
    id: Array
    by_id: Array  # the nodes in order of id
    lat: Array  # empty for a network without coordinates
    lon: Array
    on_mainland: Array  # in a large strongly connected part: not on an island or in a one-way trap


class Snap(NamedTuple):
    node: int
    warnings: tuple[str, ...] = ()


class Network:
    def __init__(self, graph: Graph, nodes: Nodes, zone: ZoneInfo) -> None:
        frozen(graph.curves)
        self.graph = frozen(graph)
        self.nodes = frozen(nodes)
        self.zone = zone
        self.node_count = len(nodes.id)
        self.arc_count = len(graph.arc_head)
        self.junction_count = len(graph.first_out) - 1
        self.has_coordinates = len(nodes.lat) > 0
        self.has_lengths = not np.isnan(graph.arc_length_m[0])

    def to_arrays(self) -> dict[str, Array]:
        bundles = {"graph": self.graph, "curves": self.graph.curves, "nodes": self.nodes}
        return {
            f"{bundle}.{name}": field
            for bundle, fields in bundles.items()
            for name, field in fields._asdict().items()  # type: ignore[attr-defined]
            if isinstance(field, np.ndarray)
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], period_s: float, zone: ZoneInfo) -> Self:
        bundles: dict[str, dict[str, Any]] = {"graph": {}, "curves": {}, "nodes": {}}
        for key, array in arrays.items():
            bundle, name = key.split(".")
            bundles[bundle][name] = array
        curves = Curves(period_s=float(period_s), **bundles["curves"])
        return cls(Graph(curves=curves, **bundles["graph"]), Nodes(**bundles["nodes"]), zone)

    def find(self, ids: ArrayLike) -> Array:
        """Return the nodes that have these ids, with NO_NODE for each that none has."""
        known, by_id = self.nodes.id, self.nodes.by_id
        given = _whole_numbers(ids)
        limits = np.iinfo(known.dtype)
        fits = (given >= limits.min) & (given <= limits.max)
        wanted = np.where(fits, given, 0).astype(known.dtype)
        nodes = by_id[np.searchsorted(known, wanted, sorter=by_id) % len(known)]
        return np.where(fits & (known[nodes] == wanted), nodes, NO_NODE)

    def require(self, ids: ArrayLike) -> Array:
        """Like `find`, but an unknown id is an error."""
        nodes = self.find(ids)
        if (nodes == NO_NODE).any():
            raise unknown_node(_whole_numbers(ids)[nodes == NO_NODE][0])
        return nodes

    def nearest(self, lat: float, lon: float) -> Snap:
        """Find the mainland node nearest to a position."""
        if not self.has_coordinates:
            raise InputError("the network has no coordinates; use node ids, or import with --nodes")
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            raise InputError(f"{lat},{lon} is not a position; give latitude, then longitude")
        node, away_m = self._nearest(lat, lon)
        if away_m > MAX_SNAP_M:
            swapped = abs(lon) <= 90 and self._nearest(lon, lat)[1] <= MAX_SNAP_M
            hint = "latitude and longitude seem swapped" if swapped else "pick a place on the map"
            raise OffMapError(f"{lat},{lon} is {away_m / 1000:,.1f} km from the network; {hint}")
        far = f"{lat},{lon} is {away_m / 1000:.1f} km from the nearest well-connected node"
        return Snap(node, (far,) if away_m > FAR_SNAP_M else ())

    def arcs_between(self, tail: int, head: int) -> list[int]:
        graph = self.graph
        leaving: Iterable[int]
        if tail < self.junction_count:
            leaving = graph.first_arc[graph.first_out[tail] : graph.first_out[tail + 1]].tolist()
        else:
            entering = graph.inner_arcs[tail - self.junction_count].tolist()
            leaving = (arc + 1 for arc in entering if arc != NO_ARC)
        return [arc for arc in leaving if graph.arc_head[arc] == head]

    def clock_s(self, instants_s: Array) -> Array:
        """Return how far into the period the local clock stands at each instant."""
        quarters, quarter_of = np.unique(instants_s // OFFSET_STEADY_S, return_inverse=True)
        offsets = [self.local(quarter * OFFSET_STEADY_S).utcoffset() for quarter in quarters]
        offset_s = np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])
        return (instants_s + offset_s[quarter_of] - FIRST_MONDAY_S) % self.graph.curves.period_s

    def local(self, instant_s: float) -> datetime:
        return datetime.fromtimestamp(instant_s, self.zone)

    def _nearest(self, lat: float, lon: float) -> tuple[int, float]:
        tree, nodes = self.spatial_index
        chord, index = tree.query(unit_vectors(lat, lon))
        return int(nodes[index]), float(ground_m(chord))

    @cached_property
    def spatial_index(self) -> tuple[Any, Array]:
        from scipy.spatial import KDTree  # slow to import, and trips between ids never need it

        nodes = np.flatnonzero(self.nodes.on_mainland)
        points = unit_vectors(self.nodes.lat[nodes], self.nodes.lon[nodes])
        return KDTree(points, balanced_tree=False), nodes


def unknown_node(node_id: int) -> UnknownNodeError:
    return UnknownNodeError(f"node {node_id} is not in the network; use the imported file's ids")


def _whole_numbers(ids: ArrayLike) -> Array:
    with suppress(ValueError):  # a ragged list
        if (given := np.atleast_1d(ids)).dtype.kind in "iu":
            return given
    # numpy makes floats of a list that mixes small and very large integers, which loses digits.
    given = np.atleast_1d(np.array(ids, dtype=object))
    for value in given.flat:
        exact_float = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
        if isinstance(value, bool) or not (exact_float or isinstance(value, int | np.integer)):
            raise InputError(f"{value!r} is not a node id; ids are integers")
    return given
