"""All that is in force at one time, as an overlay on one network."""

import copy
import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np

from cflat.graph.clock import LATEST_S
from cflat.graph.local_time import ERA_S
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.cover import Cover
from cflat.metric.disruption import Matched, harmless
from cflat.metric.edge_gains import edges_onto, with_quicker_arcs
from cflat.metric.events import (
    GONE,
    disruption_events,
    mark_events,
    merge_events,
    narrow_to_windows,
    standstill_events,
)
from cflat.metric.live_layer import LiveLayer
from cflat.metric.network import Network
from cflat.metric.overlay import COVER, EVENT, WHOLE_GAIN, Overlay, Schedules, Staggered
from cflat.metric.revisions import Revision
from cflat.metric.schedule import ERAS_KEPT, WINDOW, Schedule, era_span, era_tables
from cflat.metric.speeds import SpeedBatch
from cflat.metric.standing import NO_AREA, RoadRule, Standing
from cflat.runtime.jit import Array, frozen

Entry = Matched | SpeedBatch
Cause = Entry | RoadRule
_UNCOVERED = np.array([(math.inf, -math.inf, 0)], COVER)
_ALWAYS = np.array([(-math.inf, math.inf)], WINDOW)
_NO_SCHEDULES = frozen(Schedules(np.empty((0, 2), np.int64), np.empty(0, WINDOW)))
_UNSTAGGERED = frozen(Staggered(np.empty((0, 1)), np.empty(0, np.uint8)))


class Traffic:
    """Immutable. `covers` says what the temporal summaries know of.

    `earlier` is the traffic before, on the same network. Only the entries that it lacks are looked
    up, and an entry counts as the same only if it is the same object.

    `overlay` lacks what depends on the date, so a trip takes `overlay_at` its departure.

    The map's own timed rules count only if `standing` is given, as it must then be to `earlier`
    too. Their events are numbered after the disruptions'.
    """

    def __init__(
        self,
        network: Network,
        disruptions: Iterable[Entry] = (),
        covers: Mapping[str, Cover] | None = None,
        earlier: "Traffic | None" = None,
        standing: Standing | None = None,
    ) -> None:
        self.disruptions, self.standing = tuple(disruptions), standing
        self._count = len(self.disruptions) + (standing.count if standing else 0)
        self._spared: Array | None = None  # the rules that a trip's stops exempt it from
        self._numbers = {id(each): number for number, each in enumerate(self.disruptions)}
        batches = {each: n for n, each in enumerate(self.disruptions) if type(each) is SpeedBatch}
        self.layer: LiveLayer = LiveLayer(network, batches, earlier.layer if earlier else None)
        events = self._events(network, earlier)
        self._unmarked: tuple[Revision, Revision] = (
            earlier._unmarked if earlier else _no_marks(network)
        )
        if earlier and events is earlier.overlay.events:
            marks = earlier.overlay.first_event, earlier.overlay.is_disrupted
        else:
            marks = self._marks(network, events)
        covered, live = _covered(self.disruptions, self._count, covers or {}), self.layer.live
        gains, share = self._gains(network, events)
        self.overlay: Overlay = frozen(
            Overlay(*marks, events, covered, _NO_SCHEDULES, live, gains, share, _UNSTAGGERED)
        )
        self._repeating = {
            number: each
            for number, each in enumerate(self.disruptions)
            if isinstance(each, Matched) and each.repeats
        }
        self._zones, self._node_zone = network.zones, network.node_zone
        self._has_eras = bool(self._repeating or standing) or network.node_zone is not None
        self._schedules = lru_cache(ERAS_KEPT)(
            partial(_schedules, self._repeating, len(self.disruptions), standing)
        )

    def overlay_at(self, depart_s: float) -> Overlay:
        """Return the overlay for a trip that sets out at an instant."""
        if not self._has_eras:
            return self.overlay
        era, overlay = int(min(depart_s, LATEST_S) // ERA_S), self.overlay
        if self._node_zone is not None:
            staggered = Staggered(self._zones.staggered_changes_s(era), self._node_zone)
            overlay = overlay._replace(staggered=frozen(staggered))
        if not (self._repeating or self.standing):
            return overlay
        schedules = self._schedules(era, era_tables(self._zones, era))
        if self._spared is not None:
            rows = schedules.rows.copy()
            rows[self._spared] = 0
            schedules = frozen(Schedules(rows, schedules.windows))
        return overlay._replace(schedules=schedules)

    def new_eras(self, departures_s: Array) -> list[int]:
        """Return the places of the departures that need another overlay than the one before."""
        if len(departures_s) < 2 or not self._has_eras:
            return []
        return (np.flatnonzero(np.diff(departures_s // ERA_S)) + 1).tolist()

    def cause(self, number: int) -> Cause:
        """Return what an event's number stands for."""
        if number < len(self.disruptions) or not self.standing:
            return self.disruptions[number]
        return self.standing.rule(number - len(self.disruptions))

    def areas_at(self, stops: Array) -> Array:
        """Return for each stop the area that is local at times in which it lies, or NO_AREA."""
        if not (self.standing and self.standing.has_areas):
            return np.full(len(stops), NO_AREA)
        return self.standing.areas_at(stops)

    def admitting(self, areas: Collection[int]) -> Self:
        """Return this traffic as it is for a trip that starts or ends in some areas."""
        if not (self.standing and any(areas)):
            return self
        other, spared = copy.copy(self), len(self.disruptions) + self.standing.local_rules(areas)
        other._spared = spared if self._spared is None else np.union1d(spared, self._spared)
        return other

    def along(self, arcs: Array, start_share: float, end_share: float) -> Self:
        """Return this traffic as it is for the trip that drives a path."""
        if not (self.standing and self.standing.has_areas and len(arcs)):
            return self
        return self.admitting(self.standing.areas_of_path(arcs, start_share, end_share))

    @property
    def has_closures(self) -> bool:
        return bool(self.standing and self.standing.has_closures) or len(self.closures) > 0

    @cached_property
    def closures(self) -> Array:
        """The events that close an arc or a turn."""
        return self.overlay.events[self.overlay.events["factor"] == math.inf]

    def closures_at(self, instant_s: float, arcs: Array | None = None) -> Array:
        """Return those of arcs that are not over, each cut to its present or next window."""
        closures = self.closures
        closures = closures.copy() if arcs is None else closures[np.isin(closures["arc"], arcs)]
        return self._ahead(closures, instant_s)

    def bans_at(self, instant_s: float, edges: Array | None = None) -> Array:
        """Likewise, return those of turns."""
        own = self.closures["edge"]
        bans = self.closures[own != NO_EDGE if edges is None else np.isin(own, edges)]
        bans["edge"] = NO_EDGE
        return self._ahead(bans, instant_s)

    def changed_arcs(self, earlier: "Traffic") -> Array:
        """Return the arcs whose events differ under other traffic. Live speeds are not events."""
        return np.union1d(self._arcs_not_in(earlier), earlier._arcs_not_in(self)).astype(np.int64)

    def with_open(self, arcs: Sequence[int], instant_s: float) -> Self:
        """Return this traffic without the closures that hold on some arcs at an instant."""
        events, other = self.overlay.events.copy(), copy.copy(self)
        rows = np.flatnonzero((events["factor"] == math.inf) & np.isin(events["arc"], arcs))
        closures = events[rows]
        narrow_to_windows(self.overlay_at(instant_s).schedules, closures, float(instant_s))
        holding = (closures["starts_s"] <= instant_s) & (instant_s < closures["ends_s"])
        # One that repeats starts again with its next window.
        rows, opens_s = rows[holding], closures["ends_s"][holding]
        events["starts_s"][rows] = opens_s
        events["ends_s"][rows[opens_s == events["ends_s"][rows]]] = -math.inf
        other.overlay = frozen(self.overlay._replace(events=events))
        return other

    def barring(self, network: Network, arcs: Array, costs_s: Array | None = None) -> Self:
        """Return this traffic with some arcs, given in order, impassable or else at higher costs.

        They count as no disruption and no closure, and no temporal summary is trusted beside them.
        """
        count, other = self._count, copy.copy(self)
        always = (0, count, -math.inf, math.inf, math.inf)
        cost = (math.inf, math.inf, 0.0) if costs_s is None else (1.0, 0.0, 0.0)
        barred, row = np.empty(len(arcs), EVENT), np.array([(*always, *cost, NO_EDGE)], EVENT)
        # As bytes, since numpy holds the GIL while it copies records.
        barred.view(np.uint8).reshape(-1, EVENT.itemsize)[:] = row.view(np.uint8)
        barred["arc"], barred["least_s"] = arcs, 0.0 if costs_s is None else costs_s
        events = merge_events(self.overlay.events, np.arange(count + 1), barred)
        other.closures = self.closures
        first_event, is_disrupted = self._marks(network, events)
        covers = _UNCOVERED.repeat(count + 1)
        other.overlay = frozen(
            self.overlay._replace(
                first_event=first_event, is_disrupted=is_disrupted, events=events, covers=covers
            )
        )
        return other

    def _ahead(self, closures: Array, instant_s: float) -> Array:
        narrow_to_windows(self.overlay_at(instant_s).schedules, closures, float(instant_s))
        return closures[closures["ends_s"] > instant_s]

    def _renumbered(self, other: "Traffic") -> Array:
        """Return the numbers that these entries and rules have in other traffic, or GONE."""
        entries = [other._numbers.get(id(each), GONE) for each in self.disruptions]
        rules = np.arange(len(other.disruptions), other._count)
        return np.concatenate([np.array(entries, np.int64), rules])

    def _arcs_not_in(self, other: "Traffic") -> Array:
        events = self.overlay.events[1:-1]
        return events["arc"][self._renumbered(other)[events["disruption"]] == GONE]

    def _gains(self, network: Network, events: Array) -> tuple[Array, float]:
        """Return the overlay's `edge_gains` and `best_share`."""
        layer, quick = self.layer, events[1:-1][events["factor"][1:-1] < 1]
        gains, most = layer.gains, layer.most_gain
        arcs_s = np.maximum(quick["least_s"], quick["factor"] * network.best_s(quick["arc"]))
        if (arcs_s < network.best_s(quick["arc"])).any():
            arcs, firsts = np.unique(quick["arc"], return_index=True)
            given = network.metric, network.least_ratios, layer.live
            gains = with_quicker_arcs(gains, *given, arcs, np.minimum.reduceat(arcs_s, firsts))
            most = int(gains.array.max())
        gains.array.setflags(write=False)
        return gains.array if most else gains.array[:0], 1 - most / WHOLE_GAIN

    def _marks(self, network: Network, events: Array) -> tuple[Array, Array]:
        """Return an overlay's `first_event` and `is_disrupted`."""
        by_link, by_edge = self._unmarked
        if len(events) > 2:
            events.setflags(write=False)
            links = network.graph.arc_link[events["arc"][1:-1]]
            by_link = by_link.revised(links)
            by_edge = by_edge.revised(edges_onto(network.metric, links))
            mark_events(network.metric, events, by_link.array, by_edge.array)
        return by_link.array, by_edge.array

    def _events(self, network: Network, earlier: "Traffic | None") -> Array:
        if earlier:
            old, renumbered = earlier.overlay.events, earlier._renumbered(self)
        else:
            old, renumbered = np.zeros(2, EVENT), np.empty(0, np.int64)
            old["arc"] = -1, network.arc_count
            old.setflags(write=False)
        kept = renumbered[: len(earlier.disruptions)] if earlier else renumbered
        numbers = np.setdiff1d(np.arange(len(self.disruptions)), kept).tolist()
        fresh = {n: each for n in numbers if isinstance(each := self.disruptions[n], Matched)}
        parts = [disruption_events(network, fresh)] if fresh else []
        if earlier is None or self.layer.standstills is not earlier.layer.standstills:
            # Any batch may have lost a standstill to a newer one.
            renumbered[list(earlier.layer.numbers.values()) if earlier else []] = GONE
            parts += [standstill_events(self.layer)] if len(self.layer.standstills) else []
        if self.standing and not earlier:
            parts.append(self.standing.events())
            parts[-1]["disruption"] += len(self.disruptions)
        used = old["disruption"][1:-1]
        if not parts and np.array_equal(renumbered[used], used):
            return old
        new = np.concatenate([old[:0], *parts])
        return merge_events(old, renumbered, new[np.argsort(new["arc"], kind="stable")])


def _no_marks(network: Network) -> tuple[Revision, Revision]:
    by_link = Revision.zeros(len(network.turns.link_edge), np.int32, is_sparse=True)
    return by_link, Revision.zeros(network.edge_count, bool, is_sparse=True)


def warm_up(network: Network) -> None:
    """Load the kernels that a change of traffic needs."""
    tails, heads = np.array(network.segments([0]), network.nodes.id.dtype).T
    batch = SpeedBatch("", "", 0, 0.0, 0.0, 0.0, tails, heads, np.ones(1, np.float32))
    quick = harmless(network).model_copy(update={"factor": 0.0})
    Traffic(network, [quick, batch]).closures_at(0.0)


def ids_of(entries: Iterable[Entry]) -> list[str]:
    """The batches of one series of live speeds count once."""
    return [name for _, name in dict.fromkeys((each.source, each.id) for each in entries)]


def quoted_ids(causes: Collection[Cause]) -> str:
    """Name disruptions and rules within a sentence."""
    names = ids_of(entries_among(causes))
    rules = dict.fromkeys(each.name for each in causes if isinstance(each, RoadRule))
    return ", ".join([*(json.dumps(name, ensure_ascii=False) for name in names), *rules])


def closure_name(cause: Cause) -> str:
    return cause.name if isinstance(cause, RoadRule) else f"the closure {quoted_ids([cause])}"


def entries_among(causes: Iterable[Cause | None]) -> list[Entry]:
    return [each for each in causes if isinstance(each, Matched | SpeedBatch)]


def _schedules(
    entries: Mapping[int, Matched],
    count: int,
    standing: Standing | None,
    era: int,
    table_of: Callable[[Schedule], Array],
) -> Schedules:
    """The others share a window without ends. So do barred arcs, whose number is the last."""
    from_s, horizon_s = era_span(era)
    repeating = {
        number: each.repeats
        for number, each in entries.items()
        if each.repeats and each.starts_s < horizon_s and each.ends_s > from_s
    }
    place = {each: n for n, each in enumerate(dict.fromkeys(repeating.values()), 1)}
    tables = [_ALWAYS, *map(table_of, place)]
    firsts = np.cumsum([0, *map(len, tables)])
    own = np.zeros(count + 1, np.int64)
    own[list(repeating)] = [place[each] for each in repeating.values()]
    rows = np.column_stack([firsts[own], firsts[own + 1]])
    if standing:
        rules = standing.schedules(era)
        rows = np.concatenate([rows[:-1], rules.rows + firsts[-1], rows[-1:]])
        tables.append(rules.windows)
    windows = np.frombuffer(b"".join(each.data for each in tables), WINDOW)
    return frozen(Schedules(rows, windows))


def _covered(entries: Sequence[Entry], count: int, covers: Mapping[str, Cover]) -> Array:
    """Return for each entry the departures for which the patches can be trusted.

    Their detours avoid everything that they cover. If one of those has been lifted or changed,
    another's best detour may run over its road, so none counts until it would have ended.
    """
    covered = _UNCOVERED.repeat(count)
    if covers:
        names = {n: each.fingerprint for n, each in enumerate(entries) if isinstance(each, Matched)}
        gone = covers.keys() - names.values()
        first_s = max((covers[each].ends_s or math.inf for each in gone), default=-math.inf)
        known = {number: covers[name] for number, name in names.items() if name in covers}
        covered[list(known)] = [
            (max(cover.departures[0], first_s), cover.departures[1], cover.since)
            for cover in known.values()
        ]
    return covered
