"""Choose the windows of the period that are worth a hierarchy, and build them."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from cflat.graph.adjacency import owners
from cflat.metric.costs import Metric, per_edge_s
from cflat.metric.functions import Functions, ratio_at
from cflat.runtime.jit import Array, frozen, kernel
from cflat.search.hierarchy.contract import Contraction, contract
from cflat.search.hierarchy.potentials import ALWAYS, UNITS_PER_S, Hierarchies
from cflat.search.hierarchy.top import gather_top

STEP_S = 3600
TRIP_S = 5400  # a trip that takes longer than this may have to start again under the loosest bounds
MOST_WINDOWS = 3


def build_hierarchies(
    metric: Metric, between_steps: Callable[[], object] = lambda: None
) -> Hierarchies | None:
    """Return None for a graph that is unlike roads. `between_steps` may wait, or raise."""
    turns, functions = metric.turns, metric.functions
    tail, head = owners(turns.first_out), turns.edge_head.copy()
    ratios, hierarchy_at, holds_s = _choose(functions)

    def build(least_ratio: Array, order: Array | None = None) -> Contraction | None:
        least_s = functions.arc_worst_s * np.append(least_ratio, 1)[functions.arc_function]
        units = np.floor(per_edge_s(metric, least_s) * (UNITS_PER_S - 1e-4))
        return contract(tail, head, units, len(turns.first_out) - 1, order)

    if (always := build(ratios[ALWAYS])) is None:
        return None
    built = [always]
    for least_ratio in ratios[1:]:
        between_steps()
        built.append(build(least_ratio, always.order) or always)
    built = [gather_top(each) for each in built]
    starts = np.cumsum([0, *(len(each.arcs) for each in built)], dtype=np.int32)
    first = np.stack([each.first + start for each, start in zip(built, starts, strict=False)])
    arcs = np.concatenate([each.arcs for each in built])
    return frozen(Hierarchies(hierarchy_at, holds_s, first, arcs))


def _choose(functions: Functions) -> tuple[list[Array], Array, Array]:
    """Return each hierarchy's least ratio of every function, and which serves each step how long.

    Steps start in groups of their own, and the two groups that lose least by it are merged until
    few enough are left. So hours with like traffic share a hierarchy, on whatever day they lie.
    """
    if len(functions.first_time) == 0:
        return [np.empty(0)], np.full(1, ALWAYS), np.full(1, np.inf)
    steps = round(functions.period_s / STEP_S)
    halves = _least_ratios(functions, 2 * steps)
    ahead = range(2 + 2 * TRIP_S // STEP_S)  # a step's halves, and those of its last trips
    least = np.min([np.roll(halves, -each, axis=0)[::2] for each in ahead], axis=0)
    # How much each function weighs in the network's travel times
    weight = np.bincount(functions.arc_function + 1, functions.arc_worst_s, halves.shape[1] + 1)[1:]
    always = halves.min(axis=0)

    ratios, sizes = [always, *least], np.append(0.0, np.ones(steps))
    group = np.arange(1, steps + 1)

    def loss(one: int, other: int) -> float:
        both = np.minimum(ratios[one], ratios[other]) @ weight
        return sizes[one] * (ratios[one] @ weight - both) + sizes[other] * (
            ratios[other] @ weight - both
        )

    losses = np.full((steps + 1, steps + 1), np.inf)
    for one, other in combinations(range(steps + 1), 2):
        losses[one, other] = loss(one, other)
    alive = list(range(steps + 1))
    while len(alive) > MOST_WINDOWS + 1 or losses.min() <= 0:
        one, other = map(int, np.unravel_index(losses.argmin(), losses.shape))
        ratios[one], sizes[one] = np.minimum(ratios[one], ratios[other]), sizes[one] + sizes[other]
        group[group == other] = one
        alive.remove(other)
        losses[other, :] = losses[:, other] = np.inf
        for each in alive:
            if each != one:
                losses[min(one, each), max(one, each)] = loss(one, each)

    hierarchy_at = np.searchsorted(alive, group)
    holds_s = np.full(steps, np.inf)
    for number, each in enumerate(alive):
        fails = np.flatnonzero((halves < ratios[each]).any(axis=1))
        for step in np.flatnonzero(hierarchy_at == number) if len(fails) else ():
            holds_s[step] = ((fails - 2 * step) % (2 * steps)).min() * STEP_S / 2
    return [ratios[each] for each in alive], hierarchy_at, holds_s


@kernel(allocates=True)
def _least_ratios(functions: Functions, parts: int) -> Array:
    """Return each function's least value in each of some equal parts of the period."""
    least, part_s = (
        np.ones((parts, len(functions.first_time)), np.float32),
        functions.period_s / parts,
    )
    for function in range(len(functions.first_time)):
        for part in range(parts):
            clock_s, end_s = part * part_s, (part + 1) * part_s
            while True:
                ratio, left_s = ratio_at(functions, function, clock_s)
                least[part, function] = min(least[part, function], ratio)
                if clock_s == end_s:
                    break
                clock_s = min(clock_s + max(left_s, 1e-3), end_s)
    return least
