"""The generated country's promises, checked from its public fields alone."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from cflat.errors import InputError
from cflat.importers.city import RoadClass
from cflat.importers.country import MIN_NODES, generate_country


@pytest.fixture(scope="module", params=[(1, MIN_NODES), (2, MIN_NODES), (3, 100_000)])
def asked(request):
    return request.param


@pytest.fixture(scope="module")
def country(asked):
    return generate_country(*asked)


def free_flow(roads, arcs=slice(None)):
    size = (len(roads.node_id),) * 2
    return coo_array((roads.scale[arcs], (roads.tail[arcs], roads.head[arcs])), size)


def test_it_has_about_the_nodes_that_were_asked_for_and_all_reach_each_other(country, asked):
    assert len(country.roads.node_id) == pytest.approx(asked[1], rel=0.15)
    assert connected_components(free_flow(country.roads), connection="strong")[0] == 1


def test_cities_differ_in_size_and_villages_have_most_of_the_rest(country):
    sizes = [len(city) for city in country.cities]
    assert sizes[0] > 1.5 * sizes[1] > 1.5 * sizes[2]
    in_village = country.roads.tail >= country.cities[-1].stop
    assert (country.road_class[in_village] == RoadClass.STREET).mean() > 0.5


def test_motorways_are_the_quicker_way_between_cities(country):
    first, second = (city[0] for city in country.cities[:2])
    others = country.road_class != RoadClass.MOTORWAY
    with_s = dijkstra(free_flow(country.roads), indices=first)[second]
    assert with_s < dijkstra(free_flow(country.roads, others), indices=first)[second] < np.inf


def test_arcs_share_few_shapes_and_leaving_later_never_arrives_sooner(country):
    roads = country.roads
    ratios = roads.travel_s.reshape(len(roads.first_point) - 1, -1)
    assert roads.shape.max() < len(ratios) < 1000
    steepest_fall = (ratios - np.roll(ratios, -1, axis=1)).max(axis=1)
    assert 0 < (steepest_fall[roads.shape] * roads.scale).max() < roads.point_s[1]


def test_a_seed_gives_one_country():
    one, same, other = (generate_country(seed, MIN_NODES).roads for seed in (5, 5, 6))
    assert np.array_equal(one.lat, same.lat)
    assert np.array_equal(one.shape, same.shape)
    assert not np.array_equal(one.lat, other.lat)


@pytest.mark.parametrize(("seed", "nodes", "words"), [(1, 100, "at least"), (-1, 10**5, "seed")])
def test_what_cannot_be_generated_is_refused(seed, nodes, words):
    with pytest.raises(InputError, match=words):
        generate_country(seed, nodes)
