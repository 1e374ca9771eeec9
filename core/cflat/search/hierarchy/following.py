"""Keep the live hierarchies in step with the traffic. Each is made when a trip first needs it."""

import math
import threading
import time
from collections.abc import Callable
from functools import cached_property

import numpy as np

from cflat.graph.clock import now_s
from cflat.metric.network import Network
from cflat.metric.overlay import Overlay
from cflat.runtime.jit import Array
from cflat.search.hierarchy.gains import (
    FIRST_DEPARTURE_S,
    LAST_DEPARTURE_S,
    MOST_SLACK_S,
    NO_GAINS,
    NOT_MADE,
    Gains,
    LiveHierarchy,
)
from cflat.search.hierarchy.live import Source, make_bounds, make_estimates
from cflat.search.hierarchy.potentials import Hierarchies
from cflat.search.hierarchy.shortcuts import Shortcuts, find_shortcuts

ANCHOR_STEP_S = 1200.0  # by which it moves on, under speeds that last
AHEAD_S = 300.0  # a speed that starts so soon counts as current
LONG_TRIP_S = 7200.0  # one that leaves longer before the first gain hardly meets it
FEW_EDGES = 40_000  # customizing these takes about as long as a batch of requests
FEW_TRIPS = 8  # more of them take longer under loose bounds than customizing does
# Estimates that were current this recently go on serving while new ones are made, for at most this
# share of a core. On a large map, that takes longer.
STALE_S, DUTY = 2.0, 0.1

Maker = Callable[[Source, Shortcuts, float], LiveHierarchy]


class Customizer:
    """What outlasts a change of the traffic. In the `background`, it keeps few trips waiting."""

    def __init__(self, network: Network, typical: Hierarchies, background: bool) -> None:
        self.network, self.typical = network, typical
        self.background = background and network.edge_count > FEW_EDGES
        self.lock = threading.Lock()  # one customization at a time, which bounds the memory
        self.estimates = NOT_MADE  # the latest
        self.current_at_s = -math.inf  # when they last were, on the monotonic clock
        self.rest_s, self.rests_until_s = 0.0, -math.inf
        self.thread: threading.Thread | None = None

    @cached_property
    def shortcuts(self) -> Shortcuts | None:
        return find_shortcuts(self.network.turns, self.typical.rank)


class LiveHierarchies:
    """Those of one state of the speeds. Threads may share it."""

    def __init__(self, customizer: Customizer, overlay: Overlay) -> None:
        network, self.customizer = customizer.network, customizer
        quick = _quick_events(network, overlay)
        self._source = Source(network, customizer.typical, overlay, quick)
        windows = overlay.live.windows[overlay.live.windows["starts_s"] < np.inf]
        self._starts_s, self._ends_s = (
            np.append(windows[name], quick[name]) for name in ("starts_s", "ends_s")
        )
        self._made: dict[Maker, LiveHierarchy] = {}
        self.gains = NO_GAINS._replace(
            from_s=float(self._starts_s.min(initial=np.inf)),
            until_s=float(self._ends_s.max(initial=-np.inf)),
            slack_s=float((network.functions.arc_worst_s[quick["arc"]] - quick["least_s"]).sum()),
        )

    def following(self, overlay: Overlay) -> "LiveHierarchies":
        """Return those for the next traffic, which are these unless a speed has changed."""
        other = LiveHierarchies(self.customizer, overlay)
        mine, theirs = self._source, other._source
        is_same = mine.overlay.live.edges is overlay.live.edges
        return self if is_same and mine.quick.tobytes() == theirs.quick.tobytes() else other

    def for_trips(self, departures_s: Array, is_exact: Array) -> Gains:
        """Return the gains with the hierarchies that some trips need, as far as they are made."""
        gains, live = self.gains, self._source.overlay.live
        if len(self.customizer.typical.rank) == 0:
            return gains
        anchor_s = self._anchor_s(now_s())
        may_gain = (departures_s < gains.until_s) & (departures_s > gains.from_s - LONG_TRIP_S)
        since_s = departures_s - anchor_s
        is_fast = ~is_exact & (since_s >= FIRST_DEPARTURE_S) & (since_s <= LAST_DEPARTURE_S)
        has_slack = (departures_s >= live.ends_s) & (gains.slack_s <= MOST_SLACK_S)
        fast, exact = may_gain & is_fast, may_gain & ~is_fast & ~has_slack
        return gains._replace(
            estimates=self._get(make_estimates, anchor_s, int(fast.sum())),
            bounds=self._get(make_bounds, anchor_s, int(exact.sum())),
        )

    def _anchor_s(self, present_s: float) -> float:
        """That is the start of the newest speeds that hold, or else of the next, or the last."""
        starts_s = self._starts_s[self._ends_s > present_s]
        if len(current_s := starts_s[starts_s <= present_s + AHEAD_S]):
            newest_s = max(float(current_s.max()), 0.0)
            return newest_s + max(present_s - newest_s, 0) // ANCHOR_STEP_S * ANCHOR_STEP_S
        return float(starts_s.min() if len(starts_s) else max(self._starts_s.max(), 0))

    def _get(self, make: Maker, anchor_s: float, trips: int) -> LiveHierarchy:
        shared, made = self.customizer, self._made.get(make, NOT_MADE)
        if trips == 0:
            return NOT_MADE
        if made.anchor_s == anchor_s:
            if made is shared.estimates:
                shared.current_at_s = time.monotonic()
            return made
        has_earlier = (
            make is make_estimates
            and time.monotonic() - shared.current_at_s < max(STALE_S, 2 * shared.rest_s)
            and abs(shared.estimates.anchor_s - anchor_s) <= -FIRST_DEPARTURE_S
        )
        if not shared.background or (trips > FEW_TRIPS and not has_earlier):
            return self._make(make, anchor_s)
        is_resting = has_earlier and time.monotonic() < shared.rests_until_s
        if not (is_resting or (shared.thread and shared.thread.is_alive())):
            shared.thread = threading.Thread(target=self._make, args=(make, anchor_s), daemon=True)
            shared.thread.start()
        return shared.estimates if has_earlier else NOT_MADE

    def _make(self, make: Maker, anchor_s: float) -> LiveHierarchy:
        shared = self.customizer
        with shared.lock:
            if (made := self._made.get(make, NOT_MADE)).anchor_s != anchor_s and shared.shortcuts:
                began_s = time.thread_time()
                made = self._made[make] = make(self._source, shared.shortcuts, anchor_s)
                if shared.background and make is make_estimates:
                    shared.rest_s = (time.thread_time() - began_s) * (1 / DUTY - 1)
                    shared.estimates, shared.current_at_s = made, time.monotonic()
                    shared.rests_until_s = shared.current_at_s + shared.rest_s
        return made


def _quick_events(network: Network, overlay: Overlay) -> Array:
    """Return those that may beat an arc's typical time, with the least that they let it take."""
    events = overlay.events[1:-1]
    quick = events[events["factor"] < 1]
    best_s, fades = network.best_s(quick["arc"]), quick["fades_s"] < quick["ends_s"]
    least_s = np.maximum(quick["least_s"], quick["factor"] * best_s)
    quick["least_s"] = np.where(fades, np.minimum(least_s, best_s), least_s)
    quick["disruption"] = 0  # their numbers change as others come and go
    return quick[quick["least_s"] < network.functions.arc_worst_s[quick["arc"]]]
