import numpy as np
import pytest

from cflat.network.prepare import prepare
from cflat.traffic.affected import affected_landmarks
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


@pytest.mark.parametrize("seed", range(4))
def test_no_departure_outside_a_window_meets_the_disruption(seed):
    roads, now_s = random_roads(seed), MONDAY_S + 30_000.0
    network, reference = prepare(roads), Reference(roads)
    landmarks, met = list(range(0, network.junction_count, 4)), 0
    trees = {
        (index, depart_s): reference.tree(int(network.nodes.id[junction]), depart_s)
        for index, junction in enumerate(landmarks)
        for depart_s in np.arange(now_s, now_s + 3600, 150)
    }
    for disruption in random_disruptions(roads, seed, now_s + 1500, count=6):
        windows = affected_landmarks(network, landmarks, disruption, (now_s, now_s + 3600))
        for (index, depart_s), tree in trees.items():
            # A route that came by way of an arc's head would not turn back into it.
            ahead = [a for a, b in disruption.segments if a in tree and tree[a] < tree[b]]
            arrivals_s = [depart_s + tree[tail] for tail in ahead]
            if any(disruption.starts_s <= each < disruption.ends_s for each in arrivals_s):
                met += 1
                assert windows[index][0] <= depart_s <= windows[index][1]
    assert met > 0
