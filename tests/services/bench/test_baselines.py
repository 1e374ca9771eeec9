"""The baselines against the slow reference."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cflat.graph.period import DAY_S
from cflat.importers import read_network
from cflat.metric.prepare import prepare
from cflat.oracle.landmarks.policies import candidates
from cflat.oracle.summaries.ctrap import Ctrap
from cflat.oracle.summaries.layout import view_summaries
from cflat.search.roadway import lay_out
from cflat_bench.baselines.dijkstra import dijkstra_durations_s
from cflat_bench.baselines.flat import Flat
from cflat_bench.baselines.plain import plain_trips, streets_of
from cflat_bench.baselines.trap import NARROWEST_S, Trap
from cflat_bench.baselines.trees import along_trees_s
from tests.support.networks import random_roads, roads_of
from tests.support.osm import AT_36_KMH, FREE_TURNS, OsmMap, node_id, restriction
from tests.support.reference import MONDAY_S, Reference

ROUNDING_S = 0.01
JAM = {0: 100, 8000: 100, 9000: 500, 10_000: 100}


class Case:
    def __init__(self, roads):
        self.network, self.reference = prepare(roads), Reference(roads)
        self.streets, self.ids = streets_of(self.network), self.network.nodes.id.tolist()
        self.tree = cache(lambda node, at_s: self.reference.tree(self.ids[node], MONDAY_S + at_s))

    def exact_s(self, origin, destination, at_s):
        return self.tree(origin, at_s).get(self.ids[destination], np.inf)

    def trips(self, *trips):
        origins, destinations, clocks_s = map(np.array, zip(*trips, strict=True))
        return plain_trips(
            self.streets, *map(self.network.require, (origins, destinations)), clocks_s
        )

    def random_trips(self, count):
        random = np.random.default_rng(0)
        ends = random.choice(self.ids, (2, count))
        trips = self.trips(*zip(*ends, random.uniform(0, DAY_S, count), strict=True))
        columns = *map(self.network.require, ends), trips.clocks_s
        return trips, np.array([self.exact_s(*trip) for trip in zip(*columns, strict=True)])


@pytest.mark.parametrize(("seed", "epsilon"), [(0, 0.1), (1, 0.5), (2, 2.0)])
def test_trap_bounds_the_true_time_from_above_within_one_plus_epsilon(seed, epsilon):
    case, clocks_s = Case(random_roads(seed, side=4)), np.arange(30_000.0, 33_001, 25)
    root, nodes = int(candidates(case.network)[0]), np.arange(case.network.node_count)
    # The slope has to hold for all of the intervals that the window touches.
    around_s = np.arange(28_800.0, 35_201, 25)
    true_s = np.array([[case.exact_s(root, node, at_s) for node in nodes] for at_s in around_s])
    reached = true_s[0] < np.inf
    slope = 1.1 * np.abs(np.diff(true_s[:, reached], axis=0)).max() / 25

    bounds = Trap(case.streets, epsilon, slope).summarize(root, nodes, *clocks_s[[0, -1]])
    bound_s = np.array([[bounds.at(node, at_s) for node in nodes] for at_s in clocks_s])
    assert (bound_s[:, ~reached] == np.inf).all()
    bound_s, true_s = bound_s[:, reached], true_s[np.isin(around_s, clocks_s)][:, reached]
    assert reached.sum() > 10
    assert (bound_s >= true_s - ROUNDING_S).all()
    assert (bound_s <= np.maximum((1 + epsilon) * true_s, true_s + slope * NARROWEST_S)).all()


def test_trap_halves_only_until_its_test_holds_and_pitches_a_tent_there():
    case = Case(roads_of([(1, 2, 1000)]))
    root, other = case.network.require([1, 2])
    trap = Trap(case.streets, epsilon=1.0, slope=0.25)  # 1000 s passes at a width of 2000 s
    bounds = trap.summarize(root, np.array([other, root]), 0, 3200)
    assert bounds.clock_s[:5].tolist() == [0, 800, 1600, 2400, 3200]
    assert bounds.travel_s[:5].tolist() == [1000, 1200, 1000, 1200, 1000]
    assert bounds.at(1, 1234) == 0
    assert trap.count_breakpoints(root, np.array([other]), 0, DAY_S) == 27 * 4 + 1


@pytest.mark.parametrize("seed", range(3))
def test_plain_dijkstra_is_exact_and_so_is_free_flow_where_nothing_varies(seed):
    roads = random_roads(seed)
    steady = replace(
        roads,
        travel_s=np.repeat(roads.travel_s[roads.first_point[:-1]], np.diff(roads.first_point)),
    )
    for case, free_flow in ((Case(roads), False), (Case(steady), True)):
        trips, exact_s = case.random_trips(40)
        found_s = dijkstra_durations_s(case.streets, trips, free_flow=free_flow)
        assert found_s == pytest.approx(exact_s, abs=ROUNDING_S)


def test_the_free_flow_route_is_driven_through_the_jam():
    case = Case(roads_of([(1, 2, JAM), (1, 3, 100), (3, 2, 100)]))
    trips = case.trips((1, 2, 0), (1, 2, 9000))
    for free_flow, expected_s in ((True, [100, 500]), (False, [100, 200])):
        found_s = dijkstra_durations_s(case.streets, trips, free_flow=free_flow)
        assert found_s == pytest.approx(expected_s)


def test_the_plain_search_obeys_turn_restrictions(tmp_path):
    town = OsmMap(
        """
        A---B---C
            |   |
            D---E
        """,
        ways=dict.fromkeys(["AB", "BC", "BD", "CED"], AT_36_KMH),
        relations=[restriction("no_right_turn", "AB", "B", "BD")],
    )
    case = Case(read_network(town.write(tmp_path / "town.osm"), profile=FREE_TURNS))
    trips = case.trips(*((node_id(start), node_id(end), 0) for start, end in ("AD", "DA")))
    round_s, back_s = dijkstra_durations_s(case.streets, trips, free_flow=False)
    assert round_s / back_s == pytest.approx(350 / 150, rel=0.01)


@pytest.mark.parametrize("settled", [1, 3])
def test_fca_is_within_one_plus_epsilon_of_the_best_way_by_a_settled_landmark(settled):
    case, epsilon = Case(random_roads(3)), 0.2
    landmarks = candidates(case.network)[::4].tolist()
    trips, exact_s = case.random_trips(30)
    flat = Flat(case.streets, Trap(case.streets, epsilon, slope=2.0), landmarks, trips, most=3)
    estimates = 0
    for trip, found_s in enumerate(flat.durations_s(settled)):
        origin, at_s = case.streets.node[trips.roots[trip, 0]], trips.clocks_s[trip]
        nearest = sorted((case.exact_s(origin, each, at_s), each) for each in landmarks)[:settled]
        if exact_s[trip] <= nearest[-1][0] or exact_s[trip] == np.inf:
            assert found_s == pytest.approx(exact_s[trip], abs=ROUNDING_S)
            continue
        best_s = min(
            to_s + case.exact_s(each, trips.destinations[trip], at_s + to_s)
            for to_s, each in nearest
        )
        assert best_s - ROUNDING_S <= found_s <= (1 + epsilon) * best_s
        estimates += 1
    assert estimates > 5


@pytest.mark.parametrize(("epsilon", "expected_s"), [(0.1, 2100), (100, 2300)])
def test_a_route_along_the_trees_misses_a_jam_between_their_samples(epsilon, expected_s):
    jam = {0: 2000, 28_700: 2000, 29_100: 2300, 29_500: 2000}
    network = prepare(roads_of([(1, 2, jam), (1, 2, 2100)]))
    root, other = network.require([1, 2]).tolist()
    buffer = np.frombuffer(Ctrap(network).summarize(root, epsilon, 0.75), np.uint8)
    summaries = view_summaries(buffer, [root], network.junction_count)
    found_s = along_trees_s(
        lay_out(network.metric), summaries, 0, root, np.array([other, root]), 29_100
    )
    assert found_s == pytest.approx([expected_s, 0])
