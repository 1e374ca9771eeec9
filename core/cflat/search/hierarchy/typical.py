"""Choose the windows and the snapshots of the period, and build their hierarchies."""

from collections.abc import Callable

import numpy as np

from cflat.metric.costs import Metric, per_edge_s
from cflat.metric.functions import Functions, ratio_at
from cflat.runtime.jit import Array, frozen, kernel
from cflat.runtime.vectors import QUAD
from cflat.search.hierarchy.customization import Customization, write_rises
from cflat.search.hierarchy.ordering.dissection import rank_vertices
from cflat.search.hierarchy.potentials import HOUR_S, MOST_SCALE, Hierarchies
from cflat.search.hierarchy.shortcuts import find_shortcuts, parents

WANTED = {3: 1.0, 6: 0.03}  # the trips that leave in one hour want a window of so many, and so much
MOST_WINDOWS, MOST_SNAPSHOTS = 12, 24
ROUNDING = 1.003  # what a rise loses, on average
ALIKE = 0.005  # hours whose times differ by less, at the root mean square, share a snapshot
JUDGES = 1000  # about so many functions stand for all, while hours are grouped


def build_hierarchies(
    metric: Metric, between_steps: Callable[[], object] = lambda: None, rank: Array | None = None
) -> Hierarchies | None:
    """Return None for a graph that is unlike roads. `between_steps` may wait, or raise.

    `rank` is that of other hierarchies on the same turn graph, which saves dissecting it again.
    """
    functions = metric.functions
    rank = rank_vertices(metric.turns, between_steps) if rank is None else rank
    if rank is None or not (shortcuts := find_shortcuts(metric.turns, rank)):
        return None
    # How much each function weighs in the network's travel times, and last CONSTANT
    count = len(functions.first_time) + 1
    weight = np.bincount(functions.arc_function % count, functions.arc_worst_s, count)
    hourly = hourly_ratios(functions)
    windows, holds_s = _choose_windows(hourly, weight)
    snapshots, snapshot_at = _choose_snapshots(hourly, weight)
    ratios = np.concatenate([windows, snapshots])
    customization = Customization(shortcuts)

    def sweep(some: Array) -> None:
        between_steps()
        arcs_s = (functions.arc_worst_s * each[functions.arc_function] for each in some)
        edges_s = [per_edge_s(metric, each) for each in arcs_s]
        customization.sweep(np.stack((edges_s * QUAD)[:QUAD], 1, dtype=np.float32))

    most = np.maximum.reduceat(np.append(functions.ratio, np.float32(1)), functions.first_point)
    sweep(np.array([windows[-1], most]))
    customization.keep_possible()
    first, head, times = customization.arcs()
    least, rises = times[::QUAD].copy(), np.empty((len(ratios), len(head)), np.uint8)
    for some, rows in zip(_in_fours(ratios), _in_fours(rises), strict=True):
        sweep(some)
        write_rises(customization.arcs()[2], least, rows)

    hours_s = np.arange(0.0, functions.period_s, HOUR_S)
    true_s = [
        each @ weight for each in least_ratios_within(functions, np.column_stack([hours_s] * 2))
    ]
    said_s = np.array([each @ weight for each in snapshots])[snapshot_at]
    scale = np.clip(ROUNDING * np.divide(true_s, np.maximum(said_s, 1e-9)), 1, MOST_SCALE)
    arcs = rank, parents(shortcuts), first, head, least, rises
    return frozen(Hierarchies(*arcs, holds_s, snapshot_at + len(windows), scale))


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


def _in_fours(rows: Array) -> list[Array]:
    return np.split(rows, range(QUAD, len(rows), QUAD))


def _judges(weight: Array) -> slice:
    return slice(None, None, max(len(weight) // JUDGES, 1))


def _choose_snapshots(hourly: Array, weight: Array) -> tuple[Array, Array]:
    """Return each snapshot's ratio of every function, and each hour's snapshot."""
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    judges = _judges(weight)
    tree = linkage(
        hourly[:, judges] * np.sqrt(weight[judges] / (weight[judges].sum() or 1)), "ward"
    )
    alike = max(ALIKE, tree[-MOST_SNAPSHOTS, 2] if len(tree) >= MOST_SNAPSHOTS else 0)
    group = fcluster(tree, alike, "distance").astype(np.int32) - 1
    return np.array([hourly[group == each].min(axis=0) for each in range(group.max() + 1)]), group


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
