"""Temporal CTRAP: sample a landmark's trees under live traffic, and keep what is new in them.

A disruption makes travel times jump, so no bound on the slope holds, and the error test would
halve every interval down to its floor. Temporal CTRAP therefore samples at one fine step.
"""

import math
from collections.abc import Iterable, Iterator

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
from cflat.summaries.layout import Summaries, predecessors
from cflat.summaries.patches import DETOUR
from cflat.traffic.disruption import Span
from cflat.traffic.overlay import DEFAULT_MAX_WAIT_S, Driver, Overlay

STEP_S = 200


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
        for instants_s in _departures(windows):
            zero_s = float(instants_s[0] - self._network.clock_s(instants_s[:1])[0])
            clocks_s = instants_s - zero_s
            # Disruptions only slow roads down, so they change no tree that doesn't use them.
            if _uses_disrupted_link(graph, summaries, overlay, landmark, clocks_s, zero_s):
                trees = new_trees(clocks_s, self._row_of, self._labels)
                driver = Driver(zero_s, DEFAULT_MAX_WAIT_S)
                grow_trees(graph, overlay, driver, self._scratch, trees, root, np.inf)
                parts.append(_detours(graph, summaries, landmark, trees, clocks_s, zero_s))
        detours = np.concatenate(parts)
        return detours[np.argsort(detours["junction"], kind="stable")]


def _departures(windows: Iterable[Span]) -> Iterator[Array]:
    """Yield the instants to sample, as many at a time as one search carries."""
    steps: set[int] = set()
    for opens_s, closes_s in windows:
        steps.update(range(math.floor(opens_s / STEP_S), math.ceil(closes_s / STEP_S) + 1))
    instants_s = np.array(sorted(steps), float) * STEP_S
    for first in range(0, len(instants_s), LANES):
        yield instants_s[first : first + LANES]


@kernel()
def _uses_disrupted_link(
    graph: Graph,
    summaries: Summaries,
    overlay: Overlay,
    landmark: int,
    clocks_s: Array,
    zero_s: float,
) -> bool:
    for index in range(1, len(overlay.events) - 1):
        event = overlay.events[index]
        link = graph.arc_link[event["arc"]]
        for clock_s in clocks_s:
            phase_s = clock_s % graph.curves.period_s
            slots = predecessors(summaries, landmark, graph.link_head[link], phase_s)
            if zero_s + clock_s < event["ends_s"] and graph.link_slot[link] in slots:
                return True
    return False


@kernel(allocates=True)
def _detours(
    graph: Graph, summaries: Summaries, landmark: int, trees: Trees, clocks_s: Array, zero_s: float
) -> Array:
    """List the trees' predecessors that the base summary lacks, each valid to the next samples."""
    detours, count = np.empty(1024, DETOUR), 0
    phases_s = clocks_s % graph.curves.period_s
    for junction, row in enumerate(trees.row_of):
        if row == NO_ROW:
            continue
        if count + len(clocks_s) > len(detours):
            detours = np.concatenate((detours, detours))
        count = _add_detours(
            summaries, landmark, junction, trees.labels[row], clocks_s, phases_s, detours, count
        )
    for index in range(count):
        detours[index]["from_s"] += zero_s
        detours[index]["until_s"] += zero_s
    return detours[:count]


@kernel(inline=True)
def _add_detours(
    summaries: Summaries,
    landmark: int,
    junction: int,
    labels: Array,
    clocks_s: Array,
    phases_s: Array,
    detours: Array,
    count: int,
) -> int:
    last_slot = NO_SLOT
    for lane, clock_s in enumerate(clocks_s):
        slot = labels[lane] & SLOT_MASK
        if slot == NO_SLOT or slot in predecessors(summaries, landmark, junction, phases_s[lane]):
            continue
        if slot != last_slot or detours[count - 1]["until_s"] < clock_s - STEP_S:
            detour = detours[count]
            detour["junction"], detour["slot"], detour["from_s"] = junction, slot, clock_s - STEP_S
            count, last_slot = count + 1, slot
        detours[count - 1]["until_s"] = clock_s + STEP_S
    return count
