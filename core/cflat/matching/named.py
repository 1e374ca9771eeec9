"""Places that are given by ids: a chain of nodes, or an OpenStreetMap way."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cflat.errors import InputError
from cflat.matching.refusals import NoMatchError
from cflat.matching.selection import Segment, Selection, by_segment, stretch
from cflat.network.network import Network


def match_nodes(network: Network, ids: Sequence[int], both_directions: bool) -> Selection:
    node = dict(zip(ids, network.require(ids).tolist(), strict=True))
    onward: dict[Segment, int] = {}
    back: dict[Segment, int] = {}
    for tail, head in pairwise(ids):
        if arcs := network.arcs_between(node[tail], node[head]):
            onward[tail, head] = arcs[0]
            if not both_directions:
                continue
        back_arcs = network.arcs_between(node[head], node[tail])
        if back_arcs and both_directions:
            back[head, tail] = back_arcs[0]
        elif not arcs:
            hint = "that road is one-way the other way" if back_arcs else "they are not adjacent"
            raise InputError(f"no arc leads from node {tail} to node {head}: {hint}")
    return stretch([onward, dict(reversed(back.items()))])


def match_way(network: Network, way_id: int) -> Selection:
    """Take every direction: the order of a way's nodes is an accident of how it was drawn."""
    graph, ways, arc_ways = network.graph, network.ways, network.arc_ways
    if not (ways and arc_ways):
        raise InputError(
            "where.osm_way needs a network from OpenStreetMap; give nodes or coordinates"
        )
    arcs = np.flatnonzero(np.isin(arc_ways.way, np.flatnonzero(ways.id == way_id)))
    if not len(arcs):
        raise NoMatchError(f"way {way_id} is not in the network, or is not open to cars")
    links = graph.arc_link[arcs]
    arcs = arcs[graph.link_original[links] == links]
    is_forward = arc_ways.is_forward[arcs].astype(bool)
    return stretch(by_segment(network, each) for each in (arcs[is_forward], arcs[~is_forward]))
