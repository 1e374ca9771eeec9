"""Temporal CTRAP: sample a landmark's trees under live traffic, and keep what is new in them.

A disruption makes travel times jump, so no bound on the slope holds, and the error test would
halve every interval down to its floor. Temporal CTRAP therefore samples at one fine step.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cflat.jit import Array, kernel
from cflat.network.graph import NO_SLOT, Graph
from cflat.network.network import Network
from cflat.summaries.lanes import (
    LANES,
    NO_ROW,
    SLOT_MASK,
    Trees,
    grow_trees,
    new_scratch,
    new_trees,
)
from cflat.summaries.layout import Summaries, phase_of, predecessors
from cflat.summaries.patches import DETOUR, STEP_MASK, STEP_S
from cflat.traffic.disruption import Span
from cflat.traffic.overlay import DEFAULT_MAX_WAIT_S, Driver, Overlay


class Samples(NamedTuple):
    """Per lane, a departure: in steps since Unix time 0, and on the summaries' time line."""

    step: Array
    phase_s: Array


class TemporalCtrap:
    """Patches one landmark after another in the same memory."""

    def __init__(self, network: Network, summaries: Summaries) -> None:
        self._network, self._summaries = network, summaries
        self._scratch = new_scratch(network.junction_count)
        self._row_of = np.empty(network.junction_count, np.int32)
        self._labels = np.empty((network.junction_count, LANES), np.uint32)

    def patch(self, root: int, windows: Iterable[Span], overlay: Overlay) -> Array:
        """Return the detours from the landmark at a junction, for departures in the windows."""
        graph, summaries = self._network.graph, self._summaries
        landmark = int(summaries.landmark_at[root])
        parts = [np.empty(0, DETOUR)]
        for steps in _steps(windows):
            instants_s = steps * float(STEP_S)
            clocks_s = self._network.clocks(instants_s).clock_s
            samples = Samples(steps, np.array([phase_of(summaries, each) for each in clocks_s]))
            # Disruptions only slow roads down, so they change no tree that doesn't use them.
            if _uses_disrupted_link(graph, summaries, overlay, landmark, samples):
                driver = Driver(float(instants_s[0] - clocks_s[0]), DEFAULT_MAX_WAIT_S)
                trees = new_trees(instants_s - driver.clock_zero_s, self._row_of, self._labels)
                grow_trees(graph, overlay, driver, self._scratch, trees, root, np.inf)
                parts.append(_detours(summaries, landmark, trees, samples))
        detours = np.concatenate(parts)
        return detours[np.argsort(detours["junction"], kind="stable")]


def _steps(windows: Iterable[Span]) -> Iterator[Array]:
    """Yield the steps to sample, as many at a time as one search carries."""
    steps: set[int] = set()
    for opens_s, closes_s in windows:
        steps.update(range(math.floor(opens_s / STEP_S), math.ceil(closes_s / STEP_S) + 1))
    ordered = np.array(sorted(steps), np.int64)
    for first in range(0, len(ordered), LANES):
        yield ordered[first : first + LANES]


@kernel()
def _uses_disrupted_link(
    graph: Graph, summaries: Summaries, overlay: Overlay, landmark: int, samples: Samples
) -> bool:
    for index in range(1, len(overlay.events) - 1):
        event = overlay.events[index]
        link = graph.arc_link[event["arc"]]
        for lane, step in enumerate(samples.step):
            slots = predecessors(summaries, landmark, graph.link_head[link], samples.phase_s[lane])
            if step * STEP_S < event["ends_s"] and graph.link_slot[link] in slots:
                return True
    return False


@kernel(allocates=True)
def _detours(summaries: Summaries, landmark: int, trees: Trees, samples: Samples) -> Array:
    detours, count = np.empty(8 * LANES, DETOUR), 0
    for junction, row in enumerate(trees.row_of):
        if row != NO_ROW:
            if count + LANES > len(detours):
                detours = np.concatenate((detours, detours))
            labels, room = trees.labels[row], detours[count:]
            count += _add_detours(summaries, landmark, junction, labels, samples, room)
    return detours[:count]


@kernel(inline=True)
def _add_detours(
    summaries: Summaries,
    landmark: int,
    junction: int,
    labels: Array,
    samples: Samples,
    detours: Array,
) -> int:
    """Write the predecessors that the base summary lacks, each for a step around its samples."""
    count, last_slot, last_step = 0, NO_SLOT, 0
    for lane, step in enumerate(samples.step):
        slot = labels[lane] & SLOT_MASK
        usual = predecessors(summaries, landmark, junction, samples.phase_s[lane])
        if slot == NO_SLOT or slot in usual:
            continue
        if slot == last_slot and step == last_step + 1:
            detours[count - 1]["steps"] += 1
        else:
            detour = detours[count]
            detour["junction"], detour["slot"] = junction, slot
            detour["first_step"], detour["steps"] = (step - 1) & STEP_MASK, 2
            count += 1
        last_slot, last_step = slot, step
    return count
