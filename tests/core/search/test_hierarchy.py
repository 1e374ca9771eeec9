from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import cflat
from cflat.graph.adjacency import owners
from cflat.graph.period import DAY_S, WEEK_S
from cflat.metric.disruption import Matched
from cflat.metric.prepare import prepare
from cflat.runtime.jit import frozen
from cflat.search.hierarchy.customization import SHIFT, UNIT_S, Customization
from cflat.search.hierarchy.hours import (
    choose_hours,
    fitted_ratios,
    hourly_ratios,
    least_ratios_within,
)
from cflat.search.hierarchy.layout import NO_LANES, NO_ROW, Hierarchy, no_hierarchies, spans_of
from cflat.search.hierarchy.meeting import meet
from cflat.search.hierarchy.ordering.dissection import rank_vertices
from cflat.search.hierarchy.potentials import add_target, climb, forget, new_potentials, potential_s
from cflat.search.hierarchy.shortcuts import DOWN, UP, find_shortcuts, parents
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, Engine
from tests.support.networks import make_store, random_roads, roads_of
from tests.support.reference import MONDAY_S

HOUR_S = 3600
# The first road is slow from 06:00 to 20:00, and its last arc is the quicker outside those hours.
DAYTIME = {5 * HOUR_S: 100, 6 * HOUR_S: 900, 19.5 * HOUR_S: 900, 20 * HOUR_S: 100}


def aim(hierarchy, potentials, direction, vertices, horizon_s=np.inf):
    forget(potentials, horizon_s)
    for vertex in vertices:
        add_target(hierarchy, potentials, direction, vertex, 0.0)


@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_are_the_distances_under_any_four_metrics(seed):
    turns, random = prepare(random_roads(seed, side=12)).turns, np.random.default_rng(seed)
    rank, count = rank_vertices(turns), len(turns.first_out) - 1
    edges_s = random.choice([0, 0.3, 7, 7, 60, 5000], (len(turns.edge_head), 4)).astype(np.float32)
    customization = Customization(shortcuts := find_shortcuts(turns, rank))
    customization.sweep(edges_s)
    customization.keep_needed()
    (first, head, times), potentials = customization.arcs(), new_potentials(count)
    forward = new_potentials(count)
    for lane in range(4):
        arcs = rank, parents(shortcuts), spans_of(first), head, times[lane::4].copy()
        hierarchy = frozen(Hierarchy(*arcs, np.zeros((0, 8), np.uint8), NO_LANES, NO_ROW, 1.0))
        weights = np.full((count, count), np.inf)
        np.minimum.at(weights, (owners(turns.first_out), turns.edge_head), edges_s[:, lane])
        distances_s = dijkstra(csgraph_from_dense(weights, null_value=np.inf))
        for size, horizon_s in ((1, np.inf), (1, 20.0), (2, 100.0), (5, np.inf)):
            starts, targets = random.integers(count, size=(2, size))
            expected_s = distances_s[:, targets].min(axis=1)
            aim(hierarchy, potentials, DOWN, targets, horizon_s)
            climb(hierarchy, potentials, count)
            found_s = [potential_s(hierarchy, potentials, each) for each in rank.tolist()]
            assert (found_s <= expected_s).all()
            assert found_s == pytest.approx(expected_s.clip(max=horizon_s), rel=6e-4)

            aim(hierarchy, potentials, DOWN, targets)
            aim(hierarchy, forward, UP, starts)
            least_s = meet(hierarchy, forward, potentials)[1]
            assert least_s == pytest.approx(expected_s[starts].min(), rel=6e-4)


def test_the_order_ends_with_the_bridge_between_two_towns():
    def town(first):
        streets = [(first + x, first + x + 1) for x in range(100) if x % 10 < 9]
        return streets + [(first + x, first + x + 10) for x in range(90)]

    pairs = [*town(100), *town(200), (155, 255)]
    network = prepare(roads_of([(*way, 10) for pair in pairs for way in (pair, pair[::-1])]))
    assert network.nodes.id[rank_vertices(network.turns).argmax()] in (155, 255)


def assert_agrees_with_dijkstra(store):
    snapshot, random = load(store), np.random.default_rng(0)
    assert snapshot.hierarchies.holds_s.shape[1] > 1
    directed, plain = Engine(snapshot), Engine(replace(snapshot, hierarchies=no_hierarchies()))
    stops = random.integers(snapshot.network.node_count, size=(2, 1500))
    departures_s = MONDAY_S + random.uniform(0, snapshot.network.period_s, 1500)
    questions = directed.questions(*stops, departures_s)
    fast_s = directed.answer(questions).rows["duration_s"]
    questions["landmarks"] = EXACT
    found_s, expected_s = (each.answer(questions).rows["duration_s"] for each in (directed, plain))
    assert found_s == pytest.approx(expected_s, abs=1e-6)
    assert (fast_s <= 1.01 * expected_s).all()


def test_the_directed_search_agrees_with_dijkstra_all_day(city_store):
    assert_agrees_with_dijkstra(city_store)


@pytest.mark.parametrize("period_s", [DAY_S, WEEK_S])
def test_it_does_so_where_times_jump_within_and_between_hours(tmp_path, period_s):
    assert_agrees_with_dijkstra(make_store(tmp_path, random_roads(1, 14, period_s), "R4"))


def test_a_way_that_is_best_only_between_two_metrics_keeps_its_shortcut():
    """The road from 1 to 4 is best only while the ways over 2 and 3 are both slow."""
    arcs = [
        (1, 4, 11),
        (1, 2, 10),
        (2, 4, 0),
        (1, 3, 10),
        (3, 4, 0),
        (4, 1, 1),
        (2, 3, 99),
        (3, 2, 99),
    ]
    network = prepare(roads_of(arcs))
    turns, vertex = network.turns, dict(enumerate(network.require([1, 2, 3, 4]).tolist(), 1))
    rank = np.argsort([vertex[node] for node in (1, 4, 2, 3)]).astype(np.int32)
    edges_s = network.metric.edge_best_s.astype(np.float32)[:, None].repeat(4, axis=1)

    def is_kept(most_s):
        edges_s[network.metric.edge_best_s == 10, 1] = most_s
        customization = Customization(find_shortcuts(turns, rank))
        customization.sweep(edges_s)
        customization.keep_possible()
        first, head, _ = customization.arcs()
        return 1 in head[first[UP, 0] : first[UP, 1]]

    assert (is_kept(20), is_kept(10.5)) == (True, False)


@pytest.mark.parametrize(("first_slope", "second_slope"), [(0.2, 0), (0, 0.2), (-0.1, 0.1)])
def test_a_shortcut_in_motion_meets_each_edge_at_its_own_time(first_slope, second_slope):
    pairs = [(1, 2), (2, 3), (3, 1), (2, 4), (1, 5), (3, 6)]
    network = prepare(roads_of([(*pair, 10 + place) for place, pair in enumerate(pairs)]))
    best_s, order = network.metric.edge_best_s, network.require([4, 5, 6, 2, 1, 3])
    edges_s = np.full((len(best_s), 4), 2000, np.float32)
    slopes = (first_slope * (best_s == 10) + second_slope * (best_s == 11)).astype(np.float32)
    customization = Customization(find_shortcuts(network.turns, np.argsort(order).astype(np.int32)))
    customization.sweep_in_motion(edges_s, slopes[:, None].repeat(4, axis=1))
    customization.keep_needed()
    first, _, times = customization.arcs()
    found_s = (np.uint32(times[4 * first[UP, 4]]) << SHIFT).view(np.float32) * UNIT_S
    # The edges' middles come 1,000 s before and after the shortcut's.
    assert found_s == pytest.approx(4000 + 1000 * (second_slope - first_slope), rel=1e-3)


def test_hourly_ratios_give_lines_below_the_functions():
    functions = prepare(random_roads(2)).functions
    hourly, clocks_s = hourly_ratios(functions), np.arange(7.0, DAY_S, 300)
    hours_s = np.arange(25) * HOUR_S
    true = least_ratios_within(functions, np.column_stack([clocks_s, clocks_s]))
    lines = np.array([np.interp(clocks_s, hours_s, [*each, each[0]]) for each in hourly.T]).T
    assert (lines <= true + 1e-6).all()
    is_hourly = np.append(np.diff(functions.first_point) == 25, True)
    assert 1 < is_hourly.sum() < len(is_hourly)
    assert lines[:, is_hourly] == pytest.approx(true[:, is_hourly], abs=1e-6)


def test_fitted_ratios_keep_each_functions_mean():
    functions = prepare(random_roads(2)).functions
    clocks_s = np.arange(0.0, DAY_S, 20)
    true = least_ratios_within(functions, np.column_stack([clocks_s, clocks_s]))
    fitted, is_hourly = (
        fitted_ratios(functions),
        np.append(np.diff(functions.first_point) == 25, True),
    )
    assert fitted.mean(axis=0) == pytest.approx(true.mean(axis=0), rel=1e-3)
    assert fitted[:, is_hourly] == pytest.approx(true[:: HOUR_S // 20, is_hourly], abs=1e-5)


def two_roads(folder, approach_s):
    arcs = [(1, 2, approach_s), (2, 3, 1), (3, 5, DAYTIME), (2, 4, 1), (4, 5, 500)]
    roads = roads_of([*arcs, (3, 6, 1), (4, 7, 1)])
    return make_store(folder, replace(roads, length_m=np.full(7, 1000.0)), "R1")


def test_a_trip_that_outlasts_its_windows_bounds_is_still_exact(tmp_path):
    router = cflat.open(two_roads(tmp_path, approach_s=9 * HOUR_S).root)
    routes = router.route_many(1, 5, MONDAY_S + np.array([8, 12]) * HOUR_S, exact=True)
    assert (routes.duration_s - 9 * HOUR_S).tolist() == pytest.approx([501, 101])


def test_a_live_speed_may_beat_a_windows_bounds(tmp_path):
    snapshot = load(two_roads(tmp_path, approach_s=10))
    clear = Matched(
        source="", id="", segments=[(3, 5)], starts_s=0, ends_s=np.inf, factor=1, speed_kmh=36
    )
    engine, find = Engine(snapshot, [clear]), snapshot.network.require
    questions = engine.questions(find([1]), find([5]), np.array([MONDAY_S + 12.0 * HOUR_S]))
    questions["landmarks"] = EXACT
    assert engine.answer(questions).rows["duration_s"] == pytest.approx([111])


def test_a_graph_that_is_unlike_roads_is_searched_without_a_hierarchy(tmp_path, monkeypatch):
    monkeypatch.setattr("cflat.search.hierarchy.shortcuts.ROOM_PER_EDGE", 1)
    pairs = np.random.default_rng(0).integers(300, size=(2000, 2)).tolist()
    store = make_store(tmp_path, roads_of([(*pair, 10) for pair in pairs]), "R2")
    assert store.current().vehicles[0].hierarchies is None
    assert cflat.open(store.root).route(*pairs[0], exact=True).duration_s == 10


def test_hours_that_share_an_estimate_get_their_mean(city):
    functions = prepare(city.roads).functions
    hours, fitted = choose_hours(functions), fitted_ratios(functions)
    rows = hours.estimate_at[: len(fitted)]
    assert len(set(rows)) < len(rows)
    assert not set(rows) & set(hours.bound_at)
    assert hours.ratios[rows].mean(axis=0) == pytest.approx(fitted.mean(axis=0), rel=1e-5)
