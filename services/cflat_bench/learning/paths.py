"""The time of driving each matched path, beside the time that it really took."""

from collections.abc import Sequence

import numpy as np

from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.traces.eta.trips import SHORTEST_S, Trip, as_traces
from cflat.traces.learning.observing import stands
from cflat.traces.matching.batch import match_traces
from cflat.trips.engine import Engine
from cflat.trips.path import Path, timed


def median_path_ratio(engine: Engine, trips: Sequence[Trip]) -> float:
    """Stands of over 90 s are taken off the true time. Each part of a match counts once."""
    network, traces, ratios = engine.network, as_traces(trips), []
    matches = match_traces(network, traces, 1)
    fixes = np.flatnonzero(matches.fix_part >= 0)
    part, time_s, place = matches.fix_part[fixes], traces.time_s[fixes], matches.fix_place[fixes]
    length_m = network.graph.arc_length_m[matches.arcs].astype(np.float64)
    along_m = np.cumsum(length_m)[place] - (1 - matches.fix_share[fixes]) * length_m[place]
    is_driven = (np.diff(part) == 0) & ~stands(part, time_s, np.maximum.accumulate(along_m))
    for number, true_s in enumerate(np.bincount(part[1:], np.diff(time_s) * is_driven)):
        if true_s >= SHORTEST_S:
            arcs = matches.arcs[slice(*matches.first_arc[number : number + 2])].astype(np.int32)
            path = Path(arcs, matches.start_share.item(number), matches.end_share.item(number))
            depart_s = time_s.item(np.searchsorted(part, number))
            ratios.append(timed(engine.under(None), path, depart_s, DEFAULT_MAX_WAIT_S)[0] / true_s)
    return float(np.median(ratios))
