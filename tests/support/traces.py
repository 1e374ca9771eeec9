"""Lines drawn along real paths, with noise, and what the matcher makes of them.

The paths come from scipy, and share nothing with the matcher. To print the table of the manual:

    python -m tests.support.traces MAP.osm.pbf
"""

import sys
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cflat.errors import InputError
from cflat.graph.ways import Trait
from cflat.importers import read_network
from cflat.incidents.matching.line import match_line
from cflat.metric.prepare import prepare

DEGREE_M = 111_195
END_M = 30
# The noise of each coordinate, and the least distance between two points
STYLES = [(0, 0), (0, 100), (3, 30), (5, 100), (10, 50), (3, np.inf)]


class Traces:
    def __init__(self, map_file):
        self.roads = roads = read_network(map_file)
        self.network = prepare(roads)
        self.east_degree_m = DEGREE_M * np.cos(np.radians(roads.lat.mean()))
        self.places = roads.lon * self.east_degree_m + 1j * roads.lat * DEGREE_M
        self.place_of = dict(zip(roads.node_id.tolist(), self.places, strict=True))
        is_dry = roads.ways.traits[roads.way] & Trait.FERRY == 0
        tail, head = np.unique([roads.tail[is_dry], roads.head[is_dry]], axis=1)
        lengths_m = abs(self.places[head] - self.places[tail]) + 1e-3
        self.graph = csr_array((lengths_m, (tail, head)), shape=(len(self.places),) * 2)

    def path(self, random):
        """Return the nodes of a shortest path of 150 m to 1.5 km."""
        while True:
            origin = random.integers(len(self.places))
            far_m, previous = dijkstra(self.graph, True, origin, True, limit=1500)
            ends = np.flatnonzero(abs(far_m - random.uniform(200, 1450)) < 50)
            if len(ends):
                nodes = [random.choice(ends)]
                while nodes[-1] != origin:
                    nodes.append(previous[nodes[-1]])
                return nodes[::-1]

    def line(self, nodes, random, noise_m, spacing_m):
        first, *between, last = self.places[nodes]
        points = [first]
        for point in between:
            if abs(point - points[-1]) >= spacing_m:
                points.append(point)
        points = np.array([*points, last])
        points += random.normal(0, noise_m, (len(points), 2)) @ [1, 1j]
        return points.imag / DEGREE_M, points.real / self.east_degree_m

    def outcome(self, nodes, line):
        try:
            found = match_line(self.network, *line, both_directions=False, strict=True).arcs
        except InputError as error:
            return error.code
        return self.compare(found, nodes)

    def compare(self, found, nodes):
        """`ends` has the path, but for up to END_M too much or 2 END_M too little at either end."""
        ids = self.roads.node_id[nodes].tolist()
        wanted = list(pairwise(ids))
        if list(found) == wanted:
            return "exact"

        def is_at_an_end(segment, within_m):
            ends = self.places[[nodes[0], nodes[-1]]]
            return min(abs(ends - self.place_of[node]).min() for node in segment) <= within_m

        is_right = all(is_at_an_end(each, END_M) for each in set(found) - set(wanted))
        is_whole = all(is_at_an_end(each, 2 * END_M) for each in set(wanted) - set(found))
        return "wrong" if not is_right else "ends" if is_whole else "part"

    def tally(self, count, noise_m, spacing_m, seed=2):
        random = np.random.default_rng(seed)
        paths = [self.path(random) for _ in range(count)]
        return Counter(
            self.outcome(nodes, self.line(nodes, random, noise_m, spacing_m)) for nodes in paths
        )


if __name__ == "__main__":
    traces = Traces(Path(sys.argv[1]))
    for style in STYLES:
        print(*style, dict(traces.tally(500, *style).most_common()))
