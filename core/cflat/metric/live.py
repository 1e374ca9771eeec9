"""Live speeds as searches read them: one layer over the typical times, by arc and by edge.

A measured arc takes its *live* time while its batch holds. That then fades evenly into the time
that is typical when the batch ends. Each series has at most one speed on an arc, and the worst
counts.

Within the hold and within the fade, an arc's arrival is linear in its entry. So is that of a link
whose arcs were measured together, and one record prices its edge. The rest is driven arc by arc,
by `cflat.metric.overlay.cross`, which also lets a vehicle wait where that pays.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, Row, frozen, kernel, signed

# A batch has a *slot* among the windows. These two are the first and the last, and never hold.
UNMEASURED, MIXED = 0, -1
NO_COST = -1.0

BATCH_WINDOW = np.dtype(
    [("starts_s", "f8"), ("fades_s", "f8"), ("ends_s", "f8"), ("disruption", "i8")]
)
# A standstill's time is infinite. It only hides older speeds, since a closure stands for it.
SPEED = np.dtype([("arc", "i4"), ("slot", "i4"), ("live_s", "f4"), ("faded_s", "f4")])
LIVE_EDGE = np.dtype(
    [
        ("slot", "i4"),  # MIXED unless one batch, and no other, has all of its arcs
        ("live_s", "f4"),  # with its turn, and with typical times for the arcs that have no speed
        ("fade_s", "f4"),  # if it is entered as the fade begins; infinite where waiting may pay
        ("fade_slope", "f4"),
    ]
)


class Live(NamedTuple):
    """Its arrays are empty where nothing is measured."""

    windows: Array  # per slot. `disruption` is the number of its series' first batch.
    first: Array  # per arc, into the speeds. Its own go on for as long as they name it.
    speeds: Array  # also outdated ones, to which no arc leads
    edge_record: Array  # 0 for one that was never measured
    records: Array
    ends_s: float  # when the last speed has faded


NO_SPEEDS = frozen(
    Live(
        windows=np.empty(0, BATCH_WINDOW),
        first=np.empty(0, np.int32),
        speeds=np.empty(0, SPEED),
        edge_record=np.empty(0, np.int32),
        records=np.empty(0, LIVE_EDGE),
        ends_s=-np.inf,
    )
)


@kernel(inline=True)
def has_speeds(live: Live) -> bool:
    return len(live.speeds) > 0


@kernel(inline=True)
def speeds_on(live: Live, arc: int) -> slice:
    if not has_speeds(live):
        return slice(0, 0)
    end = first = signed(live.first[uint64(arc)])
    while live.speeds[uint64(end)]["arc"] == arc:
        end += 1
    return slice(first, end)


@kernel(inline=True)
def record_of(live: Live, edge: int) -> Row:
    return live.records[uint64(live.edge_record[uint64(edge)])]


@kernel(inline=True)
def is_measured(live: Live, edge: int, zero_s: float, clock_s: float) -> bool:
    """Tell whether a speed may count on an edge. `zero_s` is when the clock stood at 0."""
    if clock_s >= live.ends_s - zero_s:
        return False
    return clock_s < live.windows[signed(record_of(live, edge)["slot"])]["ends_s"] - zero_s


@kernel(inline=True)
def live_arrival_s(live: Live, edge: int, zero_s: float, clock_s: float) -> float:
    """Return when a measured edge is left, or infinity if it must be driven arc by arc.

    Waiting cannot pay for a vehicle that arrives before its costs next jump or bend.
    """
    record = record_of(live, edge)
    window = live.windows[signed(record["slot"])]
    fades_s = window["fades_s"] - zero_s
    if clock_s < fades_s:
        arrival_s = clock_s + record["live_s"]
        holds = window["starts_s"] - zero_s <= clock_s and arrival_s <= fades_s
        return arrival_s if holds else np.inf
    arrival_s = clock_s + record["fade_s"] + record["fade_slope"] * (clock_s - fades_s)
    return arrival_s if arrival_s <= window["ends_s"] - zero_s else np.inf


@kernel(inline=True)
def live_cost_s(
    windows: Array, speeds: Array, zero_s: float, held_s: float, clock_s: float
) -> tuple[float, float, bool]:
    """Price an entry at `clock_s` by those of an arc's speeds that hold at `held_s`, or NO_COST.

    Also return when that next jumps or bends, and whether a speed is fading.
    """
    cost_s, next_s, is_fading = NO_COST, np.inf, False
    for index in range(len(speeds)):
        speed = speeds[index]
        window = windows[uint64(speed["slot"])]
        if speed["live_s"] == np.inf or held_s >= window["ends_s"] - zero_s:
            continue
        starts_s, fades_s = window["starts_s"] - zero_s, window["fades_s"] - zero_s
        if held_s < starts_s:
            next_s = min(next_s, starts_s)
        elif held_s < fades_s:
            cost_s, next_s = max(cost_s, speed["live_s"]), min(next_s, fades_s)
        else:
            own_s = speed["live_s"] + fade_slope(window, speed) * (clock_s - fades_s)
            cost_s, next_s = max(cost_s, own_s, 0.0), min(next_s, window["ends_s"] - zero_s)
            is_fading = True
    return cost_s, next_s, is_fading


@kernel(inline=True)
def fade_slope(window: Row, speed: Row) -> float:
    span_s = window["ends_s"] - window["fades_s"]
    return (np.float64(speed["faded_s"]) - speed["live_s"]) / span_s if span_s > 0 else 0.0


@kernel(inline=True)
def speed_holds(live: Live, speed: Row, zero_s: float, from_s: float, until_s: float) -> bool:
    """Tell whether a speed holds at any time from one reading of the clock to another."""
    window = live.windows[uint64(speed["slot"])]
    return window["starts_s"] - zero_s <= until_s and from_s < window["ends_s"] - zero_s
