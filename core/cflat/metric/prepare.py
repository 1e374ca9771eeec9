"""From roads to networks: contract the chains, renumber for locality, and make each metric."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cflat.errors import InputError
from cflat.graph.adjacency import graph_of, per_link
from cflat.graph.chains import Chains, contract
from cflat.graph.clock import zone_named
from cflat.graph.geometry import hilbert_order
from cflat.graph.mainland import find_mainland, minor_arcs
from cflat.graph.postings import Postings
from cflat.graph.road_map import Nodes, RoadMap
from cflat.graph.roads import Roads
from cflat.graph.spatial import NO_ROAD, build_index
from cflat.graph.splitting.assemble import split_junctions
from cflat.graph.splitting.turns import turning_nodes
from cflat.graph.stopping import arc_stopping
from cflat.graph.timed_rules import TimedRules
from cflat.graph.ways import ArcWays, Trait, Ways
from cflat.metric.costs import Metric
from cflat.metric.fitting import fit_functions
from cflat.metric.functions import Functions, least_ratios
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.runtime.steps import Begin, Step, unwatched

# Arcs, edges and shortcuts are numbered in 32 bits. Roads have two or three shortcuts to an edge.
MOST_ARCS, MOST_EDGES = 1 << 30, 300_000_000


class _Vehicle(NamedTuple):
    """Its roads as far as its turn graph needs them, and the rest in the network's numbering."""

    roads: Roads
    functions: Functions
    postings: Postings | None
    rules: TimedRules | None
    top_kmh: Array | None


def prepare(roads: Roads, timezone: str = "UTC") -> Network:
    return prepare_vehicles({"": roads}, timezone)[""]


def prepare_vehicles(vehicles: Mapping[str, Roads], timezone: str = "UTC") -> dict[str, Network]:
    """Their roads must have the same nodes and arcs, and their networks share one map."""
    return dict(each_network(dict(vehicles), timezone))


def each_network(
    vehicles: dict[str, Roads], timezone: str, begin: Begin = unwatched
) -> Iterator[tuple[str, Network]]:
    """Yield them one by one. `vehicles` is emptied, so that what is done with can be freed."""
    begin(Step.MAP)
    zone, default = zone_named(timezone), next(iter(vehicles.values()))
    if len(default.head) == 0:
        raise InputError("the network has no arcs")
    _hold_to_limit(len(default.head), MOST_ARCS, "arcs")
    chains = _chains(default, vehicles.values())
    road_map = _road_map(default, chains)
    chains = chains._replace(tail=road_map.graph.arc_tail, head=road_map.graph.arc_head)
    del default
    waiting = {name: _renumbered(vehicles.pop(name), chains) for name in list(vehicles)}
    road_map = _indexed(road_map, next(iter(waiting.values())).functions.arc_worst_s)
    for name in list(waiting):
        begin(Step.TURNS)
        made = [_network(waiting.pop(name), chains, road_map, zone)]
        if not waiting:
            del chains
        yield name, made.pop()  # which the caller alone then holds


def _hold_to_limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"the network has {count:,} {what}, and the limit is {most:,}; "
            "cut the map into regions, and give each its own store"
        )


def _renumbered(roads: Roads, chains: Chains) -> _Vehicle:
    return _Vehicle(
        replace(
            roads, lat=None, lon=None, length_m=None, shape=None, scale=None, top_speed_kmh=None
        ),
        fit_functions(roads, chains.arcs),
        _postings(roads, chains.arcs),
        roads.rules.renumbered(chains.number, chains.arcs) if roads.rules else None,
        None if roads.top_speed_kmh is None else roads.top_speed_kmh[chains.arcs],
    )


def _network(vehicle: _Vehicle, chains: Chains, road_map: RoadMap, zone: ZoneInfo) -> Network:
    graph, own = road_map.graph, vehicle.functions
    link_best_s = per_link(graph, own.arc_worst_s * least_ratios(own)[own.arc_function])
    turns, turn_s, timed_turns, privacy = split_junctions(vehicle.roads, chains, graph, link_best_s)
    _hold_to_limit(len(turn_s), MOST_EDGES, "edges in its turn graph")
    stopping = arc_stopping(graph, road_map.ways, road_map.arc_ways, privacy)
    mainland = find_mainland(graph, turns, minor_arcs(road_map, stopping))
    metric = Metric(graph, turns, own, turn_s, link_best_s[turns.edge_link] + turn_s)
    posted = vehicle.postings, vehicle.rules, vehicle.top_kmh
    return Network(road_map, metric, mainland, timed_turns, stopping, zone, *posted)


def _chains(default: Roads, vehicles: Collection[Roads]) -> Chains:
    """A link ends wherever anything changes for any vehicle."""
    kept, kind = [np.empty(0, np.int64)], np.zeros(len(default.tail), np.int32)
    for roads in vehicles:
        kept.append(np.array(turning_nodes(roads.restrictions), np.int64))
        if roads.turn_costs is not None:
            kept.append(roads.turn_costs.nodes)
        if roads.private_gates is not None:
            kept.append(roads.private_gates)
        for flags in (roads.is_open, roads.is_local, roads.is_private):
            if flags is not None:
                kind = 2 * kind + flags
                kind = (np.cumsum(np.bincount(kind) > 0, dtype=np.int32) - 1)[kind]
        if roads.postings:  # so that a larger vehicle is kept off whole links
            _, limited, limits = roads.postings
            alike = np.column_stack([kind[limited], limits])
            kind[limited] = kind.max() + 1 + np.unique(alike, axis=0, return_inverse=True)[1]
    return contract(default.tail, default.head, _near_together(default), np.concatenate(kept), kind)


def _postings(roads: Roads, arcs: Array) -> Postings | None:
    if roads.postings is None:
        return None
    number = np.empty(len(arcs), np.int32)
    number[arcs] = np.arange(len(arcs), dtype=np.int32)
    toll_arcs, limited, limits = roads.postings
    order = np.argsort(number[limited])
    return Postings(np.sort(number[toll_arcs]), number[limited[order]], limits[order])


def _near_together(roads: Roads) -> Array:
    if roads.lat is not None and roads.lon is not None:
        return hilbert_order(roads.lat, roads.lon)
    count = len(roads.node_id)
    return reverse_cuthill_mckee(
        csr_array((np.ones(len(roads.tail)), (roads.tail, roads.head)), (count, count))
    )


def _road_map(roads: Roads, chains: Chains) -> RoadMap:
    order, arcs = chains.nodes, chains.arcs
    length_m, node_id = roads.lengths_m()[arcs].astype(np.float32), roads.node_id[order]
    graph = graph_of(chains.junction_count, len(order), chains.tail, chains.head, length_m)
    lat, lon = (np.empty(0) if each is None else each[order] for each in (roads.lat, roads.lon))
    arc_ways = None
    if roads.ways and roads.way is not None and roads.is_forward is not None:
        arc_ways = ArcWays(roads.way[arcs].astype(np.int32), roads.is_forward[arcs])
    nodes = Nodes(node_id, np.argsort(node_id, kind="stable"), lat, lon)
    return RoadMap(graph, nodes, roads.ways, arc_ways)


def _indexed(road_map: RoadMap, worst_s: Array) -> RoadMap:
    graph, nodes, ways, arc_ways, _ = road_map
    if len(nodes.lat) == 0:
        return road_map
    road = _roads_to_stop_on(ways, arc_ways.way) if ways and arc_ways else None
    return road_map._replace(index=build_index(graph, nodes.lat, nodes.lon, worst_s, road))


def _roads_to_stop_on(ways: Ways, way: Array) -> Array:
    """No trip starts on a ferry, unless there is nothing else."""
    is_ferry = ways.traits[way] & Trait.FERRY != 0
    return way if is_ferry.all() else np.where(is_ferry, NO_ROAD, way)
