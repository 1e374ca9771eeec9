"""Pass over a hierarchy for 32 trees at once, with one in each lane of a row for every rank.

After Delling et al.'s PHAST: a sweep goes up the ranks and then down, and needs no heap. Times are
seconds from the trees' common departure.
"""

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.vectors import (
    LANES,
    QUAD,
    Lanes,
    as_floats,
    bits,
    greater,
    lane_of,
    lesser,
    load,
    quad_of,
    repeat,
    store,
)
from cflat.search.hierarchy.customization import RISE_STEP, SHIFT, UNIT_S
from cflat.search.hierarchy.potentials import Hierarchy, Instants
from cflat.search.hierarchy.shortcuts import DOWN, NO_PARENT, UP


@kernel()
def open_rows(hierarchy: Hierarchy, rows: Array, is_open: Array, vertex: int) -> int:
    """Clear the rows of a vertex and its ancestors, unless they are open. Return its rank."""
    rank = own = signed(hierarchy.rank[vertex])
    while rank != NO_PARENT and not is_open[rank]:
        is_open[rank] = True
        store(rows, LANES * rank, repeat(np.inf))
        rank = signed(hierarchy.parent[rank])
    return own


@kernel()
def sweep_forward(estimates: Hierarchy, instants_s: Instants, rows: Array, is_open: Array) -> None:
    """Turn the times at which some ranks are left into estimated arrivals at all open ones."""
    first, head = estimates.first, estimates.head
    for rank in range(len(is_open)):
        if is_open[rank] and bits(load(rows, LANES * rank) < np.inf):
            own_s = load(rows, LANES * rank)
            for arc in range(first[UP, rank], first[UP, rank + 1]):
                at = LANES * signed(head[uint64(arc)])
                store(rows, at, lesser(load(rows, at), _drive(estimates, instants_s, arc, own_s)))
    for rank in range(len(is_open) - 1, -1, -1):
        if is_open[rank]:
            own_s = load(rows, LANES * rank)
            for arc in range(first[DOWN, rank], first[DOWN, rank + 1]):
                above_s = load(rows, LANES * signed(head[uint64(arc)]))
                own_s = lesser(own_s, _drive(estimates, instants_s, arc, above_s))
            store(rows, LANES * rank, own_s)


@kernel()
def sweep_back(bounds: Hierarchy, lane: int, weight: float, rows: Array, is_open: Array) -> None:
    """Give every rank the least, over the open ones, of its time to there plus their row."""
    first, head, unit_s = bounds.first, bounds.head, np.float32(weight * UNIT_S)
    for rank in range(len(is_open)):
        if is_open[rank]:
            own_s = load(rows, LANES * rank)
            for arc in range(first[DOWN, rank], first[DOWN, rank + 1]):
                at = LANES * signed(head[uint64(arc)])
                store(rows, at, lesser(load(rows, at), own_s + unit_s * _least(bounds, arc, lane)))
    for rank in range(len(is_open) - 1, -1, -1):
        own_s = load(rows, LANES * rank) if is_open[rank] else repeat(np.inf)
        for arc in range(first[UP, uint64(rank)], first[UP, uint64(rank + 1)]):
            above_s = load(rows, LANES * signed(head[uint64(arc)]))
            own_s = lesser(own_s, above_s + unit_s * _least(bounds, arc, lane))
        store(rows, LANES * rank, own_s)


@kernel(inline=True)
def _least(bounds: Hierarchy, arc: int, lane: int) -> np.float32:
    return np.uint32(bounds.times[uint64(QUAD * arc + lane)] << SHIFT).view(np.float32)


@kernel(inline=True)
def _drive(estimates: Hierarchy, instants_s: Instants, arc: int, enter_s: Lanes) -> Lanes:
    """Interpolate between an arc's four times, at the moment when it is half driven."""
    rises, rows, at = estimates.rises, estimates.rows, uint64(arc)
    steps = quad_of(
        rises[uint64(rows[0]), at],
        rises[uint64(rows[1]), at],
        rises[uint64(rows[2]), at],
        rises[uint64(rows[3]), at],
    )
    own = as_floats(steps * (RISE_STEP << SHIFT) + (signed(estimates.times[at]) << SHIFT)) * UNIT_S
    times_s = lane_of(own, 0), lane_of(own, 1), lane_of(own, 2), lane_of(own, 3)
    halfway_s, leave_s = enter_s + 0.5 * times_s[1], enter_s + times_s[0]
    for step in range(QUAD - 1):
        along = (halfway_s - instants_s[step]) * (1 / (instants_s[step + 1] - instants_s[step]))
        leave_s = leave_s + lesser(greater(along, 0.0), 1.0) * (times_s[step + 1] - times_s[step])
    return leave_s
