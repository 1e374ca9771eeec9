"""Trips of many hours, which meet a whole day's changes: a generated city, driven slowly."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from cflat.metric.disruption import Matched
from cflat.search.hierarchy.layout import HOUR_S, MOST_LANES, no_hierarchies
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, STEERED, Engine
from tests.support.networks import make_store, random_roads
from tests.support.reference import MONDAY_S


@pytest.fixture(scope="module")
def snapshot(city, tmp_path_factory):
    roads = replace(city.roads, travel_s=50 * city.roads.travel_s)
    return load(make_store(tmp_path_factory.mktemp("slow"), roads, "PC12"))


def questions_for(engine, landmarks, count=600, from_s=MONDAY_S):
    random = np.random.default_rng(0)
    stops = random.integers(engine.network.node_count, size=(2, count))
    questions = engine.questions(*stops, from_s + random.uniform(0, 24 * HOUR_S, count))
    questions["landmarks"] = landmarks
    return questions


def rows_of(engine, landmarks):
    return engine.answer(questions_for(engine, landmarks)).rows


@pytest.mark.parametrize("is_closed", [False, True])
def test_both_searches_hold_for_ten_hours(snapshot, city, is_closed):
    nodes = city.bridges[0].nodes
    segments = [(nodes[1], nodes[2]), (nodes[2], nodes[1])]
    closure = Matched(source="", id="", segments=segments, starts_s=0, ends_s=np.inf, factor=np.inf)
    entries = [closure] * is_closed
    plain = Engine(replace(snapshot, hierarchies=no_hierarchies()), entries)
    best_s, engine = rows_of(plain, EXACT)["duration_s"], Engine(snapshot, entries)
    assert best_s.max() > 10 * HOUR_S
    assert rows_of(engine, EXACT)["duration_s"] == pytest.approx(best_s, abs=1e-6)
    fast = rows_of(engine, STEERED)
    excess = fast["duration_s"] / best_s - 1
    assert -1e-9 < excess.min() <= excess.mean() < 0.0005
    assert np.quantile(excess, 0.99) < 0.01
    assert excess.max() < 0.02
    assert fast["exact"][best_s > 4 * HOUR_S].mean() < 0.2


@pytest.mark.parametrize("month_and_day", [(1, 4), (3, 27), (10, 30)])
def test_a_trip_may_outlast_the_lanes_and_a_change_of_the_clocks(tmp_path, month_and_day):
    """The last two days are the eves of such changes."""
    roads = random_roads(3, side=12)
    roads = replace(roads, travel_s=roads.travel_s + 1.5 * HOUR_S)
    snapshot = load(make_store(tmp_path, roads, "R4", timezone="Europe/Berlin"))
    engine, plain = Engine(snapshot), Engine(replace(snapshot, hierarchies=no_hierarchies()))
    midnight_s = datetime(2027, *month_and_day, tzinfo=UTC).timestamp()
    questions = questions_for(engine, EXACT, from_s=midnight_s)
    best_s = plain.answer(questions).rows["duration_s"]
    assert (best_s[best_s < np.inf] > MOST_LANES * HOUR_S).sum() > 20
    assert engine.answer(questions).rows["duration_s"] == pytest.approx(best_s, abs=1e-6)
    questions["landmarks"] = STEERED
    assert engine.answer(questions).rows["duration_s"] == pytest.approx(best_s, rel=0.01)


def test_timed_bounds_follow_the_hours_of_a_long_trip(snapshot):
    def settled(hierarchies):
        engine, total = Engine(replace(snapshot, hierarchies=hierarchies)), 0
        for question in questions_for(engine, EXACT, 150):
            if engine.answer(np.array([question])).rows["duration_s"].item() > 5 * HOUR_S:
                total += engine._free_states[0].work.state[0]["settled"]
        return total

    typical = snapshot.hierarchies
    always = np.full_like(typical.bound_at, typical.holds_s.shape[1] - 1)
    always.setflags(write=False)
    assert settled(typical) < 0.95 * settled(typical._replace(bound_at=always))
