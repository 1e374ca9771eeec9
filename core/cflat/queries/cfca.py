"""CFCA(N): search only where the trees of the N nearest landmarks say that a route may run."""

from typing import NamedTuple

from cflat.hierarchy.bounds import Hierarchies
from cflat.jit import Array, kernel
from cflat.network.graph import NO_SLOT, Graph
from cflat.queries.dijkstra import last_junctions, search, set_out
from cflat.queries.workspace import (
    Trip,
    Workspace,
    clock_at,
    is_marked,
    mark,
    return_to_frontier,
    save_frontier,
)
from cflat.summaries.layout import Summaries, phase_of, predecessors
from cflat.summaries.patches import STEP_S, Patches, applies, detours_at
from cflat.traffic.overlay import Overlay, local_s


class Oracle(NamedTuple):
    graph: Graph
    summaries: Summaries
    hierarchies: Hierarchies
    patches: Patches
    patched_round: Array  # per landmark, the last round of covers that its patch is good for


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
        if len(oracle.patches.detours) > 0:
            save_frontier(work)
        for index in range(work.state[0]["landmarks"]):
            clock_s = local_s(trip.driver, work.landmark_clock_s[index])
            work.landmark_phase_s[index] = phase_of(oracle.summaries, clock_s)
        for first, end in last_junctions(graph, trip.destination):
            for junction in range(first, end):
                _enqueue(work, junction)
        _mark_suggested(oracle, work, trip, 0, patched)
        search(graph, overlay, work, trip, landmark_at, 0, True)
    return clock_at(work, work.state[0]["goal"]), exact


@kernel()
def repeat_with_detours(oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip) -> float:
    """Add the patches' suggestions to the last CFCA's, and redo its step 3 under an overlay."""
    return_to_frontier(work)
    _mark_suggested(oracle, work, trip, work.state[0]["queued"], True)
    search(oracle.graph, overlay, work, trip, oracle.summaries.landmark_at, 0, True)
    return clock_at(work, work.state[0]["goal"])


@kernel()
def _mark_suggested(
    oracle: Oracle, work: Workspace, trip: Trip, walked: int, patched: bool
) -> None:
    """Walk back from the queue along every landmark's trees, as far as step 1's ball.

    Junctions are marked, not links, so step 3 may also use a link that joins two suggestions. Of
    the first `walked` in the queue, the base summaries' predecessors are marked already.
    """
    graph, patches, state = oracle.graph, oracle.patches, work.state[0]
    done = 0
    while done < state["queued"]:
        junction = work.queue[done]
        first_in, followed = graph.first_in[junction], NO_SLOT
        for index in range(state["landmarks"]):
            landmark, phase_s = work.landmark[index], work.landmark_phase_s[index]
            if done >= walked:
                for slot in predecessors(oracle.summaries, landmark, junction, phase_s):
                    if slot != followed and slot != NO_SLOT:
                        _enqueue(work, graph.in_tail[first_in + slot])
                        followed = slot
            if patched:
                step = int((trip.driver.clock_zero_s + work.landmark_clock_s[index]) / STEP_S)
                first, end = detours_at(patches, landmark, junction)
                for at in range(first, end):
                    detour = patches.detours[at]
                    if applies(detour, step):
                        _enqueue(work, graph.in_tail[first_in + detour["slot"]])
        done += 1


@kernel(inline=True)
def _enqueue(work: Workspace, junction: int) -> None:
    if not is_marked(work, junction):
        mark(work, junction)
        work.queue[work.state[0]["queued"]] = junction
        work.state[0]["queued"] += 1
