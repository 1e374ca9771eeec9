"""Temporal CTRAP: sample a landmark's trees under live traffic, and keep what is new in them.

A disruption makes travel times jump, so no bound on the slope holds, and the error test would
halve every interval down to its floor. Temporal CTRAP therefore samples at one fine step. It
searches only the region that the disruptions can change, so its cost follows that region's size.
"""

import math
from collections.abc import Iterable

import numpy as np

from cflat.graph.turn_graph import NO_SLOT
from cflat.metric.disruption import Span
from cflat.metric.network import Network
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S, Driver, Overlay
from cflat.oracle.summaries.labels import SLOT_MASK
from cflat.oracle.summaries.lane_graph import lane_graph
from cflat.oracle.summaries.lanes import Conditions, Trees, grow_trees, in_lanes, new_scratch
from cflat.oracle.summaries.layout import Summaries, phase_of, predecessors
from cflat.oracle.summaries.patches import DETOUR, STEP_MASK, STEP_S
from cflat.oracle.summaries.subtrees import (
    NO_KNOT,
    Samples,
    add_approaches,
    find_subtrees,
    new_region,
    tie_knots,
)
from cflat.runtime.jit import Array, kernel
from cflat.runtime.vectors import LANES, aligned_rows

LONGEST_STEPS = 7 * LANES  # of one detour, which counts them in a byte


class TemporalCtrap:
    """Patches one landmark after another in the same memory."""

    def __init__(self, network: Network, summaries: Summaries) -> None:
        self._network, self._summaries = network, summaries
        self._graph, self._scratch = lane_graph(network.metric), new_scratch(network.turns)
        self._region = new_region(network.vertex_count)
        self._labels = aligned_rows(network.vertex_count)

    def patch(self, root: int, windows: Iterable[Span], overlay: Overlay) -> Array:
        """Return the detours from the landmark at a vertex, for departures in the windows."""
        steps, parts = _steps(windows), [np.empty(0, DETOUR)]
        for span in _batches(steps, LONGEST_STEPS):
            found = [self._search(root, batch, overlay) for batch in _batches(span, LANES)]
            parts.append(_joined(np.concatenate(found)) if len(found) > 1 else found[0])
        detours = np.concatenate(parts)
        return detours[np.argsort(detours["junction"], kind="stable")]

    def knots(self, root: int, windows: Iterable[Span], overlay: Overlay) -> list[list[int]]:
        """Return the disrupted links that shape that patch, by knot. It takes no search."""
        metric, samples = self._network.metric, self._samples(root, _steps(windows))
        find_subtrees(metric, self._summaries, overlay, samples, self._region)
        knot = tie_knots(metric.turns, overlay, self._region)
        events = np.flatnonzero(knot != NO_KNOT)
        links = metric.graph.arc_link[overlay.events["arc"][events]]
        knots: dict[int, list[int]] = {}
        for leader, link in zip(knot[events].tolist(), links.tolist(), strict=True):
            knots.setdefault(leader, []).append(link)
        return list(knots.values())

    def _samples(self, root: int, steps: Array) -> Samples:
        clocks_s = self._network.clocks(steps * float(STEP_S)).clock_s
        landmark = int(self._summaries.landmark_at[root])
        return Samples(landmark, steps, _phases_s(self._summaries, clocks_s))

    def _search(self, root: int, steps: Array, overlay: Overlay) -> Array:
        metric, summaries, region = self._network.metric, self._summaries, self._region
        samples = self._samples(root, steps)
        below = find_subtrees(metric, summaries, overlay, samples, region)
        if below == 0:
            return np.empty(0, DETOUR)
        add_approaches(metric.turns, summaries, samples, region, root)

        instants_s = steps * float(STEP_S)
        zero_s = float(instants_s[0] - self._network.clocks(instants_s[:1]).clock_s[0])
        trees = Trees(in_lanes(instants_s - zero_s), region.rows, self._labels, is_confined=True)
        conditions = Conditions(metric, overlay, Driver(zero_s, DEFAULT_MAX_WAIT_S))
        labelled = grow_trees(self._graph, conditions, self._scratch, trees, root, np.inf)
        vertices = region.rows.vertex[: min(below, labelled)]
        return _detours(summaries, samples, vertices, self._labels)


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
        if count + LANES > len(detours):
            detours = np.concatenate((detours, detours))
        count += _add_detours(summaries, samples, vertex, labels[row], detours[count:])
    return detours[:count]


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
