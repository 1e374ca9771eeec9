"""Where a matched path stops: short of a road that the line only clips, and short of a doubt."""

import numpy as np

from cflat.incidents.matching.corridor import Path
from cflat.runtime.jit import Array

CLIP_M = 10.0  # a line that reaches no further into a road has only clipped it
CROSSING_M, CROSSING_RAD = 40.0, np.radians(60)
DISPUTED_END_M = 50.0  # an end that could be either of two roads is left out, up to this length


def without_clipped_ends(
    path: Path, points: Array, junction_count: int, noise_m: float, least_share: float
) -> Path:
    """Drop an end segment too if less than a share of it is covered. At least one is left."""
    segments, covered_m = path.segments, path.covered_m
    spans = segments.end - segments.start
    opens, closes = segments.tail < junction_count, segments.head < junction_count
    # The worse an end fits, the further it must reach into a road to count.
    first_m, last_m = CLIP_M + noise_m / 2 + path.offsets_m[[0, -1]]
    is_slight = covered_m < least_share * abs(spans)
    first = max(
        _clipped(covered_m, abs(spans[0]), opens[0], closes, first_m),
        _crossing(covered_m, spans, points[1] - points[0]),
        int(is_slight[0]),
    )
    last = max(
        _clipped(covered_m[::-1], abs(spans[-1]), closes[-1], opens[::-1], last_m),
        _crossing(covered_m[::-1], spans[::-1], points[-1] - points[-2]),
        int(is_slight[-1]),
    )
    if first + last >= len(covered_m):
        first = int(covered_m.argmax())
        return path.part(first, first + 1)
    return path.part(first, len(covered_m) - last)


def undisputed(path: Path, rival: Path) -> Path | None:
    """Return what two paths agree on, or None if they differ in more than their ends."""
    is_shared = np.isin(path.segments.arc, rival.segments.arc)
    if is_shared.all() or np.isin(rival.segments.arc, path.segments.arc).all():
        return path  # one only reaches further than the other
    shared = np.flatnonzero(is_shared)
    if not len(shared) or (np.diff(shared) > 1).any():
        return None
    first, end = shared[0], shared[-1] + 1
    ends_m = path.covered_m[:first].sum(), path.covered_m[end:].sum()
    if max(ends_m) > DISPUTED_END_M or sum(ends_m) > path.covered_m.sum() / 2:
        return None
    return path.part(first, end)


def _clipped(
    covered_m: Array, whole_m: float, from_junction: bool, to_junction: Array, clip_m: float
) -> int:
    """Count the segments at one end of a path that the line only clips. They are given inwards.

    An end near a junction means that junction. `whole_m` is the outermost segment's length.
    """
    reached_m = np.cumsum(covered_m)
    missing_m = whole_m - covered_m[0]
    inner = to_junction.argmax()
    if to_junction[inner] and reached_m[inner] < min(
        clip_m, missing_m if from_junction else clip_m
    ):
        return int(inner) + 1
    return int(covered_m[0] < min(clip_m, missing_m))


def _crossing(covered_m: Array, spans: Array, leg: complex) -> int:
    """Count the segments of a cross street by which a path sidesteps to the line's very end."""
    count = int((abs(np.angle(spans * np.conj(leg))) < CROSSING_RAD).argmax())
    return count if covered_m[:count].sum() <= CROSSING_M else 0
