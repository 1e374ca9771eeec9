import numpy as np
import pytest

from cflat.metric.segments import nodes_of_segments
from cflat.store.snapshot import load


@pytest.mark.parametrize("kind", [np.int64, np.uint64])
def test_the_nodes_are_those_that_a_search_for_each_id_finds(city_store, kind):
    network, random = load(city_store).network, np.random.default_rng(0)
    ids = np.array(network.segments(np.arange(network.arc_count)), kind).T
    ids[0, 1:][random.random(ids.shape[1] - 1) < 0.05] = 10**12  # no node
    is_far = random.random(ids.shape[1]) < 0.1
    ids[1, is_far] = random.choice(network.nodes.id, is_far.sum())
    for some in (ids, ids[:, :1], ids[:, :0]):
        assert (nodes_of_segments(network, *some) == network.find(some)).all()
