"""All that the vehicles of one map share."""

from typing import NamedTuple

from cflat.graph.adjacency import Graph
from cflat.graph.spatial import Index
from cflat.graph.ways import ArcWays, Ways
from cflat.runtime.jit import Array


class Nodes(NamedTuple):
    id: Array
    by_id: Array  # the nodes in order of id
    lat: Array  # empty for a network without coordinates
    lon: Array


class RoadMap(NamedTuple):
    graph: Graph
    nodes: Nodes
    ways: Ways | None = None
    arc_ways: ArcWays | None = None
    index: Index | None = None  # type: ignore[assignment]  # of the roads that a trip can start on


class Mainland(NamedTuple):
    """Where one vehicle gets to and from, as against islands and one-way traps."""

    has_vertex: Array  # routes run through it, which is what a landmark needs
    link_part: Array  # MAINLAND, INBOUND, OUTBOUND, NO_PART or BARRED
