"""Watched trips on roads with hours of their own."""

import pytest

from cflat.importers import read_network
from tests.support.networks import make_store
from tests.support.osm import OsmMap, letters, node_id

PICTURE = """
    A---B---G---C---D
        |   |   |
        |   H   |
        E-------F
"""


@pytest.fixture
def town(watching, tmp_path):
    def draw(**tags):
        ways = dict.fromkeys(["AB", "BGC", "CD", "BEFC", "GH"], "") | tags
        roads = read_network(OsmMap(PICTURE, ways, spacing_m=50).write(tmp_path / "town.osm"))
        return watching(make_store(tmp_path / "store", roads), node_id)

    return draw


def test_a_trip_that_is_held_up_into_a_rules_hours_goes_round(town):
    watched = town(BGC="access:conditional=no @ (08:10-12:00)")
    assert letters(watched.watch("A", "D")["nodes"]) == "ABGCD"
    watched.slow("AB", 30)
    ((nodes, disruptions),) = [(each["nodes"], each["disruptions"]) for each in watched.updates()]
    assert (letters(nodes), disruptions) == ("ABEFCD", ["AB"])


def test_a_trip_into_a_road_that_is_local_now_keeps_its_way(town):
    watched = town(BGC="access:conditional=destination @ (07:00-12:00)")
    assert letters(watched.watch("A", "H")["nodes"]) == "ABGH"
    watched.slow("AB", 1.1)
    assert watched.updates() == []


def test_the_end_of_a_rules_hours_becomes_worth_waiting_for(town):
    watched = town(BGC="access:conditional=no @ (07:00-09:00)")
    assert watched.watch("A", "H")["status"] == "no_route"
    watched.set_clock("08:20")
    assert watched.updates() == []
    watched.set_clock("08:35")
    assert [update["arrive_at"][11:15] for update in watched.updates()] == ["09:0"]
