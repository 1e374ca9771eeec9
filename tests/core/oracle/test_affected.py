import math
from dataclasses import replace

import numpy as np
import pytest

from cflat.graph.free_flow import grow_ball
from cflat.metric.disruption import Matched
from cflat.oracle import affected
from cflat.search.hierarchy.layout import no_hierarchies
from cflat.store.snapshot import load
from tests.support.networks import backward_search, make_store, random_disruptions, random_roads
from tests.support.reference import MONDAY_S, Reference
from tests.support.town import at


@pytest.mark.parametrize("ball", [0, 100])
def test_windows_are_the_disruption_moved_back_by_the_way_to_it(draw, monkeypatch, ball):
    monkeypatch.setattr(affected, "BALL_VERTICES", ball)
    town = draw(
        f"""
        A{"-" * 60}B---C---D
         {" " * 60}|   |
         {" " * 60}E   F
        """,
        landmarks="R9",
    )
    town.close("CD", "08:05", "08:15")
    now_s, search = at("08:00").timestamp(), backward_search(town.snapshot)
    found = search.affected_landmarks(town.disruptions[0], (now_s, now_s + 7200))
    names = [chr(each) for each in town.network.nodes.id[list(town.snapshot.vehicle.landmarks)]]
    windows = {names[each]: np.subtract(window, now_s) for each, window in found.items()}
    # A is 21 minutes away. The others' windows open early by the closed link's own minute.
    assert "A" not in windows
    assert windows["B"] == pytest.approx([180, 840], abs=1)
    assert windows["C"].tolist() == [240, 900]


@pytest.mark.parametrize(
    ("starts_h", "ends_h", "searches", "meets"),
    [
        (-1, math.inf, 0, True),
        (-1, 30, 0, True),
        (9, 10, 0, False),
        (90, 99, 0, False),
        (1, 2, 1, True),
    ],
)
def test_it_takes_one_bounded_search_or_none(
    city, city_store, monkeypatch, starts_h, ends_h, searches, meets
):
    snapshot, now_s, sizes = load(city_store), at("08:00").timestamp(), []
    closure = Matched(
        source="",
        id="",
        segments=[city.bridges[0].nodes[:2]],
        starts_s=now_s + 3600 * starts_h,
        ends_s=now_s + 3600 * ends_h,
        factor=math.inf,
    )

    def counted(ball, *others):
        grow_ball(ball, *others)
        sizes.append(ball.size[0])

    monkeypatch.setattr(affected, "grow_ball", counted)
    monkeypatch.setattr(affected, "BALL_VERTICES", 100)
    windows = backward_search(snapshot).affected_landmarks(closure, (now_s, now_s + 7200))
    assert len(windows) == (60 if meets else 0)
    assert sizes == [101] * searches


def test_the_hierarchy_closes_windows_as_a_search_of_the_whole_map_does(
    city, city_store, monkeypatch
):
    now_s, search = at("08:00").timestamp(), backward_search(load(city_store))
    segments, departures = [city.bridges[0].nodes[:2]], (now_s, now_s + 7200)
    closure = Matched(
        source="", id="", segments=segments, starts_s=now_s, ends_s=now_s + 900, factor=math.inf
    )
    found = []
    for ball in (10, 10**6):
        monkeypatch.setattr(affected, "BALL_VERTICES", ball)
        windows = search.affected_landmarks(closure, departures)
        found.append([windows.get(each, (now_s, now_s))[1] - now_s for each in range(60)])
    assert max(found[1]) > 600
    assert found[0] == pytest.approx(found[1], abs=10)


@pytest.mark.parametrize(("seed", "has_hierarchies"), [(0, True), (1, True), (2, True), (3, False)])
def test_no_departure_outside_a_window_meets_the_disruption(
    tmp_path, monkeypatch, seed, has_hierarchies
):
    monkeypatch.setattr(affected, "BALL_VERTICES", 8)
    roads, now_s = random_roads(seed), MONDAY_S + 30_000.0
    snapshot, reference, met = load(make_store(tmp_path, roads, "R8")), Reference(roads), 0
    if not has_hierarchies:
        snapshot = replace(snapshot, hierarchies=no_hierarchies())
    search = backward_search(snapshot)
    trees = {
        (index, depart_s): reference.tree(int(snapshot.network.nodes.id[junction]), depart_s)
        for index, junction in enumerate(snapshot.vehicle.landmarks)
        for depart_s in np.arange(now_s, now_s + 3600, 150)
    }
    disruptions = [
        each
        for later_s in (-1500, 1500, 4500)
        for each in random_disruptions(roads, seed, now_s + later_s, count=12)
    ]
    for disruption in disruptions:
        windows = search.affected_landmarks(disruption, (now_s, now_s + 3600))
        for (index, depart_s), tree in trees.items():
            # A route that came by way of an arc's head would not turn back into it.
            ahead = [a for a, b in disruption.segments if a in tree and tree[a] < tree[b]]
            arrivals_s = [depart_s + tree[tail] for tail in ahead]
            if any(disruption.starts_s <= each < disruption.ends_s for each in arrivals_s):
                met += 1
                assert windows[index][0] <= depart_s <= windows[index][1]
    assert met > 0
