"""Drawn maps across real borders of time zones, and a slow reference for their trips."""

import heapq
import math
from datetime import datetime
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

    def __init__(self, file):
        (roads,) = Sources.of(file, profiles=[str(FREE_TURNS)]).read(Options()).values()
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
                    heapq.heappush(heap, (at_s + self.arc_s(arc, at_s), self.roads.head[arc]))
        return math.inf
