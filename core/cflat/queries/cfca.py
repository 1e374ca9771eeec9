"""CFCA(N): search only where the trees of the N nearest landmarks say that a route may run."""

from typing import NamedTuple

from cflat.jit import kernel
from cflat.network.graph import NO_SLOT, Graph
from cflat.queries.dijkstra import last_junctions, search, set_out
from cflat.queries.workspace import Trip, Workspace, clock_at, is_marked, mark
from cflat.summaries.layout import Summaries, phase_of, predecessors
from cflat.summaries.patches import STEP_S, Patches, applies, detours_at
from cflat.traffic.overlay import Overlay, local_s


class Oracle(NamedTuple):
    graph: Graph
    summaries: Summaries
    patches: Patches


@kernel()
def cfca(
    oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip, landmarks: int, patched: bool
) -> tuple[float, bool]:
    """Return the arrival along the best route that the landmarks suggest, and whether it is exact.

    It is exact when step 1 ends the search, as it always does with no landmarks to look for.
    """
    graph, landmark_at = oracle.graph, oracle.summaries.landmark_at
    set_out(graph, overlay, work, trip)
    exact = search(graph, overlay, work, trip, landmark_at, landmarks, False)
    if not exact:
        _mark_suggested(oracle, work, trip, patched)
        search(graph, overlay, work, trip, landmark_at, 0, True)
    return clock_at(work, work.state[0]["goal"]), exact


@kernel(inline=True)
def _mark_suggested(oracle: Oracle, work: Workspace, trip: Trip, patched: bool) -> None:
    """Walk back from the destination along every landmark's trees, as far as step 1's ball.

    Junctions are marked, not links, so step 3 may also use a link that joins two suggestions.
    """
    graph, patches = oracle.graph, oracle.patches
    for index in range(work.state[0]["landmarks"]):
        clock_s = local_s(trip.driver, work.landmark_clock_s[index])
        work.landmark_phase_s[index] = phase_of(oracle.summaries, clock_s)
    done = queued = 0
    for first, end in last_junctions(graph, trip.destination):
        for junction in range(first, end):
            queued = _enqueue(work, junction, queued)

    while done < queued:
        junction = work.queue[done]
        done += 1
        first_in, followed = graph.first_in[junction], NO_SLOT
        for index in range(work.state[0]["landmarks"]):
            landmark, phase_s = work.landmark[index], work.landmark_phase_s[index]
            for slot in predecessors(oracle.summaries, landmark, junction, phase_s):
                if slot != followed and slot != NO_SLOT:
                    queued, followed = _enqueue(work, graph.in_tail[first_in + slot], queued), slot
            if patched:
                step = int((trip.driver.clock_zero_s + work.landmark_clock_s[index]) / STEP_S)
                first, end = detours_at(patches, landmark, junction)
                for at in range(first, end):
                    detour = patches.detours[at]
                    if applies(detour, step):
                        queued = _enqueue(work, graph.in_tail[first_in + detour["slot"]], queued)


@kernel(inline=True)
def _enqueue(work: Workspace, junction: int, queued: int) -> int:
    if is_marked(work, junction):
        return queued
    mark(work, junction)
    work.queue[queued] = junction
    return queued + 1
