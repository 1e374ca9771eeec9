"""Matching on drawn maps. Traces are generated along known paths."""

import math
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

import cflat
from tests.support.networks import make_store, roads_of
from tests.support.osm import letters, restriction

START_S = datetime(2027, 1, 4, 8, tzinfo=UTC).timestamp()
DEGREE_M = 111_195
GRID = """
    A---B---C---D
    |   |   |   |
    |   |   |   |
    E---F---G---H
    |   |   |   |
    |   |   |   |
    I---J---K---L
"""
STREETS = "AB BC CD EF FG GH IJ JK KL AEI BF FJ CG GK DHL"
ONE_WAY = "oneway=yes"


class Town:
    def __init__(self, streets):
        self.map, self.router = streets.map, cflat.open(streets.store.location)

    def drive(self, path, every_s=5, noise_m=0, start_s=START_S, speed_m_s=10):
        """Return rows of lat, lon and time, from a path's first node to its last."""
        cells = np.array([self.map.cells[each] for each in path], float)
        steps_s = [math.dist(*pair) * self.map.spacing_m / speed_m_s for pair in pairwise(cells)]
        marks_s = np.cumsum([0, *steps_s])
        time_s = np.append(np.arange(0, marks_s[-1] - 1e-6, every_s), marks_s[-1])
        lat, lon = self.map.point(*(np.interp(time_s, marks_s, each) for each in cells.T))
        return noisy(np.column_stack([lat, lon, start_s + time_s]), noise_m)

    def paths(self, fixes, **options):
        return [letters(part.nodes) for part in self.router.match(fixes, **options).parts]


def noisy(fixes, noise_m, seed=0):
    errors = np.random.default_rng(seed).normal(0, noise_m / DEGREE_M, fixes.shape)
    return fixes + errors * [1, 1 / math.cos(math.radians(fixes[0, 0])), 0]


@pytest.fixture
def town(streets):
    return lambda *picture, **options: Town(streets(*picture, **{"spacing_m": 50} | options))


@pytest.fixture
def grid(town):
    return town(GRID, STREETS)


def test_a_path_is_found_at_any_rate_and_through_noise(grid):
    for every_s, noise_m in (1, 0), (1, 5), (1, 12), (5, 5), (15, 5), (20, 0):
        fixes = grid.drive("ABFGKLHD", every_s, noise_m)
        fixes[[0, -1]] = grid.drive("ABFGKLHD")[[0, -1]]
        assert grid.paths(fixes) == ["ABFGKLHD"], (every_s, noise_m)
    assert grid.paths(grid.drive("ABCDHL", 60)) == ["ABCDHL"]
    assert grid.paths(grid.drive("ABFG")[:, :2]) == ["ABFG"]


def test_the_carriageway_is_the_one_that_runs_that_way_even_if_the_other_is_nearer(town):
    dual = town(
        "A" + "-" * 60 + "B\nD" + "-" * 60 + "C",
        {"AB": ONE_WAY, "CD": ONE_WAY, "BC": ONE_WAY, "DA": ONE_WAY},
        spacing_m=10,
    )
    assert dual.paths(dual.drive("DC")[2:-2]) == ["AB"]
    assert dual.paths(dual.drive("BA")[2:-2]) == ["CD"]


@pytest.mark.parametrize(
    ("turn", "driven"),
    [
        (restriction("no_right_turn", "AB", "B", "BF"), "ABF"),
        (restriction("no_left_turn", "AB", "BF", "FG"), "ABFG"),
    ],
)
def test_no_part_makes_a_forbidden_turn(town, turn, driven):
    grid = town(GRID, STREETS, relations=[turn])
    for every_s in (1, 10, 30):
        paths = grid.paths(grid.drive("EA" + driven, every_s))
        assert paths
        assert not any(driven in path for path in paths)
    assert grid.paths(grid.drive("CBFG")) == ["CBFG"]


def test_a_detour_is_believed_only_if_there_was_time_for_it(town):
    river = town(
        """
        A---B   E---F
            |   |
            |   |
            |   |
            C---D
        """,
        "ABCDEF",
    )
    before, after = river.drive("AB"), river.drive("EF")
    for across_s, paths in (60, ["ABCDEF"]), (5, ["AB", "EF"]):
        fixes = np.vstack([before, after + np.array([0, 0, 20 + across_s])])
        assert river.paths(fixes) == paths


def test_an_outlier_is_left_out_even_if_it_lies_on_a_road(grid):
    fixes = grid.drive("ABCD")
    fixes[0, :2], fixes[5, :2], fixes[9, :2] = grid.map.position("L"), grid.map.position("J"), 0
    match = grid.router.match(fixes, include=["points"])
    assert [letters(part.nodes) for part in match.parts] == ["ABCD"]
    assert [index for index, point in enumerate(match.points) if not point] == [0, 5, 9]
    assert [each.split(":")[0] for each in match.warnings] == [
        "left out 1 of 13 points",
        "left out 2 of 13 points",
    ]


@pytest.mark.parametrize("every_s", [1, 15])
def test_a_stand_at_a_junction_is_no_driving_however_it_jitters(grid, every_s):
    before = grid.drive("EF", every_s)
    stand = np.repeat(before[-1:], 2000, axis=0)
    stand[:, 2] += every_s * np.arange(1, 2001)
    after = grid.drive("FGH", every_s, start_s=stand[-1, 2] + 1)
    match = grid.router.match(np.vstack([before, noisy(stand, 8), after]), include=["points"])
    assert letters(match.nodes) == "EFGH"
    assert match.distance_m == pytest.approx(600, abs=1)
    assert all(match.points)
    assert len({point[:2] for point in match.points[len(before) : -len(after)]}) <= 5


def test_a_gap_breaks_a_trace_unless_the_vehicle_stayed(grid):
    first, later_s = grid.drive("ABC"), START_S + 3600
    moved = np.vstack([first, grid.drive("HLK", start_s=later_s)])
    assert grid.paths(moved) == ["ABC", "HLK"]
    assert grid.paths(moved, gap_s=7200) == ["ABCDHLK"]
    assert grid.paths(np.vstack([first, grid.drive("CGK", start_s=later_s)])) == ["ABCGK"]


@pytest.mark.parametrize("every_s", [1, 10])
def test_a_road_that_the_map_lacks_breaks_a_trace(town, every_s):
    ring = town(GRID, "AEIJKLHDCBA", spacing_m=100)
    match = ring.router.match(ring.drive("ABFJK", every_s))
    assert [letters(part.nodes) for part in match.parts] == ["AB", "JK"]
    assert letters(match.nodes) == "ABJK"
    assert match.confidence < 0.7 < ring.router.match(ring.drive("ABCD", every_s)).confidence


def test_a_vehicle_may_turn_round_in_mid_road(town):
    road = town("A---B---C---D-------E", "ABCDE")
    assert road.paths(road.drive("ABCBA")) == ["ABCBA"]


@pytest.mark.parametrize("access", ["private", "destination"])
def test_a_delivery_may_enter_and_leave_roads_that_are_closed_to_through_traffic(town, access):
    ways = dict.fromkeys(["ABCDHLKJIEA"], "") | {"BFJ": f"access={access}"}
    yard = town(GRID, ways)
    assert yard.paths(yard.drive("EABFJKL")) == ["EABFJKL"]


def test_a_heading_picks_the_direction_of_a_vehicle_that_stands(grid):
    for heading_deg, path in (90, "AB"), (270, "BA"):
        fix = cflat.Fix(*grid.map.position("A", "B", 100), heading_deg=heading_deg)
        assert grid.paths([fix._replace(at=0), fix._replace(at=60)]) == [path]


def test_a_trace_may_cross_the_antimeridian(tmp_path):
    places = {1: (0, 179.997), 2: (0, 179.9998), 3: (0, -179.9998), 4: (0, -179.997)}
    roads = roads_of([(1, 2, 30), (2, 3, 4), (3, 4, 30)], places)
    fixes = [(0, (179.997 + 0.001 * step + 180) % 360 - 180, 10 * step) for step in range(7)]
    match = cflat.open(make_store(tmp_path, roads).location).match(fixes, include=["points"])
    assert match.nodes == [1, 2, 3, 4]
    assert [point.distance_m for point in match.points] == pytest.approx([0] * 7, abs=0.01)


def test_nodes_that_share_a_place_are_each_passed_once(tmp_path):
    places = {1: (0, 0), 2: (0, 0.002), 3: (0, 0.002), 4: (0, 0.002), 5: (0.002, 0.002)}
    roads = roads_of([(1, 2, 20), (2, 3, 1), (3, 4, 1), (4, 5, 20)], places)
    corner = [(-0.0001 * step, 0.002 + 0.0001 * step) for step in (0, 1, 2, 1, 0)]
    match = cflat.open(make_store(tmp_path, roads).location).match([(0, 0), *corner, places[5]])
    assert match.nodes == [1, 2, 3, 4, 5]


def test_legs_add_up_to_their_part_and_take_what_a_route_does(grid):
    fixes, include = grid.drive("ABCDH", 7), ["geometry", "steps", "annotations"]
    (whole,) = grid.router.match(fixes, include=include).parts
    route = grid.router.route(*map(grid.map.position, "AH"), include=include)
    assert whole.legs[0].duration_s == pytest.approx(route.duration_s, abs=0.1)
    assert [step.instruction for step in whole.legs[0].steps] == [
        s.instruction for s in route.steps
    ]
    assert np.array(whole.geometry) == pytest.approx(np.array(route.geometry), abs=1e-6)

    (cut,) = grid.router.match(fixes, waypoints=[2, 5]).parts
    assert [leg.distance_m for leg in cut.legs] == pytest.approx([140, 210, 400], abs=0.5)
    assert [leg.depart_at.timestamp() for leg in cut.legs] == list(fixes[[0, 2, 5], 2])


def test_points_may_be_written_in_several_ways(grid):
    fixes = grid.drive("ABF").tolist()
    dated = [(lat, lon, datetime.fromtimestamp(at, UTC)) for lat, lon, at in fixes]
    named = [{"lat": lat, "lon": lon, "at": at.isoformat()} for lat, lon, at in dated]
    assert grid.router.match(fixes) == grid.router.match(dated) == grid.router.match(named)


def test_what_cannot_be_matched_says_why(grid):
    fixes = grid.drive("ABF")
    swapped = grid.router.match(fixes[:, [1, 0, 2]])
    assert (swapped.status, swapped.nodes, swapped.confidence) == ("no_match", [], 0)
    assert "seem swapped" in swapped.warnings[0]
    for points, fault in (
        (fixes[:1], "at least two"),
        (fixes[::-1], "point 1 is earlier"),
        ([fixes[0], fixes[1, :2]], "give all a time"),
        ([fixes[0], (91, 0, 0)], "point 1: lat is 91"),
        ([fixes[0], (math.nan, 0, 0)], "point 1: lat is nan"),
        (fixes * [1, 1, 1000], "Unix seconds"),
        ([1, 2], "point 0 is 1"),
        ("AB", "give a list"),
    ):
        with pytest.raises(cflat.InputError, match=fault):
            grid.router.match(points)


def test_a_network_without_coordinates_is_refused(tmp_path):
    router = cflat.open(make_store(tmp_path, roads_of([(1, 2, 5), (2, 1, 5)])).location)
    with pytest.raises(cflat.InputError, match="no coordinates"):
        router.match([(0, 0), (0, 1)])
