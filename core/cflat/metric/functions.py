"""The arcs' typical travel-time functions: periodic, piecewise linear and FIFO.

A function gives a *ratio* to an arc's worst time, so all arcs of one shape share it. Times are
seconds. A *clock* time counts from the start of a period, in the network's local time, and may run
past the period's end.
"""

from typing import NamedTuple

import numpy as np

from cflat.runtime.jit import Array, kernel

CONSTANT = -1  # in arc_function: the arc always takes its worst time
EVENLY_SPACED = -1  # in first_time: the points divide the period equally


class Functions(NamedTuple):
    """Each has an interpolation point at the period's start, and the same again at its end."""

    period_s: float
    first_point: Array  # per function and one more, into ratio
    first_time: Array  # per function, into time_s
    ratio: Array
    time_s: Array
    # Per arc
    arc_function: Array
    arc_worst_s: Array


def least_ratios(functions: Functions) -> Array:
    """Per function, and last for CONSTANT."""
    return np.minimum.reduceat(np.append(functions.ratio, np.float32(1)), functions.first_point)


@kernel(inline=True)
def interpolate(before: float, after: float, along: float) -> float:
    return before + (after - before) * along


@kernel(inline=True)
def ratio_at(functions: Functions, function: int, clock_s: float) -> tuple[float, float]:
    """Return a function's value at a time, and how long it is until its next point."""
    if clock_s >= functions.period_s:
        clock_s %= functions.period_s
    first = functions.first_point[function]
    legs = functions.first_point[function + 1] - first - 1
    span_s = functions.period_s / legs
    leg = min(int(clock_s / span_s), legs - 1)
    opens_s, times = leg * span_s, functions.first_time[function]
    if times != EVENLY_SPACED:
        leg = find_leg(functions.time_s, times + leg, clock_s) - times
        opens_s = functions.time_s[times + leg]
        span_s = functions.time_s[times + leg + 1] - opens_s
    before, after = functions.ratio[first + leg], functions.ratio[first + leg + 1]
    return interpolate(before, after, (clock_s - opens_s) / span_s), span_s - (clock_s - opens_s)


@kernel(inline=True)
def find_leg(time_s: Array, guess: int, clock_s: float) -> int:
    """Walk from a point to the last that is not after a time within the period."""
    while time_s[np.uint32(guess)] > clock_s:
        guess -= 1
    while time_s[np.uint32(guess + 1)] <= clock_s:
        guess += 1
    return guess


@kernel(inline=True)
def typical_s(functions: Functions, arc: int, clock_s: float) -> float:
    """Return what an arc takes when it is entered at a clock time and nothing disrupts it."""
    function = functions.arc_function[arc]
    if function == CONSTANT:
        return functions.arc_worst_s[arc]
    return functions.arc_worst_s[arc] * ratio_at(functions, function, clock_s)[0]
