"""Temporal summaries: the predecessors that a landmark's trees take under live disruptions.

A patch only adds to the base summary. CFCA then searches both the usual route and the detour. So
nothing is lost if a patch outlives its disruption, or if a trip slips through just before one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cflat.jit import Array, frozen, kernel

# For departures from the landmark in [from_s, until_s), the junction may be entered by the slot.
DETOUR = np.dtype([("junction", "<i4"), ("slot", "<i4"), ("from_s", "<f8"), ("until_s", "<f8")])


class Patches(NamedTuple):
    first_detour: Array  # per landmark and one more
    detours: Array  # by landmark, then by junction


def join_patches(patches: Mapping[int, Array], landmark_count: int) -> Patches:
    nothing = np.empty(0, DETOUR)
    parts = [nothing, *(patches.get(landmark, nothing) for landmark in range(landmark_count))]
    return frozen(Patches(np.cumsum([len(part) for part in parts]), np.concatenate(parts)))


@kernel(inline=True)
def detours_at(patches: Patches, landmark: int, junction: int) -> tuple[int, int]:
    """Return where a junction's detours begin and end in a landmark's patch."""
    first, last = patches.first_detour[landmark], patches.first_detour[landmark + 1]
    beyond = last
    while first < beyond:
        middle = (first + beyond) >> 1
        if patches.detours[middle]["junction"] < junction:
            first = middle + 1
        else:
            beyond = middle
    while beyond < last and patches.detours[beyond]["junction"] == junction:
        beyond += 1
    return first, beyond
