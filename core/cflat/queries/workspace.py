"""What one thread needs to answer trips. A query allocates nothing, and clears nothing."""

from typing import NamedTuple

import numpy as np

from cflat.heap import Heap, new_heap
from cflat.jit import Array, kernel
from cflat.network.network import Network
from cflat.traffic.overlay import Driver

MAX_SETTLED_LANDMARKS = 256
LAST_GENERATION = 0xFFFF
NO_JUNCTION = -1

# A field counts only while its stamp is the search's generation.
LABEL = np.dtype([("clock_s", "f8"), ("last_arc", "i4"), ("reached", "u2"), ("marked", "u2")])
STATE = np.dtype(
    [
        ("generation", "i8"),
        ("goal", "i8"),  # whose label is the destination's
        ("end_share", "f8"),  # of the last arc, how much is driven
        ("landmarks", "i8"),  # how many are settled
        # Until when the patches know of all the disruptions met; infinite if none was met
        ("summarized_until_s", "f8"),
    ]
)


class Point(NamedTuple):
    arc: int
    share: float  # of the way along it


class Place(NamedTuple):
    """A junction, or a point inside an original link in each direction that counts."""

    junction: int  # or NO_JUNCTION
    points: tuple[Point, Point]  # those that are missing have NO_ARC


class Trip(NamedTuple):
    origin: Place
    destination: Place
    clock_s: float  # at departure
    driver: Driver


class Workspace(NamedTuple):
    state: Array  # one element
    labels: Array  # per junction, and one more for a destination inside a link
    heap: Heap
    queue: Array  # of junctions
    # Per settled landmark
    landmark: Array
    landmark_clock_s: Array
    landmark_phase_s: Array  # on the summaries' time line


def new_workspace(network: Network) -> Workspace:
    return Workspace(
        state=np.zeros(1, STATE),
        labels=np.zeros(network.junction_count + 1, LABEL),
        heap=new_heap(len(network.graph.link_head) + 2 * network.junction_count + 8),
        queue=np.empty(network.junction_count, np.int32),
        landmark=np.empty(MAX_SETTLED_LANDMARKS, np.int32),
        landmark_clock_s=np.empty(MAX_SETTLED_LANDMARKS),
        landmark_phase_s=np.empty(MAX_SETTLED_LANDMARKS),
    )


@kernel(inline=True)
def reset(work: Workspace) -> None:
    state = work.state[0]
    if state["generation"] == LAST_GENERATION:
        state["generation"] = 0
        for node in range(len(work.labels)):
            work.labels[node]["reached"] = work.labels[node]["marked"] = 0
    state["generation"] += 1
    state["goal"], state["end_share"] = len(work.labels) - 1, 1.0
    state["summarized_until_s"] = np.inf
    state["landmarks"] = work.heap.size[0] = 0


@kernel(inline=True)
def clock_at(work: Workspace, node: int) -> float:
    """Return the earliest arrival that the search knows of."""
    label = work.labels[node]
    return label["clock_s"] if label["reached"] == work.state[0]["generation"] else np.inf


@kernel(inline=True)
def is_marked(work: Workspace, node: int) -> bool:
    return work.labels[node]["marked"] == work.state[0]["generation"]


@kernel(inline=True)
def mark(work: Workspace, node: int) -> None:
    work.labels[node]["marked"] = work.state[0]["generation"]
