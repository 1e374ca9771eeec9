"""A map's junctions as a driver sees them: the roads that meet, their angles, and right of way."""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import ranges
from cflat.graph.chains import contract
from cflat.graph.roads import Roads
from cflat.graph.ways import Trait
from cflat.runtime.jit import Array

# A link road ranks as its class. Any other class, like `service`, ranks 0.
RANKS = {
    "living_street": 1,
    **dict.fromkeys(("residential", "unclassified", "road"), 2),
    "tertiary": 3,
    "secondary": 4,
    "primary": 5,
    "trunk": 6,
    "motorway": 7,
}
# By rank: how long a gap in a road's traffic takes to come, as a share of a main road's
TRAFFIC = np.array([0.0, 0.1, 0.3, 0.6, 1.0, 1.0, 1.0, 1.0])
# Right of way goes by rank, but for these two.
LINK_PRIORITY, ROUNDABOUT_PRIORITY = 2.5, 8.0

SIGHT_M = 15.0  # a heading is taken over this much road, since a junction's last metres bend
ONCOMING_DEGREES = 140.0


class Pairs(NamedTuple):
    """Arcs that meet at a junction."""

    one: Array
    other: Array
    degrees: Array  # from one's heading to the other's; positive across the oncoming lane


class Layout:
    """Of one vehicle's open arcs, which it numbers anew. Arrays are per open arc."""

    def __init__(self, roads: Roads) -> None:
        assert roads.ways
        assert roads.way is not None
        assert roads.is_forward is not None
        self.arcs = arcs = roads.open_arcs().astype(np.int32)  # their positions in the roads
        ways, way, self.is_forward = roads.ways, roads.way[arcs], roads.is_forward[arcs]
        self.tail, self.head = roads.tail[arcs], roads.head[arcs]
        self.length_m, self.node_count = roads.lengths_m()[arcs], len(roads.node_id)
        self.is_two_way = (np.bincount(way, self.is_forward) * 2 == np.bincount(way))[way]

        classes, road_class = np.unique(ways.road_class, return_inverse=True)
        ranks = [RANKS.get(ways.text(each).removesuffix("_link"), 0) for each in classes]
        self.rank = np.array(ranks, np.int8)[road_class][way]
        self.is_link = ways.are_of_class(lambda name: name.endswith("_link"))[way]
        self.is_ferry, self.is_roundabout, self.is_left_hand = (
            ways.traits[way] & trait != 0
            for trait in (Trait.FERRY, Trait.ROUNDABOUT, Trait.LEFT_HAND_TRAFFIC)
        )
        self.priority = self.rank.astype(np.float32)
        self.priority[self.is_link] = LINK_PRIORITY
        self.priority[self.is_roundabout] = ROUNDABOUT_PRIORITY

        first, last = self._follow_chains(roads)
        # From an arc that enters a junction to one that leaves it, without turning back
        self.turns = self._pair(last, first, self.tail, self.head, self._leaving)
        # Two arcs that enter a junction
        self.rivals = self._pair(last, last, self.head, self.tail, self._arriving)
        straightest = np.lexsort((abs(self.turns.degrees), self.turns.other))
        exits, chosen = np.unique(self.turns.other[straightest], return_index=True)
        self.previous[exits] = self.turns.one[straightest[chosen]]

    def most(self, owners: Array, values: Array) -> Array:
        """Return for each arc the greatest of the values that it owns, and at least 0."""
        greatest = np.zeros(len(self.tail))
        np.maximum.at(greatest, owners, values)
        return greatest

    def _follow_chains(self, roads: Roads) -> tuple[Array, Array]:
        """Measure the roads between junctions. Return the first and the last arc of each."""
        arcs, starts, ends = self._chains()
        along_m = np.concatenate([[0], np.cumsum(self.length_m[arcs])])

        def per_arc(along_chains: Array) -> Array:
            values = np.empty_like(along_chains)
            values[arcs] = along_chains
            return values

        # From the arc's head to the junction ahead, and whether that is nearer than the one behind
        ahead_m = along_m[ends].repeat(ends - starts) - along_m[1:]
        self.is_past_middle = per_arc(
            ahead_m <= along_m[1:] - along_m[starts].repeat(ends - starts)
        )
        self.ahead_m = per_arc(ahead_m)
        del ahead_m
        self.last = per_arc(arcs[ends - 1].repeat(ends - starts))  # the arc into the junction ahead
        self.previous = per_arc(np.roll(arcs, 1))  # the straightest way onto the arc, or -1
        self.previous[arcs[starts]] = -1

        ahead = np.clip(np.searchsorted(along_m, along_m[starts] + SIGHT_M) - 1, starts, ends - 1)
        behind = np.clip(np.searchsorted(along_m, along_m[ends] - SIGHT_M) - 1, starts, ends - 1)
        first, last = arcs[starts], arcs[ends - 1]
        self._leaving = _headings(roads, self.tail[first], self.head[arcs[ahead]])
        self._arriving = _headings(roads, self.tail[arcs[behind]], self.head[last])
        self.bend_degrees = np.zeros(len(arcs))  # of the road that the arc begins
        self.bend_degrees[first] = self._angles(first, self._leaving, self._arriving)
        return first, last

    def _chains(self) -> tuple[Array, Array, Array]:
        """Return the arcs chain by chain, and where each chain starts and ends among them."""
        nodes, alike = np.arange(self.node_count, dtype=np.int32), np.zeros(len(self.tail), bool)
        chains = contract(self.tail, self.head, nodes, nodes[:0], alike)
        return chains.arcs, chains.first_arc[:-1], chains.first_arc[1:]

    def _pair(
        self, entering: Array, others: Array, near: Array, far: Array, heading: Array
    ) -> Pairs:
        """Pair each with the others whose `near` end it leads to, from elsewhere than `far`."""
        one, other = join(self.head[entering], near[others])
        is_apart = self.tail[entering][one] != far[others][other]
        one, other = one[is_apart], other[is_apart]
        degrees = self._angles(entering[one], self._arriving[one], heading[other])
        return Pairs(entering[one], others[other], degrees)

    def _angles(self, arcs: Array, heading: Array, new_heading: Array) -> Array:
        clockwise = np.nan_to_num((new_heading - heading + 180) % 360 - 180)
        return np.where(self.is_left_hand[arcs], clockwise, -clockwise)


def join(keys: Array, other_keys: Array) -> tuple[Array, Array]:
    """Return the positions of all pairs with equal keys."""
    order = np.argsort(other_keys, kind="stable").astype(np.int32)
    first, end = (np.searchsorted(other_keys[order], keys, side) for side in ("left", "right"))
    return np.repeat(np.arange(len(keys), dtype=np.int32), end - first), order[ranges(first, end)]


def _headings(roads: Roads, start: Array, end: Array) -> Array:
    """In degrees clockwise from north, and NaN between two nodes on one spot."""
    lat, lon = np.asarray(roads.lat), np.asarray(roads.lon)
    north = lat[end] - lat[start]
    east = ((lon[end] - lon[start] + 180) % 360 - 180) * np.cos(np.radians(lat[start]))
    return np.where((north == 0) & (east == 0), np.nan, np.degrees(np.arctan2(east, north)))
