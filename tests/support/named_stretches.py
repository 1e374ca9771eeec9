"""Stretches of real streets by name, and what the matcher makes of them.

A case is a drive that keeps to one name from a crossing to a later one, found by a plain walk that
shares nothing with the matcher. To print the figures of the manual:

    python -m tests.support.named_stretches MAP.osm.pbf
"""

import sys
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from cflat.errors import InputError
from cflat.graph.ways import Trait
from cflat.incidents.matching.report import match
from cflat.names.gazetteer import Gazetteer
from cflat_schemas import Disruption
from tests.support.traces import Traces

COMPASS = {"east": 1, "north": 1j, "west": -1, "south": -1j}
BESIDE_M, END_M = 70, 60  # a side lane may be taken too, and a wide crossing left out


class NamedStretches:
    def __init__(self, traces):
        self.traces, roads = traces, traces.roads
        self.gazetteer = Gazetteer.of(traces.network.road_map)
        self.onward, self.names_at = defaultdict(list), defaultdict(set)
        for tail, head, way in zip(roads.tail, roads.head, roads.way, strict=True):
            name = roads.ways.text(roads.ways.name[way])
            if name and not roads.ways.traits[way] & (Trait.ROUNDABOUT | Trait.FERRY):
                self.onward[tail, name].append(head)
                self.names_at[tail].add(name)
                self.names_at[head].add(name)
        self.starts = [key for key in self.onward if len(self.names_at[key[0]]) > 1]

    def case(self, random):
        """Return a place, and the nodes of the drive."""
        places = self.traces.places
        while True:
            node, name = self.starts[random.integers(len(self.starts))]
            nodes, wanted, crossings = [node], random.integers(1, 6), []
            while len(crossings) < wanted:
                ahead = [
                    each for each in self.onward.get((nodes[-1], name), ()) if each not in nodes
                ]
                if len(nodes) > 1:
                    last = places[nodes[-1]] - places[nodes[-2]]
                    turns = {
                        n: abs(np.angle((places[n] - places[nodes[-1]]) * last.conj()))
                        for n in ahead
                    }
                    ahead = sorted((n for n in ahead if turns[n] < 1.2), key=turns.get)
                if not ahead:
                    break
                nodes.append(ahead[0])
                if len(self.names_at[ahead[0]]) > 1:
                    crossings.append(len(nodes))
            nodes = nodes[: crossings[-1]] if crossings else nodes[:1]
            span = places[nodes[-1]] - places[node]
            start, end = (min(self.names_at[n] - {name}) for n in (node, nodes[-1]))
            between = set().union(*(self.names_at[n] for n in nodes[1:-1]))
            if abs(span) > 100 and start != end and not between & {start, end}:
                direction = max(COMPASS, key=lambda each: (span / COMPASS[each]).real)
                return {"street": name, "from": start, "to": end, "direction": direction}, nodes

    def outcome(self, where, nodes):
        traces = self.traces
        report = Disruption(id="d", where=where, effect={"type": "closed"})
        try:
            found = match(report, traces.network, 0, lambda: self.gazetteer).segments
        except InputError as error:
            return error.code
        drive = traces.places[nodes]
        wanted = list(pairwise(traces.roads.node_id[nodes].tolist()))
        if set(found) == set(wanted):
            return "exact"
        steps = np.linspace(drive[:-1], drive[1:], 20)
        for segment in set(found) - set(wanted):
            ends = np.array([traces.place_of[node] for node in segment])
            away_m = abs(steps[..., None, None] - np.linspace(*ends, 20)[:, None]).min(
                axis=(0, 2, 3)
            )
            span = np.diff(drive)[away_m.argmin()]
            is_against = (np.diff(ends)[0] * span.conj()).real < 0
            if away_m.min() > BESIDE_M or is_against:
                return "wrong"
        missed = (traces.place_of[n] for each in set(wanted) - set(found) for n in each)
        is_whole = all(abs(drive[[0, -1]] - place).min() <= END_M for place in missed)
        return "beside" if is_whole else "part"

    def tally(self, count, seed=2):
        random = np.random.default_rng(seed)
        return Counter(self.outcome(*self.case(random)) for _ in range(count))


if __name__ == "__main__":
    print(dict(NamedStretches(Traces(Path(sys.argv[1]))).tally(500).most_common()))
