import pytest

from tests.support.trips import drive

CROSSROADS = """
                C
        H
    A---G--F----B-------D

                E
"""


def pattern(lanes):
    return "".join("o" if lane.valid else "x" for lane in lanes or ())


def lanes(town, stops):
    """Return those of each maneuver that has any, and of each junction that is passed."""
    steps = drive(town, stops, include=["steps"]).steps
    places = [each for step in steps for each in (step, *(step.intersections or ()))]
    return " ".join(pattern(each.lanes) for each in places if each.lanes)


def marked(arrows):
    return {"name": "High Street", "turn:lanes:forward": arrows}


@pytest.mark.parametrize(
    ("arrows", "left", "straight", "right"),
    [
        ("left|through|through;right", "oxx", "xoo", "xxo"),
        ("left||", "oxx", "xoo", "xxo"),
        ("slight_left|sharp_left|merge_to_right|right", "xoxx", "xxox", "xxxo"),
        ("reverse|left;through", "xo", "", ""),
        ("through|through", "", "", ""),
    ],
)
def test_the_lanes_of_each_way_on(streets, arrows, left, straight, right):
    ways = {"AB": marked(arrows), "BD": "name=High Street", "CBE": "name=Mill Lane"}
    town = streets(CROSSROADS, ways=ways)
    assert [lanes(town, stops) for stops in ("AC", "AD", "AE")] == [left, straight, right]
    assert lanes(town, "DA") == ""


def test_arrows_are_for_the_end_of_their_way(streets):
    ways = {"AGF": marked("left|right"), "FB": "name=High Street", "GH": "", "CBE": ""}
    town = streets(CROSSROADS, ways=ways, spacing_m=6)  # they end at a stop line, 30 m early
    assert [lanes(town, stops) for stops in ("AC", "AE", "AH")] == ["ox", "xo", ""]


def test_arrows_for_an_earlier_junction_do_not_count(streets):
    ways = {"AG": marked("left|through"), "GB": "name=High Street", "GH": "", "CBE": ""}
    town = streets(CROSSROADS, ways=ways, spacing_m=4)
    assert [lanes(town, stops) for stops in ("AH", "AC")] == ["ox", ""]


def test_at_a_fork_the_arrows_go_by_their_order(streets):
    town = streets(
        """
                  C
        A---B
                  D
        """,
        ways={"AB": marked("through|through|right"), "BC": "name=North Road", "BD": ""},
    )
    assert [lanes(town, stops) for stops in ("AC", "AD")] == ["oox", "xxo"]


@pytest.mark.parametrize(
    ("picture", "corner", "valid"),
    [
        ("F---E---D\nA---B---C", (52.5, 13.4), "oxxx"),
        ("A---B---C\nF---E---D", (51.5, -0.1), "xxxo"),
    ],
)
def test_a_u_turn_takes_the_lane_beside_the_median(streets, picture, corner, valid):
    avenue = "name=Broad Avenue, oneway=yes"
    ways = {"AB": f"{avenue}, turn:lanes=left|left|right|right", "BC": avenue, "DEF": avenue}
    assert lanes(streets(picture, ways=ways | {"BE": ""}, corner=corner), "AF") == valid
