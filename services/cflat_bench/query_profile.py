"""Where a fast query's time goes, for the benchmarks.

A kernel cannot read a clock. So the same trips are run up to the end of each step in turn, and a
step takes the difference.
"""

import time
from typing import NamedTuple

import numpy as np

from cflat.metric.overlay import Overlay
from cflat.oracle.cfca import BY_LANDMARKS, find_landmarks
from cflat.oracle.indexes import Oracle
from cflat.oracle.marking import mark_routes, search_marked
from cflat.runtime.jit import Array, kernel
from cflat.search.trip import trip_of
from cflat.search.workspace import Workspace, new_workspace
from cflat.trips.engine import Engine

STEPS = ("finding landmarks", "marking their routes", "searching the marked", "writing the path")
REPEATS = 3


class Step(NamedTuple):
    """Means over the trips."""

    time_s: float
    junctions: float  # settled, or marked


def profile_steps(engine: Engine, questions: Array) -> dict[str, Step]:
    """Measure under typical traffic. The last step includes the exact search's few stand-ins."""
    engine, junctions = engine.under(None), np.zeros(len(STEPS))
    work = new_workspace(engine.snapshot.roadway, engine.snapshot.hierarchies)

    def run_s(steps: int) -> float:
        began_s = time.thread_time()
        if steps == len(STEPS):
            engine.answer(questions)
        else:
            _run(engine.oracle, engine.traffic.overlay, work, questions, steps, junctions)
        return time.thread_time() - began_s

    turns_s = [[run_s(steps + 1) for steps in range(len(STEPS))] for _ in range(REPEATS)]
    times_s = np.diff(np.min(turns_s, axis=0), prepend=0).clip(0)
    means = zip((times_s / len(questions)).tolist(), junctions.tolist(), strict=True)
    return dict(zip(STEPS, (Step(*each) for each in means), strict=True))


@kernel()
def _run(
    oracle: Oracle,
    overlay: Overlay,
    work: Workspace,
    questions: Array,
    steps: int,
    junctions: Array,
) -> None:
    state, share = work.state[0], 1 / len(questions)
    junctions[:] = 0
    for question in questions:
        trip = trip_of(oracle.roadway.metric, question)
        how = find_landmarks(oracle, overlay, work, trip, question["landmarks"])
        ball = state["settled"]
        junctions[0] += ball * share
        if steps > 1 and how == BY_LANDMARKS:
            mark_routes(oracle, work, trip, False)
            junctions[1] += state["queued"] * share
            if steps > 2:
                search_marked(oracle, overlay, work, trip)
                junctions[2] += (state["settled"] - ball) * share
