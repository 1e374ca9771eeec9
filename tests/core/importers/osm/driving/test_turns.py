import numpy as np
import pytest

from cflat.importers.osm.profile_files import read_profile
from tests.support.osm import letters

CAR = read_profile("car").delays
LONDON = (51.5, -0.1)
CROSSING = """
        N   F
        |
        |
        |
    W---X---E
        |
        |
        |
        S
"""
DUAL_CARRIAGEWAY = """
    A---------B---------C
    D---------E---------F
              |
              |
              G
"""


@pytest.fixture
def turns(read):
    """Return a function that gives the seconds of all turns along a path like `ABC`."""

    def read_turns(*drawing, **options):
        roads = read(*drawing, **options).roads
        names = letters(roads.node_id)
        ends = [
            names[tail] + names[head] for tail, head in zip(roads.tail, roads.head, strict=True)
        ]

        def seconds(path):
            arcs = np.array([ends.index(path[at : at + 2]) for at in range(len(path) - 1)])
            return round(roads.turn_costs(arcs[:-1], arcs[1:]).sum(), 1)

        return seconds

    return read_turns


def test_a_turn_costs_by_its_angle_and_a_u_turn_most(turns):
    cost = turns(CROSSING, dict.fromkeys(["WXE", "NXS", "XF"], "highway=primary"))
    assert 0 == cost("SXN") < cost("SXF") < cost("SXE") < cost("NXF") < cost("SXS")
    assert (cost("SXE"), cost("SXS")) == (CAR.turn_s, CAR.u_turn_s)


@pytest.mark.parametrize(
    ("options", "near", "across"), [({}, "SXE", "SXW"), ({"corner": LONDON}, "SXW", "SXE")]
)
def test_oncoming_traffic_is_crossed_by_the_countrys_side(turns, options, near, across):
    cost = turns(CROSSING, dict.fromkeys(["WXE", "NXS"], "highway=primary"), **options)
    assert (cost(near), cost(across)) == (CAR.turn_s, CAR.turn_s + CAR.oncoming_s)


def test_a_one_way_street_has_no_oncoming_traffic(turns):
    cost = turns(CROSSING, {"WXE": "highway=primary", "SXN": "highway=primary, oneway=yes"})
    assert cost("SXW") == cost("SXE") == CAR.turn_s


def test_following_the_main_road_round_a_corner_is_free_and_leaving_it_is_not(turns):
    cost = turns(CROSSING, {"SXW": "highway=primary", "XN": "", "XE": "highway=tertiary"})
    assert (cost("SXW"), cost("WXS")) == (0, 0)
    assert (cost("SXN"), cost("WXE")) == (3 * CAR.class_change_s, 2 * CAR.class_change_s)


def test_a_bend_is_no_turn_even_where_the_road_changes(turns):
    assert turns(CROSSING, {"SX": "highway=primary", "XW": "oneway=yes"})("SXW") == 0


def test_leaving_and_joining_a_motorway_cost_a_ramp_each(turns):
    picture = """
        A---B---------------C---D
                    E
    """
    cost = turns(picture, {"ABCD": "highway=motorway", "BEC": "highway=motorway_link, oneway=yes"})
    assert (cost("ABCD"), cost("ABECD")) == (0, 2 * CAR.ramp_s)


@pytest.mark.parametrize("side_street", [{}, {"EG": ""}])
def test_a_u_turn_between_two_carriageways_is_charged_once(turns, side_street):
    ways = dict.fromkeys(["CBA", "DEF"], "highway=primary, oneway=yes") | side_street
    cost = turns(DUAL_CARRIAGEWAY, ways | {"BE": "highway=primary_link"})
    assert cost("DEBA") == cost("CBEF") == CAR.sharp_turn_s + CAR.turn_s
    if side_street:
        assert cost("CBEG") < 10


def test_turning_back_where_two_carriageways_join_is_a_u_turn_in_the_road(turns):
    picture = """
        A
                        X---E
        B
    """
    ways = dict.fromkeys(["BX", "XA"], "highway=primary, oneway=yes") | {"XE": ""}
    assert turns(picture, ways)("BXA") == CAR.u_turn_s


def test_carriageways_a_block_apart_are_two_streets(turns):
    ways = dict.fromkeys(["CBA", "DEF"], "oneway=yes") | {"BE": ""}
    assert turns(DUAL_CARRIAGEWAY, ways, spacing_m=80)("DEBA") == 2 * CAR.turn_s


def test_a_turning_circle_makes_turning_round_quicker(turns):
    cost = turns("A---B---C", "ABC", {"B": "highway=turning_circle"})
    assert (cost("ABA"), cost("BCB"), cost("ABC")) == (CAR.sharp_turn_s, CAR.u_turn_s, 0)


@pytest.mark.parametrize("path", ["SXE", "SXW", "SXS"])
def test_the_larger_the_vehicle_the_slower_it_turns(turns, path):
    car, van, truck = (turns(CROSSING, "WXE NXS", profile=each) for each in ("car", "van", "truck"))
    assert car(path) < van(path) < truck(path)
