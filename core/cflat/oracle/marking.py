"""CFCA's steps 2 and 3: mark the routes that the landmarks suggest, and search among those."""

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_SLOT
from cflat.metric.overlay import Overlay, local_s
from cflat.oracle.indexes import Oracle
from cflat.oracle.summaries.layout import phase_of, predecessors
from cflat.oracle.summaries.patches import STEP_S, applies, detours_at
from cflat.runtime.heap import push
from cflat.runtime.jit import kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.search.dijkstra import search
from cflat.search.roadway import SLOTS_AT_HAND, Roadway, expect_times, tail_in_slot
from cflat.search.trip import Trip, last_vertices
from cflat.search.workspace import Workspace, clock_at, is_marked, mark, return_to_frontier


@kernel()
def repeat_with_detours(oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip) -> float:
    """Add the patches' suggestions to the last CFCA's, and redo its step 3 under an overlay."""
    return_to_frontier(work)
    _mark_suggested(oracle, work, trip, work.state[0]["queued"], True)
    return search_marked(oracle, overlay, work, trip)


@kernel(inline=True)
def mark_routes(oracle: Oracle, work: Workspace, trip: Trip, patched: bool) -> None:
    """Step 2."""
    for index in range(work.state[0]["landmarks"]):
        clock_s = local_s(trip.driver, work.landmark_clock_s[index])
        work.landmark_phase_s[index] = phase_of(oracle.summaries, clock_s)
    for first, end in last_vertices(oracle.roadway.metric, trip.destination):
        for vertex in range(first, end):
            _enqueue(work, vertex)
    _mark_suggested(oracle, work, trip, 0, patched)
    _expect_marked(oracle.roadway, work)


@kernel(inline=True)
def search_marked(oracle: Oracle, overlay: Overlay, work: Workspace, trip: Trip) -> float:
    """Step 3 goes on from the marked vertices that step 1 has reached."""
    work.heap.size[0] = 0
    for vertex in work.queue[: work.state[0]["queued"]]:
        _resume(work, vertex)
    _resume(work, len(work.labels) - 1)
    landmark_at = oracle.summaries.landmark_at
    search(oracle.roadway, overlay, work, trip, landmark_at, 0, True)
    return clock_at(work, work.state[0]["goal"])


@kernel()
def _mark_suggested(
    oracle: Oracle, work: Workspace, trip: Trip, walked: int, patched: bool
) -> None:
    """Walk back from the queue along every landmark's trees, as far as step 1's ball.

    Vertices are marked, not edges, so step 3 may also use an edge that joins two suggestions. Of
    the first `walked` in the queue, the base summaries' predecessors are marked already.
    """
    roadway, patches, state = oracle.roadway, oracle.patches, work.state[0]
    done = 0
    while done < state["queued"]:
        vertex = signed(work.queue[uint64(done)])
        prefetch(roadway.tails_at, SLOTS_AT_HAND * vertex)
        prefetch(work.labels, vertex)
        prefetch(work.labels, vertex + 1)
        followed = NO_SLOT
        for index in range(state["landmarks"]):
            landmark, phase_s = work.landmark[index], work.landmark_phase_s[index]
            if done >= walked:
                for slot in predecessors(oracle.summaries, landmark, vertex, phase_s):
                    if slot != followed and slot != NO_SLOT:
                        _enqueue(work, tail_in_slot(roadway, vertex, slot))
                        followed = slot
            if patched:
                step = int((trip.driver.clock_zero_s + work.landmark_clock_s[index]) / STEP_S)
                first, end = detours_at(patches, landmark, vertex, work.last_detour[index])
                work.last_detour[index] = first
                for at in range(first, end):
                    detour = patches.detours[at]
                    if applies(detour, step):
                        _enqueue(work, tail_in_slot(roadway, vertex, detour["slot"]))
        done += 1


@kernel(inline=True)
def _enqueue(work: Workspace, vertex: int) -> None:
    if not is_marked(work, vertex):
        mark(work, vertex)
        work.queue[work.state[0]["queued"]] = vertex
        work.state[0]["queued"] += 1


@kernel(inline=True)
def _resume(work: Workspace, node: int) -> None:
    if clock_at(work, node) < np.inf:
        push(work.heap, clock_at(work, node), node)


@kernel()
def _expect_marked(roadway: Roadway, work: Workspace) -> None:
    """Call for all that step 3 will read. It would wait for each piece in turn."""
    state, labels = work.state[0], work.labels
    queue = work.queue[: state["queued"]]
    for vertex in queue:
        prefetch(roadway.edges, labels[uint64(vertex)]["first_edge"])
        prefetch(roadway.edges, labels[uint64(vertex + 1)]["first_edge"] - 1)
    first_s = max(state["last_landmark_s"], 0.0)
    clock_s = max(state["promised_s"], first_s)
    step_s = (clock_s - first_s) / len(queue)
    for vertex in queue:
        end = signed(labels[uint64(vertex + 1)]["first_edge"])
        for edge in range(signed(labels[uint64(vertex)]["first_edge"]), end):
            if is_marked(work, signed(roadway.edges[uint64(edge)]["head"])):
                expect_times(roadway, roadway.edges[uint64(edge)], clock_s)
                prefetch(roadway.spans, edge)
        clock_s -= step_s
