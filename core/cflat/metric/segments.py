"""Find the nodes of very many segments. To search for an id is slow, so most follow from others."""

import numpy as np

from cflat.graph.adjacency import NO_ARC, NO_NODE, Graph, junction_count
from cflat.metric.network import Network
from cflat.runtime.jit import Array, kernel, signed


def nodes_of_segments(network: Network, tail_ids: Array, head_ids: Array) -> Array:
    """Return two rows, as `Network.find` would. A tail is mostly an end of the segment before."""
    ids, nodes = np.stack([tail_ids, head_ids]), np.full((2, len(tail_ids)), NO_NODE, np.int64)
    if ids.dtype == network.nodes.id.dtype:
        is_new = np.ones(len(tail_ids), bool)
        is_new[1:] = (ids[0, 1:] != ids[:, :-1]).all(axis=0)
        nodes[0, is_new] = network.find(ids[0, is_new])
        _follow(network.graph, network.nodes.id.view(np.int64), ids.view(np.int64), nodes)
    for own, given in zip(nodes, (tail_ids, head_ids), strict=True):
        left = np.flatnonzero(own == NO_NODE)
        own[left] = network.find(given[left])
    return nodes


@kernel()
def _follow(graph: Graph, node_ids: Array, ids: Array, nodes: Array) -> None:
    for segment in range(ids.shape[1]):
        for end in range(2 if segment > 0 else 0):
            if ids[end, segment - 1] == ids[0, segment] and nodes[0, segment] == NO_NODE:
                nodes[0, segment] = nodes[end, segment - 1]
        if nodes[0, segment] != NO_NODE:
            nodes[1, segment] = _next_to(graph, node_ids, nodes[0, segment], ids[1, segment])


@kernel(inline=True)
def _next_to(graph: Graph, node_ids: Array, tail: int, head_id: int) -> int:
    if tail < junction_count(graph):
        for link in range(graph.first_out[tail], graph.first_out[tail + 1]):
            if node_ids[graph.arc_head[graph.first_arc[link]]] == head_id:
                return signed(graph.arc_head[graph.first_arc[link]])
    else:
        for before in graph.inner_arcs[tail - junction_count(graph)]:
            if before != NO_ARC and node_ids[graph.arc_head[before + 1]] == head_id:
                return signed(graph.arc_head[before + 1])
    return NO_NODE
