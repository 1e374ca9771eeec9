"""Temporal summaries: the predecessors that a landmark's trees take under live disruptions.

A patch only adds to the base summary. CFCA then searches both the usual route and the detour. So
a trip that slips through just before a disruption still finds the usual route.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, frozen, kernel, signed

STEP_S = 200
STEP_MASK = 0xFFFF

# For some steps of departures from the landmark, the vertex may be entered by the slot. Steps
# count from Unix time 0 and wrap around after 151 days, long after the patch has stopped counting.
# The vertex's field has the name under which it is stored.
DETOUR = np.dtype([("junction", "<i4"), ("first_step", "<u2"), ("steps", "u1"), ("slot", "u1")])


class Patches(NamedTuple):
    first_detour: Array  # per landmark and one more
    detours: Array  # by landmark, then by vertex


def join_patches(patches: Mapping[int, Array], landmark_count: int) -> Patches:
    nothing = np.empty(0, DETOUR)
    parts = [nothing, *(patches.get(landmark, nothing) for landmark in range(landmark_count))]
    return frozen(Patches(np.cumsum([len(part) for part in parts]), np.concatenate(parts)))


def patch_of(patches: Patches, landmark: int) -> Array:
    return patches.detours[patches.first_detour[landmark] : patches.first_detour[landmark + 1]]


@kernel(inline=True)
def applies(detour: Array, step: int) -> bool:
    return (step - signed(detour["first_step"])) & STEP_MASK < signed(detour["steps"])


@kernel(inline=True)
def detours_at(patches: Patches, landmark: int, vertex: int, near: int) -> tuple[int, int]:
    """Return where a vertex's detours begin and end in a landmark's patch.

    It is quicker from `near`, what it returned for a vertex nearby.
    """
    first, last = patches.first_detour[landmark], patches.first_detour[landmark + 1]
    beyond, stride = last, 1
    while first <= near < beyond:
        if patches.detours[uint64(near)]["junction"] < vertex:
            first, near = near + 1, near + stride
        else:
            beyond, near = near, near - stride
        stride *= 4
    while first < beyond:
        middle = (first + beyond) >> 1
        if patches.detours[uint64(middle)]["junction"] < vertex:
            first = middle + 1
        else:
            beyond = middle
    while beyond < last and patches.detours[uint64(beyond)]["junction"] == vertex:
        beyond += 1
    return first, beyond
