"""Temporal CTRAP: sample a landmark's trees under live traffic, and keep what is new in them.

A disruption makes travel times jump, so no bound on the slope holds, and the error test would
halve every interval down to its floor. Temporal CTRAP therefore samples at one fine step. It
searches only the region around the disruptions, so its time and memory follow that region's size.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cflat.graph.turn_graph import NO_SLOT
from cflat.metric.disruption import Span
from cflat.metric.network import Network
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S, Driver, Overlay
from cflat.oracle.summaries.labels import SLOT_MASK
from cflat.oracle.summaries.lane_graph import LaneGraph, empty_graph, with_edges
from cflat.oracle.summaries.lanes import (
    NO_ROW,
    Conditions,
    Trees,
    grow_trees,
    in_lanes,
    new_rows,
    new_scratch,
)
from cflat.oracle.summaries.layout import Summaries, phase_of, predecessors
from cflat.oracle.summaries.patches import DETOUR, STEP_MASK, STEP_S
from cflat.oracle.summaries.subtrees import (
    NO_KNOT,
    Samples,
    add_approaches,
    edges_within,
    find_subtrees,
    new_region,
    note_detours,
    tie_knots,
)
from cflat.runtime.jit import Array, kernel
from cflat.runtime.vectors import LANES, aligned_rows

SUBTREE_VERTICES = 16_384  # where the subtrees below one disruption are cut
LONGEST_STEPS = 7 * LANES  # of one detour, which counts them in a byte
NO_DETOURS = np.empty(0, DETOUR)


class Patched(NamedTuple):
    detours: Array
    knots: list[list[int]]  # the disrupted links that shape what was searched


class TemporalCtrap:
    """Patches one landmark after another."""

    def __init__(self, network: Network, summaries: Summaries) -> None:
        self._network, self._summaries = network, summaries
        self._functions = empty_graph(network.metric)
        self._region = new_region(network.vertex_count)

    def patch(
        self,
        root: int,
        windows: Iterable[Span],
        overlay: Overlay,
        earlier: Array = NO_DETOURS,
        is_new: Array | None = None,
    ) -> Patched:
        """Find the detours from the landmark at a vertex, for departures in the windows.

        `earlier` detours are right for all disruptions but those marked as new. They are kept
        outside the region of those, unless they are over.
        """
        metric, region, steps = self._network.metric, self._region, _steps(windows)
        if len(steps) == 0:
            return Patched(earlier, [])
        earlier, samples = earlier[_last_until(earlier, steps[0])], self._samples(root, steps)
        room = SUBTREE_VERTICES * (np.ones(len(overlay.covers), bool) if is_new is None else is_new)
        note_detours(region, earlier)
        try:
            below = find_subtrees(metric, self._summaries, overlay, samples, region, room)
            if below == 0:
                return Patched(earlier, [])
            add_approaches(metric.turns, self._summaries, samples, region, root)
            graph = with_edges(self._functions, metric, *edges_within(metric.turns, region.rows))
            knot = tie_knots(metric.turns, self._summaries, overlay, samples, region, graph, below)
        finally:
            region.detoured[earlier["junction"]] = 0

        parts = [earlier[region.rows.row_of[earlier["junction"]] == NO_ROW]]
        for span in _batches(steps, LONGEST_STEPS):
            found = [self._search(graph, root, batch, overlay) for batch in _batches(span, LANES)]
            parts.append(_joined(np.concatenate(found)) if len(found) > 1 else found[0])
        detours = np.concatenate(parts)
        detours = detours[np.argsort(detours["junction"], kind="stable")]
        return Patched(detours, self._links_by_knot(knot, overlay))

    def _links_by_knot(self, knot: Array, overlay: Overlay) -> list[list[int]]:
        events = np.flatnonzero(knot != NO_KNOT)
        links = self._network.graph.arc_link[overlay.events["arc"][events]]
        knots: dict[int, dict[int, None]] = {}
        for leader, link in zip(knot[events].tolist(), links.tolist(), strict=True):
            knots.setdefault(leader, {})[link] = None
        return list(map(list, knots.values()))

    def _samples(self, root: int, steps: Array) -> Samples:
        clocks_s = self._network.clocks(steps * float(STEP_S)).clock_s
        landmark = int(self._summaries.landmark_at[root])
        return Samples(landmark, steps, _phases_s(self._summaries, clocks_s))

    def _search(self, graph: LaneGraph, root: int, steps: Array, overlay: Overlay) -> Array:
        """The graph's vertices are the region's rows."""
        network, region, size = self._network, self._region.rows, len(graph.first_out) - 1
        instants_s = steps * float(STEP_S)
        zero_s = float(instants_s[0] - network.clocks(instants_s[:1]).clock_s[0])
        trees = Trees(in_lanes(instants_s - zero_s), new_rows(size), aligned_rows(size))
        conditions = Conditions(network.metric, overlay, Driver(zero_s, DEFAULT_MAX_WAIT_S))
        scratch = new_scratch(size, len(graph.number))
        labelled = grow_trees(graph, conditions, scratch, trees, int(region.row_of[root]), np.inf)
        vertices = region.vertex[trees.rows.vertex[:labelled]]
        return _detours(self._summaries, self._samples(root, steps), vertices, trees.labels)


def _last_until(detours: Array, step: int) -> Array:
    """Mark those that apply at a step or later."""
    last_step = detours["first_step"].astype(np.int64) + detours["steps"] - 1
    return (last_step - step) & STEP_MASK <= STEP_MASK // 2


def _batches(steps: Array, size: int) -> list[Array]:
    return [steps[first : first + size] for first in range(0, len(steps), size)]


def _joined(detours: Array) -> Array:
    """Join the detours that go on from one search's departures to the next one's."""
    detours = detours[np.lexsort((detours["slot"], detours["junction"]))]
    earlier, later = detours[:-1], detours[1:]
    goes_on = np.zeros(len(detours), bool)
    goes_on[1:] = later["first_step"] == earlier["first_step"] + earlier["steps"] - 1
    goes_on[1:] &= (later["junction"] == earlier["junction"]) & (later["slot"] == earlier["slot"])
    joined = detours[~goes_on]
    joined["steps"] = np.add.reduceat(detours["steps"] - 1, np.flatnonzero(~goes_on)) + 1
    return joined


def _steps(windows: Iterable[Span]) -> Array:
    steps: set[int] = set()
    for opens_s, closes_s in windows:
        steps.update(range(math.floor(opens_s / STEP_S), math.ceil(closes_s / STEP_S) + 1))
    return np.array(sorted(steps), np.int64)


@kernel(allocates=True)
def _phases_s(summaries: Summaries, clocks_s: Array) -> Array:
    return np.array([phase_of(summaries, clock_s) for clock_s in clocks_s])


@kernel(allocates=True)
def _detours(summaries: Summaries, samples: Samples, vertices: Array, labels: Array) -> Array:
    detours, count = np.empty(8 * LANES, DETOUR), 0
    for row, vertex in enumerate(vertices):
        if _are_usual(summaries, samples, vertex, labels[row]):
            continue
        if count + LANES > len(detours):
            detours = np.concatenate((detours, detours))
        count += _add_detours(summaries, samples, vertex, labels[row], detours[count:])
    return detours[:count]


@kernel(inline=True)
def _are_usual(summaries: Summaries, samples: Samples, vertex: int, labels: Array) -> bool:
    """Most are. This loop writes nothing, so the compiler has it read the vertex's block once."""
    are_usual = True
    for lane, phase_s in enumerate(samples.phase_s):
        before, after = predecessors(summaries, samples.landmark, vertex, phase_s)
        are_usual &= (labels[lane] & SLOT_MASK == before) | (labels[lane] & SLOT_MASK == after)
    return are_usual


@kernel(inline=True)
def _add_detours(
    summaries: Summaries, samples: Samples, vertex: int, labels: Array, detours: Array
) -> int:
    """Write the predecessors that the base summary lacks, each for a step around its samples."""
    count, last_slot, last_step = 0, NO_SLOT, 0
    for lane, step in enumerate(samples.step):
        slot = labels[lane] & SLOT_MASK
        usual = predecessors(summaries, samples.landmark, vertex, samples.phase_s[lane])
        if slot == NO_SLOT or slot in usual:
            continue
        if slot == last_slot and step == last_step + 1:
            detours[count - 1]["steps"] += 1
        else:
            detour = detours[count]
            detour["junction"], detour["slot"] = vertex, slot
            detour["first_step"], detour["steps"] = (step - 1) & STEP_MASK, 2
            count += 1
        last_slot, last_step = slot, step
    return count
