"""Live speeds in every search, against Dijkstra on their definition."""

import math
import pathlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from cflat import Router
from cflat.graph.period import DAY_S
from cflat.importers import osm, read_network
from cflat.metric.speeds import SpeedBatch
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, Engine
from cflat.trips.path import Path, timed
from cflat_schemas import Disruption, LiveSpeeds
from tests.support.networks import make_store, random_disruptions, random_roads
from tests.support.osm import OsmMap, node_id
from tests.support.reference import MONDAY_S, Reference
from tests.support.town import at

NOW_S = MONDAY_S + 8 * 3600
LENGTH_M = 1000.0


class LiveReference(Reference):
    """It tries an entry every tenth of a second. Nothing but a standstill closes a road."""

    def __init__(self, roads, batches, slowdowns):
        super().__init__(roads, slowdowns)
        self.speeds = {}
        for batch in sorted(batches, key=lambda each: each.age_order):
            for *segment, kmh in zip(batch.tails, batch.heads, batch.speeds_kmh, strict=True):
                self.speeds.setdefault(tuple(segment), {})[batch.series] = batch, kmh

    def costs_s(self, tail, arc, times_s):
        def typical_s(at_s):
            return np.interp(at_s - MONDAY_S, arc.points_s, arc.travels_s, period=DAY_S)

        costs_s = np.full(len(times_s), np.nan)
        for batch, kmh in self.speeds.get((tail, arc.head), {}).values():
            own_s = np.inf
            if kmh:
                live_s = 3.6 * LENGTH_M / kmh
                ends = [live_s, typical_s(batch.ends_s) if batch.fades_s < batch.ends_s else live_s]
                own_s = np.interp(times_s, [batch.fades_s, batch.ends_s], ends)
            holds = (batch.starts_s <= times_s) & (times_s < batch.ends_s)
            costs_s = np.fmax(costs_s, np.where(holds, own_s, np.nan))
        for event in self.events.get((tail, arc.head), ()):
            holds = (event.starts_s <= times_s) & (times_s < event.ends_s)
            costs_s = np.fmax(costs_s, np.where(holds, event.factor * typical_s(times_s), np.nan))
        return np.where(np.isnan(costs_s), typical_s(times_s), costs_s)

    def arrival_s(self, tail, arc, at_s):
        (cost_s,) = self.costs_s(tail, arc, np.array([at_s]))
        if cost_s in (0, math.inf):
            return at_s + cost_s
        times_s = at_s + np.arange(0, cost_s, 0.1)
        return (times_s + self.costs_s(tail, arc, times_s)).min()


def random_batch(random, roads, serial):
    """The first has every road. Some fade so steeply, or end so abruptly, that waiting pays."""
    pairs = np.unique(roads.node_id[np.column_stack([roads.tail, roads.head])], axis=0)
    pairs = pairs[random.random(len(pairs)) < (random.choice([0.1, 0.5]) if serial else 1)]
    kmh = random.choice([0, 6, 15, 40, 90, 400], len(pairs), p=[0.01, 0.09, 0.2, 0.3, 0.2, 0.2])
    starts_s = NOW_S + float(random.integers(-300, 100))
    fades_s = starts_s + random.choice([100, 600])
    window = starts_s, fades_s, fades_s + random.choice([0, 100, 900, 900])
    source = random.choice(["vendor", "fleet"]).item()
    return SpeedBatch(source, "speeds", serial, *window, *pairs.T, kmh.astype(np.float32))


def ask(engine, origin, destinations, depart_s, landmarks=EXACT):
    ends = (engine.network.require(each) for each in ([origin] * len(destinations), destinations))
    questions = engine.questions(*ends, np.full(len(destinations), depart_s))
    questions["keep_path"] = True
    if landmarks is not None:
        questions["landmarks"] = landmarks
    return engine.answer(questions)


@pytest.mark.parametrize("seed", range(4))
def test_searches_are_exact_as_batches_come_and_go(tmp_path, seed):
    random, roads = np.random.default_rng(seed), random_roads(seed)
    roads = replace(roads, length_m=np.full(len(roads.tail), LENGTH_M))
    engine, batches = Engine(load(make_store(tmp_path, roads, "R4"))), []
    slowdowns = [each for each in random_disruptions(roads, seed, NOW_S, 8) if each.factor < 10]
    for serial in range(6):
        batches.append(random_batch(random, roads, serial))
        if serial == 4:
            batches = [each for each in batches if each.source != batches[0].source]
        engine = Engine(engine.snapshot, [*slowdowns[: serial + 1], *batches], engine)
        reference = LiveReference(roads, batches, slowdowns[: serial + 1])
        origin, depart_s = (
            random.choice(roads.node_id).item(),
            NOW_S + random.integers(-100, 500).item(),
        )
        best_s, nodes = reference.tree(origin, depart_s), roads.node_id.tolist()
        expected_s = [best_s.get(node, math.inf) for node in nodes]

        answers = ask(engine, origin, nodes, depart_s)
        assert answers.rows["duration_s"] == pytest.approx(expected_s, abs=0.5)
        fast_s = ask(engine, origin, nodes, depart_s, None).rows["duration_s"]
        assert (fast_s >= answers.rows["duration_s"] - 1e-3).all()
        router = Router(tmp_path)
        router._engine = engine
        (row_s,) = router.matrix([origin], nodes, engine.network.local(depart_s)).duration_s
        is_found = np.isfinite(expected_s)
        assert row_s[is_found] == pytest.approx(answers.rows["duration_s"][is_found], abs=0.01)


def street(tmp_path, vehicle):
    picture = """
        S--A--M--N--B--T
           |        |
           C--------D
        """
    ways = dict.fromkeys(["SA", "AMNB", "BT", "ACDB"], "highway=residential")
    file = OsmMap(picture, ways, spacing_m=200).write(tmp_path / "street.osm")
    profile = pathlib.Path(osm.__file__).with_name(f"{vehicle}.toml")
    return Router(make_store(tmp_path / vehicle, read_network(file, profile=profile)).location)


def speeds(letters, kmh, **fields):
    rows = [(*pair, kmh) for pair in pairwise(map(node_id, letters))]
    return LiveSpeeds(speeds=rows, measured_at=at("08:00"), **fields)


@pytest.mark.parametrize(("vehicle", "reached_kmh"), [("car", 120), ("truck", 89)])
def test_a_speed_counts_up_to_what_the_vehicle_can_do(tmp_path, monkeypatch, vehicle, reached_kmh):
    monkeypatch.setenv("CFLAT_NOW", at("08:00").isoformat())
    router, (start, end) = street(tmp_path, vehicle), map(node_id, "MN")
    effect = Disruption(id="d", where={"nodes": [start, end]}, effect={"type": "speed", "kmh": 120})
    for report in (speeds("MN", 120), effect):
        route = router.under([report]).route(start, end, at("08:00"))
        assert 3.6 * route.distance_m / route.duration_s == pytest.approx(reached_kmh, rel=1e-3)


def test_a_map_without_its_vehicles_limits_keeps_to_its_quickest_road(tmp_path):
    network = street(tmp_path, "truck")._network
    network.arc_top_kmh, arcs = None, np.arange(network.arc_count)
    best_s, lengths_m = network.best_s(arcs), network.graph.arc_length_m
    at_speed_s = network.at_speed_s(arcs, np.full(len(arcs), 120.0))
    assert lengths_m / at_speed_s == pytest.approx((lengths_m / best_s).max())


def test_an_edge_takes_what_its_turn_and_its_arcs_do(tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", at("08:00").isoformat())
    reports = [
        speeds("SAMNBT", 14, hold_s=900, fade_s=2000),
        speeds("ACDB", 1, hold_s=9000),
        speeds("CA", 50),
    ]
    engine = street(tmp_path, "car").under(reports)._engine
    assert engine.network.has_turn_costs
    for depart_s in np.arange(NOW_S - 200, NOW_S + 3000, 97.0):
        answers = ask(engine, node_id("C"), [node_id("T")], depart_s)
        timing = timed(engine, Path(answers.arcs(0)), depart_s, 0)
        assert answers.rows["duration_s"][0] == pytest.approx(timing.duration_s, abs=1e-3)
        assert answers.disruptions(0) == timing.met
