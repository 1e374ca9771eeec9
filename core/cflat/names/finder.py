"""From a text to all that it may mean, described and in order."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from cflat.graph.geometry import EARTH_RADIUS_M, unit_vectors
from cflat.graph.road_map import RoadMap
from cflat.names.addresses import find_house, written
from cflat.names.choice import Found
from cflat.names.crossings import crossings, splits
from cflat.names.layout import BY_TOWN, NO_PLACE, ON_STREET, Tables
from cflat.names.place import (
    KINDS,
    STREET,
    Kind,
    Place,
    check_text,
)
from cflat.names.query import Match, Query
from cflat.names.retrieval import Candidates
from cflat.names.spelling import LIKELY, RESPELLED, STRAY_WORD
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.stops.distances import apart_m

SPARE_CANDIDATES = 30  # that are compared in full, beyond the places asked for
WORST_LAG = 1.9  # behind the best match, beyond which a place is not listed
# What counts in a search's order beside the mismatch. Together they weigh less than a slip.
PROMINENCE = 0.25
KNOWN_HOUSE = 0.08
FAR_AWAY, HALF_AS_FAR_M = 0.6, 5_000.0
CROSSING_STREETS = 12  # that each half of a crossing's name is taken for

LatLon = tuple[float, float]


class PlaceFinder:
    def __init__(self, road_map: RoadMap, tables: Tables) -> None:
        self._road_map, self.tables = road_map, tables

    def find(
        self, text: str, near: LatLon | None, count: int, kind: Kind | None, is_unfinished: bool
    ) -> list[Found]:
        check_text(text)
        checkpoint()
        query = Query(self.tables, text, is_unfinished=is_unfinished)
        candidates = query.candidates
        if kind:
            wanted = STREET if kind in ("address", "crossing") else KINDS.index(kind)
            candidates = candidates.among(self.tables.places.kind[candidates.place] == wanted)
        matches = query.matches(self._likeliest(candidates, near, count + SPARE_CANDIDATES))
        least = matches[0].mismatch if matches else math.inf
        found = [
            self._described(match._replace(house=()) if kind == "street" else match, near)
            for match in matches
            if match.mismatch < least + WORST_LAG
        ]
        if kind in (None, "crossing"):
            for one, other in splits(text):
                found += self._crossings(one, other, near, is_unfinished)
        if "," in text and all(each.mismatch > LIKELY for each in found):
            known = {each.place for each in found}  # the map may not know what follows the comma
            found += [
                each._replace(
                    mismatch=each.mismatch + STRAY_WORD, rank_cost=each.rank_cost + STRAY_WORD
                )
                for each in self.find(text.partition(",")[0], near, count, kind, False)
                if each.place not in known
            ]
        found = [each for each in found if kind in (None, each.place.kind)]
        least = min((each.mismatch for each in found), default=0.0)
        found = [each for each in found if each.mismatch < least + WORST_LAG]
        return sorted(found, key=lambda each: each.rank_cost)

    def _likeliest(self, candidates: Candidates, near: LatLon | None, count: int) -> Candidates:
        places, place = self.tables.places, candidates.place
        cost = candidates.rough_cost - PROMINENCE * places.prominence[place]
        if near:
            chords = unit_vectors(places.lat[place], places.lon[place]) - unit_vectors(*near)
            cost += _distance_cost(EARTH_RADIUS_M * np.linalg.norm(chords, axis=1))
        best = np.argsort(cost, kind="stable")[:count]
        return candidates.among(best[cost[best] < cost[best[:1]] + STRAY_WORD + WORST_LAG / 2])

    def _described(self, match: Match, near: LatLon | None) -> Found:
        places, texts, number = self.tables.places, self.tables.texts, match.place
        kind, name = KINDS[places.kind.item(number)], self._name(number)
        position, warning = (places.lat.item(number), places.lon.item(number)), None
        rank_cost = match.cost - PROMINENCE * places.prominence.item(number)
        if match.house and kind == "street":
            if house := find_house(self.tables, number, match.house):
                kind, name, position = "address", f"{name} {house.number}", house[1:3]
                warning, rank_cost = house.warning, rank_cost - KNOWN_HOUSE / (1 + bool(house[3]))
            else:
                warning = f"the map has no number {written(match.house)}; this is mid-street"
        category = texts.at(places.category.item(number)) or None
        place = self._place(name, kind, position, number, near, category, warning)
        street = places.within.item(number, ON_STREET) if places.is_addressed[number] else number
        return Found(
            place,
            match.mismatch,
            match.is_exact,
            match.is_plain,
            match.demerits,
            rank_cost + _distance_cost(place.distance_m or 0),
            self._arcs(street),
        )

    def _crossings(
        self, first: str, second: str, near: LatLon | None, is_unfinished: bool
    ) -> Iterator[Found]:
        queries = [
            Query(self.tables, first, is_unfinished=False),
            Query(self.tables, second, is_unfinished=is_unfinished),
        ]
        if not all(query.words for query in queries):
            return
        ones, others = self._streets_that_may_meet(queries, near)
        for one, other in product(ones, others):
            if self._name(one.place) == self._name(other.place) or one.house or other.house:
                continue
            if not self._are_within_reach(np.array([one.place]), np.array([other.place]))[0]:
                continue
            mismatch = RESPELLED + one.mismatch + other.mismatch
            # The shorter street says better where the crossing is.
            beside = min(one.place, other.place, key=self.tables.places.radius_m.item)
            pair, within = [one.place, other.place], self.tables.places.within[:, :BY_TOWN]
            if (within[beside] != within[other.place]).any():
                pair.reverse()  # in a label, the town is that of the second street
            name = " & ".join(map(self._name, pair))
            for at in crossings(self._road_map, self._arcs(one.place), self._arcs(other.place)):
                place = self._place(name, "crossing", at, beside, near)
                yield Found(
                    place,
                    mismatch,
                    one.is_exact and other.is_exact,
                    one.is_plain and other.is_plain,
                    one.demerits + other.demerits,
                    mismatch - PROMINENCE + _distance_cost(place.distance_m or 0),
                    self.tables.places.arcs[:0],
                )

    def _streets_that_may_meet(
        self, queries: Sequence[Query], near: LatLon | None
    ) -> list[list[Match]]:
        """A country has thousands of some names, so each side is narrowed down by the other."""
        first_arc, sides = self.tables.places.first_arc, []
        for query in queries:
            own = query.candidates
            own = own.among(first_arc[own.place + 1] > first_arc[own.place])
            sides.append(own.among(own.rough_cost < own.rough_cost.min(initial=np.inf) + WORST_LAG))
        fewer = int(len(sides[1].place) < len(sides[0].place))
        sides[fewer] = self._likeliest(sides[fewer], near, 10 * CROSSING_STREETS)
        for side in 1 - fewer, fewer:
            is_near = self._are_within_reach(sides[side].place, sides[1 - side].place)
            sides[side] = sides[side].among(is_near)
        return [
            query.matches(self._likeliest(side, near, 3 * CROSSING_STREETS))[:CROSSING_STREETS]
            for query, side in zip(queries, sides, strict=True)
        ]

    def _are_within_reach(self, streets: Array, others: Array) -> Array:
        """Mark the streets that come near enough to any of the others to meet it."""
        places = self.tables.places
        one, other = (
            unit_vectors(places.lat[each], places.lon[each]) for each in (streets, others)
        )
        apart = EARTH_RADIUS_M * np.sqrt(np.maximum(2 - 2 * one @ other.T, 0))
        return (apart <= places.radius_m[streets, None] + places.radius_m[others]).any(axis=1)

    def _place(
        self,
        name: str,
        kind: Kind,
        position: LatLon,
        number: int,
        near: LatLon | None,
        category: str | None = None,
        warning: str | None = None,
    ) -> Place:
        within = self.tables.places.within[number, :BY_TOWN].tolist()
        street, district, town = (None if n == NO_PLACE else self._name(n) for n in within)
        detail = ", ".join(dict.fromkeys(filter(None, (street, district, town))))
        lat, lon = round(position[0], 7), round(position[1], 7)
        label = f"{name}, {detail}" if detail else name
        distance_m = round(apart_m(near, position), 1) if near else None
        context = detail or None, street, district, town
        return Place(name, kind, lat, lon, label, *context, category, distance_m, warning)

    def _name(self, place: int) -> str:
        return self.tables.texts.at(self.tables.places.name.item(place))

    def _arcs(self, place: int) -> Array:
        places = self.tables.places
        return places.arcs[places.first_arc[place] : places.first_arc[place + 1]]


def _distance_cost(distance_m: Any) -> Any:
    """Take a number, or an array."""
    return FAR_AWAY * distance_m / (distance_m + HALF_AS_FAR_M)
