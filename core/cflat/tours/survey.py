"""Keeps a tour's estimates: which rows of the matrix to sample when, and what real drives teach."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from cflat.graph.clock import EARLIEST_S, LATEST_S
from cflat.runtime.jit import Array
from cflat.tours.estimates import Estimates
from cflat.tours.tour import NO_ROUTE_S, Order, Tour
from cflat.trips.itinerary import Leg

STEP_S = 900.0  # rows are sampled at multiples of this, so that several share a departure
SPREAD_ROWS = 64  # about this many samples are spread over the stops' windows,
LEAST_SPREAD, MOST_SPREAD = 2, 8  # and each row gets a number between these
LONGEST_TURN_S = 60.0  # a leg that errs by more says nothing of other legs


class Survey:
    def __init__(self, tour: Tour) -> None:
        """Sample each row once, at the end of its window that is nearer to the tour's own time."""
        self._tour, self._zero_s = tour, tour.query.instant_s
        self._errors_s: dict[tuple[int, int], float] = {}
        self.estimates = Estimates.blank(len(tour.visits), is_arrival=tour.query.is_arrival)
        stops, visits = self.estimates.stops[:-1], np.array(tour.visits)
        stops["stay_s"] = visits[:, 0]
        stops["earliest_s"], stops["latest_s"] = (visits[:, 1:] - self._zero_s).T
        self._sample(enumerate(self._within_windows(0.0)), STEP_S)

    def spread(self, order: Array) -> None:
        """Sample the rows over the hours that an order takes, as far as their windows allow."""
        leave_s = self.estimates.timetable(order)
        first_s, last_s = (self._within_windows(s) for s in (leave_s.min(), leave_s.max()))
        count = min(max(SPREAD_ROWS // len(leave_s), LEAST_SPREAD), MOST_SPREAD)
        step_s = min(STEP_S, max(np.ptp(leave_s) / count, 1.0))
        spread_s = np.linspace(first_s, last_s, count + 1)[:, :-1]
        self._sample((each for row in spread_s for each in enumerate(row)), step_s)
        self._sample([(len(order), leave_s[-1])], step_s)
        self._note_closures(leave_s[-1])

    def learn(self, order: Order, legs: Sequence[Leg], *, sample: bool) -> None:
        """Have the estimates agree with a real drive. Legs not yet driven get the mean error."""
        if not legs:
            return
        rows, columns = [len(order), *order][: len(legs)], [*order, len(order)][: len(legs)]
        leave_s = self.estimates.timetable(np.array(order))
        leave_s[rows] = [leg.drive.depart_s - self._zero_s for leg in legs]
        if sample:
            self._sample(enumerate(leave_s), STEP_S)
        expected_s = self.estimates.matrix(leave_s)
        for row, column, (_, _, drive) in zip(rows, columns, legs, strict=True):
            duration_s = min(drive.duration_s, NO_ROUTE_S)
            self._errors_s[row, column] = duration_s - expected_s[row, column]
        errors_s = np.array([*self._errors_s.values()])
        self.estimates.corrections_s[:] = errors_s.clip(-LONGEST_TURN_S, LONGEST_TURN_S).mean()
        self.estimates.corrections_s[tuple(np.array([*self._errors_s]).T)] = errors_s

    def _within_windows(self, leave_s: float) -> Array:
        """Return for each row the nearest time at which a punctual vehicle can leave it."""
        stops = self.estimates.stops
        stays_s = stops["stay_s"]
        return np.clip(leave_s, stops["earliest_s"] + stays_s, stops["latest_s"] + stays_s)

    def _sample(self, wanted: Iterable[tuple[int, float]], step_s: float) -> None:
        rows_at = defaultdict[float, set[int]](set)
        for row, leave_s in wanted:
            rows_at[round(leave_s / step_s) * step_s].add(row)
        for leave_s, asked in rows_at.items():
            if rows := [row for row in sorted(asked) if self.estimates.lacks(row, leave_s)]:
                depart_s = self._instant_s(leave_s)
                for row, durations_s in zip(rows, self._tour.matrix(rows, depart_s), strict=True):
                    self.estimates.add(row, leave_s, durations_s)

    def _note_closures(self, from_s: float) -> None:
        """The matrix takes a route that ends at a closure's edge for one that gets there."""
        stops = self.estimates.stops
        for stop, closes_s, reopens_s in self._tour.closed_stops(self._instant_s(from_s)):
            stops["closes_s"][stop] = closes_s - self._zero_s
            stops["reopens_s"][stop] = reopens_s - self._zero_s

    def _instant_s(self, own_s: float) -> float:
        return min(max(self._zero_s + own_s, EARLIEST_S), LATEST_S - 1)
