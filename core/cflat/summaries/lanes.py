"""One search that grows the shortest-path trees of many departure times at once.

Each junction has a row of labels, one *lane* per departure, and a link is relaxed for all lanes in
loops that compile to vector instructions. Lanes disagree on the order of the junctions, so the
search corrects labels: it goes by the lanes' mean, and revisits a junction when any lane improves.

A label is one integer: hundredths of a second above, and the predecessor's slot in the low byte.
Taking the smaller of two labels therefore updates both, and settles a tie alike in every lane.
Without that, equal routes would flicker from one departure to the next and bloat the summaries.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from cflat.heap import Heap, new_heap, pop, push
from cflat.jit import Array, kernel
from cflat.network.graph import CONSTANT, EVENLY_SPACED, NO_SLOT, Graph, find_leg, locate
from cflat.traffic.overlay import Driver, Overlay, cross

UNITS_PER_S = 100
SLOT_BITS = 8
SLOT_MASK = 0xFF
# 23 hours. Two such labels add up without overflow. What lies further away counts as unreached.
MAX_UNITS = (1 << 23) - 1
UNREACHED = MAX_UNITS << SLOT_BITS | NO_SLOT
NO_ROW = -1
LANES = 128  # of one search. Sums over more would overflow.
LANE_MULTIPLE = 32  # what the compiled loops take in one stride; a remainder is slow


class Trees(NamedTuple):
    """One search's result. Rows are handed out as junctions are reached, so the rows that the
    search is working on lie together in the cache, and a small search touches little memory."""

    depart_s: Array  # per lane, a clock time
    row_of: Array  # per junction
    labels: Array  # row by lane
    # The rows are given and UNREACHED, and the search enters no junction without one.
    is_confined: bool = False


class Scratch(NamedTuple):
    heap: Heap
    is_queued: Array  # per junction
    # Per lane
    cost_s: Array
    leg: Array
    fraction: Array
    offered: Array


def new_scratch(junctions: int) -> Scratch:
    return Scratch(
        heap=new_heap(2 * junctions),
        is_queued=np.zeros(junctions, np.bool_),
        cost_s=np.empty(LANES, float32),
        leg=np.empty(LANES, uint32),
        fraction=np.empty(LANES, float32),
        offered=np.empty(LANES, uint32),
    )


def new_trees(depart_s: Array, row_of: Array, pool: Array) -> Trees:
    """Lay trees out in given memory. Spare lanes repeat the last departure."""
    lanes = len(depart_s) + (-len(depart_s) % LANE_MULTIPLE if len(depart_s) > 1 else 0)
    padded_s = np.pad(depart_s.astype(float32), (0, lanes - len(depart_s)), mode="edge")
    return Trees(padded_s, row_of, pool.reshape(-1)[: len(row_of) * lanes].reshape(-1, lanes))


@kernel(inline=True)
def travel_s(label: int) -> float:
    return (label >> SLOT_BITS) / UNITS_PER_S


@kernel()
def grow_trees(
    graph: Graph,
    overlay: Overlay,
    driver: Driver,
    scratch: Scratch,
    trees: Trees,
    root: int,
    radius_s: float,
) -> None:
    """Label the junctions from a root. Every label within the radius is final."""
    heap, labels, offered = scratch.heap, trees.labels, scratch.offered
    if not trees.is_confined:
        trees.row_of[:] = NO_ROW
        trees.row_of[root] = 0
    rows = 1
    labels[trees.row_of[root], :] = NO_SLOT
    scratch.is_queued[root] = True
    push(heap, 0.0, root)

    while heap.size[0] > 0:
        _, tail = pop(heap)
        if not scratch.is_queued[tail]:
            continue
        scratch.is_queued[tail] = False
        at_tail = labels[trees.row_of[tail]]
        for link in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head = graph.link_head[link]
            step = _step(graph.link_best_s[link], graph.link_slot[link])
            if trees.row_of[head] == NO_ROW:
                if trees.is_confined:
                    continue
                trees.row_of[head] = rows
                labels[rows, :] = UNREACHED
                rows += 1
            elif not _could_improve(at_tail, step, labels[trees.row_of[head]]):
                continue

            if overlay.first_event[link] != 0:
                _drive_disrupted(graph, overlay, driver, scratch, trees.depart_s, at_tail, link)
                _offer_each(at_tail, scratch.cost_s, graph.link_slot[link], offered)
            elif graph.link_varies[link]:
                _drive(graph, scratch, trees.depart_s, at_tail, link)
                _offer_each(at_tail, scratch.cost_s, graph.link_slot[link], offered)
            else:
                _offer_all(at_tail, step, offered)

            improved, nearest, total = _accept(offered, labels[trees.row_of[head]])
            # A second entry only brings a junction's turn forward, so a full heap does without.
            has_place = not scratch.is_queued[head] or heap.size[0] < len(trees.row_of)
            if improved and has_place and travel_s(nearest) <= radius_s:
                scratch.is_queued[head] = True
                push(heap, float(total), head)


# numba widens all integer arithmetic to 64 bits. The casts below keep the lanes at 32.


@kernel(inline=True)
def _step(cost_s: float, slot: int) -> uint32:
    """Return what a link adds to a label. It is never nothing, so predecessors form no cycle."""
    units = int32(min(float32(cost_s) * float32(UNITS_PER_S) + float32(0.5), float32(MAX_UNITS)))
    return uint32(max(units, int32(1)) << SLOT_BITS | slot)


@kernel(inline=True)
def _extend(label: int, step: uint32) -> uint32:
    return uint32((label & ~SLOT_MASK) + step)


@kernel(inline=True)
def _could_improve(at_tail: Array, least_step: uint32, at_head: Array) -> bool:
    gain = uint32(0)
    for lane in range(len(at_tail)):
        label = at_head[lane]
        gain = uint32(gain | (label ^ min(label, _extend(at_tail[lane], least_step))))
    return bool(gain != 0)


@kernel(inline=True)
def _offer_all(at_tail: Array, step: uint32, offered: Array) -> None:
    for lane in range(len(at_tail)):
        offered[lane] = _extend(at_tail[lane], step)


@kernel(inline=True)
def _offer_each(at_tail: Array, cost_s: Array, slot: int, offered: Array) -> None:
    for lane in range(len(at_tail)):
        offered[lane] = _extend(at_tail[lane], _step(cost_s[lane], slot))


@kernel(inline=True)
def _accept(offered: Array, at_head: Array) -> tuple[bool, int, int]:
    """Keep the better labels. Return whether a time improved, the least label and their total."""
    change, nearest, total = uint32(0), uint32(UNREACHED), uint32(0)
    for lane in range(len(at_head)):
        label = min(at_head[lane], offered[lane])
        change = uint32(change | (label ^ at_head[lane]))
        nearest = min(nearest, label)
        total = uint32(total + (label >> SLOT_BITS))
        at_head[lane] = label
    return bool(change > SLOT_MASK), int(nearest), int(total)


@kernel(inline=True)
def _drive(graph: Graph, scratch: Scratch, depart_s: Array, at_tail: Array, link: int) -> None:
    """Set each lane's cost to what the link typically takes from that lane's arrival."""
    curves, cost_s, leg, fraction = graph.curves, scratch.cost_s, scratch.leg, scratch.fraction
    lanes = len(at_tail)
    cost_s[:lanes] = 0
    for arc in range(graph.first_arc[link], graph.first_arc[link + 1]):
        curve, worst_s = graph.arc_curve[arc], float32(graph.arc_worst_s[arc])
        if curve == CONSTANT:
            for lane in range(lanes):
                cost_s[lane] += worst_s
        elif curves.first_time[curve] == EVENLY_SPACED:
            share = curves.share[curves.first_point[curve] : curves.first_point[curve + 1]]
            legs, per_period = int32(len(share) - 1), float32(1 / curves.period_s)
            # The look-ups get a loop of their own, or they would keep the rest from vectorizing.
            for lane in range(lanes):
                so_far_s = float32(int32(at_tail[lane] >> SLOT_BITS)) * float32(1 / UNITS_PER_S)
                periods = (depart_s[lane] + so_far_s + cost_s[lane]) * per_period
                place = (periods - np.floor(periods)) * float32(legs)
                whole = min(int32(place), int32(legs - 1))
                leg[lane], fraction[lane] = whole, place - float32(whole)
            for lane in range(lanes):
                before, after = share[leg[lane]], share[uint32(leg[lane] + 1)]
                cost_s[lane] += worst_s * (before + (after - before) * fraction[lane])
        else:
            # Lanes arrive in order, so each finds its leg at or just after that of the one before.
            first, times = curves.first_point[curve], curves.time_s[curves.first_time[curve] :]
            at = locate(curves, curve, depart_s[0] + travel_s(at_tail[0]))[0] - first
            for lane in range(lanes):
                so_far_s = float32(int32(at_tail[lane] >> SLOT_BITS)) * float32(1 / UNITS_PER_S)
                clock_s = float(depart_s[lane] + so_far_s + cost_s[lane])
                if clock_s >= curves.period_s:
                    clock_s %= curves.period_s
                at = find_leg(times, at, clock_s)
                opens_s, closes_s = times[uint32(at)], times[uint32(at + 1)]
                before, after = (
                    curves.share[uint32(first + at)],
                    curves.share[uint32(first + at + 1)],
                )
                along = float32(clock_s - opens_s) / float32(closes_s - opens_s)
                cost_s[lane] += worst_s * (before + (after - before) * along)


@kernel()
def _drive_disrupted(
    graph: Graph,
    overlay: Overlay,
    driver: Driver,
    scratch: Scratch,
    depart_s: Array,
    at_tail: Array,
    link: int,
) -> None:
    for lane in range(len(at_tail)):
        clock_s = enter_s = depart_s[lane] + travel_s(at_tail[lane])
        for arc in range(graph.first_arc[link], graph.first_arc[link + 1]):
            clock_s = cross(graph, overlay, driver, arc, 1.0, clock_s)[0]
        scratch.cost_s[lane] = clock_s - enter_s
