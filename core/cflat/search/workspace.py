"""What one thread needs to answer trips. A query allocates nothing, and clears nothing."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_VERTEX
from cflat.runtime.heap import Heap, new_heap
from cflat.runtime.jit import Array, kernel
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.word_heap import PADDING
from cflat.search.hierarchy.layout import Hierarchies
from cflat.search.hierarchy.potentials import Potentials, new_potentials
from cflat.search.roadway import Roadway
from cflat.search.stretches import MET, forget_met

NO_LANDMARK = -1
MAX_SETTLED_LANDMARKS = 256
LAST_GENERATION = 0xFFFE
ALWAYS_OPEN = 0xFFFF

# All that a search knows of a vertex, in half a cache line
LABEL = np.dtype(
    [
        ("clock_s", "f8"),  # these two count only while `reached` is the search's generation
        ("edge", "i4"),  # by which it is reached, or FROM_ORIGIN
        ("reached", "u2"),
        ("open_in", "u2"),  # the last generation in which a directed search may enter it
        ("first_edge", "u4"),  # as in the turn graph
        ("settled_in", "u2"),  # the last generation in which a directed search has done so
        ("is_behind_landmark", "?"),  # the way to it passes one
        ("rank", "u4"),  # in the hierarchies
        ("padding", "u4"),
    ],
    align=True,
)
STATE = np.dtype(
    [
        ("generation", "i8"),
        ("goal", "i8"),  # whose label is the destination's
        # Of a destination inside a link: the last arc, and how much of it is driven
        ("end_arc", "i8"),
        ("end_share", "f8"),
        ("landmarks", "i8"),  # how many are noted
        ("last_landmark_s", "f8"),  # the latest arrival at one of them
        ("settled", "i8"),  # how many vertices
        ("promised_s", "f8"),  # the arrival by the best way of a search that has paused
        ("least_s", "f8"),  # the trip's duration by plain bounds
        *MET,
        ("queued", "i8"),
        ("frontier", "i8"),  # its length
        ("frontier_end_arc", "i8"),
        ("frontier_end_share", "f8"),
    ]
)


class Workspace(NamedTuple):
    state: Array  # one element
    labels: Array  # per vertex, and one more for a destination inside a link
    marked_in: Array  # likewise, the last generation that marked it
    heap: Heap
    word_heap: Array
    queue: Array  # of the vertices that step 2 has marked
    # The vertices that step 1 left in the heap, and their labels
    frontier: Array
    frontier_labels: Array
    potentials: Potentials
    later_potentials: (
        Potentials  # once live speeds have faded, or else for the climb from the origin
    )
    # Per noted landmark
    landmark: Array
    landmark_clock_s: Array
    landmark_phase_s: Array  # on the summaries' time line
    last_detour: Array  # where its patch was last looked up


def new_workspace(roadway: Roadway, hierarchies: Hierarchies) -> Workspace:
    vertices = len(roadway.way_out)
    heap_size = 2 * len(roadway.edges) + 2 * vertices + 8
    labels = aligned_zeros(vertices + 1, LABEL)
    labels["rank"][: len(hierarchies.rank)] = hierarchies.rank
    labels["first_edge"] = roadway.metric.turns.first_out
    labels["open_in"][:-1] = np.where(roadway.way_out == NO_VERTEX, ALWAYS_OPEN, 0)
    return Workspace(
        state=np.zeros(1, STATE),
        labels=labels,
        marked_in=np.zeros(vertices + 1, np.uint16),
        word_heap=np.empty(heap_size + PADDING, np.int64),
        heap=new_heap(heap_size),
        frontier=np.empty(heap_size, np.int32),
        frontier_labels=np.empty(heap_size, LABEL),
        queue=np.empty(vertices, np.int32),
        potentials=new_potentials(len(hierarchies.rank)),
        later_potentials=new_potentials(len(hierarchies.rank)),
        landmark=np.empty(MAX_SETTLED_LANDMARKS, np.int32),
        landmark_clock_s=np.empty(MAX_SETTLED_LANDMARKS),
        last_detour=np.zeros(MAX_SETTLED_LANDMARKS, np.int64),
        landmark_phase_s=np.empty(MAX_SETTLED_LANDMARKS),
    )


@kernel(inline=True)
def reset(work: Workspace) -> None:
    state = work.state[0]
    if state["generation"] == LAST_GENERATION:
        state["generation"] = 0
        for vertex, label in enumerate(work.labels):
            label["reached"] = label["settled_in"] = work.marked_in[vertex] = 0
            label["open_in"] = ALWAYS_OPEN if label["open_in"] == ALWAYS_OPEN else 0
    state["generation"] += 1
    state["goal"], state["end_share"] = len(work.labels) - 1, 1.0
    state["last_landmark_s"] = state["promised_s"] = -np.inf
    forget_met(state)
    state["landmarks"] = state["queued"] = state["settled"] = 0
    work.heap.size[0] = 0


@kernel(inline=True)
def note_landmark(work: Workspace, landmark: int, clock_s: float) -> None:
    state = work.state[0]
    work.landmark[state["landmarks"]], work.landmark_clock_s[state["landmarks"]] = landmark, clock_s
    state["landmarks"] += 1
    state["last_landmark_s"] = max(state["last_landmark_s"], clock_s)


@kernel(inline=True)
def save_frontier(work: Workspace) -> None:
    state = work.state[0]
    state["frontier"] = work.heap.size[0]
    state["frontier_end_arc"], state["frontier_end_share"] = state["end_arc"], state["end_share"]
    for place in range(state["frontier"]):
        work.frontier[place] = work.heap.item[place]
        work.frontier_labels[place] = work.labels[work.heap.item[place]]


@kernel(inline=True)
def return_to_frontier(work: Workspace) -> None:
    """Undo step 3, which changes only the labels of the vertices that step 2 has marked."""
    state = work.state[0]
    state["goal"] = len(work.labels) - 1
    state["end_arc"], state["end_share"] = state["frontier_end_arc"], state["frontier_end_share"]
    work.labels[-1]["reached"] = 0
    for vertex in work.queue[: state["queued"]]:
        work.labels[vertex]["reached"] = 0
    for place in range(state["frontier"]):
        label, saved = work.labels[work.frontier[place]], work.frontier_labels[place]
        label["clock_s"], label["edge"] = saved["clock_s"], saved["edge"]
        label["reached"] = saved["reached"]


@kernel(inline=True)
def clock_at(work: Workspace, vertex: int) -> float:
    """Return the earliest arrival that the search knows of."""
    label = work.labels[uint64(vertex)]
    return label["clock_s"] if label["reached"] == work.state[0]["generation"] else np.inf


@kernel(inline=True)
def set_label(work: Workspace, vertex: int, clock_s: float, edge: int) -> None:
    label = work.labels[uint64(vertex)]
    label["clock_s"], label["edge"] = clock_s, edge
    label["reached"] = work.state[0]["generation"]


@kernel(inline=True)
def is_marked(work: Workspace, vertex: int) -> bool:
    return work.marked_in[uint64(vertex)] == work.state[0]["generation"]


@kernel(inline=True)
def is_settled(work: Workspace, vertex: int) -> bool:
    """Tell whether a directed search has settled it, which is final whatever its potentials."""
    return work.labels[uint64(vertex)]["settled_in"] == work.state[0]["generation"]


@kernel(inline=True)
def mark(work: Workspace, vertex: int) -> None:
    work.marked_in[uint64(vertex)] = work.state[0]["generation"]
