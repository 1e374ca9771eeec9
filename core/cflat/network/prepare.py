"""From roads to a network: contract the chains, and renumber everything for locality."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from cflat.errors import InputError
from cflat.jit import Array
from cflat.network.chains import find_chains, follow_chains
from cflat.network.clock import zone_named
from cflat.network.curves import fit_curves
from cflat.network.geometry import ground_m, hilbert_order, unit_vectors
from cflat.network.graph import CONSTANT, MAX_IN_DEGREE, NO_ARC, Graph
from cflat.network.network import Network, Nodes
from cflat.network.roads import Roads

# A strongly connected part counts as mainland from this share of the largest one's size.
MAINLAND_SHARE = 0.05


def prepare(roads: Roads, timezone: str = "UTC") -> Network:
    zone = zone_named(timezone)
    _check_degrees(roads)
    count = len(roads.node_id)
    adjacency = csr_array((np.ones(len(roads.tail)), (roads.tail, roads.head)), (count, count))
    is_junction, next_arc = find_chains(roads.tail, roads.head, count)

    if roads.lat is not None and roads.lon is not None:
        order = hilbert_order(roads.lat, roads.lon)
    else:
        order = reverse_cuthill_mckee(adjacency)
    order = order[np.argsort(~is_junction[order], kind="stable")]

    node_id = roads.node_id[order]
    nodes = Nodes(
        id=node_id,
        by_id=np.argsort(node_id, kind="stable"),
        lat=np.empty(0) if roads.lat is None else roads.lat[order],
        lon=np.empty(0) if roads.lon is None else roads.lon[order],
        on_mainland=_on_mainland(adjacency)[order],
    )
    return Network(_contract(roads, order, int(is_junction.sum()), next_arc), nodes, zone)


def _on_mainland(adjacency: csr_array) -> Array:
    """Where most of the network is scattered or one-way, no part of it is preferred."""
    part = connected_components(adjacency, connection="strong")[1]
    part_size = np.bincount(part)[part]
    mainland = part_size >= max(MAINLAND_SHARE * part_size.max(), 2)
    return mainland if mainland.mean() >= 0.5 else np.ones_like(mainland)


def _contract(roads: Roads, node_order: Array, junctions: int, next_arc: Array) -> Graph:
    number = np.argsort(node_order).astype(np.int32)
    tail, head = number[roads.tail], number[roads.head]
    openers = np.flatnonzero(tail < junctions)
    arcs, first_arc = follow_chains(openers[np.argsort(tail[openers], kind="stable")], next_arc)
    tail, head = tail[arcs], head[arcs]
    times = fit_curves(roads, arcs)

    link_tail, link_head = tail[first_arc[:-1]], head[first_arc[1:] - 1]
    links = np.arange(len(link_head), dtype=np.int32)
    in_link = np.argsort(link_head, kind="stable").astype(np.int32)
    first_in = _offsets(link_head, junctions)
    link_slot = np.empty(len(links), np.uint8)
    link_slot[in_link] = links - first_in[link_head[in_link]]

    inner_arcs = np.full((len(number) - junctions, 2), NO_ARC, np.int32)
    entering = np.flatnonzero(head >= junctions)
    entering = entering[np.argsort(head[entering], kind="stable")]
    is_second = np.diff(head[entering], prepend=-1) == 0
    inner_arcs[head[entering] - junctions, is_second.astype(int)] = entering

    return Graph(
        first_out=_offsets(link_tail, junctions),
        first_in=first_in,
        in_link=in_link,
        in_tail=link_tail[in_link],
        link_head=link_head,
        link_slot=link_slot,
        link_best_s=np.add.reduceat(times.best_s, first_arc[:-1]),
        link_varies=np.logical_or.reduceat(times.curve != CONSTANT, first_arc[:-1]),
        first_arc=first_arc,
        arc_tail=tail,
        arc_head=head,
        arc_link=np.repeat(links, np.diff(first_arc)),
        arc_curve=times.curve,
        arc_worst_s=times.worst_s,
        arc_length_m=_lengths_m(roads)[arcs].astype(np.float32),
        inner_arcs=inner_arcs,
        curves=times.curves,
    )


def _offsets(owner: Array, count: int) -> Array:
    return np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=count))]).astype(np.int32)


def _lengths_m(roads: Roads) -> Array:
    if roads.length_m is not None:
        return roads.length_m
    if roads.lat is None or roads.lon is None:
        return np.full(len(roads.tail), np.nan)
    points = unit_vectors(roads.lat, roads.lon)
    return ground_m(np.linalg.norm(points[roads.tail] - points[roads.head], axis=1))


def _check_degrees(roads: Roads) -> None:
    if len(roads.head) == 0:
        raise InputError("the network has no arcs")
    in_degree = np.bincount(roads.head)
    if in_degree.max() > MAX_IN_DEGREE:
        raise InputError(
            f"node {roads.node_id[in_degree.argmax()]} has {in_degree.max()} incoming arcs, "
            f"and the limit is {MAX_IN_DEGREE}; split it into several nodes"
        )
