"""A vehicle's turn graph, as the matcher searches it.

An *approach* is a link and the vertex that it leads to, so it knows all that a driver may do next.
Most links have one. A *turn* leads from one approach to the next. Unlike an edge, it knows the link
before it, and so its own angle.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cflat.graph.adjacency import offsets, per_link, ranges
from cflat.graph.spatial import DEGREE_M, Index
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.network import Network
from cflat.runtime.jit import Array, frozen
from cflat.store.snapshot import derived

LAYOUT = 1  # names the hosts' cached copies
AT_ONCE = 1 << 18  # approaches whose turns are measured together, which bounds the memory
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
        graph, nodes = network.graph, network.nodes
        given = network.index, nodes.lat, nodes.lon, graph.inner_arcs
        arcs = graph.arc_tail, graph.arc_head, graph.arc_link
        own: dict[str, Any] = {**derived(network, "line graph", LAYOUT, _own_arrays)}
        own["approaches"] = own["approaches"].view(APPROACH)  # a file forgets that it is aligned
        _graphs[network] = frozen(LineGraph(*given, *arcs, first_arc=graph.first_arc, **own))
    return _graphs[network]


def _own_arrays(network: Network) -> dict[str, Array]:
    graph, turns, span = network.graph, network.turns, _spans(network)
    keys = turns.edge_link.astype(np.int64) * network.vertex_count + turns.edge_head
    keys, edge_approach = np.unique(keys, return_inverse=True)
    link, vertex = (each.astype(np.int32) for each in np.divmod(keys, network.vertex_count))
    edge_approach, arc_m = edge_approach.astype(np.int32), abs(span)
    del keys
    approaches = _approaches(network, link, vertex, per_link(graph, arc_m))

    own_turns = np.zeros(approaches["end_turn"][-1], TURN)
    for start in range(0, len(approaches), AT_ONCE):
        some, first = approaches[start:][:AT_ONCE], turns.first_out[vertex[start:][:AT_ONCE]]
        counts = some["end_turn"] - some["first_turn"]
        edges, own = ranges(first, first + counts), own_turns[some["first_turn"][0] :]
        before = np.repeat(graph.first_arc[some["link"] + 1] - 1, counts)
        after = graph.first_arc[turns.edge_link[edges]]
        bend = 1 - np.cos(np.angle(span[after] * span[before].conj()))
        is_u_turn = graph.arc_head[after] == graph.arc_tail[before]
        own["onto"][: len(edges)] = edge_approach[edges]
        own["bend"][: len(edges)] = np.where(is_u_turn, U_TURN, bend)
    del span

    start_m = np.cumsum(arc_m) - arc_m
    start_m -= start_m[graph.first_arc[:-1]][graph.arc_link]
    starting = np.where(turns.link_edge == NO_EDGE, NO_APPROACH, edge_approach[turns.link_edge])
    return {
        "arc_start_m": start_m.astype(np.float32),
        "arc_length_m": arc_m.astype(np.float32),
        "first_approach": offsets(link, len(turns.link_edge)),
        "link_approach": starting.astype(np.int32),
        "approaches": approaches,
        "turns": own_turns,
    }


def _spans(network: Network) -> Array:
    """Return each arc's metres to the east and to the north, as a complex number."""
    (tail, head), nodes = (network.graph.arc_tail, network.graph.arc_head), network.nodes
    east = (nodes.lon[head] - nodes.lon[tail] + 180) % 360 - 180
    east *= np.cos(np.radians(nodes.lat))[tail]
    return DEGREE_M * (east + 1j * (nodes.lat[head] - nodes.lat[tail]))


def _approaches(network: Network, link: Array, vertex: Array, link_m: Array) -> Array:
    graph, turns, nodes = network.graph, network.turns, network.nodes
    link_s = per_link(graph, network.best_s(np.arange(network.arc_count)))
    pace, end = (
        (link_s / np.maximum(link_m, 0.1))[link],
        graph.arc_head[graph.first_arc[link + 1] - 1],
    )
    # The edge of a link that may be entered but not left leads back to its own tail.
    leads_on = np.searchsorted(turns.first_vertex, vertex, "right") - 1 == end
    counts = np.diff(turns.first_out)[vertex] * leads_on
    approaches = np.zeros(len(link), APPROACH)
    approaches["lat"], approaches["lon"] = nodes.lat[end], nodes.lon[end]
    approaches["link"], approaches["length_m"], approaches["pace_s_m"] = link, link_m[link], pace
    fast_pace = np.quantile(pace, 1 - FAST_QUANTILE)
    approaches["slowness"] = (1 - (fast_pace + 1e-9) / (pace + 1e-9)).clip(0, 1)
    approaches["end_turn"] = counts.cumsum()
    approaches["first_turn"] = approaches["end_turn"] - counts
    approaches["is_final"] = ~leads_on | ~network.mainland.has_vertex[vertex]
    return approaches
