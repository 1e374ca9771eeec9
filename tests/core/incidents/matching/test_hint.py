"""A road's name chooses between nearby roads, and never loses a place that is clear without it."""

import pytest


@pytest.fixture
def town(drawn):
    return drawn(
        """
        A---------B---------C---G

        D---------E---------F---H
        """,
        ways={"ABCG": "name=Königstraße, ref=A 6;E 50", "DEFH": "name=Mill Lane", "CF": ""},
        spacing_m=10,
    )


@pytest.mark.parametrize(
    ("road", "taken"),
    [
        (None, "doubtful"),
        ("Nowhere Road", "doubtful"),
        ("A7", "doubtful"),
        ("mill ln", "DE"),
        ("Mill Lane EB", "DE"),
        ("KOENIGSTR.", "AB"),
        ("A0006", "AB"),
        ("Ringvei (E50)", "AB"),
    ],
)
def test_it_chooses_between_roads_that_fit_equally(town, road, taken):
    point, end = town.places([(2, 1), (8, 1)])
    assert town.takes({"point": point, "heading_deg": 90, "road": road}) == taken
    assert town.takes({"line": [point, end], "road": road}) == taken


@pytest.mark.parametrize("road", ["Nowhere Road", "", " ; ", "\x00", "A 6" * 80])
def test_a_name_that_fits_nothing_changes_nothing(town, road):
    assert town.takes({"point": town.places([(5, 2)])[0], "heading_deg": 90, "road": road}) == "DE"
    assert town.takes({"line": town.places("DEF"), "road": road}) == "DEF"


def test_a_line_that_is_drawn_on_one_road_stays_there(town):
    line = town.places([(column, 2) for column in range(0, 21, 4)])
    assert town.takes({"line": line, "road": "A6"}) == "DEF"


def test_an_area_takes_only_the_named_road_if_that_is_in_it(town):
    polygon = town.places([(3, -1), (7, -1), (7, 3), (3, 3)])
    assert town.match({"polygon": polygon, "road": "E50"}).roads == ("Königstraße",)
    assert len(town.match({"polygon": polygon, "road": "E51"}).roads) == 2
