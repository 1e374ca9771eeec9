import numpy as np
import pytest

from cflat.errors import InputError
from cflat.graph.period import WEEK_S
from cflat.importers import read_network
from cflat.importers.speeds import apply_speeds
from cflat.metric.functions import EVENLY_SPACED
from cflat.metric.prepare import prepare
from tests.core.importers.speeds.maps import days, grid_of, is_fifo, map_of, pairs, points, travel_s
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


def test_open_country_has_a_slight_rush_hour_and_a_ferry_has_none(roads):
    at_eight = [travel_s(roads, node, node + 1, "wed 08:00") for node in range(2, 7)]
    assert at_eight == pytest.approx([63, 63, 63, 60, 63])
    assert (roads.speeds, roads.period_s) == ("modelled", WEEK_S)


def test_working_days_are_identical_and_the_weekend_is_milder(roads):
    week = days(roads, 1, 2)
    assert week[1:5] == [week[0]] * 4
    friday, saturday, sunday = (max(y for _, y in day) for day in week[4:])
    assert friday > saturday > sunday > 60
    assert {day[end][1] for day in week for end in (0, -1)} == {60}


def test_nothing_is_faster_than_free_flow(roads):
    assert {points(roads, *pair)[1].min() for pair in pairs(roads)} == {60}


def test_a_citys_side_streets_slow_down_as_much_as_its_main_road():
    city = apply_speeds(grid_of(21, 100, main_road="primary"), ["modelled"])
    middle = 21 * 10 + 10
    main_road, side_street, corner = (
        travel_s(city, *arc, "wed 08:00") / travel_s(city, *arc, "wed 03:00")
        for arc in [(middle, middle + 1), (middle, middle + 21), (0, 1)]
    )
    assert main_road == side_street == pytest.approx(1.6)
    assert corner < 1.2


def test_the_engine_gets_a_few_evenly_spaced_curves_and_one_on_each_link(shared_data):
    monaco = read_network(shared_data / "osm" / "monaco.osm.pbf")
    graph, _, functions, *_ = prepare(apply_speeds(monaco, ["modelled"])).metric
    assert functions.first_time.tolist() == [EVENLY_SPACED] * 6
    assert (functions.arc_function == functions.arc_function[graph.first_arc[graph.arc_link]]).all()


@pytest.mark.parametrize("length_m", [0.0, *np.geomspace(1e3, 1e7, 9)])
def test_fifo_holds_however_long_an_arc_is(length_m):
    assert is_fifo(apply_speeds(map_of(WAYS, length_m=length_m), ["modelled"]), 1, 2)


def test_the_model_does_not_pile_up_on_itself(roads):
    assert days(apply_speeds(roads, ["modelled"]), 1, 2) == days(roads, 1, 2)


def test_a_network_without_road_classes_is_refused():
    with pytest.raises(InputError, match="modelled speeds need road classes"):
        apply_speeds(roads_of([(1, 2, 60)]), ["modelled"])
