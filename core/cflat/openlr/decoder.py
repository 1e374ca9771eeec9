"""The path that fits a reference best, and those that fit about as well.

Each point has candidates, and each leg a cost for every pair of them. The cheapest chain is found
as in Viterbi's algorithm. Turn restrictions are ignored, as encoders ignore them.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from cflat.errors import InputError
from cflat.graph.adjacency import Graph
from cflat.graph.road_map import RoadMap
from cflat.graph.spatial import Index
from cflat.graph.ways import Ways
from cflat.openlr.classes import FORMS, LOWEST_CLASS, NO_CLASS, classes_and_forms
from cflat.openlr.search import (
    CANDIDATE,
    POINT,
    ClassedMap,
    find_candidates,
    new_workspace,
    rate_paths,
)
from cflat.runtime.jit import Array, frozen
from cflat_schemas.places import Reference

# How far a point usually is from its road, and at most. Other networks cut their roads' bends.
OPENSTREETMAP_M, COARSE_M = (8.0, 50.0), (20.0, 100.0)
MOST_FOUND, MOST_CANDIDATES, MOST_LEAD_COST = 1024, 10, 8.0
MOST_MEAN_COST = 7.0  # per point
CLOSE_MEAN_COST, CLOSE_LEG_COST = 4.5, 5.0
DOUBT_COST = 1.0  # a path within this of the best is its rival
MOST_RIVALS = 16
# Another map's roads differ from ours in length, and the more the further its junctions lie off.
ROUNDED_PLACE_M, SHARE_PER_M, LEAST_SHARE, MOST_SHARE = 1.5, 0.004, 0.001, 0.015
SERVICE_TIMES = 30  # as much for a service road, which that map may well lack
MOST_LEG_M, MOST_LENGTH_M = 20_000, 500_000  # the format allows a leg 15 km

Surcharge = Callable[[Array], Array]  # from arcs to a cost for each


class MisfitError(InputError):
    """No path fits a reference. `stray` is the point that has no road, if one hasn't."""

    code = "no_match"

    def __init__(self, message: str, stray: int | None = None) -> None:
        super().__init__(message)
        self.stray = stray


class Location(NamedTuple):
    path: Array  # the arcs from the first reference point to the last
    first: int  # the offsets leave those from here
    covered_m: Array  # and so much of each. A point covers none of its one arc.
    away_m: Array  # per reference point
    cost: float
    worst_leg_cost: float  # for its length, classes and bearings

    @property
    def arcs(self) -> Array:
        return self.path[self.first :][: len(self.covered_m)]

    @property
    def fits_closely(self) -> bool:
        """One that doesn't may well mean a road that the map lacks."""
        mean_cost = self.cost / len(self.away_m)
        return mean_cost <= CLOSE_MEAN_COST and self.worst_leg_cost <= CLOSE_LEG_COST


class Decoder:
    """For one map. Threads may share it."""

    def __init__(
        self,
        graph: Graph,
        index: Index,
        lat: Array,
        lon: Array,
        ways: Ways | None,
        arc_way: Array | None,
    ) -> None:
        if arc_way is None:
            arc_way = np.zeros(len(graph.arc_head), np.int32)
        limits_m = OPENSTREETMAP_M if ways and ways.is_openstreetmap else COARSE_M
        kinds = classes_and_forms(ways)
        self.roads = frozen(ClassedMap(graph, index, lat, lon, arc_way, *kinds, *limits_m))
        self._work, self._lock = new_workspace(len(graph.arc_head)), threading.Lock()
        self._found = np.empty(MOST_FOUND, CANDIDATE)

    @classmethod
    def of(cls, road_map: RoadMap) -> Self:
        graph, nodes, ways, arc_ways, index = road_map[:5]
        assert index, "a network without coordinates has none"
        return cls(graph, index, nodes.lat, nodes.lon, ways, arc_ways.way if arc_ways else None)

    def warm_up(self) -> None:
        """Load the kernels."""
        points, none = np.zeros(2, POINT), self._found[:0]
        with self._lock:
            find_candidates(self.roads, self._work, points, 0, none)
        self.rate(points, 0, none, none)

    def locate(self, reference: Reference, surcharge: Surcharge | None = None) -> "Decoding":
        """Raise a MisfitError if no path fits."""
        points = _points_of(reference)
        candidates = [self._candidates(points, at, surcharge) for at in range(len(points))]
        return Decoding(self, reference, points, candidates)

    def rate(self, points: Array, leg: int, starts: Array, ends: Array) -> Array:
        costs = np.empty((len(starts), len(ends)))
        with self._lock:
            rate_paths(self.roads, self._work, points, leg, starts, ends, costs)
        return costs

    def follow(
        self, points: Array, leg: int, start: Array, end: Array, handicapped: Array, share: float
    ) -> tuple[Array, float]:
        """Return the path between two candidates, and its cost. Some arcs count a share longer."""
        work, costs = self._work, np.empty((1, 1))
        with self._lock:
            classes = self.roads.way_class[self.roads.arc_way[handicapped]]
            work.handicap[handicapped] = share * np.where(classes == LOWEST_CLASS, SERVICE_TIMES, 1)
            count = rate_paths(self.roads, work, points, leg, start, end, costs)
            work.handicap[handicapped] = 0
            return work.path[:count].copy(), costs.item()

    def _candidates(self, points: Array, at: int, surcharge: Surcharge | None) -> Array:
        with self._lock:
            count = find_candidates(self.roads, self._work, points, at, self._found)
            found = self._found[:count].copy()
        if not count:
            raise MisfitError(
                f"no road within {self.roads.within_m:g} m of reference point {at + 1} "
                f"has its bearing of {math.degrees(points[at]['bearing_rad']):.0f}°",
                stray=at,
            )
        if surcharge:
            found["cost"] += surcharge(found["arc"])
        costs = found["cost"] + found["bearing_cost"]
        best = np.argsort(costs, kind="stable")[:MOST_CANDIDATES]
        return found[best[costs[best] <= costs[best[0]] + MOST_LEAD_COST]]


class Decoding:
    """One reference, with the cheapest way to each candidate from the first point."""

    def __init__(
        self, decoder: Decoder, reference: Reference, points: Array, candidates: list[Array]
    ) -> None:
        self._decoder, self._reference = decoder, reference
        self._points, self._candidates = points, candidates
        self._legs: list[
            Array
        ] = []  # the cost of each pair's path, and of the candidate it ends at
        self._before = [candidates[0]["cost"]]
        for leg, (starts, ends) in enumerate(pairwise(candidates)):
            self._legs.append(decoder.rate(points, leg, starts, ends) + ends["cost"])
            self._before.append((self._before[-1][:, None] + self._legs[-1]).min(axis=0))
            if self._before[-1].min() == math.inf:
                raise MisfitError(
                    f"no road leads from reference point {leg + 1} to the next in about "
                    f"{points[leg]['distance_m']:,.0f} m, with their bearings"
                )
        self._chain = self._chain_to(len(points) - 1, int(self._before[-1].argmin()))
        self.best = self._location(self._chain)
        if self.best.cost > MOST_MEAN_COST * len(points):
            raise MisfitError(
                "the best road fits the reference badly in its place, bearings, length and class; "
                f"its points are up to {self.best.away_m.max():.0f} m away"
            )

    def rivals(self) -> Iterator[Location]:
        """Yield another way between the same candidates, and the chains through other ones."""
        most_cost = self.best.cost + DOUBT_COST
        if (other := self._location(self._chain, self.best.path)).cost <= most_cost:
            yield other
        after = [np.zeros(len(self._candidates[-1]))]
        for costs in reversed(self._legs):
            after.insert(0, (costs + after[0]).min(axis=1))
        close = sorted(
            (cost, at, candidate)
            for at, (before, rest) in enumerate(zip(self._before, after, strict=True))
            for candidate, cost in enumerate((before + rest).tolist())
            if cost <= most_cost and candidate != self._chain[at]
        )
        for _, at, candidate in close[:MOST_RIVALS]:
            chain = self._chain_to(at, candidate)
            for leg in range(at, len(self._legs)):
                chain.append(int((self._legs[leg][chain[-1]] + after[leg + 1]).argmin()))
            yield self._location(chain)

    def _chain_to(self, at: int, candidate: int) -> list[int]:
        chain = [candidate]
        for leg in reversed(range(at)):
            chain.append(int((self._before[leg] + self._legs[leg][:, chain[-1]]).argmin()))
        return chain[::-1]

    def _location(self, chain: Sequence[int], handicapped: Array | None = None) -> Location:
        chosen = np.concatenate(
            [own[[at]] for own, at in zip(self._candidates, chain, strict=True)]
        )
        handicapped = np.empty(0, int) if handicapped is None else handicapped
        off_m = chosen["away_m"].mean() - ROUNDED_PLACE_M
        share = min(max(SHARE_PER_M * off_m, LEAST_SHARE), MOST_SHARE)
        parts, costs = [chosen["arc"][:1]], []
        for leg in range(len(self._legs)):
            ends = chosen[leg : leg + 1], chosen[leg + 1 : leg + 2]
            arcs, leg_cost = self._decoder.follow(self._points, leg, *ends, handicapped, share)
            parts.append(arcs[1:])
            costs.append(leg_cost)
        path = np.concatenate(parts)
        whole_m = self._decoder.roads.graph.arc_length_m[path].astype(float)
        heads_m, at = np.cumsum(whole_m), np.cumsum([len(part) for part in parts]) - 1
        from_m, to_m = self._span_m(heads_m[at] - (1 - chosen["share"]) * whole_m[at])
        first = min(int(np.searchsorted(heads_m, from_m, "right")), len(path) - 1)
        end = max(int(np.searchsorted(heads_m, to_m)), first) + 1
        covered_m = np.minimum(heads_m, to_m) - np.maximum(heads_m - whole_m, from_m)
        cost = chosen["cost"].sum() + sum(costs)
        return Location(path, first, covered_m[first:end], chosen["away_m"], cost, max(costs))

    def _span_m(self, along_m: Array) -> tuple[float, float]:
        """Measure the offsets on our own roads, whose legs are a little longer or shorter."""
        reference, given_m = self._reference, np.cumsum([0, *self._points["distance_m"][:-1]])
        first_m, last_m = reference.positive_offset_m, given_m[-1] - reference.negative_offset_m
        from_m, to_m = np.interp([first_m, last_m], given_m, along_m)
        return from_m, from_m if reference.kind == "point" else to_m


def _points_of(reference: Reference) -> Array:
    rows = [
        (
            each.lat,
            each.lon,
            math.radians(each.bearing_deg),
            max(each.distance_m or 0, 1),
            NO_CLASS if each.frc is None else each.frc,
            FORMS[each.fow],
            each.lowest_frc,
        )
        for each in reference.points
    ]
    points = np.array(rows, POINT)
    legs_m = points["distance_m"][:-1]
    if legs_m.max() > MOST_LEG_M or legs_m.sum() > MOST_LENGTH_M:
        raise InputError(
            f"a reference may be {MOST_LENGTH_M // 1000} km long, with its points "
            f"{MOST_LEG_M // 1000} km apart; send it in parts"
        )
    cut_m = reference.positive_offset_m + reference.negative_offset_m
    if cut_m > legs_m.sum() or (cut_m == legs_m.sum() and reference.kind == "line"):
        raise InputError(f"the offsets leave nothing of the reference's {legs_m.sum():,.0f} m")
    return points
