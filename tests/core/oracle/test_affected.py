import math

import numpy as np
import pytest

from cflat.graph.free_flow import grow_ball
from cflat.metric.disruption import Matched
from cflat.metric.prepare import prepare
from cflat.oracle import affected
from cflat.oracle.affected import affected_landmarks
from cflat.store.snapshot import load
from tests.support.networks import random_disruptions, random_roads
from tests.support.reference import MONDAY_S, Reference
from tests.support.town import at


def test_windows_are_the_disruption_moved_back_by_the_way_to_it(draw):
    town = draw(f"""
        A{"-" * 60}B---C---D
         {" " * 60}|   |
         {" " * 60}E   F
    """)
    town.close("CD", "08:05", "08:15")
    landmarks = town.network.require(list(map(ord, "ABC"))).tolist()
    now_s = at("08:00").timestamp()
    windows = affected_landmarks(
        town.network, landmarks, town.disruptions[0], (now_s, now_s + 7200)
    )
    # A is 21 minutes away. The others' windows open early by the closed link's own minute.
    assert windows == {1: (now_s + 180, now_s + 840), 2: (now_s + 240, now_s + 900)}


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
def test_it_takes_one_search_of_the_network_or_none(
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

    question = snapshot.network, snapshot.manifest.landmarks, closure, (now_s, now_s + 7200)
    affected_landmarks(*question)  # a network's first also prepares the bounds
    monkeypatch.setattr(affected, "grow_ball", counted)
    assert len(affected_landmarks(*question)) == (60 if meets else 0)
    assert sum(size > 256 for size in sizes) == searches


@pytest.mark.parametrize("later_s", [-1500, 1500, 4500])
@pytest.mark.parametrize("seed", range(4))
def test_no_departure_outside_a_window_meets_the_disruption(seed, later_s):
    roads, now_s = random_roads(seed), MONDAY_S + 30_000.0
    network, reference = prepare(roads), Reference(roads)
    landmarks, met = list(range(0, network.junction_count, 4)), 0
    trees = {
        (index, depart_s): reference.tree(int(network.nodes.id[junction]), depart_s)
        for index, junction in enumerate(landmarks)
        for depart_s in np.arange(now_s, now_s + 3600, 150)
    }
    for disruption in random_disruptions(roads, seed, now_s + later_s, count=12):
        windows = affected_landmarks(network, landmarks, disruption, (now_s, now_s + 3600))
        for (index, depart_s), tree in trees.items():
            # A route that came by way of an arc's head would not turn back into it.
            ahead = [a for a, b in disruption.segments if a in tree and tree[a] < tree[b]]
            arrivals_s = [depart_s + tree[tail] for tail in ahead]
            if any(disruption.starts_s <= each < disruption.ends_s for each in arrivals_s):
                met += 1
                assert windows[index][0] <= depart_s <= windows[index][1]
    assert met > 0
