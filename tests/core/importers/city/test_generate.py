"""The generated city's promises, checked from its public fields alone."""

import heapq
from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cflat.errors import InputError
from cflat.graph.period import DAY_S
from cflat.importers.city import MIN_NODES, RoadClass, generate_city

HOUR_S = 3_600


@pytest.fixture(scope="module", params=[(1, 12_000), (2, 12_000), (3, 12_000), (4, MIN_NODES)])
def city(request):
    return generate_city(*request.param)


def metres(lat, lon):
    return 111_195 * ((lon + 40) * np.cos(np.radians(lat)) + 1j * (lat - 30))


def arc_ends(city):
    position = metres(city.roads.lat, city.roads.lon)
    return position[city.roads.tail], position[city.roads.head]


def crossings(start, end, other_start, other_end):
    """Return the segments of the first set that cross one of the second, away from their ends."""

    def middles(start, end):
        return KDTree(np.column_stack([(start + end).real, (start + end).imag]) / 2)

    def straddles(a, b, c, d):
        return ((c - a) * (b - a).conj()).imag * ((d - a) * (b - a).conj()).imag < -1e-3

    reach = max(abs(end - start).max(), abs(other_end - other_start).max())
    near = middles(start, end).sparse_distance_matrix(
        middles(other_start, other_end), reach, output_type="ndarray"
    )
    a, b, c, d = start[near["i"]], end[near["i"]], other_start[near["j"]], other_end[near["j"]]
    return near["i"][straddles(a, b, c, d) & straddles(c, d, a, b)]


def arcs_of(city, bridge):
    return np.isin(city.roads.tail, bridge.nodes) & np.isin(city.roads.head, bridge.nodes)


def travel_s(roads, arc, time_s):
    points = slice(roads.first_point[arc], roads.first_point[arc + 1])
    if points.stop - points.start == 1:
        return roads.travel_s[points.start]
    return np.interp(time_s, roads.point_s[points], roads.travel_s[points], period=DAY_S)


def commute(city, hour, closed=None):
    """Return the minutes from home to work and the bridges crossed, by Dijkstra's algorithm."""
    roads = city.roads
    leaving = [[] for _ in roads.node_id]
    for arc, tail in enumerate(roads.tail.tolist()):
        if closed is None or tail not in closed.nodes[1:-1]:
            leaving[tail].append(arc)
    queue, parent = [(hour * HOUR_S, city.home, None)], {}
    while city.work not in parent:
        time_s, node, previous = heapq.heappop(queue)
        if node not in parent:
            parent[node] = previous
            for arc in leaving[node]:
                arrival_s = time_s + travel_s(roads, arc, time_s)
                heapq.heappush(queue, (arrival_s, int(roads.head[arc]), node))
    path = [city.work]
    while path[-1] != city.home:
        path.append(parent[path[-1]])
    return time_s / 60 - hour * 60, [bridge for bridge in city.bridges if bridge.nodes[1] in path]


def test_the_same_seed_gives_the_same_city_and_another_seed_another():
    first, again, other = (generate_city(seed, MIN_NODES) for seed in (7, 7, 8))
    np.testing.assert_equal(vars(first.roads), vars(again.roads))
    assert (first.bridges, first.home, first.work) == (again.bridges, again.home, again.work)
    assert not np.array_equal(first.roads.lat, other.roads.lat)


@pytest.mark.parametrize("nodes", [MIN_NODES, 12_000, 50_000])
def test_a_city_has_about_as_many_nodes_as_asked(nodes):
    assert len(generate_city(nodes=nodes).roads.node_id) == pytest.approx(nodes, rel=0.15)


@pytest.mark.parametrize("arguments", [{"nodes": MIN_NODES - 1}, {"seed": -1}])
def test_too_few_nodes_or_a_negative_seed_is_refused(arguments):
    with pytest.raises(InputError):
        generate_city(**arguments)


def test_the_city_is_strongly_connected_also_with_any_one_bridge_closed(city):
    roads = city.roads

    def components(is_open):
        arcs = (np.ones(is_open.sum()), (roads.tail[is_open], roads.head[is_open]))
        graph = coo_array(arcs, shape=(len(roads.node_id),) * 2)
        return connected_components(graph, connection="strong")[0]

    assert components(np.ones(len(roads.tail), bool)) == 1
    for bridge in city.bridges:
        assert components(~arcs_of(city, bridge)) == 1 + len(bridge.nodes[1:-1])


def test_the_bridges_and_nothing_else_cross_the_river(city):
    river = metres(*city.river.T)
    # A node can lie exactly on the centre line, where a crossing would not count.
    river += 0.5 + 0.3j
    crossing = set(crossings(*arc_ends(city), river[:-1], river[1:]))
    on_bridges = [set(np.flatnonzero(arcs_of(city, bridge))) for bridge in city.bridges]
    assert all(crossing & arcs for arcs in on_bridges)
    assert (
        crossing
        <= set.union(*on_bridges)
        == set(np.flatnonzero(city.road_class == RoadClass.BRIDGE))
    )


def test_a_bridge_is_two_way_with_its_own_name_and_a_node_over_the_water(city):
    arcs = set(zip(city.roads.tail, city.roads.head, strict=True))
    assert len({bridge.name for bridge in city.bridges}) == len(city.bridges) >= 5
    for bridge in city.bridges:
        assert len(bridge.nodes) >= 3
        assert {*pairwise(bridge.nodes), *pairwise(bridge.nodes[::-1])} <= arcs


def test_roads_meet_only_at_junctions(city):
    assert len(crossings(*arc_ends(city), *arc_ends(city))) == 0


def test_there_are_one_way_streets_and_only_in_the_centre(city):
    arcs = set(zip(city.roads.tail, city.roads.head, strict=True))
    one_way = [tail for tail, head in arcs if (head, tail) not in arcs]
    assert len(one_way) > 100
    assert abs(metres(city.roads.lat, city.roads.lon)[one_way]).max() < 1_500


def test_leaving_later_never_means_arriving_earlier(city):
    roads = city.roads
    following = np.arange(1, len(roads.point_s) + 1)
    following[roads.first_point[1:] - 1] = roads.first_point[:-1]
    wait_s = (roads.point_s[following] - roads.point_s) % DAY_S
    assert set(wait_s) == {0, HOUR_S / 2, HOUR_S}
    assert (wait_s + roads.travel_s[following] >= roads.travel_s).all()
    assert (roads.travel_s > 0).all()


def test_most_arcs_take_the_same_time_all_day(city):
    assert np.median(np.diff(city.roads.first_point)) == 1


@pytest.mark.parametrize(("inward", "rush_hour", "calm_hour"), [(1, 8, 17.5), (-1, 17.5, 8)])
def test_the_rush_flows_in_by_morning_and_out_by_evening(city, inward, rush_hour, calm_hour):
    start, end = arc_ends(city)
    with_the_flow = inward * (abs(start) - abs(end)) > 0.8 * city.roads.length_m
    arcs = np.flatnonzero(with_the_flow & (city.road_class == RoadClass.ARTERIAL))
    rush_s, calm_s = (
        np.array([travel_s(city.roads, arc, hour * HOUR_S) for arc in arcs])
        for hour in (rush_hour, calm_hour)
    )
    assert len(arcs) > 0
    assert (rush_s > 1.3 * calm_s).all()


def test_the_commute_crosses_the_first_bridge_and_is_slower_in_the_rush(city):
    (night_min, night_bridges), (rush_min, rush_bridges) = commute(city, 3), commute(city, 8)
    assert night_bridges == rush_bridges == [city.bridges[0]]
    assert rush_min > 1.4 * night_min


def test_the_default_commute_takes_ten_to_twenty_five_minutes_in_the_rush():
    assert 10 < commute(generate_city(), 8)[0] < 25


def test_closing_the_commutes_bridge_costs_minutes_over_another(city):
    detour_min, bridges = commute(city, 8, closed=city.bridges[0])
    assert len(bridges) == 1
    assert 1 < detour_min - commute(city, 8)[0] < 10
