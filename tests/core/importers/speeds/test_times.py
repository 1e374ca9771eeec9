"""Speeds that vary in time. An arc of 1 km takes 3,600 s divided by its km/h."""

import numpy as np
import pytest

from cflat.graph.period import DAY_S, WEEK_S
from cflat.importers.speeds.fitting import MAX_FALL_S, TOLERANCE
from cflat.importers.speeds.formats import parse_days
from tests.core.importers.speeds.maps import days, is_fifo, map_of, points, travel_s

UBER_IDS = (
    "segment_id,start_junction_id,end_junction_id,osm_way_id,osm_start_node_id,osm_end_node_id"
)
MILE_KM = 1.609344


def mapbox(tail, head, speeds_kmh):
    return ",".join(map(str, [tail, head, *speeds_kmh])) + "\n"


def table(*rows):
    return "way,day,time,speed_kmh\n" + "".join(f"10,{row}\n" for row in rows)


def assert_times(roads, expected_s):
    assert {when: travel_s(roads, 1, 2, when) for when in expected_s} == pytest.approx(expected_s)


def test_mapbox_starts_its_week_on_sunday(speeds):
    week = [60] * 2016
    week[0], week[396], week[2015] = 20, 30, 40
    roads = speeds(mapbox(1, 2, week))
    expected_s = {"sun 00:00": 180, "mon 09:00": 120, "mon 09:05": 60, "sat 23:55": 90}
    assert_times(roads, expected_s)
    assert roads.notes == ("a.csv: 1 of 1 row of Mapbox typical speeds matched, on 1 arc",)


def test_mapbox_values_that_are_no_speeds_are_gaps_and_a_short_row_is_named(speeds):
    week = [30] * 2016
    week[396:399] = ["", 0, 999]
    roads = speeds(mapbox(1, 2, week) + mapbox(2, 1, [0] * 2016) + mapbox(2, 3, week)[:900])
    assert points(roads, 1, 2)[1] == pytest.approx([120])
    assert "3 values treated as missing, as on line 1: at 'mon 09:00'" in roads.notes[1]
    assert "(bad speed), as on line 2" in roads.notes[2]
    assert "(malformed or cut off), as on line 3" in roads.notes[3]


def test_the_last_mapbox_row_wins_also_below_a_header(speeds):
    rows = [mapbox("from", "to", range(2016)), mapbox(1, 2, [20] * 2016), mapbox(1, 2, [30] * 2016)]
    assert_times(speeds("".join(rows)), {"mon 00:00": 120})


def test_uber_hours_are_averaged_by_weekday_as_travel_times(speeds):
    # 6 and 13 January 2020 were Mondays.
    rows = [(6, 8, 10), (13, 8, 30), (7, 8, 30), (11, 12, 20), (32, 8, 5), (6, 24, 5)]
    roads = speeds(
        f"year,month,day,hour,utc_timestamp,{UBER_IDS},speed_mph_mean,speed_mph_stddev\n"
        + "".join(f"2020,1,{d},{h},2020-01-01T09:00Z,a,b,c,10,1,3,{mph},1\n" for d, h, mph in rows)
    )
    at_1_mph_s = 3600 / MILE_KM
    expected_s = {
        "mon 08:30": at_1_mph_s / 15,
        "tue 08:30": at_1_mph_s / 30,
        "fri 08:30": at_1_mph_s / 20,
        "sun 12:30": at_1_mph_s / 20,
        "sun 08:30": 60,
    }
    assert_times(roads, expected_s)
    assert roads.notes == (
        "a.csv: 4 of 6 rows of Uber Movement speeds matched, on 2 arcs",
        "a.csv: 2 rows left out (bad day or time), as on line 6: 2020-1-32 is not a date",
    )


@pytest.mark.parametrize(("unit", "km"), [("mph", MILE_KM), ("kph", 1)])
def test_uber_quarters_repeat_daily(speeds, unit, km):
    statistics = ",".join(f"speed_{unit}_{each}" for each in ("mean", "stddev", "p50", "p85"))
    header = f"year,quarter,hour_of_day,{UBER_IDS},{statistics}\n"
    roads = speeds(header + "2020,1,17,a,b,c,10,1,2,12.500,1,2,3\n")
    assert roads.period_s == DAY_S
    assert_times(roads, {"thu 17:30": 288 / km, "thu 12:00": 60})


def test_a_short_gap_is_a_line_and_a_long_one_fades_into_what_the_arc_had(speeds):
    roads = speeds(table(",07:00,30", ",11:00,10", ",23:00,20", ",01:00,30"))
    assert_times(roads, {"mon 09:00": 240, "mon 00:00": 150})
    assert_times(roads, {"mon 11:30": 210, "mon 12:00": 60, "mon 06:00": 60, "mon 06:30": 90})


def test_a_long_gap_keeps_the_rush_hours_of_an_earlier_source(speeds):
    before, roads = speeds("modelled"), speeds("modelled", table("weekdays,08:00,10"))
    assert_times(roads, {"wed 08:00": 360})
    for when in ["wed 17:00", "wed 19:20", "sat 12:00"]:
        expected_s = travel_s(before, 1, 2, when)
        assert travel_s(roads, 1, 2, when) == pytest.approx(expected_s, rel=TOLERANCE)


def test_a_row_without_a_time_holds_wherever_no_other_does(speeds):
    roads = speeds(table("sat,10:00,10", ",,30"))
    assert_times(roads, {"sat 10:00": 360, "sat 15:00": 120, "sun 10:00": 120, "mon 10:00": 120})


def test_a_missing_day_is_like_its_kind_and_the_last_row_wins(speeds):
    roads = speeds(table("mon-tue,8:00 AM,10", "Tuesday,08:00,30"))
    assert_times(roads, {"mon 08:00": 360, "tue 08:00": 120, "thu 08:00": 240, "sat 08:00": 60})


def test_the_period_stays_a_day_while_all_days_are_alike(speeds):
    assert speeds(table("weekdays,08:00,10", "weekend,08:00,10")).period_s == DAY_S
    assert speeds(table("weekdays,08:00,10", "weekend,08:00,20")).period_s == WEEK_S


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("1,08:00,30", "'1' in column 'day' is not a day"),
        ("mon,8,30", "'8' in column 'time' is not a time of day"),
        ("mon,25:00,30", "'25:00' in column 'time' is not a time of day"),
        ("mon,08:00,0", "0 closes a road only in a file without days and times"),
        ("mon,08:00,", "column 'speed_kmh' is empty"),
    ],
)
def test_a_doubtful_row_is_left_out_and_named(speeds, row, problem):
    assert f"as on line 3: {problem}" in speeds(table(",,30", row)).notes[1]


@pytest.mark.parametrize(
    ("text", "monday_to_sunday"),
    [
        ("Wed", "..x...."),
        ("Mo \N{EN DASH} Fr", "xxxxx.."),
        ("friday to monday", "x...xxx"),
        ("WEEKENDS", ".....xx"),
        ("mon-tue, thu", "xx.x..."),
        ("daily", "xxxxxxx"),
    ],
)
def test_days_are_read_as_people_write_them(text, monday_to_sunday):
    assert "".join(".x"[parse_days(text) >> day & 1] for day in range(7)) == monday_to_sunday


def rough_speeds_kmh(seed, count):
    """Speeds that drift, and now and then jump."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.01, count) + rng.normal(0, 1.5, count) * (rng.random(count) < 0.02)
    return np.exp(2.5 + 2 * np.sin(np.cumsum(steps))).round(2)


@pytest.mark.parametrize("seed", range(8))
def test_a_curve_is_fifo_and_within_the_tolerance_of_the_best_wait(speeds, seed):
    week_kmh, length_m = rough_speeds_kmh(seed, 2016), 3.0 ** (seed + 2)
    line = map_of({1: ("primary", [1, 2])}, length_m=length_m)
    roads = speeds(mapbox(1, 2, week_kmh), roads=line)

    given_s = np.roll(length_m * 3.6 / week_kmh, -288)
    best_s = np.min([wait * MAX_FALL_S + np.roll(given_s, -wait) for wait in range(2016)], axis=0)
    entry_s = np.arange(0, WEEK_S, 100)
    expected_s = np.interp(entry_s, np.arange(2016) * 300, best_s, period=WEEK_S)
    assert np.abs(travel_s(roads, 1, 2, entry_s) / expected_s - 1).max() <= TOLERANCE + 1e-6
    assert is_fifo(roads, 1, 2)
    assert len(points(roads, 1, 2)[0]) < 1000
    assert ("repaired" in roads.notes[-1]) == (best_s < given_s).any()


@pytest.mark.parametrize("seed", range(4))
def test_days_with_equal_speeds_get_equal_points_and_equal_arcs_one_shape(speeds, seed):
    sunday, working_day, saturday = rough_speeds_kmh(seed, 3 * 288).reshape(3, -1) + 12
    week_kmh = [*sunday, *np.tile(working_day, 5), *saturday]
    line = map_of({1: ("primary", [1, 2])})
    line.length_m[1] = 77
    roads = speeds(mapbox(1, 2, week_kmh) + mapbox(2, 1, week_kmh), roads=line)
    week = days(roads, 1, 2)
    assert week[1:5] == [week[0]] * 4
    assert week[5] != week[4]
    assert len(roads.first_point) - 1 == 1
