"""How hierarchies lie in memory, and the potentials that they give A*. Part of the store format.

The first hierarchy holds at all times. The others hold for a window of the period, and are tighter.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, frozen, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.runtime.word_heap import PADDING, pop_word, push_word
from cflat.search.hierarchy.contract import FAR, IN, OTHER, OUT, WEIGHT

UNITS_PER_S = 100
ALWAYS = 0
# It counts only while a stamp is the search's: `offered` for a first guess, `known` for good.
POTENTIAL = [("units", "i4"), ("offered", "u2"), ("known", "u2")]
LOW_HALF = 0xFFFF_FFFF


class Hierarchies(NamedTuple):
    # The period is cut into equal steps. Per step:
    hierarchy_at: Array
    holds_s: Array  # for how long from the step's start
    # As in `Contraction`, for one hierarchy after another, with the stand-ins of `top`
    first: Array
    arcs: Array


class Potentials(NamedTuple):
    """The least time from each vertex to one destination, worked out as it is asked for."""

    state: Array  # the stamp, the hierarchy and the heap's size
    records: Array  # per place in the hierarchies, with the fields of POTENTIAL among others
    heap: Array  # of words
    stack: Array  # of words: a vertex, and the next of its arcs


def no_hierarchies() -> Hierarchies:
    first, arcs = np.empty((0, 2, 0), np.int32), np.empty((0, 2), np.int32)
    return frozen(Hierarchies(np.empty(0, np.int64), np.empty(0), first, arcs))


def new_potentials(records: Array, arcs: int) -> Potentials:
    heap, stack = (
        np.empty(len(records) + arcs + PADDING, np.int64),
        np.empty(len(records), np.int64),
    )
    return Potentials(np.zeros(3, np.int64), records, heap, stack)


@kernel(inline=True)
def window_at(hierarchies: Hierarchies, period_s: float, clock_s: float) -> tuple[int, float]:
    """Return the tightest hierarchy for a departure, and until when it holds."""
    step_s = period_s / len(hierarchies.holds_s)
    step = min(int(clock_s / step_s), len(hierarchies.holds_s) - 1)
    return hierarchies.hierarchy_at[step], step * step_s + hierarchies.holds_s[step]


@kernel(inline=True)
def forget(potentials: Potentials, hierarchy: int) -> None:
    if potentials.state[0] == 0xFFFF:
        potentials.state[0] = 0
        for record in potentials.records:
            record["offered"] = record["known"] = 0
    potentials.state[0] += 1
    potentials.state[1], potentials.state[2] = hierarchy, 0


@kernel(inline=True)
def offer(potentials: Potentials, vertex: int, units: int) -> None:
    """Say that the destination is at most this far from a vertex."""
    record, stamp = potentials.records[uint64(vertex)], potentials.state[0]
    if (record["offered"] != stamp) | (units < record["units"]):
        record["units"], record["offered"] = units, stamp
        potentials.state[2] = push_word(potentials.heap, potentials.state[2], units << 32 | vertex)


@kernel()
def climb(hierarchies: Hierarchies, potentials: Potentials) -> None:
    """Go up the hierarchy from what was offered, against the direction of travel."""
    first, arcs = hierarchies.first[potentials.state[1], IN], hierarchies.arcs
    while potentials.state[2] > 0:
        word, potentials.state[2] = pop_word(potentials.heap, potentials.state[2])
        units, vertex = word >> 32, word & LOW_HALF
        if units == potentials.records[uint64(vertex)]["units"]:
            for arc in range(first[uint64(vertex)], first[uint64(vertex + 1)]):
                other, weight = arcs[uint64(arc), OTHER], arcs[uint64(arc), WEIGHT]
                prefetch(arcs, 2 * first[uint64(other)])
                offer(potentials, other, min(units + weight, FAR - 1))


@kernel(inline=True)
def potential_s(hierarchies: Hierarchies, potentials: Potentials, vertex: int) -> float:
    """Return infinity where the destination cannot be reached."""
    record = potentials.records[uint64(vertex)]
    if record["known"] != potentials.state[0]:
        _work_out(hierarchies, potentials, vertex)
    return record["units"] * (1 / UNITS_PER_S) if record["units"] < FAR else np.inf


@kernel(inline=True)
def _work_out(hierarchies: Hierarchies, potentials: Potentials, vertex: int) -> None:
    """A shortest way goes up the hierarchy until it meets the climb from the destination."""
    first, arcs = hierarchies.first[uint64(potentials.state[1]), OUT], hierarchies.arcs
    records, stack, stamp = potentials.records, potentials.stack, potentials.state[0]
    depth, arc = 0, signed(first[uint64(vertex)])
    while True:
        record, end = records[uint64(vertex)], first[uint64(vertex + 1)]
        units = signed(record["units"]) if record["offered"] == stamp else FAR
        while arc < end:
            above = records[uint64(arcs[uint64(arc), OTHER])]
            if above["known"] != stamp:
                break
            # FAR stays FAR, and a way that is merely that long is one less.
            most = max(above["units"], FAR - 1)
            units = min(units, signed(above["units"]) + arcs[uint64(arc), WEIGHT], most)
            arc += 1
        record["units"], record["offered"] = units, stamp
        if arc < end:
            stack[uint64(depth)] = vertex << 32 | arc
            vertex, depth = signed(arcs[uint64(arc), OTHER]), depth + 1
            arc = signed(first[uint64(vertex)])
            continue
        record["known"] = stamp
        if depth == 0:
            return
        depth -= 1
        vertex, arc = stack[uint64(depth)] >> 32, stack[uint64(depth)] & LOW_HALF
