"""The search in rounds, against the plain reference."""

import math

import numpy as np
import pytest

from cflat.graph.period import DAY_S, WEEK_S
from cflat.metric.disruption import Matched
from cflat.search.tree import borrowed_tree
from cflat.store.snapshot import load
from cflat.tables.rows import row_of
from cflat.trips.engine import Engine
from tests.support.networks import make_store, random_disruptions, random_roads, roads_of
from tests.support.reference import MONDAY_S, Reference


def durations_s(engine, origin, destinations, depart_s):
    """Also return how many junctions the search has reached."""
    network, count = engine.network, len(destinations)
    origins, ends = network.require([origin] * count), network.require(destinations)
    questions = engine.questions(origins, ends, np.full(count, float(depart_s)))
    with borrowed_tree(network) as tree:
        ends = questions["destination"].copy()
        cells = row_of(engine.snapshot.roadway, engine.traffic.overlay, tree, questions[:1], ends)
        return cells["duration_s"].tolist(), tree.state[0]["reached"]


@pytest.mark.parametrize("seed", range(10))
def test_every_duration_is_the_least(tmp_path, seed):
    period_s = WEEK_S if seed % 4 == 0 else DAY_S
    roads, random = random_roads(seed, period_s=period_s), np.random.default_rng(seed)
    depart_s = MONDAY_S + (period_s - 300.0 if seed % 3 == 0 else random.uniform(0, period_s))
    snapshot, everywhere = load(make_store(tmp_path, roads)), roads.node_id.tolist()
    for disruptions in ([], random_disruptions(roads, seed, depart_s, count=25)):
        engine, reference = Engine(snapshot, disruptions), Reference(roads, disruptions)
        for origin in random.choice(everywhere, 5).tolist():
            best_s = reference.tree(origin, depart_s)
            expected_s = [best_s.get(node, math.inf) for node in everywhere]
            found_s, _ = durations_s(engine, origin, everywhere, depart_s)
            assert found_s == pytest.approx(expected_s, abs=0.01)


def test_a_junction_that_is_taken_too_early_opens_no_closure(tmp_path):
    """Node 4 is first labelled 9 s and then 3 s. Only from 6 s on is the wait within the limit."""
    spurs = [(tail, 10 * tail + end, 500) for tail in range(1, 6) for end in (0, 1)]
    roads = roads_of([(1, 4, 9), (1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 5, 500), *spurs])
    closure = Matched(
        source="test",
        id="gate",
        segments=[[4, 5]],
        starts_s=MONDAY_S,
        ends_s=MONDAY_S + 1806,
        factor=math.inf,
    )
    engine = Engine(load(make_store(tmp_path, roads)), [closure])
    assert durations_s(engine, 1, [4, 5, 50], MONDAY_S)[0] == [3, math.inf, math.inf]
    assert durations_s(engine, 1, [5], MONDAY_S + 4)[0] == [1802 + 500]


def test_a_search_for_near_destinations_stays_near(city, city_store):
    engine, roads = Engine(load(city_store)), city.roads
    neighbours = roads.node_id[roads.head[roads.tail == city.work]].tolist()
    _, reached = durations_s(engine, city.work, neighbours, MONDAY_S)
    assert reached < engine.network.junction_count / 10
