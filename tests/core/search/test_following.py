"""Potentials that follow live speeds: both searches under a feed, and between two feeds."""

import math
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from cflat.metric.disruption import Matched
from cflat.metric.speeds import SpeedBatch
from cflat.runtime.budget import limited
from cflat.search.hierarchy import following
from cflat.search.hierarchy.layout import no_hierarchies
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, STEERED, Engine
from tests.support.networks import make_store, roads_of
from tests.support.reference import MONDAY_S

NOW_S = MONDAY_S + 8 * 3600.0


@pytest.fixture(autouse=True)
def held_clock(monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", datetime.fromtimestamp(NOW_S, UTC).isoformat())


@pytest.fixture(scope="module")
def snapshot(city_store):
    return load(city_store)


def feed(network, seed, hold_s=600, fade_s=600):
    """Every other link is up to twice as quick as at its best, or three times as slow."""
    random, graph = np.random.default_rng(seed), network.graph
    factors = np.exp(random.uniform(-1.1, 0.7, len(graph.first_arc)))[graph.arc_link]
    arcs = np.flatnonzero(graph.arc_link % 2 == seed % 2)
    kmh = 3.6 * graph.arc_length_m[arcs] / network.best_s(arcs) * factors[arcs]
    pairs, rows = np.unique(np.array(network.segments(arcs)), axis=0, return_index=True)
    window = NOW_S, NOW_S + hold_s, NOW_S + hold_s + fade_s
    return SpeedBatch("vendor", "", seed, *window, *pairs.T, kmh[rows].astype(np.float32))


def rows_of(engine, departures_s, landmarks):
    stops = np.random.default_rng(0).integers(
        engine.network.node_count, size=(2, len(departures_s))
    )
    questions = engine.questions(*stops, departures_s)
    questions["landmarks"] = landmarks
    return engine.answer(questions).rows


def by_dijkstra_s(snapshot, entries, departures_s):
    plain = Engine(replace(snapshot, hierarchies=no_hierarchies()), entries)
    return rows_of(plain, departures_s, EXACT)["duration_s"]


@pytest.mark.parametrize(("hold_s", "fade_s"), [(600, 600), (60, 60), (900, 0), (30_000, 600)])
def test_both_searches_follow_a_feed_before_during_and_after_it(snapshot, hold_s, fade_s):
    entries, random = [feed(snapshot.network, 1, hold_s, fade_s)], np.random.default_rng(1)
    around_s = [*random.uniform(-1500, 1500, 400), *random.uniform(-9000, 33_000, 200)]
    engine, departures_s = Engine(snapshot, entries), NOW_S + np.array([0] * 200 + around_s)
    best_s = by_dijkstra_s(snapshot, entries, departures_s)
    assert rows_of(engine, departures_s, EXACT)["duration_s"] == pytest.approx(best_s, abs=1e-3)
    fast = rows_of(engine, departures_s, STEERED)
    assert not fast["exact"][:200].any()
    excess = fast["duration_s"] / best_s - 1
    assert -1e-6 < excess.min() <= excess.mean() < 0.001
    assert excess.max() < 0.05


def test_under_a_feed_no_route_waits_at_a_closure_that_it_could_drive_round(snapshot):
    network, random = snapshot.network, np.random.default_rng(2)
    quickest = np.argsort(network.best_s(np.arange(network.arc_count)) / network.graph.arc_length_m)
    segments = network.segments(random.choice(quickest[: len(quickest) // 8], 40, replace=False))
    when = {"starts_s": NOW_S, "ends_s": NOW_S + 900}
    closure = Matched(source="", id="", segments=segments, factor=math.inf, **when)
    entries, departures_s = [feed(network, 1, 30, 30), closure], np.full(2000, NOW_S)
    fast_s = rows_of(Engine(snapshot, entries), departures_s, STEERED)["duration_s"]
    assert fast_s == pytest.approx(by_dijkstra_s(snapshot, entries, departures_s), rel=0.03)


@pytest.fixture
def detour(tmp_path):
    """From 1 to 5, the way over 3 takes 2,400 s and that over 4 takes 100 s more."""
    arcs = [
        (1, 2, 400),
        (2, 3, 1000),
        (3, 5, 1000),
        (2, 4, 1100),
        (4, 5, 1000),
        (3, 6, 1),
        (4, 7, 1),
    ]
    lengths_m = np.array([1000.0] * 5 + [40, 40])
    return load(make_store(tmp_path, replace(roads_of(arcs), length_m=lengths_m), "R2"))


def duration_s(engine, depart_s, landmarks):
    questions = engine.questions(*engine.network.require([[1], [5]]), np.array([depart_s]))
    questions["landmarks"] = landmarks
    return engine.answer(questions).rows["duration_s"].item()


@pytest.mark.parametrize("landmarks", [STEERED, 1, EXACT])
@pytest.mark.parametrize("kmh", [4, 36])
@pytest.mark.parametrize(
    ("starts_s", "departs_s"), [(0, 0), (0, 90_000), (5000, 4800), (50_000, 49_900)]
)
def test_a_road_that_has_become_quicker_is_found(detour, landmarks, kmh, starts_s, departs_s):
    when = {"starts_s": NOW_S + starts_s, "ends_s": math.inf}
    quicker = Matched(source="", id="", segments=[(2, 4)], factor=1, speed_kmh=kmh, **when)
    engine = Engine(detour, [quicker])
    assert duration_s(engine, NOW_S + departs_s, landmarks) == pytest.approx(1400 + 3600 / kmh)
    assert duration_s(engine, NOW_S + starts_s - 3000, landmarks) == pytest.approx(2400)


@pytest.mark.parametrize(("segment", "expected_s"), [((2, 3), 2500), ((3, 5), 2400)])
def test_a_jam_counts_only_if_it_is_still_there_on_arrival(detour, segment, expected_s):
    tails, heads = np.array([segment]).T
    jam = SpeedBatch("", "", 0, NOW_S, NOW_S + 600, NOW_S + 1200, tails, heads, np.float32([1]))
    assert duration_s(Engine(detour, [jam]), NOW_S, STEERED) == pytest.approx(expected_s)


@pytest.fixture
def made(monkeypatch):
    """Lists the customizations, each of which waits for `may_finish`."""

    class Made(list):
        may_finish = threading.Event()

    def watched(name, make):
        def waiting(*arguments):
            assert made.may_finish.wait(60)
            made.append(name)
            return make(*arguments)

        monkeypatch.setattr(following, f"make_{name}", waiting)

    made = Made()
    made.may_finish.set()
    watched("bounds", following.make_bounds)
    watched("estimates", following.make_estimates)
    return made


def test_only_a_change_of_speeds_is_customized_and_only_as_it_is_needed(snapshot, made):
    speeds, now_s = feed(snapshot.network, 1), np.full(3, NOW_S)
    when = {"starts_s": NOW_S, "ends_s": math.inf}
    closure = Matched(
        source="", id="", segments=snapshot.network.segments([9]), factor=math.inf, **when
    )
    rows_of(engine := Engine(snapshot, [speeds]), now_s + 1200, STEERED)
    assert made == []
    rows_of(engine, now_s, STEERED)
    rows_of(engine := Engine(snapshot, [closure, speeds], engine), now_s, STEERED)
    assert made == ["estimates"]
    rows_of(Engine(snapshot, [feed(snapshot.network, 2)], engine), now_s, EXACT)
    assert made == ["estimates", "bounds"]


def test_trips_are_answered_rightly_while_the_potentials_catch_up(snapshot, made, monkeypatch):
    for name, value in {"FEW_EDGES": 0, "FEW_TRIPS": 128, "STALE_S": 60, "DUTY": 1}.items():
        monkeypatch.setattr(following, name, value)
    engine, now_s = Engine(snapshot, background=True), np.full(100, NOW_S)
    for seed, landmarks, is_exact in ((1, STEERED, True), (2, STEERED, False), (3, EXACT, True)):
        made.may_finish.clear()
        engine = Engine(snapshot, entries := [feed(snapshot.network, seed)], engine)
        meanwhile, best_s = (
            rows_of(engine, now_s, landmarks),
            by_dijkstra_s(snapshot, entries, now_s),
        )
        assert len(made) == seed - 1
        assert (meanwhile["exact"] == is_exact).all()
        assert (meanwhile["duration_s"] >= best_s - 1e-3).all()
        assert not is_exact or meanwhile["duration_s"] == pytest.approx(best_s, abs=1e-3)

        made.may_finish.set()
        engine._live.customizer.thread.join()
        after = rows_of(engine, now_s, landmarks)
        assert (len(made), after["exact"].any()) == (seed, landmarks == EXACT)
        assert after["duration_s"].sum() == pytest.approx(best_s.sum(), rel=0.001)


@pytest.fixture
def large_map(monkeypatch):
    for name, value in {"FEW_EDGES": 0, "MANY_EDGES": 0, "PAUSE_S": 0, "DUTY": 1}.items():
        monkeypatch.setattr(following, name, value)


def test_on_a_large_map_no_fast_trip_waits_for_estimates(snapshot, made, large_map):
    engine, now_s = Engine(snapshot, background=True), np.full(100, NOW_S)
    for seed in (1, 2):
        made.may_finish.clear()
        engine = Engine(snapshot, entries := [feed(snapshot.network, seed)], engine)
        meanwhile, best_s = rows_of(engine, now_s, STEERED), by_dijkstra_s(snapshot, entries, now_s)
        assert len(made) == seed - 1
        assert not meanwhile["exact"].any()
        assert (meanwhile["duration_s"] >= best_s - 1e-3).all()
        assert meanwhile["duration_s"].sum() < (1.01 if seed == 1 else 1.2) * best_s.sum()

        made.may_finish.set()
        engine._live.customizer.thread.join()
        after_s = rows_of(engine, now_s, STEERED)["duration_s"]
        assert (len(made), after_s.sum()) == (seed, pytest.approx(best_s.sum(), rel=0.001))


def test_on_a_large_map_single_exact_trips_wait_for_no_bounds(snapshot, made, large_map):
    entries, now_s = [feed(snapshot.network, 1)], np.full(following.FEW_TRIPS, NOW_S)
    engine, best_s = (
        Engine(snapshot, entries, background=True),
        by_dijkstra_s(snapshot, entries, now_s),
    )
    engine._live.customizer.thread.join()
    with pytest.raises(TimeoutError), limited(0.09, TimeoutError):
        rows_of(engine, now_s, EXACT)
    assert rows_of(engine, now_s, EXACT)["duration_s"] == pytest.approx(best_s, abs=1e-3)
    engine._live.customizer.thread.join()
    assert made == ["estimates"]

    made.may_finish.clear()
    assert rows_of(engine, now_s, EXACT)["duration_s"] == pytest.approx(best_s, abs=1e-3)
    assert made == ["estimates"]
    made.may_finish.set()
    engine._live.customizer.thread.join()
    assert made == ["estimates", "bounds"]
    assert not engine._live.customizer.shortcuts.head.flags.owndata  # the host's cache has them


def test_a_thread_may_be_content_with_estimates_that_were_current_at_some_time(
    snapshot, made, large_map
):
    now_s, began_s = np.full(3, NOW_S), time.monotonic()
    rows_of(engine := Engine(snapshot, [feed(snapshot.network, 1)]), now_s, STEERED)
    engine = Engine(snapshot, [feed(snapshot.network, 2)], engine)
    for since_s, count in ((began_s, 1), (time.monotonic(), 2)):
        with following.content_with_estimates(since_s):
            rows_of(engine, now_s, STEERED)
        assert len(made) == count
