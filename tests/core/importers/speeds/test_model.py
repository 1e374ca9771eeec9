import numpy as np
import pytest

from cflat.errors import InputError
from cflat.graph.adjacency import EVENLY_SPACED
from cflat.graph.period import WEEK_S
from cflat.graph.prepare import prepare
from cflat.importers.speeds import apply_speeds
from tests.core.importers.speeds.maps import days, is_fifo, map_of, pairs, points, travel_s
from tests.support.networks import roads_of

WAYS = {
    10: ("primary", [1, 2, 3]),
    11: ("primary_link", [3, 4]),
    12: ("residential", [4, 5]),
    13: ("ferry", [5, 6]),
    14: ("service", [6, 7]),
}


@pytest.fixture(scope="module")
def roads():
    return apply_speeds(map_of(WAYS), ["modelled"])


def test_rush_hours_slow_big_roads_most_and_spare_ferries(roads):
    at_eight = [travel_s(roads, node, node + 1, "wed 08:00") for node in range(2, 7)]
    assert at_eight == pytest.approx([108, 108, 69, 60, 60])
    assert (roads.speeds, roads.period_s) == ("modelled", WEEK_S)


def test_working_days_are_identical_and_the_weekend_is_milder(roads):
    week = days(roads, 1, 2)
    assert week[1:5] == [week[0]] * 4
    friday, saturday, sunday = (max(y for _, y in day) for day in week[4:])
    assert friday > saturday > sunday > 60
    assert {day[end][1] for day in week for end in (0, -1)} == {60}


def test_nothing_is_faster_than_free_flow(roads):
    assert {points(roads, *pair)[1].min() for pair in pairs(roads)} == {60}


def test_the_engine_gets_a_few_evenly_spaced_curves(roads):
    assert prepare(roads).graph.curves.first_time.tolist() == [EVENLY_SPACED] * 2


@pytest.mark.parametrize("length_m", [0.0, *np.geomspace(1e3, 1e7, 9)])
def test_fifo_holds_however_long_an_arc_is(length_m):
    assert is_fifo(apply_speeds(map_of(WAYS, length_m=length_m), ["modelled"]), 1, 2)


def test_the_model_does_not_pile_up_on_itself(roads):
    assert days(apply_speeds(roads, ["modelled"]), 1, 2) == days(roads, 1, 2)


def test_a_network_without_road_classes_is_refused():
    with pytest.raises(InputError, match="modelled speeds need road classes"):
        apply_speeds(roads_of([(1, 2, 60)]), ["modelled"])
