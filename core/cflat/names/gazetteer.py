"""Searches a map's streets, crossings, addresses and places by name."""

import math
from typing import NamedTuple, Self

from cflat.errors import InputError
from cflat.graph.position import Position
from cflat.graph.road_map import RoadMap
from cflat.metric.network import Network
from cflat.names.choice import Found, choose
from cflat.names.finder import LatLon, PlaceFinder
from cflat.names.landing import ANY_WALK_M, MAX_WALK_M, on_street
from cflat.names.layout import Tables
from cflat.names.place import (
    DEFAULT_PLACES,
    KINDS,
    MAX_PLACES,
    Kind,
    NamedStop,
    Place,
)
from cflat.names.spelling import SAME
from cflat.runtime.jit import Array

CHOICES_KEPT = 12_000  # more than a matrix has stops


class Street(NamedTuple):
    place: Place
    arcs: Array  # of both directions and all vehicles; none for a street that nobody may drive
    is_plain: bool  # the text leaves no doubt that all of this street is meant


class Located(NamedTuple):
    position: Position  # where a vehicle is to stop
    place: Place  # what the name was taken for
    is_as_typed: bool  # with no slip, no word left out, and in the town that was named


class Gazetteer:
    """Threads may share one."""

    def __init__(self, road_map: RoadMap, tables: Tables) -> None:
        self._finder, self.tables = PlaceFinder(road_map, tables), tables
        # Each part of a large matrix has all its destinations, and a fleet has regular stops.
        self._choices: dict[str, Found] = {}

    @classmethod
    def of(cls, road_map: RoadMap) -> Self:
        """Return one of a map's roads alone."""
        from cflat.names.building.tables import build_tables  # scipy is slow to import

        if not (road_map.ways and len(road_map.nodes.lat)):
            raise InputError(
                "the network has no names to search; import an OpenStreetMap file, "
                "or a table of edges with a column `name` and with --nodes"
            )
        return cls(road_map, build_tables(road_map))

    def search(
        self,
        text: str,
        near: LatLon | None = None,
        limit: int = DEFAULT_PLACES,
        kind: Kind | None = None,
    ) -> list[Place]:
        """Return what a text may mean, the best first. Its last word may be unfinished."""
        if not (isinstance(limit, int) and 1 <= limit <= MAX_PLACES):
            raise InputError(f"limit is {limit!r}; give a whole number from 1 to {MAX_PLACES}")
        if kind not in (None, *KINDS):
            raise InputError(f"kind is {kind!r}; give one of {', '.join(KINDS)}")
        found = self._finder.find(text, near, limit, kind, is_unfinished=True)
        return [each.place for each in found[:limit]]

    def place(self, text: str) -> Place:
        """Return the one place that a text means, or raise a `PlaceError`."""
        return self._choose(text).place

    def locate(self, network: Network, stop: NamedStop) -> Located:
        found = self._choose(stop.place)
        place, within_m = found.place, ANY_WALK_M if found.place.kind == "street" else MAX_WALK_M
        lat, lon = on_street(network, found.arcs, place.lat, place.lon, within_m)
        position = Position(lat, lon, stop.heading_deg, approach=stop.approach)
        return Located(position, place, is_as_typed=found.mismatch <= SAME)

    def streets(self, text: str, near: LatLon | None = None) -> list[tuple[float, Street]]:
        """Return the streets that a text may mean, each after its mismatch, the least first."""
        found = self._finder.find(text, near, MAX_PLACES, "street", is_unfinished=False)
        found.sort(key=lambda each: each.mismatch)
        return [(each.mismatch, Street(each.place, each.arcs, each.is_plain)) for each in found]

    def _choose(self, text: str) -> Found:
        if known := self._choices.get(text):
            return known
        found = self._finder.find(text, None, DEFAULT_PLACES, None, is_unfinished=False)
        if not found:  # what it may be the beginning of is only offered
            begun = self._finder.find(text, None, DEFAULT_PLACES, None, is_unfinished=True)
            found = [each._replace(mismatch=math.inf) for each in begun]
        if len(self._choices) >= CHOICES_KEPT:
            self._choices.clear()
        self._choices[text] = chosen = choose(text, found)
        return chosen
