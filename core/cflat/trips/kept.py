"""A leg that keeps its path when its trip is planned again, which spares it a search.

If the path takes as long as it did and no other road has become quicker, it is still the best.
Whoever offers one answers for the other roads.
"""

from typing import NamedTuple

from cflat.stops.snapping import Stop
from cflat.trips.drive import Drive, Planner
from cflat.trips.path import Path, timed

# A leg is searched again once its duration has changed by this much and by this share,
SAME_S, SAME_SHARE = 1.0, 0.005
# or its departure has moved so far that typical times may favour another way.
SHIFT_S = 600.0


class Searched(NamedTuple):
    """A leg as it was when its path was found."""

    arrived: Stop | None  # how the vehicle came to its first stop
    left: Stop  # that stop, with the direction in which it is left
    depart_s: float
    duration_s: float
    turn_s: float  # of the duration, spent before the path begins
    distance_m: float


class KeptLeg(NamedTuple):
    path: Path
    searched: Searched


def retraced(
    planner: Planner, kept: KeptLeg, arrived: Stop | None, depart_s: float
) -> tuple[Stop, Drive] | None:
    """Return what `drive_on` would, or None if only a search can tell."""
    path, searched = kept
    if arrived != searched.arrived or abs(depart_s - searched.depart_s) > SHIFT_S:
        return None
    engine, turn_s = planner.engine, searched.turn_s
    timing = timed(engine, path, depart_s + turn_s, planner.max_wait_s)
    duration_s = turn_s + timing.duration_s
    if abs(duration_s - searched.duration_s) > max(SAME_S, SAME_SHARE * searched.duration_s):
        return None
    figures = duration_s, searched.distance_m, timing.wait_s
    return searched.left, Drive(engine, path, depart_s, *figures, False, timing.met, turn_s=turn_s)
