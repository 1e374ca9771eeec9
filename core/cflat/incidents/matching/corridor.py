"""The roads along a line, laid out for `viterbi`, and the paths through them."""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.incidents.matching.hint import Hint
from cflat.incidents.matching.nearby import Nearby, Plane, foot, segments_around
from cflat.incidents.matching.tolerance import tolerance
from cflat.incidents.matching.viterbi import AT_CANDIDATE, NO_STATE, Lattice, Search, find_path
from cflat.metric.network import Network
from cflat.runtime.heap import new_heap
from cflat.runtime.jit import Array

BULGE_PER_LEG, MAX_BULGE_M = 0.5, 1500.0  # how much further the road may be between two points
OTHER_ROAD_COST = 2.5  # for each point and each leg on a road that the hint doesn't name


class Path(NamedTuple):
    segments: Nearby  # in driving order
    covered_m: Array  # per segment: all of it, except at the ends
    # Per point of the line
    offsets_m: Array  # to its candidate
    along_m: Array  # how far along the path that is
    cost: float

    def part(self, first: int, end: int) -> "Path":
        chosen = np.arange(first, end)
        return self._replace(segments=self.segments.only(chosen), covered_m=self.covered_m[chosen])


class Corridor:
    def __init__(
        self, network: Network, plane: Plane, points: Array, noise_m: float, hint: Hint
    ) -> None:
        first, last = points[:-1], points[1:]
        within_m = tolerance(network).line_m
        reach_m = within_m + np.minimum(BULGE_PER_LEG * abs(last - first), MAX_BULGE_M)
        near = segments_around(network, plane, first, last, reach_m)
        # Measured from its middle, a segment may seem half its length further than it is.
        _, away_m = foot((near.start + near.end) / 2, first[near.query], last[near.query])
        near = near.only(away_m <= reach_m[near.query] + abs(near.end - near.start) / 2).each_way()
        self._states = near.only(np.argsort(near.query << 32 | near.tail, kind="stable"))
        surcharge = hint.surcharges(self._states.either_arc, OTHER_ROAD_COST)
        self._lattice = _lay_out(self._states, points, noise_m, within_m, surcharge)
        self.has_one_ways = bool((near.arc == NO_ARC).any())

    def best_path(self, *, obey_one_ways: bool = True, rival_of: Path | None = None) -> Path | None:
        """A rival is the best path once another's segments are handicapped."""
        states, lattice = self._states, self._lattice
        count = len(states.arc)
        is_allowed = (states.arc != NO_ARC) | (not obey_one_ways)
        is_handicapped = np.isin(states.arc, rival_of.segments.arc if rival_of else [])
        moves = 2 * (lattice.end_onward - lattice.first_onward).sum() + 3 * count
        previous, path = np.empty((2, 2 * count + 1), np.int32)
        search = Search(new_heap(moves), np.full(2 * count + 1, np.inf), previous, path)
        steps = path[: find_path(lattice, is_allowed, is_handicapped, search)][::-1]
        return self._path(steps, search.cost[-1]) if len(steps) else None

    def rescale(self, noise_m: float) -> None:
        self._lattice = self._lattice._replace(noise_m=noise_m)

    def _path(self, steps: Array, cost: float) -> Path:
        lattice, states, at_candidate = self._lattice, steps // 2, steps % 2 == AT_CANDIDATE
        segments = self._states.only(np.append(states[0], states[~at_candidate]))
        whole_m = abs(segments.end - segments.start)
        ends_m = np.cumsum(whole_m)
        matched = np.append(np.cumsum(~at_candidate)[at_candidate], len(whole_m) - 1)
        share, offsets_m = foot(lattice.points, segments.start[matched], segments.end[matched])
        along_m = ends_m[matched] - (1 - share) * whole_m[matched]
        covered_m = np.minimum(ends_m, along_m[-1]) - np.maximum(ends_m - whole_m, along_m[0])
        return Path(segments, covered_m, offsets_m, along_m, cost)


def _lay_out(
    states: Nearby, points: Array, noise_m: float, within_m: float, surcharge: Array
) -> Lattice:
    leg = states.query
    by_tail, by_head = leg << 32 | states.tail, leg << 32 | states.head
    # A one-way road has no arc back, so that direction is told by the arc that it opposes.
    segment = np.where(states.arc == NO_ARC, ~states.back_arc, states.arc)
    order = np.lexsort((leg, segment))
    continues = (np.diff(segment[order]) == 0) & (np.diff(leg[order]) == 1)
    next_leg = np.full(len(leg), NO_STATE)
    next_leg[order[:-1][continues]] = order[1:][continues]

    def candidates(point: Array) -> Array:
        share, away_m = foot(point, states.start, states.end)
        return np.where(away_m <= within_m, share, np.nan)

    return Lattice(
        points=points,
        noise_m=noise_m,
        leg=leg,
        tail=states.tail,
        head=states.head,
        start=states.start,
        end=states.end,
        first_onward=np.searchsorted(by_tail, by_head),
        end_onward=np.searchsorted(by_tail, by_head, side="right"),
        next_leg=next_leg,
        opens=candidates(points[leg]),
        closes=candidates(points[leg + 1]),
        surcharge=surcharge,
    )
