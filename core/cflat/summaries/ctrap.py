"""CTRAP's step 1: sample departures from a landmark ever more finely, until the error test holds.

If travel times from the landmark change by at most `slope` seconds per second, then two samples
`width` apart bound a junction's travel time D between them within a factor of 1 + epsilon once

    min(D at either sample) >= (1 + 1/epsilon) * slope * width.

Far junctions pass at once, and each halving concerns a smaller ball around the landmark. The first
search carries the first three rounds for all junctions, since lanes are cheap. Later searches stop
at the ball's edge. A junction keeps only the samples that its own test asked for.

Of days that are alike, only the first is sampled. Where no time ever varies, one tree is enough.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy import uint32

from cflat.jit import Array, kernel
from cflat.network.network import Network
from cflat.network.roads import DAY_S
from cflat.summaries.days import alike_days, on_time_line
from cflat.summaries.encode import Changes, encode
from cflat.summaries.lanes import (
    LANES,
    NO_ROW,
    SLOT_MASK,
    UNREACHED,
    Trees,
    grow_trees,
    new_scratch,
    new_trees,
    travel_s,
)
from cflat.summaries.layout import DAY_TICKS, TICK_S
from cflat.traffic.in_force import Traffic
from cflat.traffic.overlay import Driver

DEFAULT_EPSILON = 0.5
WIDEST_TICKS = 32  # the paper's first interval, 3200 s
FIRST_SEARCH_TICKS = 8
# Of the junctions' steepest slopes. One behind a ferry shouldn't make all the others sample finely.
SLOPE_QUANTILE = 0.999


def _plan_searches() -> list[tuple[int, Array]]:
    """Return a day's searches: the width of the intervals that each halves, and its ticks."""
    searches = [(WIDEST_TICKS, np.arange(0, DAY_TICKS + 1, FIRST_SEARCH_TICKS))]
    width = FIRST_SEARCH_TICKS
    while width > 1:
        midpoints = np.arange(width // 2, DAY_TICKS, width)
        searches += [
            (width, part) for part in np.array_split(midpoints, -(-len(midpoints) // LANES))
        ]
        width //= 2
    return searches


SEARCHES = _plan_searches()


class Samples(NamedTuple):
    """The trees of one day."""

    search_of: Array  # per tick
    lane_of: Array
    radius_s: Array  # per search
    row_of: Array  # search by junction
    labels: Array  # search by row by lane


class Ctrap:
    """Summarizes one landmark after another in the same memory. Each thread needs its own."""

    def __init__(self, network: Network) -> None:
        self._network = network
        likes = alike_days(network.graph.curves)
        self.day_like = on_time_line(likes)
        self._days = sorted(set(likes)) if network.graph.link_varies.any() else []
        self._no_traffic = Traffic(network).overlay
        self._scratch = new_scratch(network.junction_count)
        shape = len(SEARCHES), network.junction_count
        self._samples = Samples(
            search_of=np.empty(DAY_TICKS + 1, np.int64),
            lane_of=np.empty(DAY_TICKS + 1, np.int64),
            radius_s=np.empty(len(SEARCHES)),
            row_of=np.full(shape, NO_ROW, np.int32),
            labels=np.empty((*shape, LANES), uint32),  # only the rows in use become resident
        )
        for search, (_, ticks) in enumerate(SEARCHES):
            self._samples.search_of[ticks] = search
            self._samples.lane_of[ticks] = np.arange(len(ticks))

    def summarize(self, landmark: int, epsilon: float, slope: float) -> bytes:
        if not self._days:
            return encode(landmark, self._one_tree(landmark), Changes(*np.empty((3, 0), np.int32)))
        needed_s_per_tick = (1 + 1 / epsilon) * slope * TICK_S
        days = []
        for place, day in enumerate(self._days):
            for search, (width, _) in enumerate(SEARCHES):
                # What fails the test at an interval's end is this near at its middle.
                ball_s = width * (needed_s_per_tick + slope * TICK_S / 2)
                self._grow(landmark, day, search, ball_s if search else np.inf)
            opening = _slots_at(self._samples, 0)
            if place == 0:
                first_slot = closing = opening
            days.append(_seam(closing, opening, place * DAY_TICKS))
            days.append(_find_changes(self._samples, needed_s_per_tick, place * DAY_TICKS))
            closing = _slots_at(self._samples, DAY_TICKS)
        junction, midpoint, slot = np.concatenate(days, axis=1)
        order = np.argsort(junction, kind="stable")
        return encode(landmark, first_slot, Changes(junction[order], midpoint[order], slot[order]))

    def steepest_slope(self, roots: Iterable[int]) -> float:
        """Estimate how fast travel times change, in seconds per second, from sampled trees."""
        steps_s = np.zeros(self._network.junction_count)
        for root in roots:
            for day in self._days:
                _raise_to_largest_steps(self._grow(root, day, 0, np.inf), steps_s)
        step_s = np.quantile(steps_s, SLOPE_QUANTILE, method="higher")
        return float(step_s) / (FIRST_SEARCH_TICKS * TICK_S)

    def label_bytes(self) -> int:
        """Return the memory that the last summary's labels took."""
        return int((self._samples.row_of != NO_ROW).sum()) * self._samples.labels[0, 0].nbytes

    def _one_tree(self, root: int) -> Array:
        """Return each junction's slot."""
        trees = self._search(root, np.zeros(1), 0, np.inf)
        labels = np.where(trees.row_of == NO_ROW, UNREACHED, trees.labels[trees.row_of, 0])
        return (labels & SLOT_MASK).astype(np.uint8)

    def _grow(self, root: int, day: int, search: int, radius_s: float) -> Trees:
        depart_s = day * DAY_S + SEARCHES[search][1] * TICK_S
        return self._search(root, depart_s % self._network.graph.curves.period_s, search, radius_s)

    def _search(self, root: int, depart_s: Array, search: int, radius_s: float) -> Trees:
        graph, samples = self._network.graph, self._samples
        trees = new_trees(depart_s, samples.row_of[search], samples.labels[search])
        samples.radius_s[search] = radius_s
        grow_trees(graph, self._no_traffic, Driver(0.0, 0.0), self._scratch, trees, root, radius_s)
        return trees


def _seam(closing: Array, opening: Array, tick: int) -> Array:
    """Return the rows of `Changes` between days that follow one another only on the time line."""
    junctions = np.flatnonzero(closing != opening)
    return np.array(
        [junctions, np.full(len(junctions), 2 * tick - 1), opening[junctions]], np.int32
    )


@kernel(inline=True)
def _label(samples: Samples, junction: int, tick: int) -> int:
    """Return a junction's label at a tick, or UNREACHED where no search went that far."""
    search = samples.search_of[tick]
    row = samples.row_of[search, junction]
    if row == NO_ROW:
        return UNREACHED
    label = samples.labels[search, row, samples.lane_of[tick]]
    return label if travel_s(label) <= samples.radius_s[search] else UNREACHED


@kernel(allocates=True)
def _slots_at(samples: Samples, tick: int) -> Array:
    slots = np.empty(samples.row_of.shape[1], np.uint8)
    for junction in range(len(slots)):
        slots[junction] = _label(samples, junction, tick) & SLOT_MASK
    return slots


@kernel(inline=True)
def _is_steady(samples: Samples, junction: int) -> bool:
    """Tell quickly whether all samples agree on a junction's predecessor, as most do."""
    first, differences = uint32(_label(samples, junction, 0)), uint32(0)
    for search in range(len(samples.radius_s)):
        row = samples.row_of[search, junction]
        if row != NO_ROW:
            labels = samples.labels[search, row]
            for lane in range(len(labels)):
                differences = uint32(differences | (labels[lane] ^ first))
    return bool(differences & SLOT_MASK == 0)


@kernel(allocates=True)
def _find_changes(samples: Samples, needed_s_per_tick: float, first_tick: int) -> Array:
    """Return the rows of `Changes` for one day. Neighbouring samples that agree add nothing."""
    junctions = samples.row_of.shape[1]
    changes = np.empty((junctions + DAY_TICKS, 3), np.int32)
    count = 0
    for junction in range(junctions):
        if not _is_steady(samples, junction):
            if count + DAY_TICKS > len(changes):
                changes = np.concatenate((changes, changes))
            count = _halve(samples, junction, needed_s_per_tick, first_tick, changes, count)
    return changes[:count].T


@kernel(inline=True)
def _halve(
    samples: Samples,
    junction: int,
    needed_s_per_tick: float,
    first_tick: int,
    changes: Array,
    count: int,
) -> int:
    """Walk through a junction's day, in intervals as wide as the error test allows."""
    tick, opening = 0, _label(samples, junction, 0)
    while tick < DAY_TICKS:
        width = min(tick & -tick, WIDEST_TICKS) if tick else WIDEST_TICKS
        closing = _label(samples, junction, tick + width)
        while width > 1 and travel_s(min(opening, closing)) < needed_s_per_tick * width:
            middle = _label(samples, junction, tick + width // 2)
            if middle == UNREACHED:
                break  # the slope was steeper here than estimated
            width, closing = width // 2, middle
        if (opening ^ closing) & SLOT_MASK:
            changes[count, 0] = junction
            changes[count, 1] = 2 * (first_tick + tick) + width
            changes[count, 2] = closing & SLOT_MASK
            count += 1
        tick, opening = tick + width, closing
    return count


@kernel()
def _raise_to_largest_steps(trees: Trees, steps_s: Array) -> None:
    """Raise each junction's figure to the largest change between two neighbouring lanes."""
    for junction, row in enumerate(trees.row_of):
        if row == NO_ROW:
            continue
        labels = trees.labels[row]
        for lane in range(1, len(labels)):
            if max(labels[lane - 1], labels[lane]) < UNREACHED:
                step_s = abs(travel_s(labels[lane]) - travel_s(labels[lane - 1]))
                steps_s[junction] = max(steps_s[junction], step_s)
