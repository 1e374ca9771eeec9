"""Choose the windows and the snapshots of the period. Each gives every function one ratio."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cflat.metric.functions import Functions, ratio_at
from cflat.runtime.jit import Array, kernel
from cflat.search.hierarchy.layout import HOUR_S, MOST_LANES, MOST_SCALE

WANTED = {3: 1.0, 6: 0.03}  # the trips that leave in one hour want a window of so many, and so much
MOST_WINDOWS, MOST_SNAPSHOTS = 12, 24
ROUNDING = 1.002  # what a rise loses, on average
ALIKE = 0.005  # hours whose times differ by less, at the root mean square, share a snapshot
# Estimates must be right on the main roads, which are a small share of all.
USUAL_ESTIMATES, ESTIMATES_ALIKE = 14, 0.001
JUDGES = 1000  # about so many functions stand for all, while hours are grouped


class Hours(NamedTuple):
    """All but the first two are as in `Hierarchies`."""

    ratios: Array  # per row of rises and function, and last CONSTANT's
    trends: Array  # for the last rows, which serve only estimates: by how much they rise in an hour
    holds_s: Array
    bound_at: Array
    estimate_at: Array
    scale: Array
    roughness: Array


def choose_hours(functions: Functions) -> Hours:
    """Estimates need snapshots of their own only if some functions bend between full hours."""
    # How much each function weighs in the network's travel times, and last CONSTANT
    count = len(functions.first_time) + 1
    weight = np.bincount(functions.arc_function % count, functions.arc_worst_s, count)
    below, fitted = hourly_ratios(functions), fitted_ratios(functions)
    windows, holds_s = _choose_windows(below, weight)
    group = _alike_hours([below], weight, MOST_SNAPSHOTS, ALIKE)
    snapshots = _by_group(np.min, below, group)
    ratios, trends = np.concatenate([windows, snapshots]), snapshots[:0]
    bound_at = estimate_at = len(windows) + group
    if abs(fitted - below).max() > ALIKE:
        hourly_trends = (np.roll(fitted, -1, axis=0) - np.roll(fitted, 1, axis=0)) / 2
        most = max(len(snapshots), USUAL_ESTIMATES)
        group = _alike_hours([fitted, hourly_trends], weight, most, ESTIMATES_ALIKE)
        snapshots, trends = (_by_group(np.mean, each, group) for each in (fitted, hourly_trends))
        ratios, estimate_at = np.concatenate([ratios, snapshots]), len(ratios) + group
    true_s, said_s = (np.array([row @ weight for row in each]) for each in (fitted, snapshots))
    scale = np.clip(ROUNDING * true_s / np.maximum(said_s[group], 1e-9), 1, MOST_SCALE)
    rows_at = (np.resize(each, len(group) + MOST_LANES) for each in (bound_at, estimate_at))
    roughness = np.array([_roughness(below, fitted, weight) / max(true_s.sum(), 1e-9)])
    return Hours(ratios, trends, holds_s, next(rows_at), next(rows_at), scale, roughness)


def _roughness(below: Array, fitted: Array, weight: Array) -> float:
    """Add up how far each hour lies off its neighbours' line, and its bounds below that."""
    total_s = 0.0
    for hour in range(len(fitted)):
        before, own, after = fitted[hour - 2], fitted[hour - 1], fitted[hour]
        total_s += (abs((before + after) / 2 - own) + abs(own - below[hour - 1])) @ weight
    return total_s


@kernel(allocates=True)
def fitted_ratios(functions: Functions) -> Array:
    """Like `hourly_ratios`, but for lines that have about each hour's mean."""
    hours = round(functions.period_s / HOUR_S)
    ratios = np.ones((hours, len(functions.first_time) + 1), np.float32)
    for function in range(len(functions.first_time)):
        excess = _excess(functions, function, float((hours - 1) * HOUR_S))
        for hour in range(hours):
            before, excess = excess, _excess(functions, function, float(hour * HOUR_S))
            ratio = ratio_at(functions, function, float(hour * HOUR_S))[0]
            ratios[hour, function] = max(ratio + (before + excess) / 2, 0)
    return ratios


@kernel(inline=True)
def _excess(functions: Functions, function: int, clock_s: float) -> float:
    """Return how far an hour's mean lies above the line between its ends."""
    ratio, left_s = ratio_at(functions, function, clock_s)
    first, end_s, area = ratio, clock_s + HOUR_S, 0.0
    while clock_s < end_s:
        before, span_s = ratio, min(max(left_s, 1e-3), end_s - clock_s)
        clock_s += span_s
        ratio, left_s = ratio_at(functions, function, clock_s)
        area += span_s * (before + ratio) / 2
    return area / HOUR_S - (first + ratio) / 2


@kernel(allocates=True)
def hourly_ratios(functions: Functions) -> Array:
    """Return a value per full hour and function, and last CONSTANT's, for lines that stay below it.

    A function that bends only at full hours keeps its own.
    """
    hours = round(functions.period_s / HOUR_S)
    ratios = np.ones((hours, len(functions.first_time) + 1), np.float32)
    for function in range(len(functions.first_time)):
        ratios[:, function] = np.inf
        for hour in range(hours):
            line = _line_below(functions, function, float(hour * HOUR_S))
            for end, at in enumerate((hour, (hour + 1) % hours)):
                ratios[at, function] = min(ratios[at, function], line[end])
    return ratios


@kernel(inline=True)
def _line_below(functions: Functions, function: int, start_s: float) -> tuple[float, float]:
    """Return the ends of an hour's line. The lower one is the function's least in that hour."""
    end_s = start_s + HOUR_S
    least = _least_within(functions, function, start_s, end_s)
    is_rising = ratio_at(functions, function, start_s)[0] <= ratio_at(functions, function, end_s)[0]
    clock_s, rise = start_s, np.inf
    while True:
        ratio, left_s = ratio_at(functions, function, clock_s)
        along = (clock_s - start_s if is_rising else end_s - clock_s) / HOUR_S
        if along > 0:
            rise = min(rise, (ratio - least) / along)
        if clock_s >= end_s:
            return (least, least + rise) if is_rising else (least + rise, least)
        clock_s = min(clock_s + max(left_s, 1e-3), end_s)


@kernel(inline=True)
def _least_within(functions: Functions, function: int, clock_s: float, end_s: float) -> float:
    least = np.inf
    while True:
        ratio, left_s = ratio_at(functions, function, clock_s)
        least = min(least, ratio)
        if clock_s >= end_s:
            return least
        clock_s = min(clock_s + max(left_s, 1e-3), end_s)


@kernel(allocates=True)
def least_ratios_within(functions: Functions, spans_s: Array) -> Array:
    """Return each function's least value in each span of clock times, and last CONSTANT's."""
    least = np.ones((len(spans_s), len(functions.first_time) + 1), np.float32)
    for function in range(len(functions.first_time)):
        for span in range(len(spans_s)):
            from_s, until_s = spans_s[span, 0], spans_s[span, 1]
            least[span, function] = _least_within(functions, function, from_s, until_s)
    return least


def _judges(weight: Array) -> slice:
    return slice(None, None, max(len(weight) // JUDGES, 1))


def _by_group(join: Callable[..., Array], hourly: Array, group: Array) -> Array:
    return np.array([join(hourly[group == each], axis=0) for each in range(group.max() + 1)])


def _alike_hours(traits: list[Array], weight: Array, most: int, alike: float) -> Array:
    """Return each hour's group. A trait has a value per hour and function."""
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    judges = _judges(weight)
    shares = np.sqrt(weight[judges] / (weight[judges].sum() or 1))
    tree = linkage(np.hstack([each[:, judges] * shares for each in traits]), "ward")
    alike = max(alike, tree[-most, 2] if len(tree) >= most else 0)
    return np.asarray(fcluster(tree, alike, "distance"), np.int32) - 1


def _choose_windows(hourly: Array, weight: Array) -> tuple[Array, Array]:
    """Return each window's least ratio of every function, and `holds_s`."""
    least, judges = np.minimum(hourly, np.roll(hourly, -1, axis=0)), _judges(weight)
    *groups, always = (least[each].min(axis=0) for each in _group(least[:, judges], weight[judges]))
    groups.sort(key=lambda each: -float(each @ weight))
    ratios, hours = np.array([*groups, always]), len(hourly)

    holds_s = np.full((hours, len(ratios)), np.inf)
    for window, each in enumerate(ratios):
        if len(fails := np.flatnonzero((least < each).any(axis=1))):
            holds_s[:, window] = ((fails - np.arange(hours)[:, None]) % hours).min(axis=1) * HOUR_S
    return ratios, holds_s


def _group(least: Array, weight: Array) -> Array:
    """Return a row of the hours that each window holds for. The last has all.

    Each hour starts with windows of its own, and the two that lose least by it are merged until few
    enough are left. So hours with like traffic share a window, on whatever day they lie.
    """
    hours = np.arange(len(least))
    spans = [(hours - start) % len(hours) < length for length in WANTED for start in hours]
    has_hour = np.array([*spans, hours >= 0])
    trips = np.append(np.repeat(list(WANTED.values()), len(hours)), 1e-3)
    times = np.array([least[each].min(axis=0) * weight for each in has_hour])

    def losses_with(one: int) -> Array:
        both = np.minimum(times, times[one]).sum(axis=1)
        loss = trips[one] * (times[one].sum() - both) + trips * (times.sum(axis=1) - both)
        return np.where((trips > 0) & (np.arange(len(trips)) != one), loss, np.inf)

    losses = np.array([losses_with(one) for one in range(len(trips))])
    while np.count_nonzero(trips) > MOST_WINDOWS or losses.min() <= 0:
        gone, kept = sorted(divmod(int(losses.argmin()), len(trips)))
        times[kept] = np.minimum(times[kept], times[gone])
        has_hour[kept] |= has_hour[gone]
        trips[kept], trips[gone] = trips[kept] + trips[gone], 0
        losses[gone] = losses[:, gone] = np.inf
        losses[kept] = losses[:, kept] = losses_with(kept)
    return has_hour[trips > 0]
