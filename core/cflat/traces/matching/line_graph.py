"""A vehicle's turn graph, as the matcher searches it.

An *approach* is a link and the vertex that it leads to, so it knows all that a driver may do next.
Most links have one. A *turn* leads from one approach to the next. Unlike an edge, it knows the link
before it, and so its own angle.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cflat.graph.adjacency import offsets, per_link, ranges
from cflat.graph.spatial import DEGREE_M, Index
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.network import Network
from cflat.runtime.jit import Array, frozen

NO_APPROACH = -1
FAST_QUANTILE = 0.9  # of the links' speeds; a link that is slower than that is less likely

APPROACH = np.dtype(
    [
        ("lat", "f8"),  # of its end
        ("lon", "f8"),
        ("length_m", "f4"),
        ("pace_s_m", "f4"),  # in free flow
        ("slowness", "f4"),  # from 0 to 1
        ("link", "i4"),
        ("first_turn", "i4"),
        ("end_turn", "i4"),
        ("is_final", "?"),  # no route goes on from it to the rest of the map
    ],
    align=True,
)
TURN = np.dtype([("onto", "i4"), ("bend", "f4")])  # 0 is straight on, and 1 a right angle
U_TURN = -1.0  # as a bend


class LineGraph(NamedTuple):
    index: Index  # type: ignore[assignment]
    lat: Array
    lon: Array
    inner_arcs: Array
    # Per arc
    arc_tail: Array
    arc_head: Array
    arc_link: Array
    arc_start_m: Array  # along its link
    arc_length_m: Array  # as the crow flies
    # Per link
    first_arc: Array  # and one more
    first_approach: Array  # and one more
    link_approach: Array  # of a trip that starts on it, or NO_APPROACH
    approaches: Array
    turns: Array


_graphs: WeakKeyDictionary[Network, LineGraph] = WeakKeyDictionary()


def line_graph_of(network: Network) -> LineGraph:
    if network not in _graphs:
        _graphs[network] = frozen(_line_graph(network))
    return _graphs[network]


def _line_graph(network: Network) -> LineGraph:
    graph, turns, lat, lon = network.graph, network.turns, network.nodes.lat, network.nodes.lon
    tail, head, first, end = (
        graph.arc_tail,
        graph.arc_head,
        graph.first_arc[:-1],
        graph.first_arc[1:],
    )
    east = ((lon[head] - lon[tail] + 180) % 360 - 180) * np.cos(np.radians(lat[tail]))
    span = DEGREE_M * (east + 1j * (lat[head] - lat[tail]))
    arc_m = abs(span)
    start_m, link_m = np.cumsum(arc_m) - arc_m, per_link(graph, arc_m)
    pace = per_link(graph, network.best_s(np.arange(len(tail)))) / np.maximum(link_m, 0.1)

    keys = turns.edge_link.astype(np.int64) * network.vertex_count + turns.edge_head
    keys, edge_approach = np.unique(keys, return_inverse=True)
    link, vertex = np.divmod(keys, network.vertex_count)
    last = end[link] - 1
    # The edge of a link that may be entered but not left leads back to its own tail.
    leads_on = np.searchsorted(turns.first_vertex, vertex, "right") - 1 == head[last]
    counts = np.diff(turns.first_out)[vertex] * leads_on
    approaches = np.zeros(len(keys), APPROACH)
    approaches["lat"], approaches["lon"] = lat[head[last]], lon[head[last]]
    approaches["link"], approaches["length_m"] = link, link_m[link]
    approaches["pace_s_m"] = pace[link]
    fast_pace = np.quantile(pace[link], 1 - FAST_QUANTILE)
    approaches["slowness"] = (1 - (fast_pace + 1e-9) / (pace[link] + 1e-9)).clip(0, 1)
    approaches["first_turn"], approaches["end_turn"] = counts.cumsum() - counts, counts.cumsum()
    approaches["is_final"] = ~leads_on | ~network.mainland.has_vertex[vertex]

    edges = ranges(turns.first_out[vertex], turns.first_out[vertex] + counts)
    before, after = np.repeat(last, counts), first[turns.edge_link[edges]]
    bend = 1 - np.cos(np.angle(span[after] * span[before].conj()))
    own_turns = np.zeros(len(edges), TURN)
    own_turns["onto"] = edge_approach[edges]
    own_turns["bend"] = np.where(head[after] == tail[before], U_TURN, bend)

    starting = np.where(turns.link_edge == NO_EDGE, NO_APPROACH, edge_approach[turns.link_edge])
    return LineGraph(
        *(network.index, lat, lon, graph.inner_arcs, tail, head, graph.arc_link),
        arc_start_m=(start_m - start_m[first][graph.arc_link]).astype(np.float32),
        arc_length_m=arc_m.astype(np.float32),
        first_arc=graph.first_arc,
        first_approach=offsets(link, len(first)),
        link_approach=starting.astype(np.int32),
        approaches=approaches,
        turns=own_turns,
    )
