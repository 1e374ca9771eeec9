"""The maps of a run, the stops between which the load drives, and the roads that it uses."""

import math
import random
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from cflat.errors import InputError
from cflat.graph.roads import Roads
from cflat.metric.functions import EVENLY_SPACED
from cflat.metric.network import Network
from cflat_bench.faults.record import Trouble
from cflat_bench.reference import MONDAY_S, Reference, Segment

STOPS = 24
# The services' clock stands still a little before all departures, so no watched trip sets off.
NOW_S = MONDAY_S + 7 * 3600 + 50 * 60
DEPARTURES_S = MONDAY_S + 8 * 3600, MONDAY_S + 8 * 3600 + 900
# A closure ends within `max_wait_s` of every departure or never, so arriving sooner never hurts.
LATEST_END_S = DEPARTURES_S[0] + 1700
FIRST_MAP = "map 1"
DROPPED_SHARE = 0.02


class Atlas:
    def __init__(self, roads: Roads, seed: int) -> None:
        self.roads, self.maps = {FIRST_MAP: roads}, {FIRST_MAP: Reference(roads)}
        ids = roads.node_id.tolist()
        self.stops: list[int] = random.Random(seed).sample(ids, min(STOPS, len(ids)))
        self.usual = {ends: nodes for stop in self.stops for ends, nodes in self._from(stop)}
        self.trips = list(self.usual)
        # A closure that touches a stop strands its trips, for which the rules are others.
        self._used = [each for nodes in self.usual.values() for each in pairwise(nodes)]
        self._closable = [each for each in self._used if set(each).isdisjoint(self.stops)]
        self.closable = set(self._closable)
        if not self._closable:
            raise InputError("the network is too small to disrupt; give another, or none")

    def draw_trouble(self, chance: random.Random) -> Trouble:
        """Pick a road as often as the load uses it."""
        segments = [chance.choice(self._closable)]
        starts_s = chance.choice([NOW_S, chance.randrange(*DEPARTURES_S)])
        ends_s = chance.choice([math.inf, chance.randrange(DEPARTURES_S[1], LATEST_END_S)])
        effect = chance.choice(["closed", "closed", "slowdown", "delay"])
        if effect == "delay":
            return Trouble(tuple(segments), starts_s, ends_s, 1, (chance.randrange(5, 200),))
        tail, head = segments[0]
        onward = [(head, arc.head) for arc in self.maps[FIRST_MAP].arcs[head] if arc.head != tail]
        segments += [each for each in onward if each in self.closable][: chance.randrange(2)]
        factor = math.inf if effect == "closed" else chance.choice([1.5, 3, 8])
        return Trouble(tuple(segments), starts_s, ends_s, factor)

    def somewhere(self, chance: random.Random) -> tuple[float, float]:
        """Return a node's latitude and longitude, or 0, 0 if the roads have none."""
        roads = self.roads[FIRST_MAP]
        if roads.lat is None or roads.lon is None:
            return 0, 0
        node = chance.randrange(len(roads.node_id))
        return float(roads.lat[node]), float(roads.lon[node])

    def change_map(self, chance: random.Random) -> str:
        """Add a map on which every road takes another time, and some little-used ones are gone."""
        roads, name = self.roads[FIRST_MAP], f"map {len(self.roads) + 1}"
        used, ids, count = set(self._used), roads.node_id, len(roads.tail)
        segments = zip(ids[roads.tail].tolist(), ids[roads.head].tolist(), strict=True)
        kept = np.array([each in used or chance.random() > DROPPED_SHARE for each in segments])
        shape = np.arange(count) if roads.shape is None else roads.shape
        scale = np.array([chance.uniform(0.7, 1) for _ in range(count)])  # quicker stays FIFO
        scale *= 1 if roads.scale is None else roads.scale
        per_arc = {"tail": roads.tail, "head": roads.head, "shape": shape, "scale": scale}
        per_arc["length_m"] = roads.lengths_m()
        unnamed = replace(roads, ways=None, way=None, is_forward=None)
        self.roads[name] = replace(unnamed, **{key: each[kept] for key, each in per_arc.items()})
        self.maps[name] = Reference(self.roads[name])
        return name

    def _from(self, origin: int) -> list[tuple[Segment, list[int]]]:
        reached = self.maps[FIRST_MAP].search(origin, DEPARTURES_S[0])
        before, routes = {node: last for node, _, last in reached}, []
        for destination in self.stops:
            if destination != origin and destination in before:
                nodes = [destination]
                while nodes[-1] != origin:
                    nodes.append(before[nodes[-1]])
                routes.append(((origin, destination), nodes[::-1]))
        return routes


def stamp(instant_s: float) -> str:
    return datetime.fromtimestamp(instant_s, UTC).isoformat()


def unpack_roads(network: Network) -> Roads:
    """Return a stored network's roads and typical times, without names or turn restrictions."""
    graph, functions = network.graph, network.functions
    arcs = np.flatnonzero(network.is_open(np.arange(network.arc_count)))
    ends = np.stack([graph.arc_tail[arcs], graph.arc_head[arcs]])
    nodes, places = np.unique(ends, return_inverse=True)
    # The first shape is CONSTANT's. A stored function repeats its first point at the period's end.
    points_s, ratios = [np.zeros(1)], [np.ones(1)]
    for function, (first, end) in enumerate(pairwise(functions.first_point.tolist())):
        count, times = end - first - 1, functions.first_time[function]
        even_s = np.linspace(0, functions.period_s, count, endpoint=False)
        points_s.append(
            even_s if times == EVENLY_SPACED else functions.time_s[times : times + count]
        )
        ratios.append(functions.ratio[first : end - 1])
    tail, head = places.reshape(ends.shape)
    return Roads(
        node_id=network.nodes.id[nodes],
        tail=tail,
        head=head,
        first_point=np.cumsum([0, *map(len, ratios)]),
        point_s=np.concatenate(points_s),
        travel_s=np.concatenate(ratios),
        period_s=int(functions.period_s),
        shape=functions.arc_function[arcs] + 1,
        scale=functions.arc_worst_s[arcs].astype(np.float64),
    )
