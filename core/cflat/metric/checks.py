"""Traffic that is read back from Redis or a store is checked before a kernel sees it.

A negative or undefined cost would keep a search going until it overran its heap.
"""

import math
from collections.abc import Iterable

import numpy as np

from cflat.errors import InputError
from cflat.graph.clock import EARLIEST_S, LATEST_S, zone_named
from cflat.graph.period import WEEK_S
from cflat.metric.disruption import Matched, Span
from cflat.metric.speeds import SpeedBatch
from cflat.runtime.array_rules import ANY, Rules, invalid
from cflat.runtime.jit import Array

_REMEDY = "look for another program that writes to the same keys"


def check_entry(entry: Matched | SpeedBatch) -> None:
    if isinstance(entry, SpeedBatch):
        _check_speeds(entry)
    else:
        _check_disruption(entry)


def check_windows(windows: Iterable[tuple[int, Span]] | Array, landmarks: int) -> None:
    """Check departures by landmark: pairs, or an array of `landmark`, `opens_s` and `closes_s`."""
    if isinstance(windows, np.ndarray):
        landmark, opens_s, closes_s = (
            windows[name] for name in ("landmark", "opens_s", "closes_s")
        )
    else:
        rows = [(min(max(each, -1), landmarks), *span) for each, span in windows]
        landmark, opens_s, closes_s = np.array(rows, float).reshape(-1, 3).T
    rules = Rules("departures", {}, _REMEDY)
    is_known = (landmark >= 0) & (landmark < landmarks)
    rules.hold("window", is_known, f"is for a landmark that is not among the {landmarks}")
    for time_s in (opens_s, closes_s):
        is_dated = (time_s >= EARLIEST_S - WEEK_S) & (time_s <= LATEST_S)
        rules.hold("window", is_dated, "is not between the years 1970 and 3000")
    rules.hold("window", closes_s - opens_s <= WEEK_S, "is longer than a week")


def _check_disruption(disruption: Matched) -> None:
    delays_s, speed_kmh = disruption.delays_s, disruption.speed_kmh
    for is_right, fault in (
        (math.isfinite(disruption.starts_s), "starts_s is not finite"),
        (disruption.ends_s > -math.inf, "ends_s is no time"),
        (disruption.factor >= 0, "factor is not 0 or more"),
        (len(delays_s) in (0, len(disruption.segments)), "delays_s has not one per segment"),
        (all(each >= 0 for each in delays_s), "delays_s has one that is not 0 or more"),
        (speed_kmh is None or speed_kmh > 0, "speed_kmh is not above 0"),
        (0 <= disruption.fade_s < math.inf, "fade_s is no duration"),
    ):
        if not is_right:
            raise invalid(f"disruption {disruption.id[:60]!r}", fault, _REMEDY)
    if disruption.repeats:
        try:
            disruption.repeats.check(zone_named(disruption.repeats.zone))
        except InputError as error:
            raise invalid(f"disruption {disruption.id[:60]!r}", str(error), _REMEDY) from None


def _check_speeds(batch: SpeedBatch) -> None:
    """It was read with no model, so even its fields' types are in doubt."""
    arrays = {name: each for name, each in vars(batch).items() if isinstance(each, np.ndarray)}
    rules = Rules("live speeds", arrays, _REMEDY)
    for name, kind in (("source", str), ("id", str), ("serial", int)):
        rules.hold(name, isinstance(getattr(batch, name), kind), f"is no {kind.__name__}")
    for name in ("starts_s", "fades_s", "ends_s"):
        time_s = getattr(batch, name)
        rules.hold(
            name, isinstance(time_s, int | float) and abs(time_s) < 2 * LATEST_S, "is no time"
        )
    count = len(rules.between("speeds_kmh", np.float32, 0, np.inf, ANY))
    for name in ("tails", "heads"):
        is_unsigned = name in rules and rules[name].dtype == np.uint64
        rules.typed(name, np.uint64 if is_unsigned else np.int64, count)
