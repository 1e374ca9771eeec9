"""The kernels against the plain reference, on seeded random networks."""

import math

import numpy as np
import pytest

from cflat.graph.period import DAY_S, WEEK_S
from cflat.search.workspace import LAST_GENERATION
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, STEERED, Engine
from tests.support.networks import make_store, random_disruptions, random_roads
from tests.support.reference import MONDAY_S, Reference


def trips_to_everywhere(engine, origin, depart_s, landmarks):
    """Yield each destination's id, its answer and its path."""
    network = engine.network
    everywhere = np.arange(network.node_count)
    origins = network.require([origin]).repeat(len(everywhere))
    questions = engine.questions(origins, everywhere, np.full(len(everywhere), depart_s))
    questions["landmarks"], questions["keep_path"] = landmarks, True
    answers = engine.answer(questions)
    for node, row in enumerate(answers.rows):
        yield int(network.nodes.id[node]), row, network.nodes.id[answers.nodes(node)].tolist()


@pytest.mark.parametrize("disrupted", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_every_route_can_be_driven_and_the_exact_one_is_the_fastest(tmp_path, seed, disrupted):
    period_s = WEEK_S if seed % 4 == 0 else DAY_S
    roads, random = random_roads(seed, period_s=period_s), np.random.default_rng(seed)
    depart_s = MONDAY_S + (period_s - 300.0 if seed % 3 == 0 else random.uniform(0, period_s))
    disruptions = random_disruptions(roads, seed, depart_s, count=25 * disrupted)
    engine = Engine(load(make_store(tmp_path, roads, "SR6")), disruptions)
    reference, by_cfca = Reference(roads, disruptions), 0

    for origin in random.choice(roads.node_id, 6).tolist():
        best_s = reference.tree(origin, depart_s)
        for landmarks in (EXACT, STEERED, 1, 3):
            for destination, row, path in trips_to_everywhere(engine, origin, depart_s, landmarks):
                if destination not in best_s:
                    assert row["duration_s"] == math.inf
                    continue
                assert (path[0], path[-1]) == (origin, destination)
                by_cfca += not row["exact"]
                if row["exact"]:
                    assert row["duration_s"] == pytest.approx(best_s[destination], abs=0.01)
                assert row["duration_s"] == pytest.approx(
                    reference.drive_s(path, depart_s), abs=0.01
                )
    assert by_cfca > 0


def test_a_workspace_outlasts_its_generation_stamps(tmp_path):
    roads = random_roads(0, side=3)
    engine = Engine(load(make_store(tmp_path, roads, "R3")))
    origins, destinations = np.random.default_rng(0).integers(len(roads.node_id), size=(2, 255))
    questions = engine.questions(origins, destinations, np.full(255, float(MONDAY_S)))
    rounds = LAST_GENERATION // 255 + 2
    durations_s = engine.answer(np.tile(questions, rounds)).rows["duration_s"].reshape(rounds, -1)
    assert (durations_s == durations_s[0]).all()
