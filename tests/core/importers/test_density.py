from dataclasses import replace

import numpy as np
import pytest

from cflat.graph.geometry import EARTH_RADIUS_M
from cflat.importers.density import built_up, street_density
from tests.core.importers.speeds.maps import grid_of


@pytest.mark.parametrize("corner", [(0, 0), (-33.9, 151.2), (64.8, -147.7)])
@pytest.mark.parametrize("block_m", [80, 125])
def test_a_grid_has_its_density_anywhere_on_the_globe(corner, block_m):
    roads = grid_of(3000 // block_m, block_m, corner)
    middle = np.hypot(roads.lat - roads.lat.mean(), roads.lon - roads.lon.mean()).argmin()
    assert np.ptp(np.radians(roads.lat)) * EARTH_RADIUS_M > 2500
    assert street_density(roads)[roads.tail == middle] == pytest.approx(2000 / block_m, rel=0.07)


@pytest.mark.parametrize(
    ("road_class", "block_m", "most"),
    [("residential", 100, 1), ("residential", 400, 0), ("service", 100, 0), ("motorway", 100, 0)],
)
def test_only_dense_streets_make_a_city(road_class, block_m, most):
    assert built_up(grid_of(25, block_m, road_class=road_class)).max() == most


def test_a_park_is_part_of_its_city_but_the_fields_outside_are_not():
    roads = grid_of(120, 100)
    north, east = ((each - each.mean()) / np.ptp(each) * 12 for each in (roads.lat, roads.lon))
    away_km = np.hypot(north, east)[roads.tail]
    level = built_up(replace(roads, is_open=(away_km > 1) & (away_km < 4)))
    assert level[away_km < 0.2].min() > 0.9
    assert level[away_km > 5].max() == 0
