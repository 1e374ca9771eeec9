"""The graph that one vehicle's searches run on, in which every path is one that it may drive.

* A *vertex* is a junction, as seen by a driver who came there in a certain way. A junction's first
  vertex is that of a trip which starts there. Where nothing depends on the way, it has no other.
* An *edge* is a turn, and the link after it. A turn or a link that is forbidden has none.
* An edge's *slot* is its position among those that enter its head.

Edges only refer to links, so no arc is stored twice. `splitting` makes the vertices.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import Graph, link_tail
from cflat.runtime.jit import Array, kernel, signed

NO_VERTEX = NO_EDGE = -1
NO_SLOT = 255
MAX_IN_DEGREE = 254


class TurnGraph(NamedTuple):
    first_vertex: Array  # per junction, and one more
    # Per vertex, and one more
    first_out: Array  # into the edges
    first_in: Array  # into in_edge and in_tail, in slot order
    in_edge: Array
    in_tail: Array
    # Per edge
    edge_head: Array
    edge_link: Array
    edge_slot: Array
    link_edge: Array  # per link, the edge of a trip that starts on it, or NO_EDGE


@kernel(inline=True)
def vertex_count(turns: TurnGraph) -> int:
    return len(turns.first_out) - 1


@kernel(inline=True)
def vertices_at(turns: TurnGraph, junction: int) -> tuple[int, int]:
    return signed(turns.first_vertex[junction]), signed(turns.first_vertex[junction + 1])


@kernel(inline=True)
def vertices_before(graph: Graph, turns: TurnGraph, link: int) -> tuple[int, int]:
    return vertices_at(turns, signed(link_tail(graph, link)))


@kernel(inline=True)
def edge_onto(turns: TurnGraph, vertex: int, link: int) -> int:
    for edge in range(turns.first_out[vertex], turns.first_out[vertex + 1]):
        if turns.edge_link[edge] == link:
            return signed(edge)
    return NO_EDGE


@kernel(inline=True)
def next_edge(graph: Graph, turns: TurnGraph, edge: int, arc: int) -> int:
    """Return the edge of a path's arc, given that of the arc before it, or else NO_EDGE."""
    link = signed(graph.arc_link[arc])
    if edge != NO_EDGE and arc == graph.first_arc[link]:
        edge = edge_onto(turns, signed(turns.edge_head[edge]), link)
    return signed(turns.link_edge[link]) if edge == NO_EDGE else edge


@kernel(allocates=True)
def edges_along(graph: Graph, turns: TurnGraph, arcs: Array) -> Array:
    """Return the edge of each arc of a path."""
    edges, edge = np.empty(len(arcs), np.int64), signed(NO_EDGE)
    for place, arc in enumerate(arcs):
        edges[place] = edge = next_edge(graph, turns, edge, signed(arc))
    return edges
