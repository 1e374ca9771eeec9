"""The rules for an arc's travel times, which are the same in every format.

Files may say a point twice, most often by closing the day with a point at 24:00. That passes
where both give the same travel time, and the repeat is then left out.
"""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from pathlib import Path

import numpy as np

from cflat.graph.period import DAY_S
from cflat.graph.roads import Roads
from cflat.importers.text import malformed
from cflat.runtime.jit import Array, kernel

MAX_TRAVEL_S = 10**7
ROUNDING_S = 1e-6


class Fault(IntEnum):
    NONE = 0
    OUTSIDE_DAY = 1
    NOT_A_DURATION = 2
    TOO_LONG = 3
    OUT_OF_ORDER = 4
    TWO_VALUES = 5
    NOT_FIFO = 6


_PROBLEMS = {
    Fault.OUTSIDE_DAY: "has a point at {at}, outside the day; keep points within the period",
    Fault.NOT_A_DURATION: "takes {takes} at {at}; a travel time must be finite and 0 or more",
    Fault.TOO_LONG: (
        f"takes {{takes}} at {{at}}, above the limit of {MAX_TRAVEL_S:,} s; "
        "leave out an arc that is always closed"
    ),
    Fault.OUT_OF_ORDER: "has a point at {next_at} after one at {at}; sort its points by time",
    Fault.TWO_VALUES: "takes both {takes} at {at} and {next_takes} at {next_at}; keep one",
    Fault.NOT_FIFO: (
        "takes {takes} at {at} but {next_takes} at {next_at}, so leaving later arrives earlier "
        "(not FIFO); let the time fall by at most 1 s per second"
    ),
}


def checked(roads: Roads, path: Path, line_of_arc: Callable[[int], int]) -> Roads:
    """Return roads that keep what `Roads` promises, or name the first arc that breaks a rule."""
    fault, arc, point, following = _first_fault(roads.first_point, roads.point_s, roads.travel_s)
    if fault == Fault.NONE:
        return _without_repeats(roads)
    problem = _PROBLEMS[fault].format(
        at=_clock(roads.point_s[point]),
        takes=f"{roads.travel_s[point]:.12g} s",
        next_at=_clock(roads.point_s[following]),
        next_takes=f"{roads.travel_s[following]:.12g} s",
    )
    tail, head = roads.node_id[[roads.tail[arc], roads.head[arc]]]
    raise malformed(path, line_of_arc(arc), f"arc {tail} -> {head} {problem}")


@kernel()
def _first_fault(
    first_point: Array, point_s: Array, travel_s: Array
) -> tuple[Fault, int, int, int]:
    """Return a fault, its arc, and the two points between which it lies."""
    for arc in range(len(first_point) - 1):
        first, end = first_point[arc], first_point[arc + 1]
        for point in range(first, end):
            if not 0 <= point_s[point] <= DAY_S:
                return Fault.OUTSIDE_DAY, arc, point, point
            if not 0 <= travel_s[point] < np.inf:
                return Fault.NOT_A_DURATION, arc, point, point
            if travel_s[point] > MAX_TRAVEL_S:
                return Fault.TOO_LONG, arc, point, point
        for point in range(first, end):
            wraps = point + 1 == end
            following = first if wraps else point + 1
            gap_s = point_s[following] - point_s[point] + (DAY_S if wraps else 0)
            fall_s = travel_s[point] - travel_s[following]
            if gap_s < 0:
                return Fault.OUT_OF_ORDER, arc, point, following
            if gap_s == 0 and abs(fall_s) > ROUNDING_S:
                return Fault.TWO_VALUES, arc, point, following
            if fall_s > gap_s + ROUNDING_S:
                return Fault.NOT_FIFO, arc, point, following
    return Fault.NONE, 0, 0, 0


def _without_repeats(roads: Roads) -> Roads:
    rises = roads.point_s[1:] > roads.point_s[:-1]
    rises[roads.first_point[1:-1] - 1] = True
    if rises.all() and roads.point_s.max() < DAY_S:
        return roads
    arcs = np.arange(len(roads.first_point))
    arc = np.repeat(arcs[:-1], np.diff(roads.first_point))
    point_s = roads.point_s % DAY_S
    order = np.lexsort((point_s, arc))
    kept = order[np.append(True, (np.diff(arc) != 0) | (np.diff(point_s[order]) != 0))]
    return replace(
        roads,
        first_point=np.searchsorted(arc[kept], arcs),
        point_s=point_s[kept],
        travel_s=roads.travel_s[kept],
    )


def _clock(time_s: float) -> str:
    if not 0 <= time_s <= DAY_S:
        return f"{time_s:.12g} s"
    minutes, seconds = divmod(round(time_s, 3), 60)
    clock = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}"
    return f"{clock}:{seconds:06.3f}".rstrip("0").rstrip(".") if seconds else clock
