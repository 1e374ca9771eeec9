"""How hierarchies lie in memory, and the bounds that they give. Part of the store format.

The first hierarchy holds at all times. The others hold for a window of the period, and are tighter.
"""

from typing import NamedTuple

import numpy as np

from cflat.heap import Heap, new_heap, pop, push
from cflat.hierarchy.contract import FAR, IN, OTHER, OUT, WEIGHT
from cflat.jit import Array, frozen, kernel, signed

UNITS_PER_S = 100
ALWAYS = 0
# The value counts only while the stamp is the search's.
BOUND = np.dtype([("units", "i4"), ("stamp", "u2"), ("is_final", "u2")])


class Hierarchies(NamedTuple):
    # The period is cut into equal steps. Per step:
    hierarchy_at: Array
    holds_s: Array  # for how long from the step's start
    # As in `Contraction`, for one hierarchy after another
    first: Array
    arcs: Array


class Bounds(NamedTuple):
    """The least time from each junction to one destination, worked out as it is asked for."""

    state: Array  # the stamp and the hierarchy
    known: Array  # per junction
    heap: Heap
    stack: Array  # junctions, each with the next of its arcs


def no_hierarchies() -> Hierarchies:
    first, arcs = np.empty((0, 2, 0), np.int32), np.empty((0, 2), np.int32)
    return frozen(Hierarchies(np.empty(0, np.int64), np.empty(0), first, arcs))


def new_bounds(junctions: int, arcs: int) -> Bounds:
    known, stack = np.zeros(junctions, BOUND), np.empty((junctions, 2), np.int32)
    return Bounds(np.zeros(2, np.int64), known, new_heap(junctions + arcs), stack)


@kernel(inline=True)
def window_at(hierarchies: Hierarchies, period_s: float, clock_s: float) -> tuple[int, float]:
    """Return the tightest hierarchy for a departure, and until when it holds."""
    step_s = period_s / len(hierarchies.holds_s)
    step = min(int(clock_s / step_s), len(hierarchies.holds_s) - 1)
    return hierarchies.hierarchy_at[step], step * step_s + hierarchies.holds_s[step]


@kernel(inline=True)
def forget(bounds: Bounds, hierarchy: int) -> None:
    if bounds.state[0] == 0xFFFF:
        bounds.state[0] = 0
        for junction in range(len(bounds.known)):
            bounds.known[junction]["stamp"] = 0
    bounds.state[0] += 1
    bounds.state[1], bounds.heap.size[0] = hierarchy, 0


@kernel(inline=True)
def offer(bounds: Bounds, junction: int, units: int) -> None:
    """Say that the destination is at most this far from a junction."""
    bound = bounds.known[junction]
    if bound["stamp"] != bounds.state[0] or units < bound["units"]:
        bound["units"], bound["stamp"], bound["is_final"] = units, bounds.state[0], False
        push(bounds.heap, float(units), junction)


@kernel()
def climb(hierarchies: Hierarchies, bounds: Bounds) -> None:
    """Go up the hierarchy from what was offered, against the direction of travel."""
    first, arcs = hierarchies.first[bounds.state[1], IN], hierarchies.arcs
    while bounds.heap.size[0] > 0:
        units, junction = pop(bounds.heap)
        if units == bounds.known[junction]["units"]:
            for arc in range(first[junction], first[junction + 1]):
                offer(bounds, arcs[arc, OTHER], min(signed(units) + arcs[arc, WEIGHT], FAR - 1))


@kernel(inline=True)
def least_s(hierarchies: Hierarchies, bounds: Bounds, junction: int) -> float:
    """Return infinity where the destination cannot be reached."""
    bound = bounds.known[junction]
    if not (bound["stamp"] == bounds.state[0] and bound["is_final"]):
        _work_out(hierarchies, bounds, junction)
    return bound["units"] * (1 / UNITS_PER_S) if bound["units"] < FAR else np.inf


@kernel(inline=True)
def _work_out(hierarchies: Hierarchies, bounds: Bounds, junction: int) -> None:
    """A shortest way goes up the hierarchy until it meets the climb from the destination."""
    first, arcs = hierarchies.first[bounds.state[1], OUT], hierarchies.arcs
    known, stack, stamp = bounds.known, bounds.stack, bounds.state[0]
    depth, arc = 0, signed(first[junction])
    while True:
        bound = known[junction]
        units, end = signed(bound["units"]) if bound["stamp"] == stamp else FAR, first[junction + 1]
        while arc < end:
            above = known[arcs[arc, OTHER]]
            if not (above["stamp"] == stamp and above["is_final"]):
                break
            if above["units"] < FAR:
                units = min(units, signed(above["units"]) + arcs[arc, WEIGHT], FAR - 1)
            arc += 1
        bound["units"], bound["stamp"], bound["is_final"] = units, stamp, arc == end
        if arc < end:
            stack[depth, 0], stack[depth, 1] = junction, arc
            junction, depth = signed(arcs[arc, OTHER]), depth + 1
            arc = signed(first[junction])
        elif depth == 0:
            return
        else:
            depth -= 1
            junction, arc = signed(stack[depth, 0]), signed(stack[depth, 1])
