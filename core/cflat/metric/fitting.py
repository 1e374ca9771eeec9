"""Turn arcs' points into functions, stored once however many arcs have the same shape."""

import hashlib

import numpy as np

from cflat.graph.roads import Roads
from cflat.metric.functions import CONSTANT, EVENLY_SPACED, Functions
from cflat.runtime.jit import Array, frozen

POINTS_AT_ONCE = 2**18


def fit_functions(roads: Roads, order: Array) -> Functions:
    """Describe the arcs in the given order. Functions follow that order, to share cache lines."""
    first, counts = roads.first_point[:-1], np.diff(roads.first_point)
    worst_s = np.maximum.reduceat(roads.travel_s, first)
    scale_s = np.repeat(np.where(worst_s > 0, worst_s, 1.0), counts)
    ratio = np.divide(roads.travel_s, scale_s, out=scale_s).astype(np.float32)
    del scale_s
    least_ratio = np.minimum.reduceat(ratio, first)
    shapes = order if roads.shape is None else roads.shape[order]
    varying = shapes[(least_ratio[shapes] < 1) & (worst_s[shapes] > 0)]

    function = np.full(len(first), CONSTANT, np.int32)
    known: dict[bytes, int] = {}
    models: list[int] = []  # a shape for each function
    for shape in dict.fromkeys(varying.tolist()):
        own = slice(first[shape], first[shape] + counts[shape])
        content = roads.point_s[own].tobytes() + ratio[own].tobytes()
        function[shape] = known.setdefault(hashlib.sha256(content).digest(), len(known))
        if len(known) > len(models):
            models.append(shape)
    del known
    points = _gather(roads, ratio, first[models], counts[models])
    worst_s = worst_s[shapes] * (1.0 if roads.scale is None else roads.scale[order])
    return frozen(Functions(float(roads.period_s), *points, function[shapes], worst_s))


def _gather(
    roads: Roads, all_ratios: Array, first: Array, counts: Array
) -> tuple[Array, Array, Array, Array]:
    """Take a few functions at a time, since closing them needs several times their memory."""
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // POINTS_AT_ONCE)) + 1
    batches = zip(np.split(first, cuts), np.split(counts, cuts), strict=True)
    closed = (_close(roads, all_ratios, *batch) for batch in batches)
    counts, uneven, ratio, time_s = map(np.concatenate, zip(*closed, strict=True))
    first_point = np.append(0, np.cumsum(counts))
    first_time = np.where(uneven, np.cumsum(counts * uneven) - counts, EVENLY_SPACED)
    return first_point.astype(np.int32), first_time.astype(np.int32), ratio, time_s


def _close(
    roads: Roads, all_ratios: Array, first: Array, counts: Array
) -> tuple[Array, Array, Array, Array]:
    """Add points at the period's start and end.

    Return each function's count of points and whether they are unevenly spaced, then all their
    ratios, and the times of the uneven ones.
    """
    period_s = float(roads.period_s)
    ends = np.cumsum(counts)
    starts = ends - counts
    points = np.repeat(first - starts, counts) + np.arange(counts.sum())
    time_s, ratio = roads.point_s[points], all_ratios[points]

    first_s, last_s = time_s[starts], time_s[ends - 1]
    weight = first_s / (first_s + period_s - last_s)
    at_wrap = ratio[starts] + weight * (ratio[ends - 1] - ratio[starts])
    late = first_s > 0
    # Where a function's end and the next one's start go in at one place, the end is listed first.
    places = np.concatenate([ends, starts[late]])
    time_s = np.insert(time_s, places, np.repeat([period_s, 0.0], [len(ends), late.sum()]))
    ratio = np.insert(ratio, places, np.concatenate([at_wrap, at_wrap[late]]))
    counts = counts + 1 + late
    first_point = np.concatenate([[0], np.cumsum(counts)])

    owner = np.repeat(np.arange(len(counts)), counts)
    even_s = (np.arange(len(owner)) - first_point[owner]) * period_s / (counts[owner] - 1)
    uneven = np.zeros(len(counts), bool)
    uneven[owner[np.abs(time_s - even_s) > 1e-6]] = True
    return counts, uneven, ratio, time_s[uneven[owner]]
