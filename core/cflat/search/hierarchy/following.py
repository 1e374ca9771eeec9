"""Keep the live hierarchies in step with the traffic. Each is made when a trip first needs it."""

import math
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cflat.graph.clock import now_s
from cflat.graph.turn_graph import TurnGraph
from cflat.metric.network import Network
from cflat.metric.overlay import Overlay
from cflat.runtime.budget import foresee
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
from cflat.search.hierarchy.layout import Hierarchies
from cflat.search.hierarchy.live import Source, make_bounds, make_estimates, typical_estimates
from cflat.search.hierarchy.shortcuts import Shortcuts, find_shortcuts

ANCHOR_STEP_S = 1200.0  # by which it moves on, under speeds that last
AHEAD_S = 300.0  # a speed that starts so soon counts as current
LONG_TRIP_S = 7200.0  # one that leaves longer before the first gain hardly meets it
FEW_EDGES = 40_000  # customizing these takes about as long as a batch of requests
FEW_TRIPS = 8  # more of them take longer under loose bounds than customizing does
# Estimates that were current this recently go on serving while new ones are made, for at most this
# share of a core. On a large map, that takes longer.
STALE_S, DUTY = 2.0, 0.1
# Beyond these a map is *large*: a customization, or a search under loose bounds, stalls a worker.
MANY_EDGES = 1_000_000
LEAST_SEARCH_S = 0.1  # what such a search is taken to need
# There a feed comes as many messages. Estimates wait for so long a pause in those, up to a limit.
PAUSE_S, MOST_DELAY_S = 1.0, 15.0

Maker = Callable[[Source, Shortcuts, float], LiveHierarchy]


class Host(NamedTuple):
    """How processes on one host share the work for a large map."""

    shortcuts: Callable[[TurnGraph, Array], Shortcuts | None]
    turn: Callable[[], AbstractContextManager[None]]


ALONE = Host(find_shortcuts, nullcontext)


class _Thread(threading.local):
    content_since_s = math.inf


_thread = _Thread()


@contextmanager
def content_with_estimates(since_s: float) -> Iterator[None]:
    """Spare this thread the wait for new ones, if the last were current at some monotonic time."""
    outer, _thread.content_since_s = _thread.content_since_s, since_s
    try:
        yield
    finally:
        _thread.content_since_s = outer


class Customizer:
    """What outlasts a change of the traffic. In the `background`, it keeps few trips waiting."""

    def __init__(
        self, network: Network, typical: Hierarchies, background: bool, host: Host
    ) -> None:
        self.network, self.typical = network, typical
        self.is_quick, self.is_large = (
            network.edge_count <= FEW_EDGES,
            network.edge_count > MANY_EDGES,
        )
        self.background = background and not self.is_quick
        self.estimates = NOT_MADE  # the latest
        self.current_at_s = -math.inf  # when they last were, on the monotonic clock
        self.rest_s, self.rests_until_s = 0.0, -math.inf
        self.thread: threading.Thread | None = None
        self._host, self._lock = host if self.is_large else ALONE, threading.Lock()
        self._newest: Callable[[], LiveHierarchies | None] = lambda: None
        self._changed_at_s = -math.inf

    @cached_property
    def shortcuts(self) -> Shortcuts | None:
        return self._host.shortcuts(self.network.turns, self.typical.rank)

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """One customization at a time bounds the memory."""
        with self._lock, self._host.turn():
            yield

    def start(self, work: Callable[[], object]) -> None:
        """Do nothing while earlier work goes on."""
        if not (self.thread and self.thread.is_alive()):
            self.thread = threading.Thread(target=work, name="customizer", daemon=True)
            self.thread.start()

    def note_change(self, newest: "LiveHierarchies") -> None:
        """On a large map no trip waits for estimates, so they are made before one asks."""
        self._newest, self._changed_at_s = weakref.ref(newest), time.monotonic()
        if newest.gains.until_s == -math.inf:
            self.estimates = NOT_MADE
        elif self.background and self.is_large and len(self.typical.rank) > 0:
            self.start(self.follow)

    def follow(self) -> None:
        """Make estimates for the newest speeds, until there are no newer."""
        seen_s = math.nan
        while seen_s != self._changed_at_s:
            time.sleep(max(self.rests_until_s - time.monotonic(), 0))
            latest_s = time.monotonic() + MOST_DELAY_S
            while (left_s := min(self._changed_at_s + PAUSE_S, latest_s) - time.monotonic()) > 0:
                time.sleep(left_s)
            with self.exclusively():
                seen_s, newest = self._changed_at_s, self._newest()
                if newest and newest.gains.until_s > now_s():
                    newest.customize(make_estimates, newest.anchor_s(now_s()))
                del newest  # with its speeds, which the next rest would keep in memory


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
        self._unbounded_trips = 0  # that have asked for bounds which were not made
        self.gains = NO_GAINS._replace(
            from_s=float(self._starts_s.min(initial=np.inf)),
            until_s=float(self._ends_s.max(initial=-np.inf)),
            slack_s=float((network.functions.arc_worst_s[quick["arc"]] - quick["least_s"]).sum()),
        )

    @classmethod
    def first(cls, customizer: Customizer, overlay: Overlay) -> "LiveHierarchies":
        customizer.note_change(first := cls(customizer, overlay))
        return first

    def following(self, overlay: Overlay) -> "LiveHierarchies":
        """Return those for the next traffic, which are these unless a speed has changed."""
        other = LiveHierarchies(self.customizer, overlay)
        mine, theirs = self._source, other._source
        is_same = mine.overlay.live.records is overlay.live.records
        if is_same and mine.quick.tobytes() == theirs.quick.tobytes():
            return self
        self.customizer.note_change(other)
        return other

    def for_trips(self, departures_s: Array, is_exact: Array) -> Gains:
        """Return the gains with the hierarchies that some trips need, as far as they are made."""
        gains, live = self.gains, self._source.overlay.live
        if len(self.customizer.typical.rank) == 0:
            return gains
        anchor_s = self.anchor_s(now_s())
        may_gain = (departures_s < gains.until_s) & (departures_s > gains.from_s - LONG_TRIP_S)
        since_s = departures_s - anchor_s
        is_fast = ~is_exact & (since_s >= FIRST_DEPARTURE_S) & (since_s <= LAST_DEPARTURE_S)
        has_slack = (departures_s >= live.ends_s) & (gains.slack_s <= MOST_SLACK_S)
        fast, exact = may_gain & is_fast, may_gain & ~is_fast & ~has_slack
        return gains._replace(
            estimates=self._get(make_estimates, anchor_s, int(fast.sum())),
            bounds=self._get(make_bounds, anchor_s, int(exact.sum())),
        )

    def anchor_s(self, present_s: float) -> float:
        """That is the start of the newest speeds that hold, or else of the next, or the last."""
        starts_s = self._starts_s[self._ends_s > present_s]
        if len(current_s := starts_s[starts_s <= present_s + AHEAD_S]):
            newest_s = max(float(current_s.max()), 0.0)
            return newest_s + max(present_s - newest_s, 0) // ANCHOR_STEP_S * ANCHOR_STEP_S
        return float(starts_s.min() if len(starts_s) else max(self._starts_s.max(), 0))

    def customize(self, make: Maker, anchor_s: float) -> LiveHierarchy:
        """The caller has the customizer `exclusively`."""
        shared = self.customizer
        if (made := self._made.get(make, NOT_MADE)).anchor_s == anchor_s or not shared.shortcuts:
            return made
        if make is make_estimates and not shared.background:
            shared.estimates = NOT_MADE  # their memory is wanted
        began_s = time.thread_time()
        made = self._made[make] = make(self._source, shared.shortcuts, anchor_s)
        if make is make_estimates:
            shared.rest_s = (time.thread_time() - began_s) * (1 / DUTY - 1)
            shared.estimates, shared.current_at_s = made, time.monotonic()
            shared.rests_until_s = shared.current_at_s + shared.rest_s
        return made

    def _get(self, make: Maker, anchor_s: float, trips: int) -> LiveHierarchy:
        shared, made = self.customizer, self._made.get(make, NOT_MADE)
        if trips == 0:
            return NOT_MADE
        if made.anchor_s == anchor_s:
            if made is shared.estimates:
                shared.current_at_s = time.monotonic()
            return made
        earlier = shared.estimates
        fits = make is make_estimates and abs(earlier.anchor_s - anchor_s) <= -FIRST_DEPARTURE_S
        if not shared.background:
            is_content = fits and shared.current_at_s >= _thread.content_since_s
            return earlier if is_content and not shared.is_quick else self._await(make, anchor_s)
        if shared.is_large and make is make_estimates:
            shared.start(shared.follow)
            return earlier if fits else typical_estimates(self._source, anchor_s)
        if shared.is_large:
            foresee(LEAST_SEARCH_S)  # so a worker moves the trip out of the others' way
            self._unbounded_trips += trips
            if self._unbounded_trips <= FEW_TRIPS:  # the speeds may change before more come
                return NOT_MADE

        is_recent = time.monotonic() - shared.current_at_s < max(STALE_S, 2 * shared.rest_s)
        has_earlier = fits and is_recent
        if trips > FEW_TRIPS and not has_earlier:
            return self._await(make, anchor_s)
        if not (has_earlier and time.monotonic() < shared.rests_until_s):
            shared.start(lambda: self._await(make, anchor_s))
        return earlier if has_earlier else NOT_MADE

    def _await(self, make: Maker, anchor_s: float) -> LiveHierarchy:
        with self.customizer.exclusively():
            return self.customize(make, anchor_s)


def _quick_events(network: Network, overlay: Overlay) -> Array:
    """Return those that may beat an arc's typical time, with the least that they let it take."""
    events = overlay.events[1:-1]
    quick = events[events["factor"] < 1]
    best_s, fades = network.best_s(quick["arc"]), quick["fades_s"] < quick["ends_s"]
    least_s = np.maximum(quick["least_s"], quick["factor"] * best_s)
    quick["least_s"] = np.where(fades, np.minimum(least_s, best_s), least_s)
    quick["disruption"] = 0  # their numbers change as others come and go
    return quick[quick["least_s"] < network.functions.arc_worst_s[quick["arc"]]]
