import pytest

from cflat.importers import read_network
from tests.support.osm import OsmMap

LINE = {"type": "route", "route": "ferry"}


@pytest.fixture
def cross(read):
    def read_line(ways, *lines):
        relations = [
            ([("", way) for way in members.split()], LINE | tags) for members, tags in lines
        ]
        return read("A-B--C------D-E", {"AB": "", "DE": ""} | ways, relations=relations)

    return read_line


def test_a_lines_duration_is_shared_by_its_ways(cross):
    ways = {"BC": "route=ferry", "CD": "route=ferry"}
    timed, slow = (cross(ways, ("BC CD", {"duration": each})) for each in ("00:10", "00:20"))
    assert slow.seconds["BC"] - timed.seconds["BC"] == pytest.approx(180, rel=1e-3)
    assert slow.seconds["DC"] - timed.seconds["DC"] == pytest.approx(420, rel=1e-3)


def test_a_ways_own_duration_counts_first_and_may_have_a_direction(cross):
    def seconds(tags):
        return cross({"BCD": f"route=ferry, {tags}"}, ("BCD", {"duration": "60"})).seconds

    own, directed = seconds("duration=10"), seconds("duration=10, duration:backward=20")
    assert own["CD"] == directed["CD"] == pytest.approx(420, rel=1e-3)
    assert directed["CB"] - own["CB"] == pytest.approx(180, rel=1e-3)


def test_the_duration_of_a_line_that_leaves_the_map_is_not_spent_on_the_rest(cross):
    ways = {"BCD": "route=ferry"}
    assert cross(ways, ("BCD XY", {"duration": "8:00"})).seconds == cross(ways).seconds


@pytest.mark.parametrize(
    ("way", "lines", "takes_cars"),
    [
        ("", [{"motor_vehicle": "no"}], False),
        ("", [{"foot": "yes"}], False),
        (", foot=yes", [{"motorcar": "yes"}], True),
        (", motor_vehicle=yes", [{"motor_vehicle": "no"}], True),
        ("", [{"motor_vehicle": "yes"}, {"motor_vehicle": "no"}], True),
        ("", [{"motorcar": "yes", "maxheight": "1.5"}], False),
    ],
)
def test_a_line_says_whom_its_ways_take(cross, way, lines, takes_cars):
    found = cross({"BCD": f"route=ferry{way}"}, *(("BCD", tags) for tags in lines))
    assert ("CD" in found.seconds) == takes_cars


def test_a_way_may_leave_all_its_tags_to_the_line(write, spell):
    town = OsmMap("A-B-C", {"AB": "", "BC": "route=ferry"}, relations=[([("", "BC")], LINE)])
    bare = town.xml().replace('<tag k="route" v="ferry"/></way>', "</way>")
    assert spell(read_network(write(bare))).arcs == "AB BA BC CB"


def test_monacos_passenger_boat_takes_no_cars(shared_data):
    assert 166399542 not in read_network(shared_data / "osm/monaco.osm.pbf").ways.id
