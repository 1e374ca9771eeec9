"""OpenLR references of real paths, as another map's encoder would write them.

The encoder shares nothing with the decoder. To print the table of the manual:

    python -m tests.support.references MAP.osm.pbf
"""

import sys
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import openlr
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cflat.errors import InputError
from cflat.graph.ways import Trait
from cflat.incidents.matching.report import match
from cflat_schemas import Disruption
from tests.support.traces import DEGREE_M, Traces

CLASSES = ["motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential"]
CLOSED, SLOWED = {"type": "closed"}, {"type": "slowdown", "factor": 2}


def reference_point(lat, lon, bearing, distance_m=0, frc=6, fow=3, lowest_frc=7):
    kinds = openlr.FRC(frc), openlr.FOW(fow)
    return openlr.LocationReferencePoint(
        lon, lat, *kinds, bearing % 360, openlr.FRC(lowest_frc), max(distance_m, 1)
    )


def straight_reference(start, end):
    """Encode the straight road from one latitude and longitude to another."""
    span = DEGREE_M * complex(end[0] - start[0], (end[1] - start[1]) * np.cos(np.radians(end[0])))
    bearing = np.degrees(np.angle(span))
    points = [reference_point(*start, bearing, abs(span)), reference_point(*end, bearing + 180)]
    return openlr.binary_encode(openlr.LineLocationReference(points, 0, 0))


class References(Traces):
    """With noise, the encoder's map differs in its places, bearings, lengths and classes."""

    def __init__(self, traces):
        vars(self).update(vars(traces), graph=traces.graph.copy())
        roads = self.roads
        pairs = zip(roads.tail.tolist(), roads.head.tolist(), strict=True)
        self.way_of = dict(zip(pairs, roads.way.tolist(), strict=True))
        self.neighbours = np.diff(csr_array(self.graph + self.graph.T).indptr)
        is_public = [self.kind(*pair)[0] < 7 for pair in zip(*self.graph.nonzero(), strict=True)]
        self.graph.data[~np.array(is_public)] = 0  # feeds' maps lack driveways and car parks
        self.graph.eliminate_zeros()

    def kind(self, tail, head):
        ways, way = self.roads.ways, self.way_of[tail, head]
        highway = ways.text(ways.road_class[way])
        road = highway.removesuffix("_link")
        frc = CLASSES.index(road) if road in CLASSES else 7
        if ways.traits[way] & Trait.ROUNDABOUT:
            return frc, openlr.FOW.ROUNDABOUT
        if road != highway or road == "motorway":
            return frc, openlr.FOW.SLIPROAD if road != highway else openlr.FOW.MOTORWAY
        is_divided = frc <= 3 and (head, tail) not in self.way_of
        return frc, openlr.FOW.MULTIPLE_CARRIAGEWAY if is_divided else openlr.FOW.SINGLE_CARRIAGEWAY

    def legs(self, random):
        """Return one to three shortest paths, each from a junction to the next one's start."""
        legs, origin = [], random.choice(np.flatnonzero(self.neighbours > 2))
        for _ in range(random.choice([1, 1, 2, 3])):
            far_m, previous = dijkstra(self.graph, True, origin, True, limit=1500)
            is_end = (abs(far_m - random.uniform(150, 1400)) < 100) & (self.neighbours > 2)
            if not is_end.any():
                break
            nodes = [random.choice(np.flatnonzero(is_end))]
            while nodes[-1] != origin:
                nodes.append(previous[nodes[-1]])
            if any(set(nodes[:-1]) & set(leg) for leg in legs):
                break
            legs.append(nodes[::-1])
            origin = nodes[0]
        return legs or self.legs(random)

    def along_m(self, nodes):
        return np.append(0, np.cumsum(abs(np.diff(self.places[nodes]))))

    def point(self, nodes, kind, random, noise_m, lowest_frc=7):
        place, along_m = self.places[nodes[0]], self.along_m(nodes)
        aim = np.interp(20, along_m, self.places[nodes]) - place
        bearing = 90 - np.degrees(np.angle(aim)) + random.normal(0, noise_m)
        place += complex(*random.normal(0, noise_m, 2))
        distance_m = along_m[-1] * random.normal(1, noise_m / 500) + random.normal(0, noise_m)
        shift = random.choice([-1, 0, 0, 1]) if noise_m else 0
        frc, lowest_frc = (int(np.clip(each + shift, 0, 7)) for each in (kind[0], lowest_frc))
        lat, lon = place.imag / DEGREE_M, place.real / self.east_degree_m
        return reference_point(lat, lon, bearing, distance_m, frc, kind[1], lowest_frc)

    def encode(self, legs, random, noise_m):
        """Return a reference, and the nodes that it means."""
        points = []
        for leg in legs:
            kinds = [self.kind(*pair) for pair in pairwise(leg)]
            points.append(self.point(leg, kinds[0], random, noise_m, max(kinds)[0]))
        points.append(self.point(legs[-1][::-1], kinds[-1], random, noise_m))
        nodes = [legs[0][0], *(node for leg in legs for node in leg[1:])]
        cuts, shares = [], []
        for leg in legs[0], legs[-1][::-1]:  # half of the ends are cut off by an offset
            along_m = self.along_m(leg)
            cut = np.searchsorted(along_m, along_m[-1] * random.uniform(-0.4, 0.4), "right") - 1
            cuts.append(max(cut, 0))
            shares.append(along_m[cuts[-1]] / along_m[-1])
        shares = [share and max(share, 1 / 512) for share in shares]
        text = openlr.binary_encode(openlr.LineLocationReference(points, *shares))
        return text, nodes[cuts[0] : len(nodes) - cuts[1]]

    def place(self, text, nodes, effect):
        report = Disruption(id="d", where={"openlr": text}, effect=effect)
        try:
            found = match(report, self.network, 0).segments
        except InputError as error:
            return error.code
        return self.compare(found, nodes)

    def misplaced(self, count, noise_m, shift_m, seed=2):
        """Count the closures that are accepted although their road is not on the map."""
        random, places = np.random.default_rng(seed), self.places
        accepted = 0
        for _ in range(count):
            legs = self.legs(random)
            self.places = places + shift_m * np.exp(2j * np.pi * random.random())
            text, nodes = self.encode(legs, random, noise_m)
            self.places = places
            accepted += self.place(text, nodes, CLOSED) in ("exact", "ends", "part", "wrong")
        return accepted

    def placed(self, count, noise_m, effect=CLOSED, seed=2):
        random = np.random.default_rng(seed)
        cases = (self.encode(self.legs(random), random, noise_m) for _ in range(count))
        return Counter(self.place(*case, effect) for case in cases)


if __name__ == "__main__":
    references = References(Traces(Path(sys.argv[1])))
    for effect in CLOSED, SLOWED:
        for noise_m in 0, 5, 10:
            print(
                effect["type"], noise_m, dict(references.placed(500, noise_m, effect).most_common())
            )
    print("accepted of 500 that are 150 m off:", references.misplaced(500, 5, 150))
