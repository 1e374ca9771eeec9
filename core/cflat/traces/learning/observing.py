"""From matched traces to sums.

The time between two fixes is shared among the links and turns between them, in proportion to their
prior times. Over many passes, each with its fixes elsewhere, a delay settles where it arises.
"""

from collections import Counter
from dataclasses import dataclass, field
from operator import add

import numpy as np

from cflat.runtime.jit import Array
from cflat.traces.learning.prior import Prior
from cflat.traces.learning.sums import HOUR_S, HOURS, LEAST_PASSES, Sums, Table, weight_at
from cflat.traces.trace import ALONE, OFF_ROAD, OUTLIER, Matches, Traces

# No queue holds a vehicle within so few metres for so long. It is parked, or delivering.
STAND_M, STAND_S = 25.0, 90.0
MAX_GAP_S = 180.0  # between two fixes, beyond which the path is a guess
MAX_SPEED_M_S, JITTER_M = 55.0, 30.0
LEAST_CONFIDENCE = 0.2

FADED = "40 weeks or more older than the latest day learned"
UNMATCHED = {
    OFF_ROAD: "far from every road",
    OUTLIER: "an outlier",
    ALONE: "no path joins it to another fix",
}


@dataclass(frozen=True)
class Observed:
    sums: Sums = field(default_factory=Sums.empty)
    traces: int = 0
    matched_traces: int = 0
    fixes: int = 0
    matched_fixes: int = 0
    left_out: Counter[str] = field(default_factory=Counter)  # fixes, by cause

    def __add__(self, other: "Observed") -> "Observed":
        return Observed(*map(add, vars(self).values(), vars(other).values()))


def observe(prior: Prior, traces: Traces, matches: Matches, as_of_s: float) -> Observed:
    left_out = Counter(
        {cause: int((matches.fix_part == code).sum()) for code, cause in UNMATCHED.items()}
    )
    sums, fixes = Sums.empty(), np.flatnonzero(matches.fix_part >= 0)
    if len(fixes):
        part, time_s = matches.fix_part[fixes], traces.time_s[fixes]
        length_m = prior.network.graph.arc_length_m[matches.arcs].astype(np.float64)
        along_m = along(length_m, 0.0, matches, fixes)
        is_traffic = np.diff(part) == 0
        causes = {FADED: weight_at(as_of_s - time_s[1:]) < LEAST_PASSES}
        causes |= not_traffic(part, time_s, along_m, matches.confidence)
        for cause, is_not in causes.items():
            left_out[cause] = int((is_traffic & is_not).sum())
            is_traffic &= ~is_not
        sums = _sums(prior, matches, fixes, time_s, is_traffic, as_of_s)
    matched = int((np.diff(matches.first_part) > 0).sum())
    return Observed(sums, len(traces), matched, len(traces.time_s), len(fixes), +left_out)


def stands(part: Array, time_s: Array, along_m: Array) -> Array:
    """Mark the spans between consecutive fixes that lie within a stand."""
    apart_m = along_m + 2 * STAND_M * part
    last = np.searchsorted(apart_m, apart_m + STAND_M, "right") - 1
    first = np.flatnonzero(time_s[last] - time_s > STAND_S)
    changes = np.bincount(first, minlength=len(part)) - np.bincount(
        last[first], minlength=len(part)
    )
    return np.cumsum(changes)[:-1] > 0


def at_the_ends(part: Array, along_m: Array) -> Array:
    """Mark the spans before a vehicle drives off, and after it has come to rest."""
    first, last = np.searchsorted(part, part), np.searchsorted(part, part, "right") - 1
    return (along_m - along_m[first] < STAND_M)[1:] | (along_m[last] - along_m < STAND_M)[:-1]


def not_traffic(part: Array, time_s: Array, along_m: Array, confidence: Array) -> dict[str, Array]:
    """Mark spans between consecutive fixes, by cause."""
    span_s, span_m = np.diff(time_s), np.diff(along_m)
    # A vehicle that parks may fall silent until it has driven on.
    is_silent = span_s > STAND_S + span_m / 2
    return {
        "in a stand of over 90 s": stands(part, time_s, along_m) | is_silent,
        "standing at a trip's start or end": at_the_ends(part, along_m),
        "after a gap of over 3 minutes": span_s > MAX_GAP_S,
        "faster than 200 km/h": span_m > MAX_SPEED_M_S * span_s + JITTER_M,
        "in a doubtful match": confidence[part[1:]] < LEAST_CONFIDENCE,
    }


def along(arc_size: Array, turn_size: Array | float, matches: Matches, fixes: Array) -> Array:
    """Place fixes on a line on which all the paths' turns and arcs follow each other."""
    place = matches.fix_place[fixes]
    share = matches.fix_share[fixes].astype(np.float64).clip(0.001, 0.999)  # within its own arc
    return np.maximum.accumulate(
        np.cumsum(arc_size + turn_size)[place] - (1 - share) * arc_size[place]
    )


def _sums(
    prior: Prior, matches: Matches, fixes: Array, time_s: Array, is_traffic: Array, as_of_s: float
) -> Sums:
    graph, arcs = prior.network.graph, matches.arcs
    opens_part = np.zeros(len(arcs), bool)
    opens_part[matches.first_arc[:-1]] = True
    # A *drive* is a path's run along one link, and the turn onto it.
    link = graph.arc_link[arcs].astype(np.int64)
    opens_link = arcs == graph.first_arc[link]
    drives = np.flatnonzero(opens_part | opens_link | (link != np.roll(link, 1)))
    link, is_first, has_turn = link[drives], opens_part[drives], (opens_link & ~opens_part)[drives]
    turn = np.roll(link, 1) * prior.link_count + link
    arc_s, turn_s = prior.arc_s[arcs], np.zeros(len(arcs))
    turn_s[drives] = prior.turn_s(turn) * has_turn

    fix_at = along(arc_s, turn_s, matches, fixes)
    turn_at = (np.cumsum(arc_s + turn_s) - arc_s - turn_s)[drives]
    link_at = turn_at + turn_s[drives]
    end_at = np.append(turn_at[1:], np.inf)

    def between(starts: Array, ends: Array, per_span: Array) -> Array:
        total = np.append(0, np.cumsum(per_span * is_traffic))
        return np.maximum(np.interp(ends, fix_at, total) - np.interp(starts, fix_at, total), 0)

    # A part's first link is entered before its first fix, and so at no time of another part.
    entered_s = np.interp(link_at, fix_at, time_s)
    entered_s[is_first] = time_s[np.searchsorted(fix_at, link_at[is_first])]
    weight = weight_at(as_of_s - entered_s) * ~prior.is_ferry[link]
    clock_s = prior.network.in_local_week_s(entered_s, graph.arc_tail[graph.first_arc[link]])
    hour = np.rint(clock_s / HOUR_S).astype(np.int64) % HOURS
    passes = weight * between(link_at, end_at, np.diff(fix_at)) / prior.link_s[link]
    link_s = weight * between(link_at, end_at, np.diff(time_s))
    excess_s = link_s - passes * prior.at_s(link, hour)
    turning_s = weight * between(turn_at, link_at, np.diff(time_s))
    by_turn = np.array([np.roll(passes, 1), turning_s, np.roll(excess_s, 1)])[:, has_turn]
    return Sums(Table.of(link * HOURS + hour, passes, link_s), Table.of(turn[has_turn], *by_turn))
