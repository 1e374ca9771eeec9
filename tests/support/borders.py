"""Drawn maps across real borders of time zones, and a slow reference for their trips."""

import heapq
import math
from datetime import datetime
from itertools import pairwise, product
from zoneinfo import ZoneInfo

import numpy as np
from tzfpy import get_tz

from cflat.building.build import build
from cflat.building.importing import import_network
from cflat.building.plan import plan_build
from cflat.building.settings import Options, Sources
from cflat.store.store import Store
from tests.support.osm import FREE_TURNS, OsmMap, node_id

# The border runs between the second column and the third. Blocks are 24 km long and 12 km high.
PICTURE = """
    A---B---C---D
    |   |   |   |
    E---F---G---H
    |   |   |   |
    I---J---K---L
"""
WAYS = dict.fromkeys(("ABCD", "EFGH", "IJKL", "AEI", "BFJ", "CGK", "DHL"), "highway=primary")
CORNERS = {
    "Portugal and Spain": (41.0, -7.33),
    "Arizona and New Mexico": (33.5, -109.43),
    "Alabama and Georgia": (33.9, -85.76),
    "South Australia and Victoria": (-36.0, 140.57),
}
LISBON, MADRID = ZoneInfo("Europe/Lisbon"), ZoneInfo("Europe/Madrid")


def random_speeds(path, ways=WAYS):
    """Write a table in which each segment has a speed of its own at each hour of the week."""
    random, rows = np.random.default_rng(0), ["from,to,day,time,speed_kmh"]
    pairs = [pair for way in ways for run in (way, way[::-1]) for pair in pairwise(run)]
    days = "mon", "tue", "wed", "thu", "fri", "sat", "sun"
    for (tail, head), day, hour in product(pairs, days, range(24)):
        rows.append(f"{node_id(tail)},{node_id(head)},{day},{hour}:00,{random.integers(40, 100)}")
    path.write_text("\n".join(rows) + "\n")
    return str(path)


class Border:
    def __init__(self, name, folder, ways=(), landmarks=None, relations=(), **options):
        folder.mkdir(exist_ok=True)
        self.map = OsmMap(PICTURE, dict(ways) or WAYS, {}, relations, 6000, CORNERS[name])
        self.file, self.store = self.map.write(folder / "map.osm"), Store(folder / "store")
        self.told = []
        sources = Sources.of(self.file, profiles=[str(FREE_TURNS)], **options)
        import_network(self.store, sources, self.told.append)
        if landmarks:
            build(self.store, plan_build(self.store, landmarks))

    def zone(self, letter):
        return ZoneInfo(get_tz(*self.map.position(letter)[::-1]))

    def at(self, letter, time):
        return datetime.fromisoformat(time).replace(tzinfo=self.zone(letter))


class Reference:
    """Dijkstra on the file's roads, which asks zoneinfo for the time at each road's tail."""

    def __init__(self, file, **options):
        (roads,) = Sources.of(file, profiles=[str(FREE_TURNS)], **options).read(Options()).values()
        self.roads = roads
        self.zones = [
            ZoneInfo(each) for each in map(get_tz, roads.lon.tolist(), roads.lat.tolist())
        ]

    def arc_s(self, arc, at_s):
        roads = self.roads
        local = datetime.fromtimestamp(at_s, self.zones[roads.tail[arc]])
        clock_s = 86_400 * local.weekday() + 3600 * local.hour + 60 * local.minute + at_s % 60
        own = slice(*roads.first_point[roads.shape[arc] :][:2])
        travel_s = np.interp(
            clock_s, roads.point_s[own], roads.travel_s[own], period=roads.period_s
        )
        return float(travel_s * roads.scale[arc])

    def leave_s(self, arc, at_s):
        """Where the clocks change meanwhile, on some half hour, it may pay to wait for that."""
        leave_s = at_s + self.arc_s(arc, at_s)
        later_s = range(1800 * math.ceil(at_s / 1800), math.ceil(leave_s), 1800)
        return min([leave_s, *(each + self.arc_s(arc, each) for each in later_s)])

    def along_s(self, node_ids, depart_s):
        tails, heads = (self.roads.node_id[each] for each in (self.roads.tail, self.roads.head))
        at_s = depart_s
        for tail, head in pairwise(node_ids):
            at_s = self.leave_s(np.argmax((tails == tail) & (heads == head)), at_s)
        return at_s - depart_s

    def duration_s(self, origin, destination, depart_s):
        ids, settled = self.roads.node_id.tolist(), set()
        heap = [(depart_s, ids.index(node_id(origin)))]
        while heap:
            at_s, node = heapq.heappop(heap)
            if ids[node] == node_id(destination):
                return at_s - depart_s
            if node not in settled:
                settled.add(node)
                for arc in np.flatnonzero(self.roads.tail == node):
                    heapq.heappush(heap, (self.leave_s(arc, at_s), self.roads.head[arc]))
        return math.inf
