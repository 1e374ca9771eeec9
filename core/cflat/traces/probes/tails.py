"""Matching as the fixes come. A vehicle's *tail* is the few of them that its next match needs.

The end of a match is a guess, and a vehicle that stops there may be queueing or parking. So the
span between two fixes is *settled* only once the vehicle has driven on, and then it counts once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.stops.kerb import heading_deg
from cflat.traces.learning.observing import STAND_M, along, not_traffic
from cflat.traces.matching.batch import match_traces
from cflat.traces.trace import ALONE, OFF_ROAD, Matches, Traces

TAIL_M = 150.0  # of the path behind a vehicle, and one fix more
KEPT_S = 300.0  # the longest that a fix is kept: a parked vehicle's tail never gets that long

FIX = np.dtype([("vehicle", "i8"), ("time_s", "f8"), ("lat", "f8"), ("lon", "f8")])
_KEPT = np.dtype([*FIX.descr, ("added_s", "f8"), ("is_settled", "?")])


class Stride(NamedTuple):
    """The match of the tails that have new fixes."""

    network: Network
    fixes: Array
    first_fix: Array  # per vehicle, and one more
    matches: Matches
    matched: Array  # into `fixes`
    along_m: Array  # per matched fix
    counts: Array  # per span between two of them: whether it is traffic, and newly settled
    off_road: int  # of the new fixes

    def last_fixes(self) -> Iterator[tuple[int, float, float, float, float | None]]:
        """Yield each vehicle's, with a heading if it has moved, unless it is far out."""
        matches = self.matches
        part = matches.fix_part[self.matched]
        has_moved = np.zeros(len(self.fixes), bool)
        has_moved[self.matched] = self.along_m - self.along_m[part.searchsorted(part)] >= STAND_M
        last = self.first_fix[1:] - 1
        for fix in last[(matches.fix_part[last] >= 0) | (matches.fix_part[last] == ALONE)].tolist():
            vehicle, time_s, lat, lon, *_ = self.fixes.item(fix)
            heading = None
            if has_moved[fix]:
                heading = heading_deg(self.network, matches.arcs.item(matches.fix_place[fix]))
            yield vehicle, time_s, lat, lon, heading


class Tails:
    def __init__(self) -> None:
        self._fixes = np.empty(0, _KEPT)

    def __len__(self) -> int:
        return len(self._fixes)

    @property
    def vehicles(self) -> int:
        return len(np.unique(self._fixes["vehicle"]))

    def forget(self, present_s: float) -> None:
        self._fixes = self._fixes[self._fixes["added_s"] > present_s - KEPT_S]

    def extend(self, network: Network, new: Array, present_s: float) -> Stride:
        """Take some fixes, in any order. Of two for one vehicle and time, the first counts."""
        added = np.zeros(len(new), _KEPT)
        added[list(FIX.names or ())], added["added_s"] = new, present_s
        has_news = np.isin(self._fixes["vehicle"], new["vehicle"])
        fixes = np.concatenate([self._fixes[has_news], added])
        fixes = fixes[order := np.lexsort((fixes["time_s"], fixes["vehicle"]))]
        is_first = np.append(True, fixes["vehicle"][1:] != fixes["vehicle"][:-1])
        is_distinct = is_first | (np.diff(fixes["time_s"], prepend=0) != 0)
        fixes, is_first = fixes[is_distinct], is_first[is_distinct]
        is_new = (order >= len(order) - len(new))[is_distinct]
        first_fix, owner = np.append(np.flatnonzero(is_first), len(fixes)), is_first.cumsum() - 1

        def latest_s(marks: Array) -> Array:
            """Return for each fix the time of its vehicle's last marked one."""
            return np.maximum.reduceat(np.where(marks, fixes["time_s"], 0), first_fix[:-1])[owner]

        columns = (fixes[name].copy() for name in ("time_s", "lat", "lon"))
        matches = match_traces(network, Traces([], first_fix, *columns))
        matched = np.flatnonzero(matches.fix_part >= 0)
        part, time_s = matches.fix_part[matched], fixes["time_s"][matched]
        length_m = network.graph.arc_length_m[matches.arcs].astype(np.float64)
        along_m = along(length_m, 0.0, matches, matched)
        ahead_m = along_m[part.searchsorted(part, "right") - 1] - along_m

        counts = (np.diff(part) == 0) & (ahead_m[1:] >= STAND_M)
        counts &= time_s[:-1] >= latest_s(fixes["is_settled"])[matched[:-1]]
        for is_not in not_traffic(part, time_s, along_m, matches.confidence).values():
            counts &= ~is_not

        fixes["is_settled"][matched[ahead_m >= STAND_M]] = True
        is_behind = np.zeros(len(fixes), bool)
        is_behind[matched[:-1][(ahead_m[1:] >= TAIL_M) & (np.diff(part) == 0)]] = True
        is_needed = fixes["time_s"] >= latest_s(is_behind)
        self._fixes = np.concatenate([self._fixes[~has_news], fixes[is_needed]])
        off_road = int(np.count_nonzero(is_new & (matches.fix_part == OFF_ROAD)))
        return Stride(network, fixes, first_fix, matches, matched, along_m, counts, off_road)
