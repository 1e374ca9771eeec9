from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import cflat
from cflat.graph.local_time import read_clocks
from cflat.graph.period import DAY_S, WEEK_S
from tests.support.networks import make_store, roads_of
from tests.support.reference import MONDAY_S

HOUR_S, SUNDAY_S = 3600, 6 * DAY_S
AUTUMN, SPRING = "2026-10-25T02:50+02:00", "2026-03-29T01:50+01:00"


def in_berlin(folder, arcs):
    roads = roads_of(arcs, period_s=WEEK_S)
    return cflat.open(make_store(folder, roads, "R2", "Europe/Berlin").root)


@pytest.mark.parametrize(
    ("depart", "arrive"),
    [(AUTUMN, "2026-10-25T02:10:00+01:00"), (SPRING, "2026-03-29T03:10:00+02:00")],
)
def test_a_trip_across_a_clock_change_arrives_by_the_new_clock(tmp_path, depart, arrive):
    route = in_berlin(tmp_path, [(1, 2, 1200)]).route(1, 2, datetime.fromisoformat(depart))
    assert (route.duration_s, route.arrive_at.isoformat()) == (1200, arrive)


@pytest.mark.parametrize("last", [3, 4])
@pytest.mark.parametrize(("depart", "local_hour"), [(AUTUMN, 2 + 1 / 6), (SPRING, 3 + 1 / 6)])
def test_after_a_clock_change_a_trip_meets_the_new_hours_traffic(
    tmp_path, depart, local_hour, last
):
    rising = {SUNDAY_S: 0.0, SUNDAY_S + 6 * HOUR_S: 600}  # 100 s for each hour of the night
    router = in_berlin(tmp_path, [(1, 2, 1200), (2, 3, rising), (3, 4, 0), (2, 5, 1)])
    route = router.route(1, last, datetime.fromisoformat(depart))
    assert route.duration_s == pytest.approx(1200 + 100 * local_hour)


@pytest.mark.parametrize("depart", [AUTUMN, SPRING])
@pytest.mark.parametrize("ends_s", [(100, 3000), (3000, 100)])
def test_across_a_clock_change_leaving_later_never_arrives_earlier(tmp_path, depart, ends_s):
    night = {SUNDAY_S + HOUR_S: ends_s[0], SUNDAY_S + 4 * HOUR_S: ends_s[1]}
    departures_s = datetime.fromisoformat(depart).timestamp() + np.arange(0, 1200, 10)
    routes = in_berlin(tmp_path, [(1, 2, night)]).route_many(1, 2, departures_s)
    assert np.diff(departures_s + routes.duration_s).min() > -1e-6


def test_costs_do_not_jump_at_the_end_of_the_week(tmp_path):
    around = {WEEK_S - HOUR_S: 100, HOUR_S: 820}
    departures_s = MONDAY_S - HOUR_S + np.arange(-900, 900)
    routes = in_berlin(tmp_path, [(1, 2, 300), (2, 3, around)]).route_many(1, 3, departures_s)
    assert np.diff(routes.duration_s) == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize(
    "name", ["Europe/Berlin", "Australia/Lord_Howe", "Africa/Casablanca", "Asia/Kathmandu"]
)
def test_clocks_agree_with_the_standard_library(name):
    def local_s(instant_s):
        local = datetime.fromtimestamp(instant_s, ZoneInfo(name)).replace(tzinfo=UTC)
        return (
            (local - datetime(2024, 1, 1, tzinfo=UTC)) % timedelta(weeks=1) / timedelta(seconds=1)
        )

    instants_s = MONDAY_S + np.random.default_rng(0).integers(-400 * DAY_S, 400 * DAY_S, 2000)
    clocks = read_clocks(ZoneInfo(name), WEEK_S, instants_s.astype(float))
    for ahead_s in (0, 3 * DAY_S):
        later_s = clocks.clock_s + ahead_s
        later_s += np.where(later_s >= clocks.change_s, clocks.shift_s, 0)
        assert (later_s % WEEK_S).tolist() == [local_s(each + ahead_s) for each in instants_s]
