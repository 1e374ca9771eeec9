"""From a route's time of driving to what such trips take from door to door.

Real trips begin and end with a stand, and their drivers choose other roads. The coefficients come
from `cflat.traces.eta.calibration`.
"""

from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Rows = Sequence[Sequence[float]]


class Eta(NamedTuple):
    """One in ten such trips takes less than `p10_s`, and one in ten more than `p90_s`."""

    p10_s: float
    p50_s: float
    p90_s: float


class EtaModel:
    """Each quantile is piecewise linear in the time of driving, times a factor for the hour."""

    def __init__(self, by_duration: Rows, by_hour: Rows) -> None:
        """Take those of a `Calibration`. Outside its durations, times are in proportion."""
        points = np.array([(0, 0, 0, 0), *by_duration, np.multiply(by_duration[-1], 2)])
        steps = np.diff(points, axis=0)
        self._pieces = np.hstack([points[:-1], steps[:, 1:] / steps[:, :1]]).tolist()
        self._ends_s, self._by_hour = points[1:-1, 0].tolist(), by_hour

    def __call__(self, duration_s: float, wait_s: float, hour: int) -> tuple[float, float, float]:
        """A wait at a closure ends when it ends. This runs for each reply, so it has no loop."""
        driving_s = duration_s - wait_s
        piece = self._pieces[bisect(self._ends_s, driving_s)]
        from_s, p10, p50, p90, rise10, rise50, rise90 = piece
        more_s, (low, middle, high) = driving_s - from_s, self._by_hour[hour]
        p50 = (p50 + more_s * rise50) * middle
        p10, p90 = (p10 + more_s * rise10) * low, (p90 + more_s * rise90) * high
        return (  # to a tenth, in a fraction of the time that `round` takes
            (10 * (wait_s + (p10 if p10 < p50 else p50)) + 0.5) // 1 / 10,
            (10 * (wait_s + p50) + 0.5) // 1 / 10,
            (10 * (wait_s + (p90 if p90 > p50 else p50)) + 0.5) // 1 / 10,
        )
