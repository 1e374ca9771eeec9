"""The directed search and steered CFCA, where their short cuts could go wrong."""

import numpy as np
import pytest

from cflat.graph.turn_graph import NO_VERTEX
from cflat.metric.disruption import Matched
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, STEERED, Engine
from tests.core.oracle.summaries.test_temporal import NOW_S, patched
from tests.core.search.test_hierarchy import DAYTIME, HOUR_S, two_roads
from tests.core.search.test_properties import trips_to_everywhere
from tests.support.networks import make_store, random_disruptions, roads_of
from tests.support.reference import MONDAY_S, Reference


def trees_on_a_ring(seed, ring):
    """Dead ends with forks, chains, loops, one-way roads and roads that take no time."""
    random = np.random.default_rng(seed)
    pairs = [(node, (node + 1) % ring) for node in range(ring)]
    pairs += [(int(random.integers(node)), node) for node in range(max(ring, 1), 30)]
    pairs += [(head, tail) for tail, head in pairs if head < ring or random.random() < 0.9]
    pairs += [(29, 29), (12, 12), pairs[20]]
    times = [0, 40, 75, {0: 50, 12 * HOUR_S: 200}, {7: 90, 9000: 30}]
    return roads_of([(*pair, times[random.integers(len(times))]) for pair in pairs])


@pytest.mark.parametrize("ring", [0, 5])
@pytest.mark.parametrize("seed", range(3))
def test_a_trip_may_start_and_end_in_dead_ends(tmp_path, seed, ring):
    roads, depart_s = trees_on_a_ring(seed, ring), MONDAY_S + 9.0 * HOUR_S
    disruptions = random_disruptions(roads, seed, depart_s, count=3 * seed)
    snapshot = load(make_store(tmp_path, roads, "R2"))
    assert (snapshot.roadway.way_out != NO_VERTEX).sum() > 5
    engine, reference = Engine(snapshot, disruptions), Reference(roads, disruptions)
    for origin in roads.node_id.tolist():
        best_s = reference.tree(origin, depart_s)
        for landmarks in (EXACT, STEERED):
            for destination, row, path in trips_to_everywhere(engine, origin, depart_s, landmarks):
                expected_s = best_s.get(destination, np.inf)
                if not row["exact"] and destination in best_s:
                    expected_s = reference.drive_s(path, depart_s)
                assert row["duration_s"] == pytest.approx(expected_s, abs=0.01)


def test_a_steered_trip_that_outlasts_its_window_is_not_called_exact_in_vain(tmp_path):
    engine = Engine(load(two_roads(tmp_path, approach_s=9 * HOUR_S)))
    find = engine.network.require
    questions = engine.questions(
        find([1, 1]), find([5, 5]), MONDAY_S + np.array([8.0, 12]) * HOUR_S
    )
    assert (questions["landmarks"] == STEERED).all()
    rows = engine.answer(questions).rows
    assert rows["exact"].all()
    assert rows["duration_s"] - 9 * HOUR_S == pytest.approx([501, 101])


def test_detours_are_searched_from_a_ball_that_outlasted_its_window(tmp_path, monkeypatch):
    """The day's bounds lead the ball to 5 directly, but by night the way over 3 and 4 is quicker.

    If step 3 improved 5, undoing it would leave 4 and 5 each reached from the other.
    """
    arcs = [(1, 2, 5 * HOUR_S), (2, 3, 1), (3, 4, DAYTIME), (2, 5, 500), (4, 5, 1), (5, 4, 1)]
    arcs += [(4, 6, 15 * HOUR_S), (6, 1, 1), (5, 6, 16 * HOUR_S)]
    roads = roads_of(arcs + [(node, node + 10, 1) for node in range(1, 7)])
    monkeypatch.setattr(
        "cflat.building.build.choose_landmarks",
        lambda network, *_: network.require([2, 5]).tolist(),
    )
    jam = Matched(source="", id="", segments=[(3, 4)], starts_s=NOW_S, ends_s=np.inf, factor=50)
    depart_s, day = NOW_S + 8 * HOUR_S, (NOW_S, NOW_S + 24 * HOUR_S)
    engine = Engine(patched(load(make_store(tmp_path, roads, "R2")), jam, departures=day), [jam])
    find = engine.network.require
    (row,) = engine.answer(engine.questions(find([1]), find([6]), np.array([depart_s]))).rows
    assert row["patched"]
    assert row["duration_s"] == pytest.approx(Reference(roads, [jam]).duration_s(1, 6, depart_s))
