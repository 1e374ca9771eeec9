"""Choose the windows and the snapshots of the period, and build their hierarchies."""

from collections.abc import Callable

import numpy as np

from cflat.metric.costs import Metric, per_edge_s
from cflat.metric.functions import Functions, ratio_at
from cflat.runtime.jit import Array, frozen, kernel
from cflat.runtime.vectors import QUAD
from cflat.search.hierarchy.customization import Customization, write_rises
from cflat.search.hierarchy.potentials import HOUR_S, Hierarchies
from cflat.search.hierarchy.shortcuts import find_shortcuts, parents, rank_vertices

STEP_S = 1800
# The trips that leave in one hour want a window of so many steps, and so much.
WANTED = {5: 1.0, 12: 0.03}
MOST_WINDOWS, MOST_SNAPSHOTS = 3 * QUAD, 24
ALIKE = 0.005  # hours whose times differ by less, at the root mean square, share a snapshot
JUDGES = 1000  # about so many functions stand for all, while hours are grouped


def build_hierarchies(
    metric: Metric, between_steps: Callable[[], object] = lambda: None
) -> Hierarchies | None:
    """Return None for a graph that is unlike roads. `between_steps` may wait, or raise."""
    rank, functions = rank_vertices(metric.turns), metric.functions
    if rank is None or not (shortcuts := find_shortcuts(metric.turns, rank)):
        return None
    # How much each function weighs in the network's travel times, and last CONSTANT
    count = len(functions.first_time) + 1
    weight = np.bincount(functions.arc_function % count, functions.arc_worst_s, count)
    bounds, holds_s = _choose_windows(functions, weight)
    ratios, snapshot_at = _choose_snapshots(functions, weight)
    customization = Customization(shortcuts)

    def sweep(some: Array) -> None:
        between_steps()
        arcs_s = (functions.arc_worst_s * each[functions.arc_function] for each in some)
        edges_s = [per_edge_s(metric, each) for each in arcs_s]
        customization.sweep(np.stack((edges_s * QUAD)[:QUAD], 1, dtype=np.float32))

    def times_of(some: Array) -> Array:
        sweep(some)
        return customization.arcs()[2]

    # Sweeping twice saves holding the times of all shortcuts under all metrics.
    for some in (*_in_fours(bounds), *_in_fours(ratios)):
        sweep(some)
        customization.keep_needed()
    first, head, _ = customization.arcs()
    windows = np.array([times_of(some) for some in _in_fours(bounds)])
    least, snapshots = (
        windows[-1, QUAD - 1 :: QUAD].copy(),
        np.empty((len(ratios), len(head)), np.uint8),
    )
    for some, rises in zip(_in_fours(ratios), _in_fours(snapshots), strict=True):
        write_rises(times_of(some), least, rises)
    arcs = rank, parents(shortcuts), first, head
    return frozen(Hierarchies(*arcs, windows, holds_s, least, snapshots, snapshot_at))


@kernel(allocates=True)
def least_ratios_within(functions: Functions, spans_s: Array) -> Array:
    """Return each function's least value in each span of clock times, and last CONSTANT's."""
    least = np.ones((len(spans_s), len(functions.first_time) + 1), np.float32)
    for function in range(len(functions.first_time)):
        for span in range(len(spans_s)):
            clock_s, end_s = spans_s[span, 0], spans_s[span, 1]
            while True:
                ratio, left_s = ratio_at(functions, function, clock_s)
                least[span, function] = min(least[span, function], ratio)
                if clock_s >= end_s:
                    break
                clock_s = min(clock_s + max(left_s, 1e-3), end_s)
    return least


def _in_fours(rows: Array) -> list[Array]:
    return np.split(rows, range(QUAD, len(rows), QUAD))


def _judges(weight: Array) -> slice:
    return slice(None, None, max(len(weight) // JUDGES, 1))


def _choose_snapshots(functions: Functions, weight: Array) -> tuple[Array, Array]:
    """Return each snapshot's ratio of every function, and `snapshot_at`."""
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    hours_s, judges = np.arange(0.0, functions.period_s, HOUR_S), _judges(weight)
    ratios = least_ratios_within(functions, np.column_stack([hours_s, hours_s]))
    tree = linkage(
        ratios[:, judges] * np.sqrt(weight[judges] / (weight[judges].sum() or 1)), "ward"
    )
    alike = max(ALIKE, tree[-MOST_SNAPSHOTS, 2] if len(tree) >= MOST_SNAPSHOTS else 0)
    group = fcluster(tree, alike, "distance").astype(np.int32) - 1
    return np.array([ratios[group == each].mean(axis=0) for each in range(group.max() + 1)]), group


def _choose_windows(functions: Functions, weight: Array) -> tuple[Array, Array]:
    """Return each window's least ratio of every function, and `holds_s`."""
    steps = round(functions.period_s / STEP_S)
    starts_s = np.arange(steps) * float(STEP_S)
    least = least_ratios_within(functions, np.column_stack([starts_s, starts_s + STEP_S]))
    judges = _judges(weight)
    *groups, always = (least[each].min(axis=0) for each in _group(least[:, judges], weight[judges]))
    groups.sort(key=lambda each: -float(each @ weight))
    ratios = np.array([*groups, *[always] * (QUAD - len(groups) % QUAD)])

    holds_s = np.full((steps, len(ratios)), np.inf)
    for window, each in enumerate(ratios):
        if len(fails := np.flatnonzero((least < each).any(axis=1))):
            holds_s[:, window] = ((fails - np.arange(steps)[:, None]) % steps).min(axis=1) * STEP_S
    return ratios, holds_s


def _group(least: Array, weight: Array) -> Array:
    """Return a row of the steps that each window holds for. The last has all.

    Each hour starts with windows of its own, and the two that lose least by it are merged until few
    enough are left. So hours with like traffic share a window, on whatever day they lie.
    """
    steps = np.arange(len(least))
    spans = [(steps - start) % len(steps) < length for length in WANTED for start in steps[::2]]
    has_step = np.array([*spans, steps >= 0])
    trips = np.append(np.repeat(list(WANTED.values()), len(steps[::2])), 1e-3)
    times = np.array([least[each].min(axis=0) * weight for each in has_step])

    def losses_with(one: int) -> Array:
        both = np.minimum(times, times[one]).sum(axis=1)
        loss = trips[one] * (times[one].sum() - both) + trips * (times.sum(axis=1) - both)
        return np.where((trips > 0) & (np.arange(len(trips)) != one), loss, np.inf)

    losses = np.array([losses_with(one) for one in range(len(trips))])
    while np.count_nonzero(trips) > MOST_WINDOWS or losses.min() <= 0:
        gone, kept = sorted(divmod(int(losses.argmin()), len(trips)))
        times[kept] = np.minimum(times[kept], times[gone])
        has_step[kept] |= has_step[gone]
        trips[kept], trips[gone] = trips[kept] + trips[gone], 0
        losses[gone] = losses[:, gone] = np.inf
        losses[kept] = losses[:, kept] = losses_with(kept)
    return has_step[trips > 0]
