"""Temporal summaries, and the guard that stands in for them."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from cflat.metric.cover import Cover
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Traffic
from cflat.oracle.summaries import temporal
from cflat.oracle.summaries.patches import DETOUR, STEP_S, applies, detours_at, join_patches
from cflat.oracle.summaries.temporal import TemporalCtrap
from cflat.store.manifest import Temporal
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, Engine
from tests.support.networks import backward_search
from tests.support.town import at

NOW_S = at("08:00").timestamp()
DEPARTURES = NOW_S, NOW_S + 3600


def patched(snapshot, *disruptions, departures=DEPARTURES):
    network, landmarks = snapshot.network, snapshot.manifest.landmarks
    ctrap, overlay = (
        TemporalCtrap(network, snapshot.summaries),
        Traffic(network, disruptions).overlay,
    )
    search = backward_search(snapshot)
    windows = [search.affected_landmarks(each, departures) for each in disruptions]
    patches = {
        index: ctrap.patch(
            root, [each[index] for each in windows if index in each], overlay
        ).detours
        for index, root in enumerate(landmarks)
    }
    covers = {
        each.fingerprint: Cover(
            departures=departures, ends_s=None if each.ends_s == math.inf else each.ends_s
        )
        for each in disruptions
    }
    manifest = snapshot.manifest.model_copy(update={"temporal": Temporal(covers=covers)})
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


@pytest.mark.parametrize("cut_at", [10**6, 300])
def test_the_guard_keeps_quality_until_patches_take_over(city_store, closure, monkeypatch, cut_at):
    monkeypatch.setattr(temporal, "SUBTREE_VERTICES", cut_at)
    stale = load(city_store)
    best_s = answers(stale, [closure], exact=True)["duration_s"]
    usual = answers(stale, [])  # of which the shortest are searched exactly in any case
    hit = (best_s > 1.01 * usual["duration_s"]) & ~usual["exact"]
    assert hit.sum() > 50

    before, after = (answers(each, [closure])[hit] for each in (stale, patched(stale, closure)))
    assert before["exact"].mean() > 0.95
    assert after["patched"].mean() > 0.3  # the others leave the origin by another way
    for rows in (before, after):
        error = rows["duration_s"] / best_s[hit] - 1
        assert 0 <= error.mean() < 0.001
        assert error.max() < 0.01


def test_patches_count_only_for_the_disruption_and_the_departures_that_they_cover(
    city_store, closure
):
    snapshot = patched(load(city_store), closure)
    changed = Matched(**closure.model_dump() | {"factor": 50})
    assert not answers(snapshot, [changed])["patched"].any()
    assert not answers(snapshot, [closure], later_s=3601)["patched"].any()
    earlier = Matched(**closure.model_dump() | {"starts_s": 0})
    assert not answers(patched(snapshot, earlier), [earlier], later_s=-1201)["patched"].any()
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
    assert ctrap.patch(a, [DEPARTURES], overlay).detours["junction"].tolist() == [c]
    assert len(ctrap.patch(d, [DEPARTURES], overlay).detours) == 0


def test_lifting_one_disruption_outdates_the_detours_of_the_others(city, city_store, closure):
    others = [pair for bridge in city.bridges[1:3] for pair in pairwise(bridge.nodes)]
    lifted = Matched(**closure.model_dump() | {"segments": others, "ends_s": NOW_S + 1800})
    snapshot = patched(load(city_store), closure, lifted)
    assert answers(snapshot, [closure, lifted])["patched"].any()
    assert not answers(snapshot, [closure])["patched"].any()
    assert answers(snapshot, [closure], later_s=1800)["patched"].any()


LONG_APPROACH = f"""
     {" " * 75}G
     {" " * 75}|
    A{"-" * 75}B---C---D
     {" " * 75}|   |
     {" " * 75}E---F
"""


def with_landmark_at_b(draw):
    town = draw(LONG_APPROACH, landmarks="BC1")
    assert chr(town.network.nodes.id[town.snapshot.manifest.landmarks[0]]) == "B"
    return town


def test_patches_must_still_hold_when_the_trip_reaches_its_landmark(draw):
    town = with_landmark_at_b(draw)
    town.slow("BC", 40, "08:00")
    town.snapshot = patched(town.snapshot, *town.disruptions)
    early, late = town.route("A", "D", "08:30"), town.route("A", "D", "08:58")
    assert (early.path, early.method) == ("ABEFCD", "cfca")
    assert (late.path, late.method) == ("ABEFCD", "exact")


def test_a_detour_applies_only_around_its_own_departures(draw):
    town = with_landmark_at_b(draw)
    town.close("BC", "08:20", "08:40")
    (detour,) = patched(town.snapshot, *town.disruptions).patches.detours
    times = "08:10", "08:20", "08:35", "08:45"
    steps = [int(at(time).timestamp() // STEP_S) for time in times]
    assert [applies(detour, step) for step in steps] == [False, True, True, False]


@pytest.mark.parametrize(("factor", "method"), [(1.05, "cfca"), (1.06, "exact")])
def test_stale_summaries_are_trusted_for_a_delay_of_up_to_two_in_a_thousand(draw, factor, method):
    town = with_landmark_at_b(draw)
    town.slow("CD", factor, "08:00")  # 60 of the trip's 1,620 seconds
    assert town.route("A", "D").method == method


def test_detours_are_found_from_any_place_to_start():
    patch = np.zeros(40, DETOUR)
    patch["junction"] = np.sort(np.random.default_rng(0).integers(30, size=40))
    patches = join_patches({0: patch[:5], 1: patch, 2: patch[:5]}, 3)
    for junction in range(31):
        span = [
            5 + np.searchsorted(patch["junction"], junction, side) for side in ("left", "right")
        ]
        assert all(list(detours_at(patches, 1, junction, near)) == span for near in range(-1, 52))
