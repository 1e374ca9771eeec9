"""A point takes the one segment there that runs its heading's way.

A heading may be nominal: a northbound road runs east for a while. So a segment costs by its
distance and by its angle to the heading, and one that runs across the heading is judged by where
its road leads. Costs are like negative log-likelihoods.
"""

import cmath
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.incidents.matching.hint import Hint
from cflat.incidents.matching.nearby import Nearby, Plane, foot, segments_around
from cflat.incidents.matching.refusals import (
    DoubtfulError,
    NoMatchError,
    WrongWayError,
    nothing_near,
    require_coordinates,
    road_label,
)
from cflat.incidents.matching.selection import Selection, by_segment, stretch
from cflat.incidents.matching.tolerance import tolerance
from cflat.metric.network import Network

RIGHT_ANGLE_COST = 4.0
DOUBT_COST, LENIENT_DOUBT_COST = 0.7, 0.2  # a rival within this of the best makes it doubtful
# Of a road that the hint doesn't name. Feeds give a slip road its main road's name.
OTHER_ROAD_COST, SLIP_ROAD_COST = 8.0, 1.0
COURSE_M = 500.0  # how far a road is followed each way to see where it leads
# Cosines
ALONG = math.cos(math.radians(65))  # a segment this near the heading needs no second look
LEADS = math.cos(math.radians(80))  # its road's course must be this near
PARALLEL = math.cos(math.radians(35))


def match_point(
    network: Network,
    lat: float,
    lon: float,
    heading_deg: float | None,
    *,
    both_directions: bool,
    strict: bool,
    hint: Hint | None = None,
) -> Selection:
    """Unless `strict`, the nearer of two parallel roads is taken, however close the other is."""
    require_coordinates(network)
    spot = _Spot(network, Plane(lat, lon), heading_deg, hint or Hint(network, None))
    if not len(spot.near.arc):
        fault = f"no road is within {tolerance(network).point_m:g} m of the point"
        raise nothing_near(network, lat, lon, fault)
    best = spot.best(obey_one_ways=heading_deg is not None and not both_directions)
    spot.check_rivals(best, both_directions, strict)

    arcs = [spot.near.arc[best]]
    if both_directions or heading_deg is None:
        arcs.append(spot.near.back_arc[best])
    if both_directions and NO_ARC in arcs:
        arcs += [spot.near.arc[each] for each in spot.other_carriageway(best)[:1]]
    return stretch(by_segment(network, np.array([arc])) for arc in arcs if arc != NO_ARC)


def _is_slip_road(network: Network, arc: int) -> bool:
    ways, arc_ways = network.ways, network.arc_ways
    return bool(
        ways and arc_ways and ways.text(ways.road_class[arc_ways.way[arc]]).endswith("_link")
    )


class _Spot:
    """The segments around a point, in both directions whether allowed or not, cheapest first."""

    def __init__(
        self, network: Network, plane: Plane, heading_deg: float | None, hint: Hint
    ) -> None:
        self._network, self._plane, self._heading_deg = network, plane, heading_deg
        near = self._around(tolerance(network).point_m)
        near = near.only(foot(0j, near.start, near.end)[1] <= tolerance(network).point_m)
        share, away_m = foot(0j, near.start, near.end)
        direction = np.exp(1j * np.angle(near.end - near.start))
        cost = (away_m / tolerance(network).usual_m) ** 2 / 2
        if heading_deg is not None:
            self._heading = cmath.rect(1, math.radians(90 - heading_deg))
            cost += RIGHT_ANGLE_COST * (1 - (direction / self._heading).real.clip(0))
        if len(cost):
            is_on_slip_road = _is_slip_road(network, near.either_arc[cost.argmin()])
            surcharge = SLIP_ROAD_COST if is_on_slip_road else OTHER_ROAD_COST
            cost += hint.surcharges(near.either_arc, surcharge)
        order = np.lexsort((near.arc == NO_ARC, cost))
        self.near, self._cost, self._direction = near.only(order), cost[order], direction[order]
        self._is_abreast = (share[order] > 0) & (share[order] < 1)
        self._either_arc = self.near.either_arc

    def best(self, *, obey_one_ways: bool) -> int:
        fitting = self._fitting(math.inf)
        best = next(fitting, None)
        if best is None:
            raise NoMatchError(f"no road at the point leads towards {self._heading_deg:g}°")
        if self.near.arc[best] != NO_ARC or not obey_one_ways:
            return best
        for other in fitting:
            is_as_good = self._cost[other] <= self._cost[best] + DOUBT_COST
            is_same_road = self._name(best) and self._name(other) == self._name(best)
            if self.near.arc[other] != NO_ARC and (is_as_good or is_same_road):
                return other
        raise WrongWayError(f"{self._label(best)} is one-way, against {self._heading_deg:g}°")

    def check_rivals(self, best: int, both_directions: bool, strict: bool) -> None:
        has_heading = self._heading_deg is not None
        margin = LENIENT_DOUBT_COST if has_heading and not strict else DOUBT_COST
        twins = self.other_carriageway(best) if both_directions else []
        for other in self._fitting(self._cost[best] + margin):
            is_wrong_way = self.near.arc[other] == NO_ARC and not both_directions
            is_twin = self._either_arc[other] in self.near.arc[twins]
            if is_wrong_way or is_twin or self._continues(best, other):
                continue
            crosses = abs(self._cosine(best, other)) < PARALLEL
            # A parallel segment that ends before the point is the same road, further along.
            if crosses or (strict and self._is_abreast[other]):
                remedy = "give a line or ids" if has_heading else "add heading_deg, or give a line"
                raise DoubtfulError(
                    f"{self._label(best)} and {self._label(other)} fit the point about equally; "
                    + remedy
                )

    def other_carriageway(self, best: int) -> list[int]:
        """Return the one-way segments of the same name that run against a one-way one."""
        near = self.near
        if NO_ARC not in (near.arc[best], near.back_arc[best]):
            return []
        way = -1 if near.arc[best] == NO_ARC else 1
        return [
            other
            for other in np.flatnonzero(near.back_arc == NO_ARC).tolist()
            if way * self._cosine(best, other) < -PARALLEL and self._name(other) == self._name(best)
        ]

    def _fitting(self, most_cost: float) -> Iterator[int]:
        """Yield the segments that go the heading's way. Some take a walk to tell, so be lazy."""
        for each in range(np.searchsorted(self._cost, most_cost, side="right")):
            if self._heading_deg is None:
                yield each
                continue
            cosine = (self._direction[each] / self._heading).real
            if cosine >= ALONG or (cosine > -ALONG and self._course_cosine(each) >= LEADS):
                yield each

    def _course_cosine(self, segment: int) -> float:
        near = self.near
        ahead = self._walk(near.head[segment], near.end[segment], self._direction[segment])
        behind = self._walk(near.tail[segment], near.start[segment], -self._direction[segment])
        return math.cos(cmath.phase((ahead - behind) / self._heading))

    def _walk(self, node: int, place: complex, direction: complex) -> complex:
        """Go straight on until the road ends or is COURSE_M from the point. Return where."""
        roads, seen = self._district, set()
        while abs(place) < COURSE_M and node not in seen:
            seen.add(node)
            onward = np.flatnonzero(roads.tail == node)
            cosines = np.cos(np.angle((roads.end[onward] - place) / direction))
            if not len(onward) or cosines.max() < ALONG:
                break
            step = onward[cosines.argmax()]
            direction = (roads.end[step] - place) or direction
            node, place = roads.head[step], roads.end[step]
        return place

    @cached_property
    def _district(self) -> Nearby:
        return self._around(COURSE_M)

    def _around(self, radius_m: float) -> Nearby:
        here = np.zeros(1, complex)
        return segments_around(self._network, self._plane, here, here, radius_m).each_way()

    def _continues(self, best: int, other: int) -> bool:
        """Tell whether two segments are of one link, or one goes straight on into the other."""
        near, link = self.near, self._network.graph.arc_link
        own = [link[arc] for arc in (near.arc[best], near.back_arc[best]) if arc != NO_ARC]
        if link[self._either_arc[other]] in own:
            return True
        cosine, ends = self._cosine(best, other), (near.tail[other], near.head[other])
        tail, head = ends if cosine > 0 else ends[::-1]
        return abs(cosine) >= PARALLEL and (near.head[best] == tail or near.tail[best] == head)

    def _cosine(self, one: int, other: int) -> float:
        return (self._direction[one] / self._direction[other]).real

    def _name(self, segment: int) -> str | None:
        return self._network.road_of(self._either_arc[segment])[0]

    def _label(self, segment: int) -> str:
        return road_label(self._network, self._either_arc[segment])
