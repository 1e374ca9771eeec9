import math

import pytest

import cflat
from tests.support.osm import BERLIN, node_id

LONDON = (51.5, -0.12)
BLOCK = """
    A---B---C
    |       |
    |       |
    F---E---D
"""


def curb(town, column, row, **fields):
    return cflat.Position(*town.map.point(column, row), **{"approach": "curb"} | fields)


def ends(router, origin, destination):
    """Return which way the route sets out and arrives, and its warnings."""
    route = router.route(origin, destination, include=["geometry"])
    line = route.geometry
    return compass(*line[:2]) + compass(*line[-2:]), [w for w in route.warnings if "side" in w]


def compass(one, other):
    angle = math.atan2((other[1] - one[1]) * math.cos(math.radians(one[0])), other[0] - one[0])
    return "NESW"[round(angle / math.pi * 2) % 4]


@pytest.mark.parametrize(("corner", "outside", "inside"), [(BERLIN, "W", "E"), (LONDON, "E", "W")])
def test_a_vehicle_stands_with_the_stop_on_its_kerb_side(streets, corner, outside, inside):
    town = streets(BLOCK, "ABCDEFA", corner=corner)
    router, other = cflat.open(town.store.root), town.map.point(6, 0)
    for row, way, against in (-0.3, outside, inside), (0.3, inside, outside):
        for stop, wanted in (
            (curb(town, 2, row), way),
            (
                curb(town, 2, row, approach="opposite"),
                against,
            ),
        ):
            assert ends(router, stop, other)[0][0] == ends(router, other, stop)[0][1] == wanted
            legs = router.route(other, other, via=[stop], include=["geometry"]).legs
            assert compass(*legs[0].geometry[-2:]) == compass(*legs[1].geometry[:2]) == wanted


def test_every_kind_of_question_obeys_it(streets):
    town = streets(BLOCK, "ABCDEFA")
    router = cflat.open(town.store.root)
    stops = [curb(town, 2, -0.3), curb(town, 2, 0.3), town.map.point(2, 0), curb(town, 4, -0.3)]
    stops += [node_id("B"), curb(town, 2, 0.3, heading_deg=270)]
    routes = [[router.route(a, b, exact=True).duration_s for b in stops] for a in stops]
    assert router.matrix(stops).duration_s.tolist() == [pytest.approx(row) for row in routes]
    # Only to get to the other side of the road does it drive off from the spot.
    assert [duration_s > 0 for duration_s in routes[0][:3]] == [False, True, False]
    assert routes[3][4] == routes[4][3] == 0
    assert routes[0][5] == 0 < routes[5][1]


def test_a_one_way_road_or_a_heading_wins_with_a_warning(streets):
    town = streets(BLOCK, {"ABC": "oneway=yes", "CDEFA": ""})
    router, start = cflat.open(town.store.root), town.map.point(1, 0)
    assert ends(router, start, curb(town, 2, 0.3)) == ("EE", [])
    way, (warning,) = ends(router, start, curb(town, 2, -0.3))
    assert way == "EE"
    assert "is on the vehicle's other side" in warning
    way, (warning,) = ends(router, curb(town, 2, 3.3, heading_deg=270), start)
    assert way[0] == "W"
    assert "heading" in warning


def test_a_stop_in_mid_road_or_beyond_a_dead_end_has_no_side(streets):
    town = streets("A---B---C", "ABC")
    router, start = cflat.open(town.store.root), town.map.point(1, 0)
    for stop in curb(town, 6, 0), curb(town, 9, -0.3), curb(town, 9, 0.3):
        assert ends(router, start, stop) == ("EE", [])


@pytest.mark.parametrize("row", [-0.6, 0.6])
def test_the_outside_of_a_hairpin_is_one_side(streets, row):
    town = streets("A\n        B\nC", "ABCA")
    route = cflat.open(town.store.root).route(node_id("A"), curb(town, 8.5, 1 + row))
    assert route.nodes == list(map(node_id, "ACB"))


def test_an_unknown_approach_is_explained():
    with pytest.raises(cflat.InputError, match="approach is 'left'; give curb"):
        cflat.Position(1, 2, approach="left")
