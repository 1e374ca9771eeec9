"""CTRAP's step 1: sample departures from a landmark ever more finely, until the error test holds.

If travel times from the landmark change by at most `slope` seconds per second, then two samples
`width` apart bound a vertex's travel time D between them within a factor of 1 + epsilon once

    min(D at either sample) >= (1 + 1/epsilon) * slope * width.

Far vertices pass at once, and each halving concerns a smaller ball around the landmark. So only
the first search covers the network, and the later ones stop at their ball's edge. A vertex keeps
only the samples that its own test asked for.

Of days that are alike, only the first is sampled. Where no time ever varies, one search is enough.
"""

import copy
from collections.abc import Iterable
from typing import Self

import numpy as np

from cflat.graph.dead_ends import enter_dead_ends, find_dead_ends
from cflat.graph.period import DAY_S
from cflat.metric.costs import varying_links
from cflat.metric.in_force import Traffic
from cflat.metric.network import Network
from cflat.metric.overlay import Driver
from cflat.oracle.summaries.days import alike_days, on_time_line
from cflat.oracle.summaries.encode import Changes, encode
from cflat.oracle.summaries.halving import (
    INTERVALS,
    WIDEST_TICKS,
    Samples,
    by_vertex,
    find_changes,
    passing_labels,
    slots_at,
)
from cflat.oracle.summaries.labels import SLOT_BITS, UNITS_PER_S, UNREACHED, first_label_at
from cflat.oracle.summaries.lane_graph import LaneGraph, lane_graph
from cflat.oracle.summaries.lanes import (
    Conditions,
    Trees,
    clear,
    grow_trees,
    in_lanes,
    new_rows,
    new_scratch,
)
from cflat.oracle.summaries.layout import DAY_TICKS, TICK_S
from cflat.runtime.jit import Array, frozen, kernel, signed
from cflat.runtime.vectors import aligned_rows

DEFAULT_EPSILON = 0.5
SLOPE_STEP_S = 800  # between the departures that the slope is estimated from
# Of the vertices' steepest slopes. One behind a ferry shouldn't make all the others sample finely.
SLOPE_QUANTILE = 0.999
# Rows of labels per vertex to begin with. Only a small town's balls are so large as to need more.
USUAL_ROWS = 3


class Ctrap:
    """Summarizes one landmark after another in the same memory. Each thread needs its own."""

    def __init__(self, network: Network) -> None:
        metric, likes = network.metric, alike_days(network.functions)
        self.day_like = on_time_line(likes)
        self._days = sorted(set(likes)) if varying_links(metric).any() else []
        self._conditions = Conditions(metric, Traffic(network).overlay, Driver(0.0, 0.0))
        self._vertices, self._dead_ends = network.vertex_count, find_dead_ends(metric.turns)
        graph = lane_graph(metric, left_out=self._dead_ends.edge)
        # A copy gets huge pages, which a mapped file does not, and functions are read all over it.
        self._graph = frozen(graph._replace(ratio=graph.ratio.copy()))
        self._take_memory()

    def twin(self) -> Self:
        """Return one for another thread, which shares all that is only read."""
        other = copy.copy(self)
        other._take_memory()
        return other

    def summarize(self, landmark: int, epsilon: float, slope: float) -> bytes:
        clear(self._samples.rows)
        if self._days:
            first_slot, changes = self._sample_days(landmark, epsilon, slope)
        else:
            self._grow(self._graph, landmark, np.zeros(1), 0, np.inf)
            first_slot, changes = slots_at(self._samples, 0), np.empty((0, 3), np.int32)
        enter_dead_ends(self._dead_ends, landmark, first_slot)
        return encode(landmark, first_slot, Changes(*by_vertex(changes, self._vertices)))

    def steepest_slope(self, roots: Iterable[int]) -> float:
        """Estimate how fast travel times change, in seconds per second, from sampled trees."""
        graph, steps = lane_graph(self._conditions.metric), np.zeros(self._vertices, np.int64)
        span_s = INTERVALS * SLOPE_STEP_S
        for root in roots:
            clear(self._samples.rows)
            for day in self._days:
                for start_s in range(day * DAY_S, (day + 1) * DAY_S, span_s):
                    depart_s = np.arange(start_s, start_s + span_s + 1, SLOPE_STEP_S)
                    self._grow(graph, root, depart_s, 0, np.inf)
                    _raise_to_largest_steps(self._samples, steps)
        step = np.quantile(steps, SLOPE_QUANTILE, method="higher")
        return float(step) / UNITS_PER_S / SLOPE_STEP_S

    def label_bytes(self) -> int:
        """Return the memory that the last summary's labels took."""
        return int(self._samples.row_count.sum()) * self._samples.labels[0].nbytes

    def _take_memory(self) -> None:
        self._scratch = new_scratch(self._vertices, len(self._conditions.metric.edge_best_s))
        self._samples = Samples(
            rows=new_rows(self._vertices),
            labels=aligned_rows(USUAL_ROWS * self._vertices + 1),
            first_row=np.zeros(WIDEST_TICKS, np.int64),
            row_count=np.zeros(WIDEST_TICKS, np.int64),
            beyond=np.zeros(WIDEST_TICKS, np.int64),
            passing=np.zeros(WIDEST_TICKS + 1, np.int64),
        )

    def _sample_days(self, root: int, epsilon: float, slope: float) -> tuple[Array, Array]:
        """Return each vertex's first slot, and the rows of its changes."""
        needed_s_per_tick = (1 + 1 / epsilon) * slope * TICK_S
        self._samples.passing[:] = passing_labels(needed_s_per_tick)
        self._sample_day(root, self._days[0], needed_s_per_tick, slope)
        first_slot, changes = slots_at(self._samples, 0), [find_changes(self._samples, 0)]
        for place, day in enumerate(self._days[1:], 1):
            closing = slots_at(self._samples, INTERVALS)
            self._sample_day(root, day, needed_s_per_tick, slope)
            changes.append(_seam(closing, slots_at(self._samples, 0), place * DAY_TICKS))
            changes.append(find_changes(self._samples, place * DAY_TICKS))
        return first_slot, np.concatenate(changes)

    def _sample_day(self, root: int, day: int, needed_s_per_tick: float, slope: float) -> None:
        for offset in range(WIDEST_TICKS):
            width = 2 * (offset & -offset)  # of the intervals that this search halves
            # What fails the test at an interval's end is this near at its middle.
            ball_s = width * (needed_s_per_tick + slope * TICK_S / 2) if offset else np.inf
            ticks = np.arange(offset, DAY_TICKS + 1, WIDEST_TICKS)
            self._grow(self._graph, root, day * DAY_S + ticks * TICK_S, offset, ball_s)

    def _grow(
        self, graph: LaneGraph, root: int, depart_s: Array, offset: int, radius_s: float
    ) -> None:
        first = self._samples.first_row[offset] = self._samples.row_count[:offset].sum()
        self._make_room(first)
        samples = self._samples
        trees = Trees(in_lanes(depart_s % graph.period_s), samples.rows, samples.labels[first:])
        samples.beyond[offset] = first_label_at(radius_s)
        samples.row_count[offset] = grow_trees(
            graph, self._conditions, self._scratch, trees, root, radius_s
        )

    def _make_room(self, used: int) -> None:
        """Keep the rows in use, and let the next search label every vertex."""
        if used + self._vertices >= len(self._samples.labels):
            labels = aligned_rows(min(2 * used + self._vertices, WIDEST_TICKS * self._vertices) + 1)
            labels[:used] = self._samples.labels[:used]
            self._samples = self._samples._replace(labels=labels)


def _seam(closing: Array, opening: Array, tick: int) -> Array:
    """Return the changes between days that follow one another only on the time line."""
    vertices = np.flatnonzero(closing != opening)
    columns = [vertices, np.full(len(vertices), 2 * tick - 1), opening[vertices]]
    return np.stack(columns, axis=1, dtype=np.int32)


@kernel()
def _raise_to_largest_steps(samples: Samples, steps: Array) -> None:
    """Raise each vertex's figure to the largest change between two neighbouring lanes."""
    for row in range(samples.row_count[0]):
        labels, step = samples.labels[row], steps[samples.rows.vertex[row]]
        for lane in range(INTERVALS):
            before, after = signed(labels[lane]), signed(labels[lane + 1])
            if max(before, after) < UNREACHED:
                step = max(step, abs((after >> SLOT_BITS) - (before >> SLOT_BITS)))
        steps[samples.rows.vertex[row]] = step
