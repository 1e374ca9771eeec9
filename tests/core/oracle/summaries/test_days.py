from dataclasses import replace

import numpy as np
import pytest

import cflat
from cflat.graph.period import DAY_S, WEEK_S
from cflat.metric.prepare import prepare
from cflat.oracle.summaries import ctrap
from cflat.oracle.summaries.days import alike_days
from tests.support.networks import make_store, roads_of
from tests.support.reference import MONDAY_S


def week(peaks_s, calm_s=100):
    """Each day has a peak at 08:00."""
    points = {}
    for day, peak_s in enumerate(peaks_s):
        for hour, travel_s in ((6, calm_s), (8, peak_s), (10, calm_s)):
            points[day * DAY_S + hour * 3600] = travel_s
    return points


@pytest.mark.parametrize(
    ("peaks_s", "likes"),
    [
        ([300] * 7, [0] * 7),
        ([300, 305, 295, 300, 400, 100, 100], [0, 0, 0, 0, 4, 5, 5]),
        ([100, 300, 100, 300, 100, 300, 100], [0, 1, 0, 1, 0, 1, 0]),
    ],
)
def test_days_are_alike_only_where_every_road_is(peaks_s, likes):
    arcs = [(1, 2, week([200] * 7)), (2, 3, week(peaks_s))]
    assert alike_days(prepare(roads_of(arcs, period_s=WEEK_S)).functions) == likes


def test_each_day_gets_its_own_best_route_from_the_days_that_were_summarized(tmp_path):
    """The first road is slow all through Thursday and Sunday, and at the other days' peaks."""
    slow = week([900, 900, 900, 900, 900, 900, 900])
    for day in (3, 6):
        slow |= {day * DAY_S + s: 900 for s in (0, 6 * 3600, 10 * 3600, DAY_S - 2000)}
        slow[day * DAY_S - 1000] = 100
        slow[(day + 1) * DAY_S - 1000] = 100
    arcs = [(1, 2, 1), (2, 3, slow), (2, 4, 200), (3, 5, 1), (4, 5, 200)]
    arcs += [(2, 1, 1), (3, 2, 500), (4, 2, 500), (5, 3, 500), (3, 6, 1), (4, 7, 1), (5, 8, 1)]
    store = make_store(tmp_path, roads_of(arcs, period_s=WEEK_S), "R9")
    assert max(store.current().summaries.day_like) < 4
    router, departures_s = cflat.open(store.root), MONDAY_S + np.arange(0, WEEK_S, 300)
    fast = router.route_many(1, 8, departures_s, landmarks=1)
    assert not fast.exact.any()
    assert fast.duration_s == pytest.approx(
        router.route_many(1, 8, departures_s, exact=True).duration_s
    )


def test_a_week_of_equal_days_takes_the_room_of_one(city, city_store, tmp_path):
    roads, counts = city.roads, np.diff(city.roads.first_point)
    points = np.concatenate(
        [np.tile(np.arange(a, a + n), 7) for a, n in zip(roads.first_point, counts, strict=False)]
    )
    days = np.concatenate([np.arange(7).repeat(n) for n in counts])
    weekly = replace(
        roads,
        first_point=7 * roads.first_point,
        point_s=roads.point_s[points] + days * DAY_S,
        travel_s=roads.travel_s[points],
        period_s=WEEK_S,
    )
    manifest = make_store(tmp_path, weekly, "BC60").current()
    assert manifest.summaries.day_like == (0,) * 7
    assert manifest.mapped_bytes == pytest.approx(city_store.current().mapped_bytes, rel=0.02)


def test_where_nothing_varies_one_tree_gives_exact_routes(city, tmp_path, monkeypatch):
    roads = city.roads
    flat = replace(
        roads, travel_s=roads.travel_s[roads.first_point[:-1]].repeat(np.diff(roads.first_point))
    )
    searches, grow = [], ctrap.grow_trees
    monkeypatch.setattr(ctrap, "grow_trees", lambda *a: searches.append(a) or grow(*a))
    ctrap.Ctrap(prepare(flat)).summarize(0, 0.5, 0.0)
    assert len(searches) == 1

    store = make_store(tmp_path, flat, "BC20")
    router, network = cflat.open(store.root), prepare(flat)
    landmark = network.nodes.id[store.current().landmarks[0]]
    fast = router.route_many(landmark, roads.node_id, MONDAY_S, landmarks=1)
    exact = router.route_many(landmark, roads.node_id, MONDAY_S, exact=True)
    assert fast.exact.mean() < 0.01
    assert fast.duration_s == pytest.approx(exact.duration_s, abs=0.2)
