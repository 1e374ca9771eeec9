"""Two forms of a graph with turn costs, built and searched by the same code.

*Edge-based* is ours: a turn and the link after it are one edge. *Split* gives each turn an edge of
its own, from a vertex where its first link ends to one where its second begins.
"""

import tempfile
import time
from dataclasses import replace
from functools import partial

import numpy as np

import cflat
from cflat.building.build import build
from cflat.building.importing import import_roads
from cflat.building.plan import plan_build
from cflat.errors import InputError
from cflat.graph.adjacency import NO_ARC, owners, ranges
from cflat.graph.roads import Roads
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.network import Network
from cflat.metric.prepare import prepare
from cflat.runtime.jit import Array
from cflat.store.store import Store
from cflat_bench.faults.atlas import unpack_roads
from cflat_bench.trips import MIDNIGHT_S, errors
from cflat_bench.yardstick import timed_s

REPEATS = 5


def compare_forms(
    roads: Roads, landmarks: str, trips: int, seed: int
) -> dict[str, dict[str, float]]:
    network, random = prepare(roads), np.random.default_rng(seed)
    split, stops, split_stops = _split(network)
    if len(stops) == 0:
        raise InputError("the trips run between one-way roads, and the map has none with a bend")
    origins, destinations = random.integers(len(stops), size=(2, trips))
    departures_s = MIDNIGHT_S + random.uniform(0, network.period_s, trips)
    return {
        name: _measure(each, landmarks, ids[origins], ids[destinations], departures_s)
        for name, each, ids in (("edge-based", roads, stops), ("split", split, split_stops))
    }


def _split(network: Network) -> tuple[Roads, Array, Array]:
    """Also return the ids, in either form, of some nodes inside one-way links."""
    graph, turns, vertices = network.graph, network.turns, network.vertex_count
    # A *run* is a link, once for each vertex that it can lead to.
    keys = turns.edge_link.astype(np.int64) * vertices + turns.edge_head
    keys, edge_run = np.unique(keys, return_inverse=True)
    link, run_head = np.divmod(keys, vertices)
    sizes = np.diff(graph.first_arc)[link]
    arcs, first = ranges(graph.first_arc[link], graph.first_arc[link + 1]), np.cumsum(sizes) - sizes
    tail = vertices + np.arange(len(arcs))
    head = tail + 1
    head[first + sizes - 1] = run_head
    is_turn = (
        np.diff(turns.first_in)[owners(turns.first_out)] > 0
    )  # no trip here starts at a junction

    functions = network.functions
    split = replace(
        unpack_roads(network),
        node_id=np.arange(vertices + len(arcs)),
        tail=np.append(tail, owners(turns.first_out)[is_turn]),
        head=np.append(head, tail[first[edge_run[is_turn]]]),
        shape=np.append(functions.arc_function[arcs] + 1, np.zeros(is_turn.sum(), int)),
        scale=np.append(functions.arc_worst_s[arcs], network.metric.edge_turn_s[is_turn]),
    )
    node = np.append(owners(turns.first_vertex), graph.arc_tail[arcs])
    if network.has_coordinates:
        split = replace(split, lat=network.nodes.lat[node], lon=network.nodes.lon[node])

    is_single = np.bincount(link, minlength=len(turns.link_edge)) == 1
    arc, other = graph.inner_arcs.T
    is_stop = (other == NO_ARC) & network.on_mainland[network.junction_count :]
    is_stop &= is_single[graph.arc_link[arc]] & (turns.link_edge[graph.arc_link[arc]] != NO_EDGE)
    place = np.empty(network.arc_count, np.int64)
    place[arcs] = head
    return split, network.nodes.id[graph.arc_head[arc[is_stop]]], place[arc[is_stop]]


def _measure(
    roads: Roads, landmarks: str, origins: Array, destinations: Array, departures_s: Array
) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        import_roads(store, roads, "turns", "UTC")
        began_s = time.process_time()
        manifest = build(store, plan_build(store, landmarks, threads=1))
        build_s = time.process_time() - began_s
        ask = partial(cflat.open(folder).route_many, origins, destinations, departures_s)
        fast_s, exact_s = ask().duration_s, ask(exact=True).duration_s
        fast_us, exact_us = (
            min(timed_s(partial(ask, exact=exact), time.thread_time) for _ in range(REPEATS))
            * (1e6 / len(origins))
            for exact in (False, True)
        )
    return {
        "vertices": manifest.network.vertices,
        "edges": manifest.network.edges,
        "build_s": build_s,
        "summaries_mb": manifest.mapped_bytes / 1e6,
        "fast_us": fast_us,
        "exact_us": exact_us,
        "mean_error_percent": 100 * errors(fast_s, exact_s).mean(),
        "mean_duration_s": exact_s[exact_s < np.inf].mean(),
    }
