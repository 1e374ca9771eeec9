"""Random trips on a map: the roads that their routes take, and their times beside OSRM's."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from cflat.errors import InputError, NoRouteError
from cflat.graph.roads import Roads
from cflat.importers.density import built_up
from cflat.router import Route, Router
from cflat.runtime.jit import Array
from cflat_bench.osrm import Osrm, random_pairs

NIGHT, RUSH_HOUR = "03:00", "08:00"
# On a Tuesday, by the map's own clock
HOURS = {hour: datetime.fromisoformat(f"2027-01-05T{hour}") for hour in (NIGHT, RUSH_HOUR, "12:00")}
MINOR_STREETS = ("unclassified", "residential", "living_street", "service")
MAIN_ROADS = ("trunk", "primary", "secondary", "tertiary")
# A trip counts for a kind of road if it is so long, and has that share of its length on them.
LEAST_M, LEAST_SHARE = 2000, 0.6
# OSRM moves a stop off a clipped motorway. Lengths that differ by more are not those of one trip.
ALIKE = 0.1


class RandomTrips:
    def __init__(self, roads: Roads, router: Router, count: int, seed: int) -> None:
        self._roads, self._router, self._count, self._seed = roads, router, count, seed
        self._length_m = roads.lengths_m()
        ends = roads.node_id[roads.tail].tolist(), roads.node_id[roads.head].tolist()
        self._arc_between = {pair: arc for arc, pair in enumerate(zip(*ends, strict=True))}

    def manners(self) -> dict[str, Any]:
        """Route the same trips between positions at night and in the rush hour."""
        routes: dict[str, list[Route]] = {NIGHT: [], RUSH_HOUR: []}
        for origin, destination in random_pairs(self._roads, self._count, self._seed):
            with suppress(NoRouteError):
                both = [
                    self._router.route(origin, destination, HOURS[h], exact=True) for h in routes
                ]
                for found, route in zip(routes.values(), both, strict=True):
                    found.append(route)
        if not routes[NIGHT]:
            raise InputError("no random trip has a route; draw more with --trips")
        is_minor = self._is_of_class(MINOR_STREETS)
        return {
            "trips": self._count,
            "routed": len(routes[NIGHT]),
            "minor_streets": {hour: self._share(each, is_minor) for hour, each in routes.items()},
            "u_turns": {
                hour: float(np.mean([turns_round(route.nodes) for route in each]))
                for hour, each in routes.items()
            },
        }

    def beside(self, osrm: Osrm) -> dict[str, Any]:
        """Return the median of our durations over OSRM's, by kind of road and by hour."""
        is_country = self._is_of_class(MAIN_ROADS) & (built_up(self._roads) == 0)
        kinds = {"motorways": self._is_of_class(("motorway",)), "open_country": is_country}
        figures = {}
        for kind, is_kind in kinds.items():
            if ratios := list(self._ratios(osrm, is_kind)):
                medians = dict(zip(HOURS, np.median(ratios, axis=0).tolist(), strict=True))
                figures[kind] = {"trips": len(ratios), "median_ratio": medians}
        return figures

    def _ratios(self, osrm: Osrm, is_kind: Array) -> Iterator[list[float]]:
        roads, weight = self._roads, self._length_m * is_kind
        if not weight.any():
            return
        random = np.random.default_rng(self._seed)
        arcs = random.choice(len(weight), (self._count, 2), p=weight / weight.sum())
        places = np.column_stack([np.asarray(roads.lat), np.asarray(roads.lon)])
        for nodes in roads.head[arcs]:
            origin, destination = roads.node_id[nodes].tolist()
            theirs = osrm.cost(*map(tuple, places[nodes].tolist()))
            if theirs.length_m >= LEAST_M:
                with suppress(NoRouteError):
                    ours = [
                        self._router.route(origin, destination, moment, exact=True)
                        for moment in HOURS.values()
                    ]
                    is_alike = abs((ours[0].distance_m or 0) / theirs.length_m - 1) <= ALIKE
                    if is_alike and self._share(ours[:1], is_kind) >= LEAST_SHARE:
                        yield [route.duration_s / theirs.duration_s for route in ours]

    def _share(self, routes: list[Route], is_kind: Array) -> float:
        """Return the share of some routes' whole length that lies on a kind of arc."""
        pairs = (pair for route in routes for pair in pairwise(route.nodes))
        arcs = [self._arc_between[pair] for pair in pairs]
        return float(np.average(is_kind[arcs], weights=self._length_m[arcs])) if arcs else 0.0

    def _is_of_class(self, classes: tuple[str, ...]) -> Array:
        assert self._roads.ways
        return self._roads.ways.are_of_class(classes.__contains__)[self._roads.way]


def turns_round(nodes: list[int]) -> bool:
    return any(before == after for before, after in zip(nodes, nodes[2:], strict=False))
