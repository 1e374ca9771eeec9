"""What a turn itself takes: slowing for its angle, crossing oncoming traffic, changing roads."""

from dataclasses import dataclass

import numpy as np

from cflat.graph.roads import Roads
from cflat.importers.osm.columns import Marks
from cflat.importers.osm.driving.layout import ONCOMING_DEGREES, RANKS, TRAFFIC, Layout, join
from cflat.importers.osm.profile import Delays
from cflat.runtime.jit import Array

STRAIGHT_DEGREES = 20.0  # which take no slowing down
TURN_DEGREES = 40.0  # less is a fork or a bend
U_TURN_DEGREES = 150.0
JOINT_DEGREES = 160.0
MEDIAN_M = 40.0  # the widest gap between two carriageways
MOST_EXITS = 6  # from a road across a median, which bounds the pairs of turns to look at
TURNING_PLACES = ("turning_circle", "turning_loop", "mini_roundabout")


@dataclass(frozen=True)
class MapTurnCosts:
    """One vehicle's `TurnCosts`. Away from a fork, only turning back takes time."""

    tail: Array
    head: Array
    keys: Array  # sorted, and the last is above all
    turn_s: Array  # per key
    u_turn_s: Array  # per node
    nodes: Array  # the turning places

    def __call__(self, from_arcs: Array, to_arcs: Array) -> Array:
        keys = from_arcs.astype(np.int64) * len(self.tail) + to_arcs
        found = np.searchsorted(self.keys, keys)
        turn_s = np.where(self.keys[found] == keys, self.turn_s[found], 0.0)
        u_turn_s = self.u_turn_s[self.head[from_arcs]]
        return np.where(self.tail[from_arcs] == self.head[to_arcs], u_turn_s, turn_s)


def price_turns(roads: Roads, layout: Layout, marks: Marks, delays: Delays) -> MapTurnCosts:
    one, other, degrees = layout.turns
    is_paid = ~_keeps_to_the_main_road(layout) & ~layout.is_ferry[one] & ~layout.is_ferry[other]
    is_steered = is_paid & ~layout.is_roundabout[one] & ~layout.is_roundabout[other]
    corners = np.maximum(abs(degrees) - STRAIGHT_DEGREES, 0) / (90 - STRAIGHT_DEGREES)
    oncoming = _oncoming_traffic(layout)[one] * (degrees > TURN_DEGREES)
    rank = np.minimum(layout.rank, RANKS["primary"])  # above that, ramps count instead
    is_fast = (layout.rank >= RANKS["trunk"]) & ~layout.is_link & ~layout.is_roundabout
    is_ramp = (is_fast[one] & layout.is_link[other]) | (layout.is_link[one] & is_fast[other])
    turn_s = (
        is_steered * (corners * delays.turn_s + oncoming * delays.oncoming_s)
        + is_paid * abs(rank[one] - rank[other]) * delays.class_change_s
        + is_ramp * delays.ramp_s
    )
    del corners, oncoming
    is_sharp = (is_steered & (abs(degrees) > U_TURN_DEGREES)) | _crosses_a_median(layout)
    turn_s = np.maximum(turn_s, is_sharp * delays.sharp_turn_s)
    # Where two carriageways join, there is no more room to turn round than in the road.
    is_joint = ~layout.is_two_way[one] & ~layout.is_two_way[other] & (degrees > JOINT_DEGREES)
    turn_s[is_steered & is_joint] = delays.u_turn_s

    keys = layout.arcs[one].astype(np.int64) * len(roads.tail) + layout.arcs[other]
    keys, turn_s = keys[turn_s != 0], turn_s[turn_s != 0].astype(np.float32)
    order = np.argsort(keys)
    keys, turn_s = (
        np.append(keys[order], np.iinfo(np.int64).max),
        np.append(turn_s[order], np.float32(0)),
    )
    places = marks.of_highway(*TURNING_PLACES).node
    u_turn_s = np.full(layout.node_count, delays.u_turn_s, np.float32)
    u_turn_s[places] = min(delays.sharp_turn_s, delays.u_turn_s)
    return MapTurnCosts(roads.tail, roads.head, keys, turn_s, u_turn_s, places)


def _keeps_to_the_main_road(layout: Layout) -> Array:
    """Mark the turns beside which every other road of the junction is a lesser one."""
    one, other, degrees = layout.turns
    entering, leaving = (
        np.flatnonzero(np.bincount(arcs)).astype(np.int32) for arcs in (one, other)
    )
    arcs = np.concatenate([entering, leaving])
    node = np.concatenate([layout.head[entering], layout.tail[leaving]])
    neighbour = np.concatenate([layout.tail[entering], layout.head[leaving]])
    # A junction has a leg towards each neighbour. Sort the legs by junction, the greatest first.
    _, legs = np.unique(node.astype(np.int64) * layout.node_count + neighbour, return_index=True)
    legs = legs[np.lexsort((-layout.priority[arcs[legs]], node[legs]))]
    third = legs[np.arange(len(legs)) - np.searchsorted(node[legs], node[legs]) == 2]
    to_beat = np.full(layout.node_count, -1.0)
    to_beat[node[third]] = layout.priority[arcs[third]]

    is_main = np.minimum(layout.priority[one], layout.priority[other]) > to_beat[layout.head[one]]
    # Where two carriageways end in a lesser road, they are no hairpin bend.
    is_dual = ~layout.is_two_way[one] & ~layout.is_two_way[other] & (to_beat[layout.head[one]] >= 0)
    return is_main & ~(is_dual & (abs(degrees) > U_TURN_DEGREES))


def _oncoming_traffic(layout: Layout) -> Array:
    """Return per arc how busy the road is that comes towards it at its head."""
    one, other, degrees = layout.rivals
    is_oncoming = abs(degrees) >= ONCOMING_DEGREES
    return layout.most(one[is_oncoming], TRAFFIC[layout.rank[other[is_oncoming]]])


def _crosses_a_median(layout: Layout) -> Array:
    """Mark one of two turns that lead from a carriageway over a short road to the opposite one.

    A cost knows only its own two arcs. So it can tell the second turn where every way onto the
    short road makes it a U-turn, and else the first where every way off it does.
    """
    one, other, degrees = layout.turns
    is_short = layout.length_m[other] + layout.ahead_m[other] <= MEDIAN_M
    is_plain = np.bincount(one, minlength=len(layout.arcs))[layout.last[other]] <= MOST_EXITS
    onto = np.flatnonzero(is_short & is_plain & ~layout.is_roundabout[other])
    first, second = join(layout.last[other[onto]], one)
    first = onto[first]
    total = degrees[first] + degrees[second] + layout.bend_degrees[other[first]]
    is_carriageway = ~layout.is_two_way & ~layout.is_roundabout
    turns_back = (total > U_TURN_DEGREES) & is_carriageway[one[first]]
    turns_back &= is_carriageway[other[second]]

    def always(turn: Array) -> Array:
        count = np.bincount(turn, minlength=len(one))
        return (count > 0) & (np.bincount(turn, turns_back, len(one)) == count)

    is_marked = always(second)
    is_first = always(first)
    is_first[first[is_marked[second]]] = False
    return is_marked | is_first
