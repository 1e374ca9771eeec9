from itertools import combinations, pairwise

import numpy as np
import pytest

from cflat.store.snapshot import load
from cflat.trips.engine import Engine
from tests.support.networks import random_disruptions
from tests.support.osm import restriction
from tests.support.reference import MONDAY_S, Reference
from tests.support.town import at
from tests.support.trips import ask, drive, moment, path

THREE_WAYS = """
          K   L
          |   |
      G---H---I-----------J
      |                   |
    A-B-------------------C-D
      |                   |
      |                   |
      M---N-----------O---P
          |           |
          Q           R
"""


def others(reply):
    return [path(each) for each in reply.alternatives]


def test_they_come_quickest_first_and_no_more_than_asked_for(draw):
    town = draw(THREE_WAYS)
    town.slow("GH", 1.1, "07:00")
    assert others(drive(town, "AD", alternatives=2)) == ["ABGHIJCD", "ABMNOPCD"]
    assert len(others(drive(town, "AD", alternatives=1))) == 1


def test_each_has_the_duration_and_the_disruptions_of_its_own_roads(draw):
    town = draw(THREE_WAYS)
    town.close("IJ", "08:00", "08:03:10")
    town.close("NO", "07:00")
    (other,) = drive(town, "AD", alternatives=2).alternatives
    assert (other.duration_s, other.wait_s, other.disruptions) == (450, 30, ["IJ"])


def test_with_an_arrival_each_leaves_as_late_as_it_can(draw):
    reply = drive(draw(THREE_WAYS), "AD", arrive="08:00", alternatives=2)
    assert [each.arrive_at for each in reply.alternatives] == [at("08:00")] * 2


def test_going_round_one_block_is_no_alternative(draw):
    town = draw("""
        A-----------B-------C-----------D
                    |       |
                    E-F---G-H
                      |   |
                      I   J
    """)
    assert drive(town, "AD", alternatives=2).alternatives == []


def test_they_obey_turn_restrictions_and_what_is_avoided(streets):
    ways = dict.fromkeys(["AB", "BC", "CD", "BGHIJC", "HK", "IL", "NQ", "OR"], "")
    town = streets(
        THREE_WAYS.replace("K   L", "K           L").replace("I-----------J", "--------I---J"),
        ways=ways | {"BMNOPC": "toll=yes, highway=unclassified, maxspeed=33"},
        relations=[restriction("no_left_turn", "AB", "B", "BGHIJC")],
    )
    start, end = town.position("A", "B", 10), town.position("C", "D", 10)
    found = drive(town, [start, end], alternatives=2)
    assert {path(found), *others(found)} == {"BC", "BMNOPC"}
    assert others(drive(town, [start, end], alternatives=2, avoid={"tolls": True})) == []


def test_in_a_city_they_differ_and_take_what_they_say(city, city_store):
    roads, depart_s = city.roads, MONDAY_S + 8 * 3600
    jams = random_disruptions(roads, 2, depart_s, 100)
    engine, reference, found = Engine(load(city_store), jams), Reference(roads, jams), 0
    length_m = dict(zip(zip(roads.tail, roads.head, strict=True), roads.length_m, strict=True))
    for trip in np.random.default_rng(2).choice(roads.node_id, (25, 2)).tolist():
        reply = ask(engine, *trip, depart_at=moment(depart_s), alternatives=2, include=["nodes"])
        for other in reply.alternatives or ():
            found += 1
            assert [other.nodes[0], other.nodes[-1]] == trip
            assert len(set(other.nodes)) == len(other.nodes)
            assert other.duration_s == pytest.approx(
                reference.drive_s(other.nodes, depart_s), abs=0.02
            )
            assert reply.duration_s <= other.duration_s <= 1.25 * reply.duration_s
        for one, other in combinations([reply, *(reply.alternatives or ())], 2):
            shared = set(pairwise(one.nodes)) & set(pairwise(other.nodes))
            assert sum(length_m[each] for each in shared) < 0.7 * one.distance_m
    assert found >= 15


def test_a_trip_with_stops_gets_none_and_is_told(draw):
    reply = drive(draw(THREE_WAYS), "ABD", alternatives=2)
    assert reply.alternatives == []
    assert reply.warnings == ["a trip with stops on the way gets no alternatives"]
