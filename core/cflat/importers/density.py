"""How built-up a place is, judged by the length of the streets around it."""

import numpy as np

from cflat.graph.geometry import EARTH_RADIUS_M
from cflat.graph.roads import Roads
from cflat.runtime.jit import Array

# Kilometres of street per square kilometre
OPEN_COUNTRY, CITY = 7.0, 15.0
RADIUS_M = 1000.0
CELL_M = 250.0
# Motorways build nothing up, and maps differ too much in how many driveways and tracks they show.
STREETS = (
    *("trunk", "primary", "secondary", "tertiary"),
    *("unclassified", "residential", "living_street"),
)

_CELL_DEGREES = np.degrees(CELL_M / EARTH_RADIUS_M)


def built_up(roads: Roads) -> Array:
    """Return a figure for each arc, from 0 in open country to 1 in a city."""
    return np.interp(street_density(roads), [OPEN_COUNTRY, CITY], [0.0, 1.0])


def street_density(roads: Roads) -> Array:
    """Return the km of street per km² around each arc. Nearer streets weigh more."""
    ways, way, lat, lon = roads.ways, roads.way, roads.lat, roads.lon
    if ways is None or way is None or lat is None or lon is None:
        return np.zeros(len(roads.tail))
    # Both arcs of a segment get the same place, and count once between them.
    low, high = np.minimum(roads.tail, roads.head), np.maximum(roads.tail, roads.head)
    cells, cell = np.unique(_cell_at(lat[low], lon[low]), return_inverse=True)
    arcs = roads.open_arcs()
    arcs = arcs[ways.are_of_class(STREETS.__contains__)[way[arcs]]]
    arcs = arcs[np.unique(low[arcs].astype(np.int64) * len(lat) + high[arcs], return_index=True)[1]]
    length_m = np.minimum(roads.lengths_m()[arcs], 2 * CELL_M)  # the rest lies outside the cell
    return _smooth(cells, np.bincount(cell[arcs], length_m, len(cells)) * 1000 / CELL_M**2)[cell]


def _smooth(cells: Array, values: Array) -> Array:
    """Average over a disc. Only the cells with roads are held, since a map may span the globe."""
    row, column = np.divmod(cells + 2**31, 2**32)
    lat = (row + 0.5) * _CELL_DEGREES
    steps = np.arange(-(RADIUS_M // CELL_M), RADIUS_M // CELL_M + 1)
    weights = np.maximum(1 - (np.hypot(*np.meshgrid(steps, steps)) * CELL_M / RADIUS_M) ** 2, 0)
    total = np.zeros(len(cells))
    for north, east in np.argwhere(weights):
        lon = (column - 2**31 + 0.5 + steps[east]) * _cell_width_degrees(row)
        wanted = _cell_at(lat + steps[north] * _CELL_DEGREES, lon)
        found = np.searchsorted(cells, wanted) % len(cells)
        total += weights[north, east] * values[found] * (cells[found] == wanted)
    return total / weights.sum()


def _cell_at(lat: Array, lon: Array) -> Array:
    row = np.floor(lat / _CELL_DEGREES).astype(np.int64)
    return (row << 32) + np.floor(lon / _cell_width_degrees(row)).astype(np.int64)


def _cell_width_degrees(row: Array) -> Array:
    return _CELL_DEGREES / np.maximum(np.cos(np.radians((row + 0.5) * _CELL_DEGREES)), 1e-3)
