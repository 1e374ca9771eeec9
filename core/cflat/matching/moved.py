"""Find the segments of one map on another, where nodes may be renumbered, added, moved or gone.

Ids alone are not trusted, since another import may give them to other nodes. A segment is, in this
order: the one with its ids and its place, those that run along it, or the one with its ids nearby.
"""

from typing import NamedTuple

import numpy as np

from cflat.jit import Array
from cflat.matching.nearby import Plane, foot, segments_around
from cflat.matching.tolerance import tolerance
from cflat.network.arcs import arcs_between
from cflat.network.graph import NO_ARC, NO_NODE
from cflat.network.network import Network

SAME_PLACE_M = 1.0
LEAST_COSINE = 0.8  # of the angle between a segment and one that runs along it
STEP_M, MOST_STEPS, STEPS_AT_ONCE = 4.0, 250, 2000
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
        parts.append(_along(network, plane, rows, old[rows]))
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
    lengths_m = abs(old[:, 1] - old[:, 0])
    counts = np.ceil(lengths_m / STEP_M).clip(1, MOST_STEPS).astype(np.int64)
    owner = np.repeat(np.arange(len(old)), counts)
    shares = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner] + 0.5) / counts[owner]
    points = old[owner, 0] + shares * (old[owner, 1] - old[owner, 0])
    arcs = np.full(len(points), NO_ARC, np.int64)
    for first in range(0, len(points), STEPS_AT_ONCE):
        some = slice(first, first + STEPS_AT_ONCE)
        arcs[some] = _nearest(network, plane, points[some], old[owner[some]])

    pairs, steps = np.unique((owner << 32 | arcs)[arcs != NO_ARC], return_counts=True)
    at, arcs = pairs >> 32, pairs & 0xFFFFFFFF
    overlap_m = steps * (lengths_m / counts)[at]
    shorter_m = np.minimum(lengths_m[at], abs(np.diff(_ends(network, plane, arcs)))[:, 0])
    is_enough = overlap_m >= np.minimum(shorter_m / 2, ENOUGH_OVERLAP_M)
    return _only(Found(rows[at], arcs, steps.astype(float)), is_enough)


def _nearest(network: Network, plane: Plane, points: Array, old: Array) -> Array:
    within_m = tolerance(network).usual_m
    near = segments_around(network, plane, points, points, within_m).each_way()
    share, away_m = foot(points[near.query], near.start, near.end)
    fits = (near.arc != NO_ARC) & (away_m <= within_m) & (share > 0) & (share < 1)
    fits &= _are_aligned(np.column_stack([near.start, near.end]), old[near.query])
    near = near.only(np.flatnonzero(fits)[np.argsort(away_m[fits], kind="stable")])
    queries, nearest = np.unique(near.query, return_index=True)
    arcs = np.full(len(points), NO_ARC, np.int64)
    arcs[queries] = near.arc[nearest]
    return arcs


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
