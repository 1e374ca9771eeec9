"""A label is one integer: hundredths of a second above, and the predecessor's slot in the low byte.

Taking the smaller of two labels therefore updates both, and settles a tie alike in every lane.
Without that, equal routes would flicker from one departure to the next and bloat the summaries.
"""

import numpy as np

from cflat.graph.turn_graph import NO_SLOT
from cflat.runtime.jit import Array, kernel
from cflat.runtime.vectors import Lanes, greater, lesser, to_float, to_int

UNITS_PER_S = 100
SLOT_BITS = 8
SLOT_MASK = 0xFF
TIME_MASK = 0xFFFF_FF00
# 23 hours. Two such labels add up without overflow. What lies further away counts as unreached.
MAX_UNITS = (1 << 23) - 1
UNREACHED = MAX_UNITS << SLOT_BITS | NO_SLOT


def steps_of(cost_s: Array, slot: Array) -> Array:
    """Return what edges add to a label. It is never nothing, so predecessors form no cycle."""
    units = np.clip(cost_s.astype(np.float32) * UNITS_PER_S + 0.5, 1, MAX_UNITS)
    return units.astype(np.uint32) << SLOT_BITS | slot


@kernel(inline=True)
def lane_steps(cost_s: Lanes, slot: int) -> Lanes:
    """Do as `steps_of`, for one edge's lanes."""
    return to_int(greater(lesser(cost_s * UNITS_PER_S + 0.5, MAX_UNITS), 1)) << SLOT_BITS | slot


@kernel(inline=True)
def extend(labels: Lanes, step: Lanes | int) -> Lanes:
    return (labels & TIME_MASK) + step


@kernel(inline=True)
def travel_s(labels: Lanes) -> Lanes:
    return to_float(labels >> SLOT_BITS) * (1 / UNITS_PER_S)


@kernel(inline=True)
def first_label_at(time_s: float) -> int:
    """Return the least label that takes a time or longer. UNREACHED takes longer than any."""
    return int(min(np.ceil(time_s * UNITS_PER_S), MAX_UNITS)) << SLOT_BITS
