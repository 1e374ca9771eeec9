"""What a map forbids a car, read with plain pyosmium. It shares no code with the product.

A route is a list of OSM node ids. Time conditions on a restriction are taken to hold.
"""

from collections import defaultdict
from itertools import pairwise, permutations
from typing import NamedTuple

import osmium

CAR = ("motorcar", "motor_vehicle", "vehicle")
STREETS = {"unclassified", "residential", "living_street", "service", "road"}
MAIN_ROADS = {"motorway", "trunk", "primary", "secondary", "tertiary"}


class Way(NamedTuple):
    nodes: list
    tags: dict

    def steps(self):
        """Return the pairs of nodes that its one-way tags let a car drive."""
        keys = [f"oneway:{mode}" for mode in CAR] + ["oneway"]
        oneway = next((self.tags[key] for key in keys if key in self.tags), None)
        if oneway is None and (
            self.tags["highway"] == "motorway" or self.tags.get("junction") == "roundabout"
        ):
            oneway = "yes"
        along = [] if oneway == "-1" else list(pairwise(self.nodes))
        against = [] if oneway in ("yes", "true", "1") else list(pairwise(self.nodes[::-1]))
        return along + against

    def is_public_road(self):
        access = next((self.tags[key] for key in (*CAR, "access") if key in self.tags), "yes")
        road_class = self.tags["highway"].removesuffix("_link")
        return road_class in STREETS | MAIN_ROADS and access in ("yes", "permissive", "designated")


class Sign(NamedTuple):
    """A restriction, as one who comes along its `from` way meets it."""

    relation: int
    approach: tuple  # the last node before the junction, then the nodes of `via`
    exits: frozenset  # the first nodes of `to`
    is_only: bool

    def is_broken_by(self, ahead):
        """`ahead` is the rest of a route that starts with the approach's first step."""
        for node, wanted in zip(ahead, self.approach, strict=False):
            if node != wanted:
                return self.is_only
        if len(ahead) <= len(self.approach):
            return False
        return (ahead[len(self.approach)] in self.exits) != self.is_only


class HighwayCode:
    def __init__(self, path):
        self.position, self.ways, relations = {}, {}, []
        self._turning_circles = set()
        for element in osmium.FileProcessor(path).with_locations():
            if element.is_way() and "highway" in element.tags:
                self.ways[element.id] = Way([n.ref for n in element.nodes], dict(element.tags))
                self.position |= {
                    n.ref: (n.lat, n.lon) for n in element.nodes if n.location.valid()
                }
            elif element.is_node() and element.tags.get("highway") == "turning_circle":
                self._turning_circles.add(element.id)
            elif element.is_relation() and element.tags.get("type") == "restriction":
                members = [(m.role, m.type, m.ref) for m in element.members]
                relations.append((element.id, dict(element.tags), members))

        self.steps = {step for way in self.ways.values() for step in way.steps()}
        self.onward, self.back = defaultdict(list), defaultdict(list)  # on public roads
        for way in filter(Way.is_public_road, self.ways.values()):
            for tail, head in way.steps():
                if tail in self.position and head in self.position:
                    self.onward[tail].append(head)
                    self.back[head].append(tail)
        self.signs = [sign for relation in relations for sign in self._signs(*relation)]
        self._signs_on = defaultdict(list)
        for sign in self.signs:
            self._signs_on[sign.approach[:2]].append(sign)

    def wrong_way_steps(self, route):
        return [step for step in pairwise(route) if step not in self.steps]

    def broken_relations(self, route):
        return {
            sign.relation
            for index, step in enumerate(pairwise(route))
            for sign in self._signs_on.get(step, ())
            if sign.is_broken_by(route[index:])
        }

    def u_turns(self, route):
        """Return the nodes at which the route turns back in a road that leads on."""
        return [
            node
            for before, node, after in zip(route, route[1:], route[2:], strict=False)
            if before == after and node not in self._turning_circles
            if set(self.onward[node]) - {before}
        ]

    def _signs(self, relation, tags, members):
        keys = [f"restriction:{mode}" for mode in CAR] + ["restriction"]
        kind = next((tags[key] for key in keys if key in tags), "")
        exempt = {mode.strip() for mode in tags.get("except", "").split(";")}
        if not kind.startswith(("no_", "only_")) or exempt & set(CAR):
            return

        def refs(role, type_):
            return [member[2] for member in members if member[:2] == (role, type_)]

        def ways(role):
            return [self.ways[ref] for ref in refs(role, "w") if ref in self.ways]

        vias = [[node] for node in refs("via", "n")] or _chains(ways("via"))
        for via in vias:
            arrivals = [step for way in ways("from") for step in way.steps() if step[1] == via[0]]
            exits = {head for way in ways("to") for tail, head in way.steps() if tail == via[-1]}
            # A two-way member that runs through the junction could mean either of its sides.
            if exits and len(arrivals) <= len(ways("from")) and len(exits) <= len(ways("to")):
                for before, _ in arrivals:
                    yield Sign(relation, (before, *via), frozenset(exits), kind.startswith("only_"))


def _chains(ways):
    """Return the nodes of every walk that takes each of the ways from end to end."""
    found = []
    for first, *rest in permutations(ways) if ways else ():
        for chain in (first.nodes, first.nodes[::-1]):
            for way in rest:
                nodes = way.nodes if way.nodes[0] == chain[-1] else way.nodes[::-1]
                if nodes[0] != chain[-1]:
                    break
                chain = chain + nodes[1:]
            else:
                found.append(chain)
    return found
