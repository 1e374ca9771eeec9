"""FLAT's query, FCA(N): settle N landmarks, and go on from the one whose summary promises most.

The answer is an upper bound on the trip's duration, and comes without a path.

A landmark's whole summary takes seconds and hundreds of megabytes in a large city. So `Flat` is
made for given trips, and has TRAP compute only the legs that they will read.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cflat.graph.turn_graph import NO_VERTEX
from cflat.runtime.jit import Array, kernel
from cflat_bench.baselines.plain import (
    NO_GOAL,
    Goals,
    Labels,
    PlainTrips,
    Streets,
    new_goals,
    new_labels,
    search,
)
from cflat_bench.baselines.trap import Bounds, Trap


class _Balls(NamedTuple):
    """Step 1 of each trip."""

    arrival_s: Array  # at the destination, if the ball holds it
    found: Array  # how many landmarks
    # Trip by rank
    landmark: Array
    clock_s: Array


class Flat:
    def __init__(
        self, streets: Streets, trap: Trap, landmarks: Sequence[int], trips: PlainTrips, most: int
    ) -> None:
        """Prepare for every N up to `most`."""
        landmark_at = np.full(len(streets.node), NO_GOAL)
        landmark_at[list(landmarks)] = np.arange(len(landmarks))
        self._search = streets, new_labels(streets), new_goals(landmark_at, len(landmarks))
        self._trips, self._most = trips, most

        balls, shape = self._grow_balls(most), (len(trips.roots), most)
        counts, clocks_s, travels_s = np.zeros(shape, np.int64), [np.empty(0)], [np.empty(0)]
        for trip, rank in np.argwhere(np.arange(most) < balls.found[:, None]).tolist():
            landmark, at_s = landmarks[balls.landmark[trip, rank]], balls.clock_s[trip, rank]
            leg = trap.summarize(landmark, trips.destinations[[trip]], at_s, at_s)
            counts[trip, rank] = len(leg.clock_s)
            clocks_s.append(leg.clock_s)
            travels_s.append(leg.travel_s)
        first_point = np.append(0, np.cumsum(counts))
        self._legs = Bounds(first_point, np.concatenate(clocks_s), np.concatenate(travels_s))

    def durations_s(self, settled: int) -> Array:
        """Answer the trips by FCA. Infinite where no settled landmark leads to the destination."""
        assert 1 <= settled <= self._most
        balls = self._grow_balls(settled)
        _go_on_from_landmarks(self._legs, balls)
        return balls.arrival_s - self._trips.clocks_s

    def _grow_balls(self, settled: int) -> _Balls:
        trips = len(self._trips.roots)
        ranked = np.empty((trips, self._most), np.int64), np.empty((trips, self._most))
        balls = _Balls(np.full(trips, np.inf), np.zeros(trips, np.int64), *ranked)
        _settle_landmarks(*self._search, self._trips, settled, balls)
        return balls


@kernel()
def _settle_landmarks(
    streets: Streets, labels: Labels, goals: Goals, trips: PlainTrips, settled: int, balls: _Balls
) -> None:
    for trip, depart_s in enumerate(trips.clocks_s):
        roots, destination = trips.roots[trip], trips.destinations[trip]
        end, count = search(streets, labels, roots, depart_s, False, destination, goals, settled)
        if end != NO_VERTEX:
            balls.arrival_s[trip] = labels.clock_s[end]
        balls.found[trip] = count
        for rank in range(count):
            landmark = goals.found[rank]
            balls.landmark[trip, rank] = landmark
            balls.clock_s[trip, rank] = goals.reached_s[landmark]
            goals.reached_s[landmark] = np.inf


@kernel()
def _go_on_from_landmarks(legs: Bounds, balls: _Balls) -> None:
    for trip in range(len(balls.found)):
        if balls.arrival_s[trip] < np.inf:
            continue
        for rank in range(balls.found[trip]):
            leg, clock_s = trip * balls.landmark.shape[1] + rank, balls.clock_s[trip, rank]
            for point in range(legs.first_point[leg] + 1, legs.first_point[leg + 1]):
                opens_s, closes_s = legs.clock_s[point - 1], legs.clock_s[point]
                if opens_s <= clock_s < closes_s:
                    before_s, after_s = legs.travel_s[point - 1], legs.travel_s[point]
                    share = (clock_s - opens_s) / (closes_s - opens_s)
                    arrival_s = clock_s + before_s + share * (after_s - before_s)
                    balls.arrival_s[trip] = min(balls.arrival_s[trip], arrival_s)
