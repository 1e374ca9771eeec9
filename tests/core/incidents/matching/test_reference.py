import base64

import openlr
import pytest
from openlr import Orientation, SideOfRoad

from cflat.errors import InputError
from cflat.openlr.binary import read_reference
from tests.support.references import reference_point

EAST, SOUTH, WEST, NORTH = 90, 180, 270, 0


@pytest.fixture
def town(drawn):
    """The road through G and H is 200 m longer than the straight one."""
    return drawn(
        """
             P              Q
             |              |
        A----B----C----D----E----F
             |    |    |    |
             |    R    S    |
             |              |
             |              |
             G--------------H
        """,
        ways={"ABCDEF": "name=Main Street", "PBGHEQ": "name=Loop", "CR": "", "DS": "oneway=yes"},
        spacing_m=20,
    )


def points(town, *rows, **kind):
    return [reference_point(*town.map.position(node), *rest, **kind) for node, *rest in rows]


def line(town, *rows, offsets=(0, 0), **kind):
    reference = openlr.LineLocationReference(points(town, *rows, **kind), *offsets)
    return {"openlr": openlr.binary_encode(reference)}


def test_the_bearings_and_the_distances_choose_the_road(town):
    assert town.takes(line(town, ("B", EAST, 300), ("E", WEST))) == "BCDE"
    assert town.takes(line(town, ("E", WEST, 300), ("B", EAST))) == "EDCB"
    assert town.takes(line(town, ("B", SOUTH, 100), ("G", EAST, 400), ("E", SOUTH))) == "BGHE"
    assert (
        town.takes(line(town, ("B", EAST, 300), ("E", WEST)), both_directions=True) == "BCDE EDCB"
    )


def test_offsets_cut_the_ends(town):
    ends = ("B", EAST, 300), ("E", WEST)
    assert town.takes(line(town, *ends, offsets=(1 / 3, 0))) == "CDE"
    assert town.takes(line(town, *ends, offsets=(0.32, 0.32))) == "CD"
    assert town.takes(line(town, *ends, offsets=(0.1, 0.5))) == "BCD"
    assert town.takes(line(town, *ends, offsets=(0.6, 0.6))) == "bad_request"


def test_decoded_points_have_their_offsets_in_metres(town):
    first, last = town.places("AF")
    given = [first | {"bearing_deg": EAST, "distance_m": 500}, last | {"bearing_deg": WEST}]
    cut = {"points": given, "positive_offset_m": 200, "negative_offset_m": 100}
    assert town.takes({"openlr": cut}) == "CDE"
    assert (
        town.takes({"openlr": {"kind": "point", "points": given, "positive_offset_m": 450}}) == "EF"
    )


@pytest.mark.parametrize(
    ("orientation", "taken"),
    [(0, "CD"), (1, "CD"), (2, "DC"), (3, "CD DC")],
)
def test_a_point_along_a_line_takes_one_segment_by_its_orientation(town, orientation, taken):
    ends = points(town, ("B", EAST, 300), ("E", WEST))
    point = openlr.PointAlongLineLocationReference(
        ends, 0.5, Orientation(orientation), SideOfRoad(0)
    )
    assert town.takes({"openlr": openlr.binary_encode(point)}) == taken


def test_the_other_kinds_of_location_are_points_areas_and_loops(town):
    def at(column, row):
        return openlr.Coordinates(*town.map.point(column, row)[::-1])

    def taken(location):
        return town.takes({"openlr": openlr.binary_encode(location)})

    corners = [at(8, 8), at(12, 8), at(12, 6), at(8, 6)]
    for location in (
        openlr.GeoCoordinateLocationReference(at(12, 7)),
        openlr.CircleLocationReference(at(12, 8), 30),
        openlr.RectangleLocationReference(corners[0], corners[2]),
        openlr.GridLocationReference(at(8, 10), at(9, 8), 2, 2),
        openlr.PolygonLocationReference(corners),
    ):
        assert sorted(taken(location).split()) == ["GH", "HG"]
    loop = points(town, ("B", EAST, 300), ("E", SOUTH, 400), ("G", NORTH, 100))
    last = openlr.LineAttributes(openlr.FRC(6), openlr.FOW(3), SOUTH)
    assert taken(openlr.ClosedLineLocationReference(loop, last)) == "BCDEHGB"


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        ((("B", EAST, 900), ("E", WEST)), "no_match", "to the next in about 908 m"),
        ((("A", NORTH, 100), ("G", WEST)), "no_match", "point 2 has its bearing of 276°"),
        ((("S", NORTH, 40), ("D", SOUTH)), "no_match", "point 1"),
    ],
)
def test_one_that_fits_badly_is_refused_with_its_cause(town, rows, code, words):
    with pytest.raises(InputError, match=words) as refusal:
        town.match(line(town, *rows))
    assert refusal.value.code == code
    fallback = {"point": town.places([(12, 2)])[0], "heading_deg": EAST}
    assert town.takes(line(town, *rows) | {"fallback": fallback}) == "CD"


def test_the_class_or_the_name_chooses_between_parallel_roads(drawn):
    town = drawn(
        """
        A-----------------------------B

        C-----------------------------D
        """,
        ways={"AB": "highway=primary, ref=B 9", "CD": "name=Side Street", "AC": "", "BD": ""},
        spacing_m=10,
    )
    town.map.cells |= {"X": (0, 1), "Y": (30, 1)}
    ends = ("X", EAST, 300), ("Y", WEST)
    assert town.takes(line(town, *ends, frc=2)) == "AB"
    assert town.takes(line(town, *ends, frc=6)) == "CD"
    assert town.takes(line(town, *ends, frc=4)) == "doubtful"
    assert town.takes(line(town, *ends, frc=4) | {"road": "B9"}) == "AB"


def test_the_format_s_own_example_is_read_and_lies_off_this_map(town):
    """It is in Luxembourg, and the white paper gives these values."""
    reference = read_reference("CwRbWyNG9RpsCQCb/jsbtAT/6/+jK1lE")
    first = reference.points[0]
    assert (first.lat, first.lon) == pytest.approx((49.60851, 6.12683), abs=2e-5)
    assert (first.frc, first.fow, len(reference.points)) == (3, "multiple_carriageway", 3)
    assert reference.positive_offset_m == pytest.approx(150, abs=2)
    assert town.takes({"openlr": "CwRbWyNG9RpsCQCb/jsbtAT/6/+jK1lE"}) == "off_map"


def test_a_reference_that_is_cut_off_is_not_read_as_a_shorter_one():
    whole = base64.b64decode("CwRbWyNG9RpsCQCb/jsbtAT/6/+jK1lE")
    texts = [base64.b64encode(whole[:size]).decode() for size in range(len(whole)) if size != 17]
    for text in [*texts, "not base64!", "CCkBEAAlJAnGpCAF"]:
        with pytest.raises(InputError, match="OpenLR"):
            read_reference(text)
