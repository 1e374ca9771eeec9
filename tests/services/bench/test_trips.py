import numpy as np
import pytest

from cflat import InputError
from cflat.metric.prepare import prepare
from cflat_bench.trips import random_trips
from tests.support.networks import roads_of


def test_a_citys_trips_keep_to_the_densest_area():
    # A road of 100 nodes that lie a kilometre apart, but for those from 60 to 79
    east = np.cumsum([1e-4 if 60 < node < 80 else 1e-2 for node in range(100)])
    arcs = [(*ends, 10) for n in range(99) for ends in ((n, n + 1), (n + 1, n))]
    network = prepare(roads_of(arcs, {node: (45.0, east[node]) for node in range(100)}))
    trips = random_trips(network, 300, 0, city=20)
    assert set(trips.origins) == set(trips.destinations) == set(range(60, 80))
    with pytest.raises(InputError, match="has 100 nodes"):
        random_trips(network, 1, 0, city=101)
    with pytest.raises(InputError, match="coordinates"):
        random_trips(prepare(roads_of(arcs)), 1, 0, city=20)
