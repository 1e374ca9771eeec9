"""A map's junctions as a driver sees them: the roads that meet, their angles, and right of way."""

from typing import NamedTuple

import numpy as np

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
        self.arcs = arcs = roads.open_arcs()  # their positions in the roads
        ways, way, self.is_forward = roads.ways, roads.way[arcs], roads.is_forward[arcs]
        self.tail, self.head = roads.tail[arcs].astype(np.int64), roads.head[arcs].astype(np.int64)
        self.length_m, self.node_count = roads.lengths_m()[arcs], len(roads.node_id)
        self.is_two_way = np.bincount(way, self.is_forward)[way] * 2 == np.bincount(way)[way]

        classes, road_class = np.unique(ways.road_class, return_inverse=True)
        ranks = [RANKS.get(ways.text(each).removesuffix("_link"), 0) for each in classes]
        self.rank = np.array(ranks)[road_class[way]]
        self.is_link = ways.are_of_class(lambda name: name.endswith("_link"))[way]
        self.is_ferry, self.is_roundabout, self.is_left_hand = (
            ways.traits[way] & trait != 0
            for trait in (Trait.FERRY, Trait.ROUNDABOUT, Trait.LEFT_HAND_TRAFFIC)
        )
        self.priority = np.select(
            [self.is_roundabout, self.is_link], [ROUNDABOUT_PRIORITY, LINK_PRIORITY], self.rank
        )

        first, last = self._follow_chains(roads)
        # From an arc that enters a junction to one that leaves it, without turning back
        turns = self._pair(last, self._arriving, first, self.tail, self._leaving)
        self.turns = _where(turns, self.tail[turns.one] != self.head[turns.other])
        # Two arcs that enter a junction
        rivals = self._pair(last, self._arriving, last, self.head, self._arriving)
        self.rivals = _where(rivals, self.tail[rivals.one] != self.tail[rivals.other])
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
        nodes, alike = np.arange(self.node_count), np.zeros(len(self.tail), bool)
        chains = contract(self.tail, self.head, nodes, np.empty(0, np.int64), alike)
        arcs, starts, ends = chains.arcs, chains.first_arc[:-1], chains.first_arc[1:]
        chain = np.repeat(np.arange(len(starts)), ends - starts)
        along_m = np.concatenate([[0], np.cumsum(self.length_m[arcs])])
        place = np.argsort(arcs)

        # From the junction behind to the arc's head, and from there to the junction ahead
        self.behind_m = (along_m[1:] - along_m[starts][chain])[place]
        self.ahead_m = (along_m[ends][chain] - along_m[1:])[place]
        self.last = arcs[ends - 1][chain][place]  # the arc into the junction ahead
        self.previous = np.roll(arcs, 1)[place]  # the straightest way onto the arc, or -1
        self.previous[arcs[starts]] = -1

        ahead = np.clip(np.searchsorted(along_m, along_m[starts] + SIGHT_M) - 1, starts, ends - 1)
        behind = np.clip(np.searchsorted(along_m, along_m[ends] - SIGHT_M) - 1, starts, ends - 1)
        first, last = arcs[starts], arcs[ends - 1]
        self._leaving = _headings(roads, self.tail[first], self.head[arcs[ahead]])
        self._arriving = _headings(roads, self.tail[arcs[behind]], self.head[last])
        self.bend_degrees = np.zeros(len(arcs))  # of the road that the arc begins
        self.bend_degrees[first] = self._angles(first, self._leaving, self._arriving)
        return first, last

    def _pair(
        self, entering: Array, heading: Array, others: Array, node: Array, other_heading: Array
    ) -> Pairs:
        one, other = join(self.head[entering], node[others])
        degrees = self._angles(entering[one], heading[one], other_heading[other])
        return Pairs(entering[one], others[other], degrees)

    def _angles(self, arcs: Array, heading: Array, new_heading: Array) -> Array:
        clockwise = np.nan_to_num((new_heading - heading + 180) % 360 - 180)
        return np.where(self.is_left_hand[arcs], clockwise, -clockwise)


def join(keys: Array, other_keys: Array) -> tuple[Array, Array]:
    """Return the positions of all pairs with equal keys."""
    order = np.argsort(other_keys, kind="stable")
    first, end = (np.searchsorted(other_keys[order], keys, side) for side in ("left", "right"))
    one = np.repeat(np.arange(len(keys)), end - first)
    return one, order[np.arange(len(one)) + (end - np.cumsum(end - first))[one]]


def _where(pairs: Pairs, is_kept: Array) -> Pairs:
    return Pairs(*(each[is_kept] for each in pairs))


def _headings(roads: Roads, start: Array, end: Array) -> Array:
    """In degrees clockwise from north, and NaN between two nodes on one spot."""
    lat, lon = np.asarray(roads.lat), np.asarray(roads.lon)
    north = lat[end] - lat[start]
    east = ((lon[end] - lon[start] + 180) % 360 - 180) * np.cos(np.radians(lat[start]))
    return np.where((north == 0) & (east == 0), np.nan, np.degrees(np.arctan2(east, north)))
