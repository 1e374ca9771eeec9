"""Where another street meets a street."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cflat.incidents.matching.nearby import as_pairs
from cflat.incidents.matching.street.layout import Layout
from cflat.runtime.jit import Array

# The most between the nodes of one crossing, and between those on opposite carriageways
ONE_CROSSING_M, MEDIAN_M = 80.0, 250.0
# A street that ends at a square meets those that it points at, and any that is very near.
ACROSS_SQUARE_M, BESIDE_END_M, POINTING_RAD = 120.0, 25.0, np.radians(60)
ON_SQUARE_M = 60.0  # from its middle


def crossings(street: Layout, other: Layout) -> list[Array]:
    """Return each crossing's nodes on the street. Without a junction, a bridge counts."""
    is_shared = np.isin(street.nodes, other.nodes)
    own, others = shapely.STRtree(other.segments).query(street.segments, "intersects")
    is_bridge = ~(is_shared[street.tail[own]] | is_shared[street.head[own]])
    own, others = own[is_bridge], others[is_bridge]
    nodes = np.append(np.flatnonzero(is_shared), _nearer_ends(street, own, other.segments[others]))
    if not len(nodes):
        tips, arcs = _ends_towards(other, street)
        at_tips = _nearer_ends(street, arcs, shapely.points(as_pairs(other.place[tips])))
        nodes = np.append(_ends_towards(street, other)[0], at_tips)
    groups = grouped(street, np.unique(nodes))
    return [each for each in groups if is_shared[each].any()] or groups


def crossing_at(street: Layout, place: complex) -> list[Array]:
    """Of a square or a street that nobody may drive, only the middle is known."""
    point = shapely.points(as_pairs(np.array([place])))
    arcs = shapely.STRtree(street.segments).query_nearest(point, ON_SQUARE_M, all_matches=False)[1]
    return grouped(street, _nearer_ends(street, arcs, point[: len(arcs)]))


def grouped(street: Layout, nodes: Array) -> list[Array]:
    if not len(nodes):
        return []
    pairs = KDTree(as_pairs(street.place[nodes])).query_pairs(MEDIAN_M, output_type="ndarray")
    flow, tail, head = np.zeros_like(street.place), street.tail, street.head
    for ends in tail, head:
        np.add.at(flow, ends, (street.place[head] - street.place[tail]) * street.is_one_way)
    one, other = nodes[pairs.T]
    are_opposed = (flow[one] * flow[other].conj()).real < -abs(flow[one] * flow[other]) / 2
    pairs = pairs[are_opposed | (abs(street.place[one] - street.place[other]) <= ONE_CROSSING_M)]
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(nodes),) * 2)
    count, group = connected_components(links, directed=False)
    return [nodes[group == each] for each in range(count)]


def _nearer_ends(street: Layout, arcs: Array, shapes: Array) -> Array:
    ends = np.stack([street.tail[arcs], street.head[arcs]])
    away_m = shapely.distance(shapely.points(as_pairs(street.place[ends])), shapes)
    return np.where(away_m[0] <= away_m[1], *ends)


def _ends_towards(street: Layout, other: Layout) -> tuple[Array, Array]:
    """Return the loose ends of a street that lead to another, and that one's nearest arcs."""
    pairs = np.unique(
        [np.append(street.tail, street.head), np.append(street.head, street.tail)], axis=1
    )
    tips, inner = pairs[:, np.bincount(pairs[0])[pairs[0]] == 1]
    points = shapely.points(as_pairs(street.place[tips]))
    at, arcs = shapely.STRtree(other.segments).query_nearest(
        points, ACROSS_SQUARE_M, all_matches=False
    )
    tips, inner = tips[at], inner[at]
    feet = shapely.get_coordinates(shapely.shortest_line(points[at], other.segments[arcs]))[1::2]
    gap, heading = feet @ [1, 1j] - street.place[tips], street.place[tips] - street.place[inner]
    leads = (abs(np.angle(gap * heading.conj())) <= POINTING_RAD) | (abs(gap) <= BESIDE_END_M)
    return tips[leads], arcs[leads]
