"""Places that are given by ids: a chain of nodes, or an OpenStreetMap way."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cflat.errors import InputError
from cflat.graph.arcs import arcs_between
from cflat.incidents.matching.refusals import NoMatchError
from cflat.incidents.matching.selection import Segment, Selection, by_segment, stretch
from cflat.metric.network import Network
from cflat.runtime.jit import Array


def match_nodes(network: Network, ids: Sequence[int], both_directions: bool) -> Selection:
    nodes = network.require(ids).astype(np.int64)
    onward = _along(network, ids, nodes)
    if both_directions or not onward.keys() >= set(pairwise(ids)):
        back = _along(network, ids[::-1], nodes[::-1].copy())
        for tail, head in pairwise(ids):
            has_back = (head, tail) in back
            if not ((tail, head) in onward or (has_back and both_directions)):
                hint = "that road is one-way the other way" if has_back else "they are not adjacent"
                raise InputError(f"no arc leads from node {tail} to node {head}: {hint}")
        return stretch([onward, back])
    return stretch([onward])


def _along(network: Network, ids: Sequence[int], nodes: Array) -> dict[Segment, int]:
    found = arcs_between(network.graph, nodes[:-1], nodes[1:]).T.tolist()
    return {(ids[index], ids[index + 1]): arc for index, arc in found}


def match_way(network: Network, way_id: int) -> Selection:
    """Take every direction: the order of a way's nodes is an accident of how it was drawn."""
    ways, arc_ways = network.ways, network.arc_ways
    if not (ways and arc_ways and ways.is_openstreetmap):
        raise InputError(
            "where.osm_way needs a network from OpenStreetMap; give nodes or coordinates"
        )
    arcs = np.flatnonzero(np.isin(arc_ways.way, np.flatnonzero(ways.id == way_id)))
    if not len(arcs):
        raise NoMatchError(
            f"way {way_id} is not in the network, or is open to none of its vehicles"
        )
    is_forward = arc_ways.is_forward[arcs].astype(bool)
    return stretch(by_segment(network, each) for each in (arcs[is_forward], arcs[~is_forward]))
