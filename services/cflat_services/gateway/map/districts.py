"""The towns and districts whose names the map shows."""

from typing import NamedTuple

import numpy as np

from cflat.names.layout import Tables
from cflat.names.place import DISTRICT, KINDS
from cflat_services.gateway.map.tiles import Tiles

MOST_IN_VIEW = 300


class District(NamedTuple):
    name: str
    kind: str  # or a town
    lat: float
    lon: float
    radius_m: float


class Districts:
    def __init__(self, tables: Tables, tiles: Tiles) -> None:
        places = tables.places
        areas = np.flatnonzero(places.kind <= DISTRICT)
        areas = areas[np.argsort(-places.radius_m[areas], kind="stable")]
        self._lat, self._lon = places.lat[areas], tiles.unwrapped(places.lon[areas])
        self._districts = [
            District(
                tables.texts.at(places.name.item(area)),
                KINDS[places.kind[area]],
                places.lat.item(area),
                lon,
                places.radius_m.item(area),
            )
            for area, lon in zip(areas.tolist(), self._lon.tolist(), strict=True)
        ]

    def within(self, south: float, west: float, north: float, east: float) -> list[District]:
        """Return those whose centres lie in a box, the largest first."""
        lat, lon = self._lat, self._lon
        inside = np.flatnonzero((south <= lat) & (lat <= north) & (west <= lon) & (lon <= east))
        return [self._districts[each] for each in inside[:MOST_IN_VIEW]]
