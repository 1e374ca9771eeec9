"""Read the best states off the lattice: their parts' arcs, and each fix's place on them."""

import math

import numpy as np

from cflat.runtime.jit import Array, Row, kernel, signed
from cflat.traces.matching.candidates import node_at
from cflat.traces.matching.line_graph import LineGraph
from cflat.traces.matching.model import nearest_share, norm, origin_at
from cflat.traces.matching.observations import Fixes
from cflat.traces.matching.transitions import NO_STATE, arc_back
from cflat.traces.matching.viterbi import Lattice, cheapest
from cflat.traces.trace import ALONE, OFF_ROAD, OUTLIER

RIVAL_COST = 2.0  # a state that costs at most this much more than the chosen one is an alternative
NEARBY_ARCS = 8  # of the path on either side, whose nodes a rival must not touch

FIX = np.dtype(
    [("part", "i8"), ("place", "i8"), ("share", "f8"), ("away_m", "f4"), ("alternatives", "i4")]
)
# The way to an observation from the one before it in its part
STRIDE = np.dtype([("part", "i8"), ("cost", "f8"), ("state", "i8"), ("place", "i8")])


@kernel()
def choose_states(lattice: Lattice, strides: Array) -> None:
    """Go back from the end of each run. An observation that is left out gets NO_STATE."""
    observations, states, state = lattice.observations, lattice.states, signed(NO_STATE)
    for index in range(len(observations) - 1, -1, -1):
        own = observations[index]
        if index == len(observations) - 1 or observations[index + 1].opening != own.opening:
            state = cheapest(states, own.first_state, own.end_state)
        is_matched = state != NO_STATE and states[state].anchor == index
        strides[index].state = state if is_matched else NO_STATE
        if state != NO_STATE:
            state = signed(states[state].previous)


@kernel(allocates=True)
def lay_out(
    roads: LineGraph, fixes: Fixes, lattice: Lattice, strides: Array, placed: Array
) -> Array:
    """Return the arcs of all parts, and fill in the strides and the fixes."""
    observations, states = lattice.observations, lattice.states
    most = len(observations)
    for stride in strides:
        if stride.state != NO_STATE:
            for link in lattice.links[
                states[stride.state].first_link : states[stride.state].end_link
            ]:
                most += roads.first_arc[link + 1] - roads.first_arc[link]
    arcs, size, parts, first = np.empty(most, np.int32), 0, 0, 0
    while first < len(observations):
        own, end = observations[first], _end_of_part(lattice, strides, first)
        for index in range(first, end):
            each, strides[index].part = observations[index], OUTLIER
            for fix in range(each.first_fix, each.last_fix + 1):
                placed[fix].part = OUTLIER if each.has_roads else OFF_ROAD
        if strides[first].state != NO_STATE:
            if end == first + 1 and own.first_fix == own.last_fix:
                placed[own.first_fix].part = ALONE
            else:
                start, size = size, _follow(roads, lattice, strides, first, end, arcs, size)
                _place_fixes(roads, fixes, lattice, strides, first, end, arcs, placed, parts)
                for index in range(first, end):
                    if strides[index].state != NO_STATE:
                        strides[index].part = parts
                        _count_rivals(roads, lattice, strides, index, arcs[:size], start, placed)
                parts += 1
        first = end
    return arcs[:size]


@kernel(inline=True)
def _end_of_part(lattice: Lattice, strides: Array, first: int) -> int:
    """Return the observation after the last of a part, or after one that is left out."""
    end = first + 1
    if strides[first].state != NO_STATE:
        for index in range(end, len(strides)):
            if strides[index].state != NO_STATE:
                state = lattice.states[strides[index].state]
                if state.first_link == state.end_link:
                    break
                end = index + 1
    return end


@kernel(inline=True)
def _follow(
    roads: LineGraph, lattice: Lattice, strides: Array, first: int, end: int, arcs: Array, size: int
) -> int:
    """Append a part's arcs."""
    before = lattice.states[strides[first].state]
    arcs[size] = before.arc
    strides[first].place, strides[first].cost = size, 0.0
    for stride in strides[first + 1 : end]:
        if stride.state == NO_STATE:
            continue
        state = lattice.states[stride.state]
        arc = signed(before.arc)
        for index in range(state.end_link - 1, state.first_link - 1, -1):
            link = lattice.links[index]
            if index < state.end_link - 1:
                onward = signed(roads.first_arc[link])
            else:
                onward = arc + 1 if link == roads.arc_link[arc] else arc_back(roads, arc)
            last = state.arc if index == state.first_link else roads.first_arc[link + 1] - 1
            for following in range(onward, last + 1):
                size += 1
                arcs[size] = arc = following
        stride.place, stride.cost, before = size, state.cost - before.cost, state
    return size + 1


@kernel(inline=True)
def _place_fixes(
    roads: LineGraph,
    fixes: Fixes,
    lattice: Lattice,
    strides: Array,
    first: int,
    end: int,
    arcs: Array,
    placed: Array,
    part: int,
) -> None:
    """Put each fix at the nearest point between the fix before it and the next observation."""
    ahead = end - 1
    for index in range(end - 1, first - 1, -1):
        if strides[index].state == NO_STATE:
            continue
        own = lattice.observations[index]
        place, share = strides[index].place, lattice.states[strides[index].state].share
        for fix in range(own.first_fix, own.last_fix + 1):
            limit = strides[index if own.is_stand or fix == own.first_fix else ahead]
            last = limit.place, lattice.states[limit.state].share
            _place(roads, fixes, fix, arcs, (place, share), last, placed[fix])
            placed[fix].part, place, share = part, placed[fix].place, placed[fix].share
        ahead = index


@kernel(inline=True)
def _place(
    roads: LineGraph,
    fixes: Fixes,
    fix: int,
    arcs: Array,
    first: tuple[int, float],
    last: tuple[int, float],
    placed: Row,
) -> None:
    origin, least_m = origin_at(fixes.lat[fix], fixes.lon[fix]), math.inf
    for place in range(first[0], last[0] + 1):
        start = node_at(roads, origin, roads.arc_tail[arcs[place]])
        end = node_at(roads, origin, roads.arc_head[arcs[place]])
        share = nearest_share(start, end)
        if place == last[0]:
            share = min(share, last[1])
        if place == first[0]:
            share = max(share, first[1])
        away_m = norm(start + (end - start) * share)
        if away_m < least_m:
            placed.place, placed.share, placed.away_m, least_m = place, share, away_m, away_m


@kernel(inline=True)
def _count_rivals(
    roads: LineGraph,
    lattice: Lattice,
    strides: Array,
    index: int,
    arcs: Array,
    start: int,
    placed: Array,
) -> None:
    """Count the states that fit about as well as the chosen one, on roads that the path misses."""
    own, stride = lattice.observations[index], strides[index]
    chosen, count = lattice.states[stride.state], 0
    nearby = arcs[max(stride.place - NEARBY_ARCS, start) : stride.place + NEARBY_ARCS]
    for state in lattice.states[own.first_state : own.end_state]:
        if state.anchor != index or state.cost > chosen.cost + RIVAL_COST:
            continue
        tail, head, is_rival = roads.arc_tail[state.arc], roads.arc_head[state.arc], True
        for arc in nearby:
            is_rival &= (roads.arc_tail[arc] != tail) & (roads.arc_tail[arc] != head)
            is_rival &= (roads.arc_head[arc] != tail) & (roads.arc_head[arc] != head)
        count += is_rival
    for fix in range(own.first_fix, own.last_fix + 1):
        placed[fix].alternatives = count
