"""Move functions from their roads' own clocks onto the main one; see `cflat.graph.zones`."""

import numpy as np

from cflat.graph.zones import Zones
from cflat.metric.functions import CONSTANT, EVENLY_SPACED, Functions
from cflat.runtime.jit import Array, frozen

DECIMALS = 6  # of a point's time
SEAM_S = 3600  # a block's last leg, which ends at the next block's value, is no longer


def on_main_clock(local: Functions, zones: Zones, arc_zone: Array) -> Functions:
    """Each keeps its least and its greatest value, so the edges' free-flow times still hold."""
    ahead_s, zone_clock = np.unique(np.transpose(zones.seasons), axis=0, return_inverse=True)
    varies = local.arc_function != CONSTANT
    keys = local.arc_function[varies].astype(np.int64) * len(ahead_s) + zone_clock[arc_zone[varies]]
    used, arc_function = np.unique(keys), local.arc_function.copy()
    arc_function[varies] = used.searchsorted(keys)

    block_s = zones.block_s(local.period_s)
    period_s = block_s * len(zones.seasons)
    ratios, times_s = [np.empty(0, np.float32)], [np.empty(0)]
    for function, clock in zip(*np.divmod(used, len(ahead_s)), strict=True):
        time_s, ratio = _shifted(*points_of(local, function), ahead_s[clock], block_s)
        is_even = np.abs(time_s - np.linspace(0, period_s, len(time_s))).max() <= 10**-DECIMALS
        ratios.append(ratio)
        times_s.append(np.empty(0) if is_even else time_s)
    first_point, first_time = (np.cumsum(list(map(len, each))) for each in (ratios, times_s))
    first_time = np.where(np.diff(first_time) > 0, first_time[:-1], EVENLY_SPACED)
    firsts = first_point.astype(np.int32), first_time.astype(np.int32)
    points = np.concatenate(ratios), np.concatenate(times_s)
    return frozen(Functions(float(period_s), *firsts, *points, arc_function, local.arc_worst_s))


def points_of(functions: Functions, function: int) -> tuple[Array, Array]:
    """Return their times and their ratios."""
    first, end = functions.first_point[function : function + 2]
    ratio, times = functions.ratio[first:end], functions.first_time[function]
    if times == EVENLY_SPACED:
        return np.linspace(0, functions.period_s, len(ratio)), ratio
    return functions.time_s[times : times + len(ratio)], ratio


def _shifted(time_s: Array, ratio: Array, ahead_s: Array, block_s: float) -> tuple[Array, Array]:
    """Return the points of a block for each season. No trip drives from one into the next."""
    period_s, times_s, ratios = time_s[-1], [], []
    for season, by_s in enumerate(ahead_s):
        own_s = np.unique(np.append(time_s[:-1] - by_s, 0).round(DECIMALS) % period_s)
        if len(ahead_s) > 1 and own_s[-1] < period_s - SEAM_S:
            own_s = np.append(own_s, period_s - SEAM_S)
        own = np.interp((own_s + by_s) % period_s, time_s, ratio).astype(np.float32)
        for start_s in np.arange(season * block_s, (season + 1) * block_s, period_s):
            times_s.append(start_s + own_s)
            ratios.append(own)
    end_s = [len(ahead_s) * block_s]
    return np.concatenate([*times_s, end_s]), np.concatenate([*ratios, ratios[0][:1]])
