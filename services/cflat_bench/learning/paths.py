"""The time of driving each matched path, beside the time that it really took."""

from collections.abc import Sequence

import numpy as np

from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.runtime.jit import Array
from cflat.traces.eta.trips import SHORTEST_S, Trip, as_traces, runs
from cflat.traces.learning.observing import at_the_ends, stands
from cflat.traces.matching.batch import match_traces
from cflat.trips.engine import Engine
from cflat.trips.path import Path, timed


def path_ratios(engine: Engine, trips: Sequence[Trip]) -> dict[str, float]:
    """Return two medians over the parts of the matches. Stands of over 90 s are taken off both.

    `path_ratio` is from a part's first fix to its last. `moving_ratio` is from where it drives off
    to where it comes to rest, which is the time that is learned.
    """
    network, traces = engine.network, as_traces(trips)
    matches = match_traces(network, traces, 1)
    fixes = np.flatnonzero(matches.fix_part >= 0)
    part, place, share = (
        each[fixes] for each in (matches.fix_part, matches.fix_place, matches.fix_share)
    )
    length_m = network.graph.arc_length_m[matches.arcs].astype(np.float64)
    along_m = np.maximum.accumulate(np.cumsum(length_m)[place] - (1 - share) * length_m[place])
    time_s = traces.time_s[fixes]
    driven_s = np.append(0, np.cumsum(np.diff(time_s) * ~stands(part, time_s, along_m)))

    def median(is_counted: Array) -> float:
        ratios = []
        for first, last in runs(is_counted):
            if (true_s := driven_s[last] - driven_s[first]) >= SHORTEST_S:
                arcs = matches.arcs[place[first] : place[last] + 1].astype(np.int32)
                path = Path(arcs, share.item(first), share.item(last))
                said_s = timed(engine.under(None), path, time_s.item(first), DEFAULT_MAX_WAIT_S)[0]
                ratios.append(said_s / true_s)
        return float(np.median(ratios))

    is_joined = np.diff(part) == 0
    is_moving = is_joined & ~at_the_ends(part, along_m)
    return {"path_ratio": median(is_joined), "moving_ratio": median(is_moving)}
