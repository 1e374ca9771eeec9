"""One vehicle's metric: what its arcs and turns typically take on a graph."""

from typing import NamedTuple

from cflat.graph.adjacency import Graph, per_link
from cflat.graph.turn_graph import TurnGraph
from cflat.metric.functions import CONSTANT, Functions
from cflat.runtime.jit import Array


class Metric(NamedTuple):
    graph: Graph
    turns: TurnGraph
    functions: Functions
    # Per edge
    edge_turn_s: Array  # it is added to the time of the link's first arc
    edge_best_s: Array  # the free-flow time: a lower bound, and exact unless the link varies


def varying_links(metric: Metric) -> Array:
    return per_link(metric.graph, metric.functions.arc_function != CONSTANT) > 0


def per_edge_s(metric: Metric, arcs_s: Array) -> Array:
    """Return what the edges take, given what the arcs do."""
    return per_link(metric.graph, arcs_s)[metric.turns.edge_link] + metric.edge_turn_s
