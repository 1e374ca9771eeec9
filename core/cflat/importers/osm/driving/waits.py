"""Where traffic waits whichever way it goes on: signals, signs, main roads, barriers and ferries.

A wait is part of the arc on which the queue stands. So it grows in the rush hour, and a measured
speed, which holds the real wait, replaces it.
"""

import numpy as np

from cflat.importers.osm.columns import Marks
from cflat.importers.osm.driving.layout import ONCOMING_DEGREES, TRAFFIC, Layout
from cflat.importers.osm.profile import Delays
from cflat.importers.osm.values import DIRECTIONS, Tags
from cflat.runtime.jit import Array

CROSSING_M = 45.0  # signals or signs that follow each other so closely belong to one crossing
MERGE_DEGREES = 35.0


def waits_s(layout: Layout, marks: Marks, delays: Delays) -> Array:
    """Return the wait on each arc of the layout."""
    is_minor = _is_minor_approach(layout)
    signal = _faced_by(layout, marks, "traffic_signals", unless_told=True)
    stop = _faced_by(layout, marks, "stop", unless_told=is_minor)
    give_way = _faced_by(layout, marks, "give_way", unless_told=is_minor)
    give_way |= _faced_by(layout, marks, "mini_roundabout", unless_told=True)
    # A sign beside a signal is for when that is off.
    is_signalled = _follows(layout, signal | stop | give_way, signal)

    traffic = _traffic_with_right_of_way(layout)
    is_controlled = signal | stop | give_way
    traffic[is_controlled | _follows(layout, traffic > 0, is_controlled)] = 0

    barrier_s, is_ashore = np.zeros(layout.node_count), np.zeros(layout.node_count, bool)
    barriers = marks.tags.map(lambda tags: delays.barriers_s.get(tags.get("barrier", ""), 0))
    barrier_s[marks.node] = barriers.array(float)
    is_ashore[layout.head[~layout.is_ferry]] = True
    wait_s = signal * float(delays.signal_s)
    wait_s[stop] += delays.stop_s
    wait_s[give_way] += delays.give_way_s
    wait_s[is_signalled] = 0
    wait_s += traffic * delays.give_way_s
    wait_s += barrier_s[layout.head]
    wait_s[layout.is_ferry & is_ashore[layout.tail]] += delays.ferry_s
    return wait_s


def _faced_by(layout: Layout, marks: Marks, control: str, unless_told: Array | bool) -> Array:
    """Mark the arcs that a kind of node holds up at their head."""
    marks = marks.of_highway(control)
    facings = marks.tags.map(lambda tags: _facing(tags, control)).array(str)
    faced: dict[str, Array | bool] = {"both": True}
    faced |= {"forward": layout.is_forward, "backward": ~layout.is_forward}
    is_faced = np.zeros(len(layout.arcs), bool)
    for facing in np.unique(facings):
        is_at = np.zeros(layout.node_count, bool)
        is_at[marks.node[facings == facing]] = True
        is_faced |= is_at[layout.head] & faced.get(facing, unless_told)
    return is_faced


def _facing(tags: Tags, control: str) -> str:
    facing = tags.get(f"{control}:direction") or tags.get("direction", "")
    if facing in (*DIRECTIONS, "both"):
        return facing
    return "both" if tags.get("stop") == "all" else ""


def _is_minor_approach(layout: Layout) -> Array:
    """Mark the arcs that a sign without a direction would face at their head.

    In mid-road it faces those who come to the nearer junction. On a junction it faces the lesser
    roads, or all if they are equal.
    """
    one, other, _ = layout.rivals
    lead = layout.priority[one] - layout.priority[other]
    is_major = (layout.most(one, lead) > 0) & (layout.most(one, -lead) == 0)
    return ~is_major & (layout.is_past_middle | ~layout.is_two_way)


def _traffic_with_right_of_way(layout: Layout) -> Array:
    """Return how busy the road is that each arc must cross or join. Most signs are not mapped."""
    one, other, degrees = layout.rivals
    merges = layout.is_link[one] & (abs(degrees) < MERGE_DEGREES)
    meets = (~merges & (abs(degrees) < ONCOMING_DEGREES)) | layout.is_roundabout[other]
    yields = meets & (layout.priority[other] > layout.priority[one]) & ~layout.is_ferry[one]
    return layout.most(one[yields], TRAFFIC[layout.rank[other[yields]]])


def _follows(layout: Layout, is_asked: Array, is_marked: Array) -> Array:
    """Mark the arcs, of those asked, that end within one crossing after a marked arc does."""
    follows = np.zeros(len(is_asked), bool)
    asked = arcs = np.flatnonzero(is_asked)
    back_m = np.zeros(len(asked))
    while len(asked):
        back_m, arcs = back_m + layout.length_m[arcs], layout.previous[arcs]
        is_near = (arcs >= 0) & (back_m <= CROSSING_M) & (arcs != asked)
        asked, arcs, back_m = asked[is_near], arcs[is_near], back_m[is_near]
        follows[asked[is_marked[arcs]]] = True
    return follows
