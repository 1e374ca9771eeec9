"""The quantiles of a trip's true time over its route's, by duration and by hour.

They are read from histograms, which add up and fade like the sums by road. A histogram with few
trips borrows from its neighbours, and from that of all trips.
"""

import numpy as np

from cflat.graph.period import DAY_S
from cflat.runtime.jit import Array
from cflat.traces.learning.sums import HOUR_S, weight_at

QUANTILES = 0.1, 0.5, 0.9
# A shorter route counts only if its trip was slow enough to be judged, so it gets no row.
DURATIONS_S = 180 * 2 ** np.arange(0, 7, 0.5)
LOG_RATIOS = np.linspace(-2, 3, 251)  # the middles of the bins
SHAPE = len(DURATIONS_S) + 24, len(LOG_RATIOS)  # a row for each duration, and then each hour

# Pretended trips: of an assumed spread among all, and of all trips' spread in each row
ASSUMED_TRIPS, ASSUMED_SPREAD = 3.0, 0.25
DURATION_TRIPS, HOUR_TRIPS = 10.0, 75.0
HOURS_APART = 1.5  # the standard deviation by which hours borrow from each other


def histograms(rows: Array, as_of_s: float) -> Array:
    """Take judged trips. Each is shared between the two durations around its own."""
    driving_s = np.maximum(rows["duration_s"] - rows["wait_s"], 1)
    ratio = np.maximum(rows["true_s"] - rows["wait_s"], 1) / driving_s
    column = np.rint(_place(np.log(ratio), LOG_RATIOS)).astype(int)
    shorter, share = np.divmod(_place(driving_s, DURATIONS_S), 1)
    hour = len(DURATIONS_S) + rows["clock_s"] % DAY_S // HOUR_S
    counts, weight = np.zeros(SHAPE, np.float32), weight_at(as_of_s - rows["depart_s"])
    for row, own in (shorter, 1 - share), (shorter + 1, share), (hour, 1):
        np.add.at(counts, (row.astype(int), column), weight * own)
    return counts


def coefficients(counts: Array) -> dict[str, list[list[float]]]:
    """Return those fields of a `Calibration`. Without any trip, the median is the route's time."""
    by_duration, by_hour = np.split(counts.astype(np.float64), [len(DURATIONS_S)])
    seen = by_hour.sum(axis=0)
    median = np.log(_ratios(seen)[1]) if seen.any() else 0.0
    assumed = np.exp(-0.5 * ((LOG_RATIOS - median) / ASSUMED_SPREAD) ** 2)
    pooled = seen + ASSUMED_TRIPS * assumed / assumed.sum()
    pooled /= pooled.sum()

    ratios = np.array([_ratios(each + DURATION_TRIPS * pooled) for each in by_duration])
    # A longer drive never gets a shorter time.
    true_s = np.minimum.accumulate((DURATIONS_S[:, None] * ratios)[::-1])[::-1]
    apart = (np.subtract.outer(range(24), range(24)) + 12) % 24 - 12
    near = np.exp(-0.5 * (apart / HOURS_APART) ** 2) @ by_hour
    # An hour is set beside as many trips of any hour, or the assumed ones would narrow it again.
    usual = np.outer(near.sum(axis=1), seen / max(seen.sum(), 1e-9))
    own, others = ([_ratios(row + HOUR_TRIPS * pooled) for row in rows] for rows in (near, usual))
    return {
        "by_duration": np.column_stack([DURATIONS_S, true_s]).round(1).tolist(),
        "by_hour": np.divide(own, others).round(3).tolist(),
    }


def _place(values: Array, points: Array) -> Array:
    return np.interp(values, points, np.arange(len(points)))


def _ratios(counts: Array) -> Array:
    """Take the trips of a bin to be spread evenly over it."""
    ends = LOG_RATIOS + (LOG_RATIOS[1] - LOG_RATIOS[0]) / 2
    return np.exp(np.interp(QUANTILES, np.cumsum(counts) / counts.sum(), ends))
