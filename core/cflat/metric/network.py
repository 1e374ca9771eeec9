"""One vehicle on a map, and the translation between its numbering and the user's ids and places."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from cflat.errors import InputError, UnknownNodeError
from cflat.graph.adjacency import NO_ARC, NO_NODE, Graph
from cflat.graph.arcs import arcs_between
from cflat.graph.local_time import Clocks, read_clocks
from cflat.graph.period import WEEK_S
from cflat.graph.postings import Postings
from cflat.graph.road_map import Mainland, Nodes, RoadMap
from cflat.graph.spatial import MAINLAND, Finder, Index, Map
from cflat.graph.stopping import node_privacy
from cflat.graph.timed_rules import TimedRules
from cflat.graph.turn_graph import NO_EDGE, TurnGraph, edges_along
from cflat.graph.ways import ArcWays, Ways
from cflat.graph.zones import Zones
from cflat.metric.costs import Metric
from cflat.metric.functions import Functions, least_ratios
from cflat.metric.shifting import on_main_clock
from cflat.runtime.jit import Array, frozen

TEXTS_KEPT = 16_384
# Anything slower would take clocks past the calendar's end, and past where they count seconds.
SLOWEST_KMH = 0.001


class Network:
    def __init__(
        self,
        road_map: RoadMap,
        metric: Metric,
        mainland: Mainland,
        timed_turns: Array,
        arc_stopping: Array,
        zone: ZoneInfo,
        postings: Postings | None = None,
        rules: TimedRules | None = None,
        arc_top_kmh: Array | None = None,
    ) -> None:
        self.road_map, self.metric, self.mainland = road_map, frozen(metric), mainland
        self.graph, self.nodes = road_map.graph, frozen(road_map.nodes)
        self.ways, self.arc_ways = road_map.ways, road_map.arc_ways
        self.turns, self.functions = metric.turns, metric.functions
        self.rules = rules
        self.timed_turns = timed_turns  # rows of an edge, and the rule in whose hours it is barred
        self.arc_stopping = arc_stopping  # see `stopping`
        self.postings = postings  # None unless it was read from OpenStreetMap with them
        self.arc_top_kmh = arc_top_kmh  # the vehicle's own limit, where a profile gave one
        self.zone, self.period_s = zone, metric.functions.period_s  # the main zone
        self.zones = Zones((zone,))
        self.node_zone: Array | None = None  # among `zones`, if there are several
        self.local_functions = self.functions  # each on its road's own clock
        if self.ways:
            self._text = lru_cache(TEXTS_KEPT)(self.ways.text)
        self.node_count, self.arc_count = len(self.nodes.id), len(self.graph.arc_head)
        self.junction_count = len(self.graph.first_out) - 1
        self.vertex_count, self.edge_count = len(self.turns.first_out) - 1, len(metric.edge_turn_s)
        self.has_coordinates = len(self.nodes.lat) > 0
        self.has_lengths = not np.isnan(self.graph.arc_length_m[0])

    def map_arrays(self) -> dict[str, Array]:
        return _named(**self.road_map._asdict())

    def metric_arrays(self) -> dict[str, Array]:
        bundles = _named(turns=self.turns, functions=self.functions, mainland=self.mainland)
        bundles |= _named(metric=self.metric, postings=self.postings, rules=self.rules)
        if self.arc_top_kmh is not None:
            bundles["top_speed.arcs"] = self.arc_top_kmh
        if self.node_zone is not None:
            bundles["zones.node_zone"] = self.node_zone
            bundles["zones.ahead_s"] = np.array(self.zones.seasons, np.int32)
        if not self.zones.keep_one_time:
            bundles |= _named(local=self.local_functions)
            del bundles["local.arc_worst_s"]
        return bundles | {"timed.turns": self.timed_turns, "stopping.arcs": self.arc_stopping}

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Array], period_s: float, zone: ZoneInfo, *other_zones: ZoneInfo
    ) -> Self:
        """Take those of the map and of the metric."""
        bundles: dict[str, dict[str, Any]] = {}
        for key, array in arrays.items():
            bundle, name = key.split(".")
            array.setflags(write=False)
            bundles.setdefault(bundle, {})[name] = array
        kinds = {"graph": Graph, "nodes": Nodes, "ways": Ways, "arc_ways": ArcWays, "index": Index}
        road_map = RoadMap(**{key: kinds[key](**bundles[key]) for key in kinds.keys() & bundles})
        turns = TurnGraph(**bundles["turns"])
        functions = Functions(period_s=float(period_s), **bundles["functions"])
        metric = Metric(road_map.graph, turns, functions, **bundles["metric"])
        postings = Postings(**bundles["postings"]) if "postings" in bundles else None
        rules = TimedRules(**bundles["rules"]) if "rules" in bundles else None
        mainland = Mainland(**bundles["mainland"])
        timed_turns, stopping = arrays["timed.turns"], arrays["stopping.arcs"]
        optional = postings, rules, arrays.get("top_speed.arcs")
        network = cls(road_map, metric, mainland, timed_turns, stopping, zone, *optional)
        if other_zones:
            seasons = tuple(map(tuple, arrays["zones.ahead_s"].tolist()))
            network.zones = Zones((zone, *other_zones), seasons)
            network.node_zone = arrays["zones.node_zone"]
        if other_zones and "local" in bundles:
            local_period_s = float(network.zones.local_period_s(period_s))
            network.local_functions = functions._replace(
                period_s=local_period_s, **bundles["local"]
            )
        return network

    def in_zones(self, zones: Zones, node_zone: Array | None, *, by_link: bool = False) -> Self:
        """Return this network of one zone with each arc on its tail's clock, or on its link's."""
        if node_zone is None:
            return self
        other = copy.copy(self)
        other.zones, other.node_zone = zones, node_zone
        if not zones.keep_one_time:
            arc_zone = node_zone[self.graph.arc_tail]
            if by_link:
                arc_zone = arc_zone[self.graph.first_arc[self.graph.arc_link]]
            other.functions = on_main_clock(self.functions, zones, arc_zone)
            other.metric = self.metric._replace(functions=other.functions)
            other.period_s = other.functions.period_s
            vars(other).pop("least_ratios", None)
        return other

    def with_mainland(self, mainland: Mainland) -> Self:
        """Return this network for stops that snap by another mainland."""
        other = copy.copy(self)
        other.mainland = mainland
        for derived in ("finder", "on_mainland"):
            vars(other).pop(derived, None)
        return other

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

    def arcs_between(self, tail: int, head: int) -> list[int]:
        """Return the arcs from one node to another."""
        return arcs_between(self.graph, *np.array([[tail], [head]], np.int64))[1].tolist()

    def arcs_of(self, tail_ids: ArrayLike, head_ids: ArrayLike) -> Array:
        """Return two rows: the positions of the segments that are roads, and their arcs."""
        tails, heads = (self.find(ids).astype(np.int64) for ids in (tail_ids, head_ids))
        return arcs_between(self.graph, tails, heads)

    def segments(self, arcs: Array | Sequence[int]) -> list[tuple[int, int]]:
        """Return the ids of each arc's tail and head."""
        graph, ids = self.graph, self.nodes.id
        tails, heads = ids[graph.arc_tail.take(arcs)], ids[graph.arc_head.take(arcs)]
        return list(zip(tails.tolist(), heads.tolist(), strict=True))

    def arcs_from(self, node: int) -> list[int]:
        """Return those that the vehicle may drive, like `arcs_to`."""
        graph = self.graph
        if node >= self.junction_count:
            return [arc + 1 for arc in self.arcs_to(node)]
        return self._open(graph.first_arc[graph.first_out[node] : graph.first_out[node + 1]])

    def arcs_to(self, node: int) -> list[int]:
        graph = self.graph
        if node >= self.junction_count:
            entering = graph.inner_arcs[node - self.junction_count]
            return self._open(entering[entering != NO_ARC])
        links = graph.in_link[graph.first_in[node] : graph.first_in[node + 1]]
        return self._open(graph.first_arc[links + 1] - 1)

    def is_open(self, arcs: Array) -> Array:
        """Mark the arcs that the vehicle may drive."""
        return self.turns.link_edge[self.graph.arc_link[arcs]] != NO_EDGE

    def best_s(self, arcs: Array) -> Array:
        """Return the least that arcs take in the whole period."""
        functions = self.functions
        return functions.arc_worst_s[arcs] * self.least_ratios[functions.arc_function[arcs]]

    def at_speed_s(self, arcs: Array, speeds_kmh: Array) -> Array:
        """Return what arcs take at some speeds, as far as the vehicle can reach them."""
        at_1_kmh_s = 3.6 * self.graph.arc_length_m[arcs].astype(float)
        top_kmh = self._top_kmh if self.arc_top_kmh is None else self.arc_top_kmh[arcs]
        least_s = np.fmin(at_1_kmh_s / top_kmh, self.best_s(arcs))
        return np.fmax(at_1_kmh_s / np.maximum(speeds_kmh, SLOWEST_KMH), least_s)

    def edges_along(self, arcs: ArrayLike) -> Array:
        """Return the edge of each arc of a path."""
        return edges_along(self.graph, self.turns, np.array(arcs, np.int64))

    def position(self, node: int) -> tuple[float, float]:
        return self.nodes.lat.item(node), self.nodes.lon.item(node)

    def road_of(self, arc: int) -> tuple[str | None, int | None]:
        """Return what an arc's road is called, and its way's id."""
        if not (self.ways and self.arc_ways):
            return None, None
        ways, way = self.ways, self.arc_ways.way.item(arc)
        name = self._text(ways.name.item(way)) or self._text(ways.ref.item(way))
        return name or None, ways.id.item(way) or None  # a generated way has no id

    def clocks(self, instants_s: Array) -> Clocks:
        return self.zones.clocks(self.period_s, instants_s)

    def arc_clocks_s(self, instant_s: float, arcs: Array) -> Array:
        """Return the clock time at which each arc's function stands at an instant."""
        if self.node_zone is None:
            return self.clocks(np.array([instant_s])).clock_s.repeat(len(arcs))
        readings_s = self.zones.readings_s(self.period_s, instant_s)
        return readings_s[self.node_zone[self.graph.arc_tail[arcs]]]

    def zone_at(self, node: int) -> ZoneInfo:
        return self.zone if self.node_zone is None else self.zones.listed[self.node_zone.item(node)]

    def local(self, instant_s: float, node: int | None = None) -> datetime:
        """Return an instant on a node's clock, or else on the main one."""
        return datetime.fromtimestamp(instant_s, self.zone if node is None else self.zone_at(node))

    def in_local_week_s(self, instants_s: Array, nodes: Array) -> Array:
        """Return how long after Monday 00:00 each instant is, on its node's clock."""
        if self.node_zone is None:
            return read_clocks(self.zone, WEEK_S, instants_s).clock_s
        clocks_s, zone = np.empty(len(nodes)), self.node_zone[nodes]
        for number in np.unique(zone).tolist():
            own = zone == number
            clocks_s[own] = read_clocks(self.zones.listed[number], WEEK_S, instants_s[own]).clock_s
        return clocks_s

    @property
    def index(self) -> Index:
        assert self.road_map.index, "a network without coordinates has none"
        return self.road_map.index

    @cached_property
    def finder(self) -> Finder:
        graph, nodes = self.graph, self.nodes
        own = self.mainland.link_part, self.arc_stopping
        places = Map(graph.arc_tail, graph.arc_head, graph.arc_link, *own, nodes.lat, nodes.lon)
        return Finder(self.index, places)

    @cached_property
    def node_privacy(self) -> Array:
        return node_privacy(self.graph, self.arc_stopping, self.turns.link_edge != NO_EDGE)

    @cached_property
    def has_turn_costs(self) -> bool:
        return bool(self.metric.edge_turn_s.any())

    @cached_property
    def on_mainland(self) -> Array:
        """Mark the nodes that are neither on an island nor in a one-way trap."""
        graph, (has_vertex, link_part) = self.graph, self.mainland
        junctions = np.logical_or.reduceat(has_vertex, self.turns.first_vertex[:-1])
        inner = (link_part[graph.arc_link[graph.inner_arcs]] == MAINLAND) & (graph.inner_arcs >= 0)
        return np.append(junctions, inner.any(axis=1))

    @cached_property
    def least_ratios(self) -> Array:
        return least_ratios(self.functions)

    @cached_property
    def _top_kmh(self) -> float:
        """A map whose profile's limits were not stored has the best speed of its quickest road."""
        if not (self.ways and self.ways.is_openstreetmap):
            return np.inf
        arcs = np.flatnonzero(self.is_open(np.arange(self.arc_count)))
        speeds_kmh = 3.6 * self.graph.arc_length_m[arcs] / np.maximum(self.best_s(arcs), 0.1)
        return float(speeds_kmh.max(initial=SLOWEST_KMH))

    def _open(self, arcs: Array) -> list[int]:
        return arcs[self.is_open(arcs)].tolist()


def _named(**bundles: Any) -> dict[str, Array]:
    return {
        f"{bundle}.{name}": field
        for bundle, fields in bundles.items()
        if fields
        for name, field in fields._asdict().items()
        if isinstance(field, np.ndarray)
    }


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
