"""Which vertices matter: those that many routes run through, or those on main roads."""

import numpy as np

from cflat.graph.adjacency import owners, per_link
from cflat.graph.betweenness import count_routes
from cflat.graph.turn_graph import TurnGraph
from cflat.metric.network import Network
from cflat.runtime.jit import Array

BETWEENNESS_TREES = 64
# OpenStreetMap's counterparts of the paper's road categories up to 3. Their ramps count too.
MAIN_ROADS = ("motorway", "trunk", "primary", "secondary")
IMPORTANT_SHARE = 0.1  # of the vertices, where roads have no classes


def betweenness(network: Network, shuffled: Array) -> Array:
    """Count the free-flow routes through each vertex, in the trees of the first few given."""
    return count_routes(network.turns, network.metric.edge_best_s, shuffled[:BETWEENNESS_TREES])


def is_important(network: Network, shuffled: Array) -> Array:
    """Tell for each vertex whether it is among those given, and on a main road.

    Only a map has road classes. Elsewhere the fastest roads stand in or, without lengths, the
    vertices of the highest betweenness.
    """
    graph, turns, ways = network.graph, network.turns, network.ways
    if ways and network.arc_ways:
        classes = np.unique(ways.road_class).tolist()
        main = [each for each in classes if ways.text(each).removesuffix("_edge") in MAIN_ROADS]
        is_main = np.isin(ways.road_class, main)[network.arc_ways.way]
        score, least = _best_of_edges(turns, per_link(graph, is_main)[turns.edge_link]), 1.0
    else:
        if network.has_lengths:
            length_m = per_link(graph, graph.arc_length_m)[turns.edge_link]
            score = _best_of_edges(turns, length_m / np.maximum(network.metric.edge_best_s, 1e-3))
        else:
            score = betweenness(network, shuffled)
        least = np.quantile(score[shuffled], 1 - IMPORTANT_SHARE, method="higher")
    important = np.zeros(network.vertex_count, bool)
    important[shuffled] = score[shuffled] >= least
    return important


def _best_of_edges(turns: TurnGraph, edge_score: Array) -> Array:
    """Give each vertex the highest score of the edges that enter or leave it."""
    score = np.zeros(len(turns.first_out) - 1)
    for end in (owners(turns.first_out), turns.edge_head):
        np.maximum.at(score, end, edge_score.astype(float))
    return score
