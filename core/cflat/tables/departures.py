"""When to leave: one trip's route at each departure of a window."""

import math
from typing import NamedTuple

import numpy as np

from cflat.errors import InputError
from cflat.graph.position import Position
from cflat.runtime.jit import Array
from cflat.stops.snapping import Snap, snap_trip
from cflat.tables.rows import CELL
from cflat.tables.warnings import Warnings
from cflat.trips.drive import Planner

DECIMALS = 3  # durations that agree to so many are equally good


class Window(NamedTuple):
    cells: Array  # per departure
    best: int | None  # the first of the quickest
    origin: Snap
    destination: Snap
    warnings: list[str]


def departures_between(earliest_s: float, latest_s: float, step_s: float, most: int) -> list[float]:
    """The steps are of elapsed time, so they stay even where the clocks change."""
    if latest_s < earliest_s:
        raise InputError("latest is before earliest, which is now by default; give a later one")
    if (count := np.floor((latest_s - earliest_s) / step_s + 1e-6) + 1) > most:
        raise InputError(
            f"the window holds {count:,.0f} departures, and the limit is {most:,}; "
            "shorten it, or lengthen the step"
        )
    return [earliest_s + number * step_s for number in range(int(count))]


def drive_window(
    planner: Planner, origin: int | Position, destination: int | Position, departures_s: list[float]
) -> Window:
    start, end = snap_trip(planner.network, origin, destination)
    cells, warnings = np.full(len(departures_s), math.inf, CELL), Warnings(planner, start, end)
    ends_short = np.zeros(len(cells), bool)
    for index, depart_s in enumerate(departures_s):
        drive = planner.drive(start.stop, end.stop, depart_s)
        if drive.is_found:
            cells[index] = drive.duration_s, drive.distance_m
            ends_short[index] = drive.rescue.stopped_by is not None
            warnings.note(drive, "the origin", "the destination")
        elif index == 0 and not drive.rescue.blocked_by:
            break  # no closure is to blame, so no later departure has a route either

    # A route that stops at a closure's edge is quick only because it doesn't get there.
    durations_s = cells["duration_s"].round(DECIMALS)
    best = int(np.lexsort((durations_s, ends_short, durations_s == math.inf))[0])
    is_found = durations_s[best] < math.inf
    return Window(cells, best if is_found else None, start, end, warnings.listed())
