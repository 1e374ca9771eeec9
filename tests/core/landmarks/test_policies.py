import numpy as np
import pytest
from scipy.spatial import KDTree

from cflat import InputError
from cflat.landmarks.names import format_name, parse_name, shrink
from cflat.landmarks.policies import candidates, choose_landmarks
from cflat.store.snapshot import load


@pytest.mark.parametrize(
    ("name", "quotas"),
    [
        ("BC1K", [("BC", 1000)]),
        ("sr250", [("SR", 250)]),
        ("BC8K+R8K", [("BC", 8000), ("R", 8000)]),
        ("40", [("BC", 40)]),
    ],
)
def test_names(name, quotas):
    assert parse_name(name) == quotas
    assert parse_name(format_name(parse_name(name))) == quotas


@pytest.mark.parametrize("name", ["", "BC", "XY10", "BC0", "BC-5", "BC1K+", "R1.5K"])
def test_a_bad_name_is_refused_with_examples(name):
    with pytest.raises(InputError, match="like BC1K"):
        parse_name(name)


def test_a_mixture_shrinks_in_proportion():
    assert format_name(shrink(parse_name("BC6K+R2K"), 100)) == "BC75+R25"
    assert format_name(shrink(parse_name("BC6+R2"), 100)) == "BC6+R2"


@pytest.fixture(scope="module")
def network(city_store):
    return load(city_store).network


@pytest.mark.parametrize("name", ["R50", "SR50", "BC50", "BC30+R10+SR10"])
def test_a_seed_decides_a_set_of_distinct_landmarks(network, name):
    first, again, other = (choose_landmarks(network, parse_name(name), seed) for seed in (1, 1, 2))
    assert len(set(first)) == 50
    assert first == again != other


def test_every_junction_can_be_a_landmark(network):
    count = len(candidates(network))
    assert len(set(choose_landmarks(network, parse_name(f"BC100+SR{count - 100}"), 0))) == count


def test_sparse_landmarks_keep_their_distance(network):
    def closest_pairs(name):
        chosen = choose_landmarks(network, parse_name(name), 0)
        points = np.column_stack([network.nodes.lat[chosen], network.nodes.lon[chosen]])
        return np.percentile(KDTree(points).query(points, k=2)[0][:, 1], 10)

    assert closest_pairs("SR50") > 1.5 * closest_pairs("R50")


def test_betweenness_finds_the_bottleneck(draw):
    town = draw("""
        A   F   H
        |   |   |
        B---X---I
        |       |
        C       J
    """)
    (landmark,) = choose_landmarks(town.network, parse_name("BC1"), 0)
    assert chr(town.network.nodes.id[landmark]) == "X"
