"""The patches of `cflat.oracle.summaries.patches`. Every process checks those that it reads."""

from collections.abc import Mapping

from numpy import uint64

from cflat.graph.turn_graph import TurnGraph
from cflat.oracle.summaries.patches import DETOUR
from cflat.runtime.array_rules import ANY, Rules, invalid
from cflat.runtime.jit import Array, kernel

NO_FAULT = -1


def checked_patch(arrays: Mapping[str, Array], landmark: int, turns: TurnGraph) -> Array:
    """Return a landmark's detours from a file of patches."""
    name, found = f"landmark {landmark}'s patch", arrays.get(str(landmark))
    detours = Rules("patches", {} if found is None else {name: found}).typed(name, DETOUR, ANY)
    if (place := _first_fault(detours, turns.first_in)) != NO_FAULT:
        vertex, slot = detours[place]["junction"], detours[place]["slot"]
        fault = f"slot {slot} of vertex {vertex}, which is out of order or not in the network"
        raise invalid("patches", f"detour {place} of {name} names {fault}")
    return detours


@kernel()
def _first_fault(detours: Array, first_in: Array) -> int:
    before = 0
    for place, detour in enumerate(detours):
        vertex = detour["junction"]
        if not before <= vertex < len(first_in) - 1:
            return place
        if detour["slot"] >= first_in[uint64(vertex + 1)] - first_in[uint64(vertex)]:
            return place
        before = vertex
    return NO_FAULT
