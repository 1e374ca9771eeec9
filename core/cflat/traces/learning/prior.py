"""A network's own times, by link and by turn, as learning starts from them."""

import numpy as np

from cflat.graph.adjacency import owners, per_link
from cflat.graph.period import WEEK_S
from cflat.graph.turn_graph import NO_EDGE
from cflat.graph.ways import Trait
from cflat.metric.functions import Functions
from cflat.metric.network import Network
from cflat.metric.shifting import points_of
from cflat.runtime.jit import Array
from cflat.traces.learning.sums import HOUR_S, HOURS

LEAST_ARC_S = 1e-3
NO_TURN = -1


class Prior:
    def __init__(self, network: Network) -> None:
        graph, functions = network.graph, network.local_functions
        self.network, self.link_count = network, len(graph.first_arc) - 1
        self.arc_s = np.maximum(network.best_s(np.arange(network.arc_count)), LEAST_ARC_S)
        self.link_s = per_link(graph, self.arc_s)  # at free flow, like the arcs'
        self.arc_share = self.arc_s / self.link_s[graph.arc_link]
        self.link_m = per_link(graph, graph.arc_length_m.astype(np.float64))
        self.is_open = network.turns.link_edge != NO_EDGE
        self.is_ferry = np.zeros(self.link_count, bool)
        if network.ways and network.arc_ways:
            is_ferry = network.ways.traits[network.arc_ways.way] & Trait.FERRY != 0
            self.is_ferry = per_link(graph, is_ferry) > 0

        # A link follows the function of the arc that takes longest.
        longest = np.lexsort((-self.arc_s, graph.arc_link))[graph.first_arc[:-1]]
        used, self.link_curve = np.unique(functions.arc_function[longest], return_inverse=True)
        self.curves = np.array([_hourly(functions, each) for each in used.tolist()], np.float32)

        self.edge_turn = _edge_turns(network, self.link_count)
        self.turn_keys, edges = np.unique(self.edge_turn, return_index=True)
        self._turn_s = network.metric.edge_turn_s[edges].astype(np.float64)

    def at_s(self, links: Array, hours: Array) -> Array:
        return self.link_s[links] * self.curves[self.link_curve[links], hours]

    def turn_s(self, keys: Array) -> Array:
        return look_up(self.turn_keys, self._turn_s, keys, 0.0)


def look_up(keys: Array, values: Array, wanted: Array, otherwise: Array | float) -> Array:
    found = np.searchsorted(keys, wanted)
    is_there = np.append(keys, NO_TURN - 1)[found] == wanted
    return np.where(is_there, np.append(values, 0)[found], otherwise)


def _hourly(functions: Functions, function: int) -> Array:
    """Return its value at each hour of the week, in free-flow times."""
    if function < 0:
        return np.ones(HOURS)
    time_s, ratio = points_of(functions, function)
    ratio = ratio.clip(1e-6)
    return np.interp(np.arange(0, WEEK_S, HOUR_S) % functions.period_s, time_s, ratio / ratio.min())


def _edge_turns(network: Network, links: int) -> Array:
    """Return each edge's key among the turns, or NO_TURN unless one link alone leads to it."""
    turns, vertices = network.turns, network.vertex_count
    low, high = np.full(vertices, links, np.int64), np.full(vertices, -1, np.int64)
    np.minimum.at(low, turns.edge_head, turns.edge_link)
    np.maximum.at(high, turns.edge_head, turns.edge_link)
    tail = owners(turns.first_out)
    keys = np.where((low == high)[tail], low[tail] * links + turns.edge_link, NO_TURN)
    keys[turns.link_edge[turns.link_edge != NO_EDGE]] = NO_TURN  # a trip starts without a turn
    return keys
