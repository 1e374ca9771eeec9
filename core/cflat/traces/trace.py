"""Traces and their matches, many at a time, in flat arrays.

A *fix* is a position with its time, and a *trace* is one vehicle's fixes. A trace's match has a
*part* for each stretch that the roads explain, and each part is a path that the vehicle may drive.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cflat.runtime.jit import Array

GAP_S = 180.0  # a trace breaks where its vehicle has moved for longer without a fix

# In `fix_part`, why a fix was left out
OFF_ROAD = -1  # no road that the vehicle may drive is near
OUTLIER = -2  # the fixes around it agree on a path that it doesn't fit
ALONE = -3  # no path joins it to another fix


@dataclass(frozen=True)
class Traces:
    ids: Sequence[str]
    first_fix: Array  # per trace, and one more
    # Per fix, in order of time within a trace
    time_s: Array  # Unix seconds; NaN throughout a trace that has no times
    lat: Array
    lon: Array
    accuracy_m: Array | None = None  # a standard deviation; NaN where it is not known
    heading_deg: Array | None = None  # NaN where it is not known
    heading_range_deg: Array | None = None  # the road must run within this of the heading

    def __len__(self) -> int:
        return len(self.first_fix) - 1


class Matches(NamedTuple):
    first_part: Array  # per trace, and one more
    # Per part
    first_arc: Array  # and one more, into `arcs`
    start_share: Array  # of its first arc, where its first fix lies
    end_share: Array  # of its last arc
    confidence: Array  # from 0 to 1
    arcs: Array  # in driving order, part after part
    # Per fix. Within a part, fixes never go backwards: those of a stand have one position.
    fix_part: Array  # counted through all traces, or else negative
    fix_place: Array  # into `arcs`
    fix_share: Array  # of that arc
    fix_away_m: Array  # from there
    fix_alternatives: Array  # how many other roads it could well have been on
