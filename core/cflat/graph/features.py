"""What a map names beside its roads, as an importer gives it. The gazetteer is made of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cflat.graph.water import Water
from cflat.runtime.jit import Array

MAX_NAME_LENGTH = 255  # OpenStreetMap's own limit. The rest of a longer one is not searched.

Names = tuple[str, ...]  # the usual one first


class Poi(NamedTuple):
    """A point of interest: a shop, a station, a park or the like."""

    names: Names
    category: str  # as OpenStreetMap has it, like `supermarket`
    lat: float
    lon: float
    street: str = ""  # of its address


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


class Footway(NamedTuple):
    """A named way that no vehicle drives, like a pedestrian street or a square."""

    names: Names
    points: Array  # some (lat, lon) rows, its middle first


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
    footways: Sequence[Footway] = ()
    houses: Houses = Houses()
    pois: Sequence[Poi] = ()
    settlements: Sequence[Settlement] = ()
    boundaries: Sequence[Boundary] = ()
    regions: Sequence[str] = ()  # what an address may end in, like a state or a country
    water: Water | None = None  # which is stored beside the gazetteer
