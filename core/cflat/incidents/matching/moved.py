"""Find the segments of one map on another, where nodes may be renumbered, added, moved or gone.

Ids alone are not trusted, since another import may give them to other nodes. A segment is, in this
order: the one with its ids and its place, those that run along it, or the one with its ids nearby.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC, NO_NODE
from cflat.graph.arcs import arcs_between
from cflat.incidents.matching.nearby import Plane, foot, segments_around
from cflat.incidents.matching.tolerance import tolerance
from cflat.metric.network import Network
from cflat.runtime.jit import Array

SAME_PLACE_M = 1.0
LEAST_COSINE = 0.8  # of the angle between a segment and one that runs along it
STEP_M, MOST_STEPS, STEPS_AT_ONCE = 4.0, 250, 10_000
ENOUGH_OVERLAP_M = 25.0  # or else half of the shorter segment
MANY = 1000  # segments, from which it pays to sort the network's nodes by their places


class Found(NamedTuple):
    """Pairs of an old segment and an original arc of the new map."""

    row: Array
    arc: Array
    weight: Array  # among the arcs of its row


def find_again(network: Network, tails: Array, heads: Array, degrees: Array) -> Found:
    """Take the nodes that have the segments' ids, and by segment and end its place, or NaN."""
    by_id = _between(network, np.arange(len(tails)), tails, heads)
    is_placed = np.isfinite(degrees.sum(axis=(1, 2)))
    if not (network.has_coordinates and is_placed.any()):
        return by_id
    plane = Plane(*degrees[is_placed][0, 0])
    old = plane.project(degrees[..., 0], degrees[..., 1])
    new = _ends(network, plane, by_id.arc)
    moved_m = abs(new - old[by_id.row]).max(axis=1)
    parts = [_only(by_id, ~is_placed[by_id.row] | (moved_m <= SAME_PLACE_M))]

    def missing() -> Array:
        rows = np.concatenate([part.row for part in parts])
        return np.setdiff1d(np.flatnonzero(is_placed), rows)

    if len(rows := missing()) >= MANY:
        parts.append(_between(network, rows, *_nodes_at(network, degrees[rows]).T))
    if len(rows := missing()):
        turns = np.cumsum(_step_counts(old[rows])) // STEPS_AT_ONCE
        for some in np.split(rows, 1 + np.flatnonzero(np.diff(turns))):
            parts.append(_along(network, plane, some, old[some]))
    is_near = (moved_m <= tolerance(network).line_m) & _are_aligned(new, old[by_id.row])
    parts.append(_only(by_id, is_near & np.isin(by_id.row, missing())))
    return _in_order(Found(*map(np.concatenate, zip(*parts, strict=True))))


def _between(network: Network, rows: Array, tails: Array, heads: Array) -> Found:
    """Of parallel arcs, one stands for all."""
    at, arcs = arcs_between(network.graph, tails.astype(np.int64), heads.astype(np.int64))
    at, first = np.unique(at, return_index=True)
    return Found(rows[at], arcs[first], np.ones(len(at)))


def _nodes_at(network: Network, degrees: Array) -> Array:
    def code(lat: Array, lon: Array) -> Array:
        north, east = (np.rint(each.astype(float) * 1e7).astype(np.int64) for each in (lat, lon))
        return (north << 32) + east

    # A junction comes before its copies.
    known, nodes = np.unique(code(network.nodes.lat, network.nodes.lon), return_index=True)
    wanted = code(degrees[..., 0], degrees[..., 1])
    at = np.searchsorted(known, wanted) % len(known)
    return np.where(known[at] == wanted, nodes[at], NO_NODE)


def _along(network: Network, plane: Plane, rows: Array, old: Array) -> Found:
    """Walk each segment in steps, and give each step to the nearest arc that goes its way."""
    within_m, counts = tolerance(network).usual_m, _step_counts(old)
    near = segments_around(network, plane, old[:, 0], old[:, 1], within_m).each_way()
    is_aligned = _are_aligned(np.column_stack([near.start, near.end]), old[near.query])
    near = near.only(is_aligned & (near.arc != NO_ARC))

    # Each of those arcs against each step of its segment
    repeats = counts[near.query]
    pair = np.repeat(np.arange(len(repeats)), repeats)
    at, step = near.query[pair], np.arange(len(pair)) - (np.cumsum(repeats) - repeats)[pair]
    points = old[at, 0] + (step + 0.5) / counts[at] * (old[at, 1] - old[at, 0])
    share, away_m = foot(points, near.start[pair], near.end[pair])
    fitting = np.flatnonzero((away_m <= within_m) & (share > 0) & (share < 1))
    fitting = fitting[np.argsort(away_m[fitting], kind="stable")]
    nearest = fitting[np.unique((at * MOST_STEPS + step)[fitting], return_index=True)[1]]

    steps = np.bincount(pair[nearest], minlength=len(repeats))
    lengths_m = abs(old[:, 1] - old[:, 0])[near.query]
    shorter_m = np.minimum(lengths_m, abs(near.end - near.start))
    is_enough = steps * lengths_m / repeats >= np.minimum(shorter_m / 2, ENOUGH_OVERLAP_M)
    return _only(Found(rows[near.query], near.arc.astype(np.int64), steps * 1.0), is_enough)


def _step_counts(segments: Array) -> Array:
    lengths_m = abs(segments[:, 1] - segments[:, 0])
    return np.ceil(lengths_m / STEP_M).clip(1, MOST_STEPS).astype(np.int64)


def _ends(network: Network, plane: Plane, arcs: Array) -> Array:
    nodes = np.column_stack([network.graph.arc_tail[arcs], network.graph.arc_head[arcs]])
    return plane.project(network.nodes.lat[nodes], network.nodes.lon[nodes])


def _are_aligned(one: Array, other: Array) -> Array:
    product = (one[:, 1] - one[:, 0]) * (other[:, 1] - other[:, 0]).conj()
    return product.real > LEAST_COSINE * abs(product)


def _only(found: Found, chosen: Array) -> Found:
    return Found(*(field[chosen] for field in found))


def _in_order(found: Found) -> Found:
    return _only(found, np.argsort(found.row, kind="stable"))
