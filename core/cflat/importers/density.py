"""How built-up a place is, judged by the length of the streets around it."""

import numpy as np

from cflat.graph.geometry import EARTH_RADIUS_M
from cflat.graph.roads import Roads
from cflat.runtime.jit import Array

# Kilometres of street per square kilometre
OPEN_COUNTRY, CITY = 7.0, 15.0
# The denser disc counts. By the small one alone, a park in a city is a bypass through open country.
RADII_M = (1000.0, 3000.0)
CELLS_PER_RADIUS = 4
# Motorways build nothing up, and maps differ too much in how many driveways and tracks they show.
STREETS = (
    *("trunk", "primary", "secondary", "tertiary"),
    *("unclassified", "residential", "living_street"),
)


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
    arcs = roads.open_arcs()
    arcs = arcs[ways.are_of_class(STREETS.__contains__)[way[arcs]]]
    arcs = arcs[np.unique(low[arcs].astype(np.int64) * len(lat) + high[arcs], return_index=True)[1]]
    length_m, density = roads.lengths_m()[arcs], np.zeros(len(lat))
    for radius_m in RADII_M:
        cell_m = radius_m / CELLS_PER_RADIUS
        side = np.degrees(cell_m / EARTH_RADIUS_M)
        cells, cell = np.unique(_cell_at(lat, lon, side), return_inverse=True)
        inside_m = np.bincount(cell[low[arcs]], np.minimum(length_m, 2 * cell_m), len(cells))
        density = np.maximum(density, _smooth(cells, inside_m * 1000 / cell_m**2, side)[cell])
    return density[low]


def _smooth(cells: Array, values: Array, side: float) -> Array:
    """Average over a disc. Only the cells with roads are held, since a map may span the globe."""
    row, column = np.divmod(cells + 2**31, 2**32)
    lat, width = (row + 0.5) * side, _width(row, side)
    steps = np.arange(-CELLS_PER_RADIUS, CELLS_PER_RADIUS + 1)
    weights = np.maximum(1 - (np.hypot(*np.meshgrid(steps, steps)) / CELLS_PER_RADIUS) ** 2, 0)
    total = np.zeros(len(cells))
    for north, east in np.argwhere(weights):
        lon = (column - 2**31 + 0.5 + steps[east]) * width
        wanted = _cell_at(lat + steps[north] * side, lon, side)
        found = np.searchsorted(cells, wanted) % len(cells)
        total += weights[north, east] * values[found] * (cells[found] == wanted)
    return total / weights.sum()


def _cell_at(lat: Array, lon: Array, side: float) -> Array:
    """A cell's side is in degrees of latitude."""
    row = np.floor(lat / side).astype(np.int64)
    return (row << 32) + np.floor(lon / _width(row, side)).astype(np.int64)


def _width(row: Array, side: float) -> Array:
    return side / np.maximum(np.cos(np.radians((row + 0.5) * side)), 1e-3)
