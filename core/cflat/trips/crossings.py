"""What a driver sees along a route: the road ahead, and the others at each junction.

A *place* is a point of the route's line. An *angle* is a turn in degrees, positive to the right.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from cflat.graph.adjacency import ranges
from cflat.graph.ways import Trait
from cflat.incidents.matching.nearby import Plane
from cflat.runtime.jit import Array
from cflat.trips.line import Line

SIGHT_M = 20.0  # a road's direction is that of its point this far away
FLARE_M = 30.0
TURNS_DEG = 30.0  # a junction is passed unseen if the route turns by less,
ASIDE_DEG = 60.0  # and the other ways on turn by more
RANKS = {"motorway": 0, "trunk": 1, "primary": 2, "secondary": 3, "tertiary": 4}
RANKS |= {"living_street": 6, "service": 7, "track": 7, "pedestrian": 7}
FAST, STREET, SERVICE = 1, 5, 7

Degrees = TypeVar("Degrees", float, Array)


class Road(NamedTuple):
    name: str = ""
    ref: str = ""
    rank: int = STREET  # the lower, the more important
    is_link: bool = False  # a ramp or a slip road
    is_roundabout: bool = False
    is_ferry: bool = False
    keeps_left: bool = False
    # In the direction of travel
    destinations: str = ""
    exits: str = ""
    lanes: str = ""  # at its end, like `left|straight;right`

    @property
    def is_highway(self) -> bool:
        return self.rank <= FAST and not self.is_link

    @property
    def is_named(self) -> bool:
        return bool(self.name or self.ref)

    def goes_on_as(self, other: "Road") -> bool:
        """A highway is known by its number, whatever its bridges and tunnels are called."""
        if self.name and other.name and not (self.is_highway and other.is_highway):
            return letters(self.name) == letters(other.name)
        return self.shares_a_number(other) or (bool(self.name) and self.name == other.name)

    def shares_a_number(self, other: "Road") -> bool:
        return any({*map(letters, self.ref.split(";"))} & {*map(letters, other.ref.split(";"))})


class Branch(NamedTuple):
    """A road at a junction that the route neither arrives nor leaves by."""

    angle: float
    road: Road
    is_open: bool  # to this driver
    leads_in: bool  # it is given as a way into the junction; a two-way road is given twice


class Crossing(NamedTuple):
    place: int
    before: Road
    after: Road
    angle: float
    turns_back: bool
    branches: list[Branch]
    bearing: float  # on arriving

    @property
    def choices(self) -> list[Branch]:
        """Driveways and car parks are no choice for someone who stays on the streets."""
        return [each for each in self.seen if each.is_open]

    @property
    def seen(self) -> list[Branch]:
        is_off_street = self.after.rank == SERVICE
        return [each for each in self.branches if each.road.rank < SERVICE or is_off_street]


class Scenery:
    def __init__(self, line: Line) -> None:
        self._network, self._arcs, self._known = line.network, line.arcs, dict[int, Road]()
        self._plane = Plane(*line.points[0])
        self._points = self._plane.project(*line.points.T)
        self.along_m: Array = np.append(0, abs(np.diff(self._points)).cumsum())
        self.roads = self._roads(line.arcs) or [Road()]  # per segment

    def bearings(self, places: Array, limits: Array) -> Array:
        """Return the direction of travel between places and others that bound the sight."""
        here_m = self.along_m[places]
        away_m = (self.along_m[limits] - here_m).clip(-SIGHT_M, SIGHT_M)
        there = np.interp(here_m + away_m, self.along_m, self._points)
        return _bearing((there - self._points[places]) * np.sign(away_m))

    def arm_bearings(self, places: Array, limits: Array) -> Array:
        """Like `bearings`, but beyond the flare with which a road meets a roundabout."""
        here_m = self.along_m[places]
        away_m = (self.along_m[limits] - here_m).clip(-2 * FLARE_M, 2 * FLARE_M)
        near, far = np.interp([here_m + away_m / 2, here_m + away_m], self.along_m, self._points)
        return _bearing((far - near) * np.sign(away_m))

    def offset(self, place: int, lat: float, lon: float) -> complex:
        """Return the metres east and north from a place to a position."""
        return (self._plane.project(np.array([lat]), np.array([lon])) - self._points[place]).item()

    def crossings(self) -> Iterator[Crossing]:
        """Yield the places at which a driver may need to be told something."""
        graph, arcs, roads = self._network.graph, self._arcs, self.roads
        places = 1 + np.flatnonzero(graph.arc_head[arcs[:-1]] < self._network.junction_count)
        bounds = np.concatenate([[0], places, [len(arcs)]])
        facing, angles = np.zeros((2, len(roads)))
        facing[places] = self.bearings(places, bounds[:-2])
        angles[places] = turn(facing[places], self.bearings(places, bounds[2:]))
        nodes = np.append(graph.arc_tail[arcs[:1]], graph.arc_head[arcs])
        turns_back = np.append(False, nodes[:-2] == nodes[2:])

        at, side_arcs, bearings, is_open, leads_in = self._branches(places, nodes)
        side_angles = turn(facing[at], bearings)
        is_notable = (abs(angles) > TURNS_DEG) | turns_back
        is_notable[at[~leads_in & (abs(side_angles) < ASIDE_DEG)]] = True
        is_notable[1:] |= np.array([a is not b and a != b for a, b in pairwise(roads)], bool)
        is_notable |= [road.is_roundabout for road in roads]

        branches, seen = defaultdict(list), is_notable[at]
        columns = (column[seen].tolist() for column in (at, side_angles, is_open, leads_in))
        for road, place, angle, *uses in zip(self._roads(side_arcs[seen]), *columns, strict=True):
            branches[place].append(Branch(angle, road, *uses))
        for place in (1 + np.flatnonzero(is_notable[1:])).tolist():
            move = roads[place - 1], roads[place], angles.item(place), turns_back.item(place)
            yield Crossing(place, *move, branches[place], facing.item(place))

    def _branches(self, places: Array, nodes: Array) -> tuple[Array, ...]:
        """Return columns: the place, the arc next to it, the bearing, `is_open` and `leads_in`."""
        graph, turns, junctions = self._network.graph, self._network.turns, nodes[places]
        reached = turns.edge_head[self._network.edges_along(self._arcs)[places - 1]]
        out_at, outs = _ranges(places, graph.first_out[junctions], graph.first_out[junctions + 1])
        in_at, slots = _ranges(places, graph.first_in[junctions], graph.first_in[junctions + 1])
        open_at, opens = _ranges(places, turns.first_out[reached], turns.first_out[reached + 1])
        links = len(graph.in_link)
        is_open = np.isin(
            out_at * links + outs, open_at * links + turns.edge_link[opens], kind="sort"
        )
        ins, at = graph.in_link[slots], np.append(out_at, in_at)
        leads_in = np.arange(len(at)) >= len(outs)
        near = np.append(graph.first_arc[outs], graph.first_arc[ins + 1] - 1)
        far = np.append(graph.first_arc[outs + 1] - 1, graph.first_arc[ins])
        next_nodes = self._far_ends(near, leads_in)
        kept = (next_nodes != nodes[at - 1]) & (next_nodes != nodes[at + 1])
        at, near, far, leads_in = at[kept], near[kept], far[kept], leads_in[kept]
        is_open = np.append(is_open, np.zeros(len(ins), bool))[kept]
        return at, near, self._sight(self._points[at], near, far, leads_in), is_open, leads_in

    def _sight(self, origins: Array, near: Array, far: Array, leads_in: Array) -> Array:
        """Return the bearings along links, from their arcs `near` towards those `far`."""
        nodes, arcs, seen = self._network.nodes, near.copy(), origins.copy()
        left_m, going = np.full(len(arcs), SIGHT_M), np.arange(len(arcs))
        while len(going):
            ends = self._far_ends(arcs[going], leads_in[going])
            span = self._plane.project(nodes.lat[ends], nodes.lon[ends]) - seen[going]
            seen[going] += span * np.minimum(left_m[going] / np.maximum(abs(span), 1e-9), 1)
            left_m[going] -= abs(span)
            going = going[(left_m[going] > 0) & (arcs[going] != far[going])]
            arcs[going] += np.where(leads_in[going], -1, 1)
        return _bearing(seen - origins)

    def _far_ends(self, arcs: Array, leads_in: Array) -> Array:
        graph = self._network.graph
        return np.where(leads_in, graph.arc_tail[arcs], graph.arc_head[arcs])

    def _roads(self, arcs: Array) -> list[Road]:
        ways, arc_ways, known = self._network.ways, self._network.arc_ways, self._known
        if not (ways and arc_ways):
            return [Road()] * len(arcs)
        directed = (2 * arc_ways.way[arcs] + ~arc_ways.is_forward[arcs]).tolist()
        signed = ways.signs[:, 0]
        for number in set(directed).difference(known):
            way, row = number // 2, bisect_left(signed, number)
            is_signed = row < len(signed) and signed[row] == number
            kind, traits = ways.text(ways.road_class.item(way)), ways.traits.item(way)
            known[number] = Road(
                ways.text(ways.name.item(way)),
                ways.text(ways.ref.item(way)),
                RANKS.get(kind.removesuffix("_link"), STREET),
                kind.endswith("_link"),
                bool(traits & Trait.ROUNDABOUT.value),
                bool(traits & Trait.FERRY.value),
                bool(traits & Trait.LEFT_HAND_TRAFFIC.value),
                *map(ways.text, ways.signs[row, 1:] if is_signed else ()),
            )
        return [known[number] for number in directed]


@lru_cache(4096)
def letters(name: str) -> str:
    """Return what two spellings like `SP 121` and `sp.121` have in common."""
    return "".join(filter(str.isalnum, name.casefold()))


def turn(before_deg: Degrees, after_deg: Degrees) -> Degrees:
    return (after_deg - before_deg + 180) % 360 - 180


def _bearing(spans: Array) -> Array:
    return np.degrees(np.arctan2(spans.real, spans.imag)) % 360


def _ranges(owners: Array, firsts: Array, ends: Array) -> tuple[Array, Array]:
    """Return each range's numbers, one range after another, and beside each its owner."""
    return np.repeat(owners, ends - firsts), ranges(firsts, ends)
