"""What the speeds, waits and turn costs together make of a route."""

from datetime import datetime
from itertools import pairwise

import pytest

import cflat
from cflat.building.importing import import_network
from cflat.building.settings import Sources
from cflat.store.store import Store
from tests.support.osm import restriction

HOURS = [datetime.fromisoformat(f"2027-01-05T{hour}") for hour in ("03:00", "08:00")]


@pytest.fixture
def router(shared_data, tmp_path):
    def open_map(name, *speeds):
        files = [each if each == "modelled" else str(shared_data / each) for each in speeds]
        import_network(Store(tmp_path / "store"), Sources.of(shared_data / name, speeds=files))
        return cflat.open(tmp_path / "store")

    return open_map


@pytest.mark.parametrize("first", [[], ["modelled"]])
def test_a_slow_stretch_of_motorway_is_not_worth_leaving(router, first):
    motorway = router("cases/exit-and-rejoin.osm", *first, "cases/exit-and-rejoin.csv")
    assert [motorway.route(1, 4, hour).nodes for hour in HOURS] == [[1, 2, 3, 4]] * 2


@pytest.mark.parametrize("corners", [(1, 100), (100, 1), (10, 91), (12, 78)])
def test_a_grid_is_crossed_without_zig_zags(router, corners):
    grid = router("cases/grid.osm")
    for hour in HOURS:
        moves = [b - a for a, b in pairwise(grid.route(*corners, hour).nodes)]
        assert sum(one != other for one, other in pairwise(moves)) <= 2


def test_a_ferry_takes_its_duration_and_the_wait_to_board(router):
    ferry = router("cases/ferry-relation.osm")
    assert ferry.route(2, 3, HOURS[1]).duration_s == pytest.approx(240 + 300, abs=0.1)


def test_no_trip_drives_out_and_back_to_turn_round(router):
    heidelberg = router("osm/heidelberg.osm.pbf")
    nodes = heidelberg.route((49.37783, 8.64453), (49.48916, 8.66032), HOURS[0]).nodes
    assert len(set(nodes)) == len(nodes)


def test_round_the_block_beats_turning_in_a_dead_end(streets):
    picture = """
            N
            |
        A---B---C-------D
            |   |       |
            E   F-------G
    """
    ways = dict.fromkeys(["AB", "BN", "BE", "BC", "CDGFC"], "")
    banned = [restriction("no_left_turn", "AB", "B", "BN")]
    town = streets(picture, ways, relations=banned, spacing_m=10, profile="car")
    assert town.route("A", "N").path == "ABCDGFCBN"


@pytest.mark.parametrize(("column", "path"), [(10.4, "BCD"), (11, "BABCD")])
def test_a_stop_off_the_road_shuns_a_one_way_street_that_forces_a_u_turn(streets, column, path):
    picture = """
                   E---D
                   |   |
        A----------B---C
    """
    ways = {"EB": "oneway=yes", "AB": "", "BC": "", "CD": "", "DE": "oneway=yes"}
    banned = [restriction("no_left_turn", "EB", "B", "BC")]
    town = streets(picture, ways, relations=banned, profile="car")
    assert town.route(town.map.point(column, 1.3), "D").path == path
