"""A vehicle's timed rules as standing events, which lie under all of its traffic."""

import json
import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.timed_rules import Effect, Hours, TimedRules, unpack_hours
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.network import Network
from cflat.metric.overlay import EVENT, Schedules
from cflat.metric.rule_windows import Place, follows_the_sun, rule_windows
from cflat.metric.schedule import ERAS_KEPT, WINDOW, era_span
from cflat.runtime.jit import Array, frozen

NO_AREA = 0
SUN_DECIMALS = 1  # of a place's degrees: a quarter of a minute


@dataclass(frozen=True, eq=False)
class RoadRule:
    """A timed rule, where it takes a disruption's place in a message."""

    name: str


class Standing:
    """Immutable. Its events are numbered by their rules."""

    def __init__(self, network: Network, rules: TimedRules) -> None:
        rules, self._rule_zone = _split_at_borders(network, rules)
        self._network, self._rules, self._named = network, rules, dict[int, RoadRule]()
        self.count, self.has_areas = len(rules.effect), len(rules.area_node) > 0
        self.has_closures = bool((rules.effect != Effect.SPEED_LIMIT).any())
        self.schedules = lru_cache(ERAS_KEPT)(self._schedules)

    @classmethod
    def of(cls, network: Network) -> "Standing | None":
        return cls(network, network.rules) if network.rules else None

    def events(self) -> Array:
        """In no order. A turn's event lies on the first arc after it."""
        network, rules = self._network, self._rules
        (edges, edge_rule), on_arcs = network.timed_turns.T, len(rules.arc)
        events = np.zeros(on_arcs + len(edges), EVENT)
        after = network.graph.first_arc[network.turns.edge_link[edges]]
        events["arc"] = np.append(rules.arc, after)
        events["edge"] = np.append(np.full(on_arcs, NO_EDGE), edges)
        events["disruption"] = np.append(rules.arc_rule, edge_rule)
        events["starts_s"], events["ends_s"], events["fades_s"] = -math.inf, math.inf, math.inf
        is_limit = rules.effect[events["disruption"]] == Effect.SPEED_LIMIT
        events["factor"] = np.where(is_limit, 1.0, math.inf)
        events["least_s"][:on_arcs] = rules.arc_least_s
        return events

    def rule(self, number: int) -> RoadRule:
        """Return the same object each time."""
        if number in self._named:
            return self._named[number]
        rules = self._rules
        if rules.effect[number] == Effect.TURN_BAN:
            name = f"the timed ban at node {self._network.nodes.id[rules.node[number]]}"
        else:
            road, way = self._network.road_of(rules.arc[rules.arc_rule == number][0])
            road = json.dumps(road, ensure_ascii=False) if road else f"way {way}"
            name = f"the timed closure of {road}"
        return self._named.setdefault(number, RoadRule(name))

    def areas_at(self, stops: Array) -> Array:
        """Return the area in which each stop lies."""
        of_node, of_arc = self._areas
        return np.where(stops["arc"] == NO_ARC, of_node[stops["node"]], of_arc[stops["arc"]])

    def are_near_an_area(self, nodes: Array) -> Array:
        """A quick test that every stop in an area passes, by its nearer node."""
        return self._is_near[nodes]

    def areas_of_path(self, arcs: Array, start_share: float, end_share: float) -> set[int]:
        """Return those in which it starts or ends."""
        graph, (of_node, of_arc) = self._network.graph, self._areas
        areas = {of_arc.item(arcs[0]), of_arc.item(arcs[-1])}
        if start_share == 0:
            areas.add(of_node.item(graph.arc_tail[arcs[0]]))
        if end_share == 1:
            areas.add(of_node.item(graph.arc_head[arcs[-1]]))
        return areas

    def local_rules(self, areas: Collection[int]) -> Array:
        """Return those that spare the trips which start or end in some areas."""
        local = np.flatnonzero(self._rules.effect == Effect.LOCAL)
        return local[np.isin(self._areas[0][self._rules.node[local]], list(areas))]

    @cached_property
    def _areas(self) -> tuple[Array, Array]:
        """Per node and per arc. Most of their pages are never written, and take no memory."""
        rules, network = self._rules, self._network
        of_node, of_arc = (np.zeros(n, np.int32) for n in (network.node_count, network.arc_count))
        of_node[rules.area_node], of_arc[rules.area_arc] = rules.node_area, rules.arc_area
        return of_node, of_arc

    @cached_property
    def _is_near(self) -> Array:
        graph, arcs = self._network.graph, self._rules.area_arc
        is_near = np.zeros(self._network.node_count, bool)
        is_near[graph.arc_tail[arcs]] = is_near[graph.arc_head[arcs]] = True
        return is_near

    @cached_property
    def _timings(self) -> tuple[list[tuple[Hours, ZoneInfo, Place]], Array]:
        """The distinct hours, for each zone and each place of the sun, and each rule's number."""
        rules, listed = self._rules, unpack_hours(self._rules.hours_json)
        numbers: dict[tuple[Hours, Place], int] = {(h, None): n for n, h in enumerate(listed)}
        own, by_sun = rules.hours.astype(np.int64), np.array(list(map(follows_the_sun, listed)))
        for rule in np.flatnonzero(by_sun[own]).tolist():
            lat, lon = self._network.position(rules.node.item(rule))
            place = round(lat, SUN_DECIMALS), round(lon, SUN_DECIMALS)
            own[rule] = numbers.setdefault((listed[own[rule]], place), len(numbers))
        zones, timings = self._network.zones.listed, list(numbers)
        used, own = np.unique(own * len(zones) + self._rule_zone, return_inverse=True)
        pairs = zip(*np.divmod(used, len(zones)), strict=True)
        return [(timings[each][0], zones[zone], timings[each][1]) for each, zone in pairs], own

    def _schedules(self, era: int) -> Schedules:
        timings, own = self._timings
        tables = [rule_windows(*each, era_span(era)) for each in timings]
        firsts = np.cumsum([0, *map(len, tables)])
        windows = np.frombuffer(b"".join(each.data for each in tables), WINDOW)
        return frozen(Schedules(np.column_stack([firsts[own], firsts[own + 1]]), windows))


def _split_at_borders(network: Network, rules: TimedRules) -> tuple[TimedRules, Array]:
    """Give a rule a copy for each further zone that its arcs lie in. Return each rule's zone."""
    if network.node_zone is None:
        return rules, np.zeros(len(rules.effect), np.uint8)
    rule_zone = network.node_zone[rules.node]
    arc_zone = network.node_zone[network.graph.arc_tail[rules.arc]]
    is_abroad, arc_rule = arc_zone != rule_zone[rules.arc_rule], rules.arc_rule.copy()
    pairs = np.column_stack([arc_rule[is_abroad], arc_zone[is_abroad]])
    copies, copy = np.unique(pairs, axis=0, return_inverse=True)
    arc_rule[is_abroad] = len(rule_zone) + copy
    model = np.append(np.arange(len(rule_zone)), copies[:, 0])
    per_rule = {name: getattr(rules, name)[model] for name in ("hours", "effect", "node")}
    return rules._replace(arc_rule=arc_rule, **per_rule), np.append(rule_zone, copies[:, 1])
