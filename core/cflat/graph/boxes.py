"""The road segments in a box, by the spatial index."""

import numpy as np

from cflat.graph.spatial import FAN, Index
from cflat.runtime.jit import Array, kernel

Box = tuple[float, float, float, float]  # as the index has them


def segments_around(index: Index, box: Box) -> Array:
    """Return all in a box and some beside it."""
    found = np.empty(len(index.arcs), np.int32)
    lat, lon, half_height, half_width = map(float, box)
    return found[: segments_in(index, (lat, lon, half_height, half_width), found)]


@kernel()
def segments_in(index: Index, box: Box, found: Array) -> int:
    """List the segments of the leaves that a box overlaps, until `found` is full, and count them.

    It needs no stack, as it goes through siblings from the last to the first.
    """
    lat, lon, half_height, half_width = box
    boxes, first_box, top = index.boxes, index.first_box, len(index.first_box) - 2
    count, level, place = 0, top, 0
    while level <= top:
        row = first_box[level] + place
        across = abs(boxes[row, 1] - lon)
        if (abs(boxes[row, 0] - lat) <= boxes[row, 2] + half_height) & (
            min(across, abs(360 - across)) <= boxes[row, 3] + half_width
        ):
            if level > 0:
                below = first_box[level] - first_box[level - 1]
                level, place = level - 1, min(FAN * (place + 1), below) - 1
                continue
            for segment in range(FAN * place, min(FAN * (place + 1), len(index.arcs))):
                if count == len(found):
                    return count
                found[count] = segment
                count += 1
        while place % FAN == 0 and level <= top:
            level, place = level + 1, place // FAN
        place -= 1
    return count
