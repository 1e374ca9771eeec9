"""What a map names beside its roads, as an importer gives it. The gazetteer is made of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cflat.graph.water import Water
from cflat.runtime.columns import Interned, interned
from cflat.runtime.jit import Array

MAX_NAME_LENGTH = 255  # OpenStreetMap's own limit. The rest of a longer one is not searched.

Names = tuple[str, ...]  # the usual one first


class Pois(NamedTuple):
    """Points of interest: shops, stations, parks and the like."""

    names: Interned[Names] = interned(())
    category: Interned[str] = interned(())  # as OpenStreetMap has it, like `supermarket`
    street: Interned[str] = interned(())  # of its address, or empty
    lat: Array = np.empty(0)
    lon: Array = np.empty(0)

    def take(self, rows: Array) -> "Pois":
        texts = self.names.take(rows), self.category.take(rows), self.street.take(rows)
        return Pois(*texts, self.lat[rows], self.lon[rows])


class Settlement(NamedTuple):
    """The centre of a city, a village, a suburb or the like."""

    names: Names
    category: str
    lat: float
    lon: float
    population: float = 0.0  # 0 if unknown


class Boundary(NamedTuple):
    """An administrative area. The map may lack some of its outline."""

    names: Names
    level: int  # OpenStreetMap's `admin_level`, at which a municipality is mostly 8
    lines: Sequence[Array]  # of (lon, lat) rows


class Footways(NamedTuple):
    """Named ways that no vehicle drives, like pedestrian streets and squares."""

    names: Interned[Names] = interned(())
    # Some points of each in turn, its middle first
    footway: Array = np.empty(0, np.int64)
    position: Array = np.empty((0, 2))  # (lat, lon) rows


class Houses(NamedTuple):
    texts: Sequence[str] = ("",)
    # Per house, numbers of texts
    number: Array = np.empty(0, np.int32)
    street: Array = np.empty(0, np.int32)
    town: Array = np.empty(0, np.int32)  # the empty text, which is the first, if it is not given
    lat: Array = np.empty(0)
    lon: Array = np.empty(0)


class Features(NamedTuple):
    other_names: Mapping[int, Names] = {}  # of roads, by their positions in Ways
    arc_names: Sequence[str] = ()  # per arc, of a network that has no ways
    footways: Footways = Footways()
    houses: Houses = Houses()
    pois: Pois = Pois()
    settlements: Sequence[Settlement] = ()
    boundaries: Sequence[Boundary] = ()
    regions: Sequence[str] = ()  # what an address may end in, like a state or a country
    water: Water | None = None  # which is stored beside the gazetteer
