"""Fixes matched per second of processor time, on one core, beside OSRM's `match`."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from cflat.metric.network import Network
from cflat.traces.matching.batch import match_traces
from cflat.traces.trace import Traces
from cflat_bench.osrm import Osrm

ALGORITHMS: tuple[Literal["CH", "MLD"], ...] = "CH", "MLD"
WARM_UP_TRACES = 20

Figures = dict[str, float]


def some_traces(traces: Traces, first: int, end: int) -> Traces:
    first_fix = traces.first_fix[first : end + 1]
    fixes = slice(first_fix[0], first_fix[-1])
    own = {name: getattr(traces, name)[fixes] for name in ("time_s", "lat", "lon")}
    return replace(traces, ids=traces.ids[first:end], first_fix=first_fix - first_fix[0], **own)


def time_cflat(network: Network, traces: Traces) -> dict[str, Figures]:
    match_traces(network, some_traces(traces, 0, WARM_UP_TRACES))
    singles = [some_traces(traces, each, each + 1) for each in range(len(traces))]

    def matched(batch: Traces) -> int:
        return int(np.count_nonzero(match_traces(network, batch).fix_part >= 0))

    return {
        "cflat": _timed(traces, lambda: matched(traces)),
        "cflat, a call per trace": _timed(traces, lambda: sum(map(matched, singles))),
    }


def time_osrm(path: Path, algorithm: Literal["CH", "MLD"], traces: Traces) -> Figures:
    """Only its own calls are timed: neither making their parameters nor reading their replies."""
    with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
        osrm, columns = Osrm(path, Path(folder), algorithm), (traces.time_s, traces.lat, traces.lon)
        calls = [
            osrm.matcher(*(column[first:end] for column in columns))
            for first, end in pairwise(traces.first_fix)
            if end - first > 1
        ]
        for call in calls[:WARM_UP_TRACES]:
            call()
        spent_s, matched = 0.0, 0
        for call in calls:
            began_s = time.process_time()
            reply = call()
            spent_s += time.process_time() - began_s
            if reply is not None:
                matched += sum(each is not None for each in reply["tracepoints"])
    return _figures(traces, spent_s, matched)


def _timed(traces: Traces, match: Callable[[], int]) -> Figures:
    began_s = time.process_time()
    matched = match()
    return _figures(traces, time.process_time() - began_s, matched)


def _figures(traces: Traces, spent_s: float, matched: int) -> Figures:
    fixes = len(traces.lat)
    return {"fixes": fixes, "fixes_per_s": fixes / spent_s, "matched": matched / fixes}
