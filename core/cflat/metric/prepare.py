"""From roads to networks: contract the chains, renumber for locality, and make each metric."""

from collections.abc import Collection, Mapping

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
from cflat.graph.ways import ArcWays, Trait, Ways
from cflat.metric.costs import Metric
from cflat.metric.fitting import fit_functions
from cflat.metric.functions import least_ratios
from cflat.metric.network import Network
from cflat.runtime.jit import Array


def prepare(roads: Roads, timezone: str = "UTC") -> Network:
    return prepare_vehicles({"": roads}, timezone)[""]


def prepare_vehicles(vehicles: Mapping[str, Roads], timezone: str = "UTC") -> dict[str, Network]:
    """Their roads must have the same nodes and arcs, and their networks share one map."""
    zone, default = zone_named(timezone), next(iter(vehicles.values()))
    if len(default.head) == 0:
        raise InputError("the network has no arcs")
    chains = _chains(default, vehicles.values())
    functions = {name: fit_functions(roads, chains.arcs) for name, roads in vehicles.items()}
    road_map = _road_map(default, chains, next(iter(functions.values())).arc_worst_s)

    networks, graph = {}, road_map.graph
    for name, roads in vehicles.items():
        own = functions[name]
        link_best_s = per_link(graph, own.arc_worst_s * least_ratios(own)[own.arc_function])
        turns, turn_s, timed_turns, privacy = split_junctions(roads, chains, graph, link_best_s)
        metric = Metric(graph, turns, own, turn_s, link_best_s[turns.edge_link] + turn_s)
        stopping = arc_stopping(graph, road_map.ways, road_map.arc_ways, privacy)
        mainland = find_mainland(graph, turns, minor_arcs(road_map, stopping))
        postings = _postings(roads, chains.arcs)
        rules = roads.rules.renumbered(chains.number, chains.arcs) if roads.rules else None
        top_kmh = None if roads.top_speed_kmh is None else roads.top_speed_kmh[chains.arcs]
        networks[name] = Network(
            road_map, metric, mainland, timed_turns, stopping, zone, postings, rules, top_kmh
        )
    return networks


def _chains(default: Roads, vehicles: Collection[Roads]) -> Chains:
    """A link ends wherever anything changes for any vehicle."""
    kept, kind = [np.empty(0, np.int64)], np.zeros(len(default.tail), np.int64)
    for roads in vehicles:
        kept.append(np.array(turning_nodes(roads.restrictions), np.int64))
        if roads.turn_costs is not None:
            kept.append(roads.turn_costs.nodes)
        if roads.private_gates is not None:
            kept.append(roads.private_gates)
        for flags in (roads.is_open, roads.is_local, roads.is_private):
            if flags is not None:
                kind = np.unique(2 * kind + flags, return_inverse=True)[1]
        if roads.size_limits is not None:  # so that a larger vehicle is kept off whole links
            limited = np.flatnonzero(np.isfinite(roads.size_limits).any(axis=1))
            alike = np.column_stack([kind[limited], roads.size_limits[limited]])
            kind[limited] = kind.max() + 1 + np.unique(alike, axis=0, return_inverse=True)[1]
    return contract(default.tail, default.head, _near_together(default), np.concatenate(kept), kind)


def _postings(roads: Roads, arcs: Array) -> Postings | None:
    if roads.is_toll is None or roads.size_limits is None:
        return None
    limited = np.flatnonzero(np.isfinite(roads.size_limits[arcs]).any(axis=1)).astype(np.int32)
    toll_arcs = np.flatnonzero(roads.is_toll[arcs]).astype(np.int32)
    return Postings(toll_arcs, limited, roads.size_limits[arcs[limited]])


def _near_together(roads: Roads) -> Array:
    if roads.lat is not None and roads.lon is not None:
        return hilbert_order(roads.lat, roads.lon)
    count = len(roads.node_id)
    return reverse_cuthill_mckee(
        csr_array((np.ones(len(roads.tail)), (roads.tail, roads.head)), (count, count))
    )


def _road_map(roads: Roads, chains: Chains, worst_s: Array) -> RoadMap:
    order, arcs = chains.nodes, chains.arcs
    length_m, node_id = roads.lengths_m()[arcs], roads.node_id[order]
    graph = graph_of(chains.junction_count, len(order), chains.tail, chains.head, length_m)
    lat, lon = (np.empty(0) if each is None else each[order] for each in (roads.lat, roads.lon))
    arc_ways = road = None
    if roads.ways and roads.way is not None and roads.is_forward is not None:
        arc_ways = ArcWays(roads.way[arcs].astype(np.int32), roads.is_forward[arcs])
        road = _roads_to_stop_on(roads.ways, arc_ways.way)
    index = build_index(graph, lat, lon, worst_s, road) if len(lat) else None
    nodes = Nodes(node_id, np.argsort(node_id, kind="stable"), lat, lon)
    return RoadMap(graph, nodes, roads.ways, arc_ways, index)


def _roads_to_stop_on(ways: Ways, way: Array) -> Array:
    """No trip starts on a ferry, unless there is nothing else."""
    is_ferry = ways.traits[way] & Trait.FERRY != 0
    return way if is_ferry.all() else np.where(is_ferry, NO_ROAD, way)
