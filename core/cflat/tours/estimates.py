"""What any order of a tour's stops would take, by a matrix that is sampled over the day.

Stops are numbered as they were given. The number after the last stands for both ends of the tour:
as a row it is the origin, and as a column the destination.
"""

import math
from typing import NamedTuple

import numpy as np

from cflat.runtime.jit import Array, kernel

# A cost counts in seconds of the tour. These weights make it rank orders as `Score` does.
UNREACHED_WEIGHT, LATE_WEIGHT, DRIVING_WEIGHT = 1e10, 1e4, 1e-2
MAX_SAMPLES = 16  # of one row

STOP = np.dtype(
    [
        ("stay_s", "f8"),
        ("earliest_s", "f8"),
        ("latest_s", "f8"),
        ("closes_s", "f8"),  # from then until it reopens, a route ends short of it
        ("reopens_s", "f8"),
        ("samples", "i8"),
    ]
)
LEG = np.dtype([("depart_s", "f8"), ("duration_s", "f8")])  # by the stop that it leaves


class Estimates(NamedTuple):
    """Times count from the departure, or from the time to arrive by."""

    is_arrival: bool
    stops: Array
    departures_s: Array  # by row and sample, rising
    durations_s: Array  # by row, sample and column
    corrections_s: Array  # by row and column, for what a matrix cannot know, like turning round

    @classmethod
    def blank(cls, count: int, *, is_arrival: bool) -> "Estimates":
        size = count + 1
        stops = np.array([(0, -math.inf, math.inf, 0, 0, 0)] * size, STOP)
        samples = np.zeros((size, MAX_SAMPLES)), np.zeros((size, MAX_SAMPLES, size))
        return cls(is_arrival, stops, *samples, np.zeros((size, size)))

    def lacks(self, row: int, depart_s: float) -> bool:
        """Tell whether a row has room for a sample, and none of that second."""
        sampled_s = self.departures_s[row, : self.stops["samples"][row]]
        return len(sampled_s) < MAX_SAMPLES and not (abs(sampled_s - depart_s) < 1).any()

    def add(self, row: int, depart_s: float, durations_s: Array) -> None:
        count = self.stops["samples"][row]
        place = self.departures_s[row, :count].searchsorted(depart_s)
        for samples, new in ((self.departures_s, depart_s), (self.durations_s, durations_s)):
            samples[row, : count + 1] = np.insert(samples[row, :count], place, new, axis=0)
        self.stops["samples"][row] += 1

    def costs(self, orders: Array) -> Array:
        costs, legs = np.empty(len(orders)), np.empty(len(self.stops), LEG)
        _price_all(self, np.ascontiguousarray(orders, np.int32), legs, costs)
        return costs

    def timetable(self, order: Array) -> Array:
        """Return when an order leaves each stop, by the stop's number."""
        legs = np.empty(len(self.stops), LEG)
        _price_all(self, np.array([order], np.int32), legs, np.empty(1))
        return legs["depart_s"].copy()

    def matrix(self, departures_s: Array) -> Array:
        """Return the durations, without corrections, when each row leaves at a time of its own."""
        durations_s = np.empty_like(self.corrections_s)
        _fill_matrix(self, departures_s, durations_s)
        return durations_s


@kernel(inline=True)
def _sampled_s(estimates: Estimates, row: int, column: int, depart_s: float) -> float:
    departures_s, durations_s = estimates.departures_s, estimates.durations_s
    last = estimates.stops[row]["samples"] - 1
    if depart_s <= departures_s[row, 0]:
        return durations_s[row, 0, column]
    if depart_s >= departures_s[row, last]:
        return durations_s[row, last, column]
    after = 1
    while departures_s[row, after] < depart_s:
        after += 1
    before_s, after_s = departures_s[row, after - 1], departures_s[row, after]
    share = (depart_s - before_s) / (after_s - before_s)
    first_s, second_s = durations_s[row, after - 1, column], durations_s[row, after, column]
    return first_s + share * (second_s - first_s)


@kernel()
def _leg_s(estimates: Estimates, row: int, column: int, depart_s: float) -> float:
    corrected_s = (
        _sampled_s(estimates, row, column, depart_s) + estimates.corrections_s[row, column]
    )
    return max(corrected_s, 0.0)


@kernel()
def _fill_matrix(estimates: Estimates, departures_s: Array, durations_s: Array) -> None:
    for row in range(len(durations_s)):
        for column in range(len(durations_s)):
            durations_s[row, column] = _sampled_s(estimates, row, column, departures_s[row])


@kernel()
def _work_back(estimates: Estimates, order: Array, legs: Array) -> float:
    """Return the latest departure, as `Visit.due_s` leads to it, and note what each leg takes."""
    ends = len(order)
    due_s, column = 0.0, ends
    for position in range(ends - 1, -2, -1):
        row = order[position] if position >= 0 else ends
        guess_s = due_s - _leg_s(estimates, row, column, due_s)
        leg_s, stop = _leg_s(estimates, row, column, guess_s), estimates.stops[row]
        legs[row]["duration_s"] = leg_s
        due_s = min(max(due_s - leg_s - stop["stay_s"], stop["earliest_s"]), stop["latest_s"])
        column = row
    return due_s


@kernel()
def _price_all(estimates: Estimates, orders: Array, legs: Array, costs: Array) -> None:
    """After working back, each leg keeps its duration, or rounding would pass for lateness."""
    ends, is_arrival = orders.shape[1], estimates.is_arrival
    for index in range(len(orders)):
        order = orders[index]
        depart_s = _work_back(estimates, order, legs) if is_arrival else 0.0
        clock_s, cost, row = depart_s, 0.0, ends
        for position in range(ends + 1):
            column = order[position] if position < ends else ends
            leg, stop = legs[row], estimates.stops[column]
            leg_s = leg["duration_s"] if is_arrival else _leg_s(estimates, row, column, clock_s)
            leg["depart_s"] = clock_s
            clock_s += leg_s
            cost += DRIVING_WEIGHT * leg_s + LATE_WEIGHT * max(clock_s - stop["latest_s"], 0.0)
            if stop["closes_s"] <= clock_s < stop["reopens_s"]:
                cost += UNREACHED_WEIGHT
            clock_s, row = max(clock_s, stop["earliest_s"]) + stop["stay_s"], column
        if is_arrival:
            costs[index] = cost + LATE_WEIGHT * max(clock_s, 0.0) - depart_s
        else:
            costs[index] = cost + clock_s
