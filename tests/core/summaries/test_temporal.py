"""Temporal summaries, and the guard that stands in for them."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from cflat.queries.engine import EXACT, Engine
from cflat.store.manifest import Temporal
from cflat.store.snapshot import load
from cflat.summaries.patches import join_patches
from cflat.summaries.temporal import TemporalCtrap
from cflat.traffic.affected import affected_landmarks
from cflat.traffic.disruption import Matched, Traffic
from tests.support.town import at

NOW_S = at("08:00").timestamp()
DEPARTURES = NOW_S, NOW_S + 3600


def patched(snapshot, disruption):
    network, landmarks = snapshot.network, snapshot.manifest.landmarks
    ctrap, overlay = (
        TemporalCtrap(network, snapshot.summaries),
        Traffic(network, [disruption]).overlay,
    )
    windows = affected_landmarks(network, landmarks, disruption, DEPARTURES)
    patches = {
        index: ctrap.patch(landmarks[index], [span], overlay) for index, span in windows.items()
    }
    temporal = Temporal(covers={disruption.fingerprint: DEPARTURES})
    manifest = snapshot.manifest.model_copy(update={"temporal": temporal})
    return replace(snapshot, manifest=manifest, patches=join_patches(patches, len(landmarks)))


def answers(snapshot, disruptions, *, exact=False, later_s=0):
    engine, random = Engine(snapshot, disruptions), np.random.default_rng(0)
    origins, destinations = random.integers(snapshot.network.node_count, size=(2, 2000))
    questions = engine.questions(
        origins, destinations, NOW_S + later_s + random.uniform(0, 1200, 2000)
    )
    if exact:
        questions["landmarks"] = EXACT
    return engine.answer(questions).rows


@pytest.fixture(scope="module")
def closure(city):
    segments = list(pairwise(city.bridges[0].nodes))
    return Matched(
        source="", id="", segments=segments, starts_s=NOW_S, ends_s=math.inf, factor=math.inf
    )


def test_the_guard_keeps_quality_until_patches_take_over(city_store, closure):
    stale = load(city_store)
    best_s = answers(stale, [closure], exact=True)["duration_s"]
    hit = best_s > 1.01 * answers(stale, [], exact=True)["duration_s"]
    assert hit.sum() > 50

    before, after = (answers(each, [closure])[hit] for each in (stale, patched(stale, closure)))
    assert before["exact"].mean() > 0.95
    assert after["patched"].mean() > 0.9
    for rows in (before, after):
        assert 0 <= (rows["duration_s"] / best_s[hit] - 1).mean() < 0.001


def test_patches_count_only_for_the_disruption_and_the_departures_that_they_cover(
    city_store, closure
):
    snapshot = patched(load(city_store), closure)
    changed = Matched(**closure.model_dump() | {"factor": 50})
    assert not answers(snapshot, [changed])["patched"].any()
    assert not answers(snapshot, [closure], later_s=3601)["patched"].any()
    assert (answers(snapshot, []) == answers(load(city_store), [])).all()


def test_a_landmark_whose_trees_never_use_the_road_has_an_empty_patch(draw):
    town = draw(
        """
        A---B---C---D
            |   |
            E---F
        """,
        landmarks="R9",
    )
    town.close("BC", "08:00")
    ctrap = TemporalCtrap(town.network, town.snapshot.summaries)
    overlay = Traffic(town.network, town.disruptions).overlay
    a, c, d = town.network.require(list(map(ord, "ACD"))).tolist()
    assert ctrap.patch(a, [DEPARTURES], overlay)["junction"].tolist() == [c]
    assert len(ctrap.patch(d, [DEPARTURES], overlay)) == 0
