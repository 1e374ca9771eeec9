"""From pieces of shore to the water between them, also where an extract has cut the shore.

A loose end is joined to another that is near, or else led out of the map's frame and joined outside
it. The rings then part the frame in two by the even-odd rule. Of a cut shore and of the sea's, the
water is the part with the fewest roads, with or without those joins. Points are rows of x and y.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from cflat.runtime.jit import Array

Geometry = Any  # shapely's

MARGIN = 0.1  # of the frame around the roads, as a share of their longer side
ROAD_SAMPLES = 2000
MOST_FLOODED = 0.1  # of the roads' nodes, which bridges, piers and tunnels may put in the water
MOST_OPEN = 0.7  # of its length, between the ends of a piece that is closed on itself
NEIGHBOURS = 6  # among which a loose end looks for another
ARC_POINTS = 16
LOOSE = -1


class Frame:
    """The box in which water is kept."""

    def __init__(self, roads: Array) -> None:
        margin = MARGIN * np.ptp(roads, axis=0).max()
        self.low, self.high = roads.min(axis=0) - margin, roads.max(axis=0) + margin
        self.box = shapely.box(*self.low, *self.high)
        self._roads = roads[:: -(-len(roads) // ROAD_SAMPLES)]

    def water_within(self, pieces: Sequence[Array], *, is_sea: bool = False) -> Geometry:
        """Return the water that a shore bounds, or nothing if that would cover many roads."""
        if len(pieces) == 1 and _is_ring(pieces[0]) and not is_sea:  # as most lakes are
            return _filled(pieces) & self.box
        rings, chains = _joined(pieces, lambda ends: np.zeros(len(ends)))
        if not (chains or is_sea):
            return _filled(rings) & self.box
        more_rings, fewer_chains = _joined(chains, self._to_edge)
        insides = self._inside(rings + more_rings, fewer_chains), self._inside(rings, chains)
        parts = [part for each in insides for part in (each & self.box, self.box - each)]
        flooded = [shapely.contains_xy(part, *self._roads.T).mean() for part in parts]
        return parts[np.argmin(flooded)] if min(flooded) <= MOST_FLOODED else shapely.Polygon()

    def _inside(self, rings: Sequence[Array], chains: Sequence[Array]) -> Geometry:
        return _filled([*rings, *map(self._closed_outside, chains)])

    def _to_edge(self, points: Array) -> Array:
        return np.maximum(np.minimum(points - self.low, self.high - points).min(axis=1), 0)

    def _closed_outside(self, chain: Array) -> Array:
        last, first = self._way_out(chain[-1]), self._way_out(chain[0])
        middle = (self.low + self.high) / 2
        start, stop = (np.angle(complex(*end - middle)) for end in (last, first))
        angles = np.linspace(start, stop, ARC_POINTS)
        reach = 2 * max(np.linalg.norm(end - middle) for end in (self.low, last, first))
        arc = middle + reach * np.column_stack([np.cos(angles), np.sin(angles)])
        return np.vstack([chain, last, arc, first])

    def _way_out(self, point: Array) -> Array:
        """Return the nearest point that is not inside."""
        sides = np.array([self.low, self.high])
        inward = np.array([point - self.low, self.high - point])
        side, axis = np.unravel_index(inward.argmin(), inward.shape)
        is_moved = (np.arange(2) == axis) & (inward.min() > 0)
        return np.where(is_moved, sides[side], point)


def _joined(
    pieces: Sequence[Array], reach: Callable[[Array], Array]
) -> tuple[list[Array], list[Array]]:
    """Join the ends that reach each other. Return the rings, and the chains that stay open."""
    partner, unused = _partners(pieces, reach), set(range(len(pieces)))
    rings: list[Array] = []
    chains: list[Array] = []
    for start in [*np.flatnonzero(partner == LOOSE).tolist(), *range(0, len(partner), 2)]:
        end, run = start, []
        while end // 2 in unused:
            unused.remove(end // 2)
            run.append(pieces[end // 2][:: -1 if end % 2 else 1])
            end = partner.item(end ^ 1)
        if run:
            (rings if end == start else chains).append(np.concatenate(run))
    return [ring for ring in rings if len(ring) > 2], chains


def _partners(pieces: Sequence[Array], reach: Callable[[Array], Array]) -> Array:
    """Pair the ends, the nearest first. Piece `p` has the ends `2p` and `2p + 1`."""
    partner = np.full(2 * len(pieces), LOOSE)
    if not pieces:
        return partner
    ends = np.array([piece[at] for piece in pieces for at in (0, -1)])
    gaps, nearest = KDTree(ends).query(ends, min(NEIGHBOURS, len(ends)))
    ones, others, gaps = np.arange(len(ends)).repeat(gaps.shape[1]), nearest.ravel(), gaps.ravel()
    lengths = np.array([np.hypot(*np.diff(piece, axis=0).T).sum() for piece in pieces])
    is_fit = (ones != others) & (gaps <= reach(ends)[ones] + reach(ends)[others])
    is_fit &= (others != ones ^ 1) | (gaps <= MOST_OPEN * lengths[ones // 2])
    fit = np.flatnonzero(is_fit)[np.argsort(gaps[is_fit], kind="stable")]
    for one, other in zip(ones[fit].tolist(), others[fit].tolist(), strict=True):
        if partner[one] == partner[other] == LOOSE:
            partner[one], partner[other] = other, one
    return partner


def _is_ring(piece: Array) -> bool:
    return len(piece) > 3 and bool((piece[0] == piece[-1]).all())


def _filled(rings: Sequence[Array]) -> Geometry:
    """Return what lies inside an odd number of rings, which may cross themselves."""
    polygons = np.array([shapely.Polygon(ring) for ring in rings], object)
    if (together := shapely.MultiPolygon(list(polygons))).is_valid:
        return together
    edges = shapely.get_parts(shapely.union_all(shapely.boundary(polygons)))
    faces = shapely.get_parts(shapely.polygonize(edges))
    points = shapely.point_on_surface(faces)
    face, ring = shapely.STRtree(polygons).query(points)
    shapely.prepare(polygons)
    is_inside = shapely.contains_xy(polygons[ring], *shapely.get_coordinates(points[face]).T)
    is_odd = np.bincount(face[is_inside], minlength=len(faces)) % 2 == 1
    return shapely.union_all([shapely.Polygon(), *faces[is_odd]])
