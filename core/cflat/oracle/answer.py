"""The compiled loop over trips."""

from typing import NamedTuple

import numpy as np

from cflat.metric.overlay import Overlay
from cflat.oracle.drive import Found
from cflat.oracle.guard import route
from cflat.oracle.indexes import Oracle
from cflat.runtime.jit import Array, kernel
from cflat.search.trip import STOP, trip_of
from cflat.search.workspace import Workspace

QUESTION = np.dtype(
    [
        ("origin", STOP),
        ("destination", STOP),
        ("depart_s", np.float64),
        ("clock_s", np.float64),
        ("change_s", np.float64),
        ("shift_s", np.float64),
        ("max_wait_s", np.float64),
        ("landmarks", np.int64),  # plain CFCA's N, STEERED or EXACT
        ("keep_path", np.bool_),
    ],
    align=True,
)
ANSWER = np.dtype(
    [
        ("duration_s", np.float64),
        ("distance_m", np.float64),
        ("wait_s", np.float64),
        ("start_share", np.float64),  # how far along the first arc it starts
        ("end_share", np.float64),
        ("arc_count", np.int64),  # of those kept
        ("met_count", np.int64),
        ("exact", np.bool_),
        ("patched", np.bool_),  # temporal summaries helped to find it
    ],
    align=True,
)


class Output(NamedTuple):
    """The answers' parts of variable length, one after another."""

    arcs: Array
    met: Array  # a disruption for each event met, and for each series of live speeds


@kernel()
def answer_trips(
    oracle: Oracle,
    overlay: Overlay,
    no_traffic: Overlay,
    work: Workspace,
    questions: Array,
    answers: Array,
    output: Output,
    most_arcs: int,
) -> int:
    """Answer questions for as long as the output is sure to have room. Return how many."""
    arcs, met = output.arcs, output.met
    for index in range(len(questions)):
        if len(arcs) < most_arcs or len(met) < 2 * len(overlay.events) + len(overlay.live.windows):
            return index
        question, answer = questions[index], answers[index]
        trip = trip_of(oracle.roadway.metric, question)

        found = Found(answer, arcs, met)
        route(oracle, overlay, no_traffic, work, trip, question["landmarks"], found)
        if not question["keep_path"]:
            answer["arc_count"] = 0
        arcs, met = arcs[answer["arc_count"] :], met[answer["met_count"] :]
    return len(questions)
