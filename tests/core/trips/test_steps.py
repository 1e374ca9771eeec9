from pathlib import Path

import numpy as np
import pytest

from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.trips.engine import Engine
from tests.support.networks import make_store, roads_of
from tests.support.osm import restriction
from tests.support.town import at
from tests.support.trips import ask, drive

MOTORWAY, RAMP = "highway=motorway, ref=A1", "highway=motorway_link, oneway=yes"


def told(town, stops):
    """Return the steps between the departure and the arrival."""
    steps = drive(town, stops, include=["steps"]).steps
    assert (steps[0].type, steps[-1].type) == ("depart", "arrive")
    return [(step.type, step.modifier, step.instruction) for step in steps[1:-1]]


def test_a_bend_or_a_side_road_needs_no_step(streets):
    town = streets(
        """
            E
        A---B---C
                |
                D---F
                G
        """,
        ways={"ABC": "name=High Street", "CDG": "name=High Street", "BE": "", "DF": ""},
    )
    assert told(town, "AG") == []


def test_at_a_crossroads(streets):
    town = streets(
        """
            C

        A---B-------D

            E
        """,
        ways={"AB": "name=High Street", "BD": "name=Low Street", "CBE": "name=Mill Lane, ref=B7"},
    )
    assert told(town, "AC") == [("turn", "left", "Turn left onto Mill Lane (B7)")]
    assert told(town, "CA") == [("turn", "right", "Turn right onto High Street")]
    assert told(town, "AD") == [("new name", "straight", "Continue onto Low Street")]
    assert told(town, "CE") == []


def test_where_a_road_ends_or_turns_off(streets):
    town = streets(
        """
        A---B---C---F

            D   E
        """,
        ways={"ABCE": "name=High Street", "BD": "name=Mill Lane", "CF": "name=Low Street"},
    )
    assert told(town, "DA") == [
        ("end of road", "left", "At the end of the road, turn left onto High Street")
    ]
    assert told(town, "AE") == [("continue", "right", "Turn right to stay on High Street")]
    assert told(town, "AF") == [("new name", "straight", "Continue onto Low Street")]


def test_the_only_permitted_turn_is_still_told(streets):
    town = streets(
        "A---B---C\n\n    D",
        ways={"AB": "name=High Street", "BC": "name=High Street", "BD": "name=Mill Lane"},
        relations=[restriction("only_right_turn", "AB", "B", "BD")],
    )
    assert told(town, "AD") == [("turn", "right", "Turn right onto Mill Lane")]
    assert told(town, "AC")[1] == ("continue", "uturn", "Make a U-turn on Mill Lane")


def test_a_fork(streets):
    town = streets(
        """
                  C
        A---B
                  D
        """,
        ways={"AB": "name=High Street", "BC": "name=North Road", "BD": "name=South Road"},
    )
    assert told(town, "AC") == [("fork", "slight left", "Keep left at the fork onto North Road")]
    assert told(town, "AD") == [("fork", "slight right", "Keep right at the fork onto South Road")]


def test_on_and_off_a_motorway(streets):
    town = streets(
        """
        A-------B-------C-------D-------E
           F                         G

        H--I--J                   K--L--M
        """,
        ways={
            **{"ABC": MOTORWAY, "CDE": f"{MOTORWAY}, name=Long Tunnel", "IFB": RAMP, "DGL": RAMP},
            **{"HIJ": "name=High Street", "KLM": "name=Low Street"},
        },
    )
    assert told(town, "AE") == []
    assert told(town, "HM") == [
        ("on ramp", "left", "Take the ramp on the left towards A1"),
        ("merge", "slight left", "Merge left onto A1"),
        ("off ramp", "slight right", "Take the exit on the right towards Low Street"),
        ("end of road", "left", "At the end of the road, turn left onto Low Street"),
    ]


def test_a_slip_road_is_one_turn(streets):
    town = streets(
        """
        A---B---C---D

                E
                |
                F
        """,
        ways={
            "ABCD": "highway=primary, name=High Street",
            "CEF": "highway=primary, name=Mill Lane",
            "BE": "highway=primary_link, oneway=yes, maxspeed=70",
        },
    )
    assert told(town, "AF") == [("turn", "right", "Turn right onto Mill Lane")]


def test_a_u_turn_round_a_median_is_one_step(streets):
    avenue = "name=Broad Avenue, oneway=yes"
    town = streets("F---E---D\nA---B---C", ways={"ABC": avenue, "DEF": avenue, "BE": ""})
    assert told(town, "AF") == [("continue", "uturn", "Make a U-turn on Broad Avenue")]


def test_a_roundabout_counts_only_the_roads_that_lead_out(streets):
    town = streets(
        """
             H

             E
           L   K
        A B     D  G
           I   J
             C

             F
        """,
        ways={
            "BICJDKELB": "junction=roundabout, name=The Circus",
            **{"AB": "name=West Road", "FC": "oneway=yes", "DG": "name=East Road", "EH": ""},
        },
    )
    enter, leave = drive(town, "AG", include=["steps"]).steps[1:3]  # 200 m apart
    assert enter.instruction == "At the roundabout, take the 1st exit onto East Road"
    assert (enter.type, enter.modifier, enter.exit) == ("roundabout", "straight", 1)
    assert (leave.type, leave.exit, leave.name) == ("exit roundabout", 1, "East Road")
    assert told(town, "AH")[0] == ("roundabout", "left", "At the roundabout, take the 2nd exit")
    assert told(town, "FA")[0][2] == "At the roundabout, take the 3rd exit onto West Road"
    assert [each[2] for each in told(town, "AK")] == ["Enter the roundabout"]
    assert [each[2] for each in told(town, "IG")] == ["Leave the roundabout onto East Road"]


SMALL_ROUNDABOUT = """
             H


             E
        A---B D---G
             C
"""


@pytest.mark.parametrize(("name", "own_name"), [("The Circus", "The Circus"), ("North Road", None)])
def test_a_small_roundabout_is_one_step(streets, name, own_name):
    ways = {"BCDEB": f"junction=roundabout, name={name}", "AB": "", "EH": "name=North Road"}
    town = streets(SMALL_ROUNDABOUT, ways=ways | {"DG": "name=East Road, destination=Port"})
    ways_out = {stops: drive(town, stops, include=["steps"]).steps[1:-1] for stops in ("AG", "GA")}
    assert [step.instruction for steps in ways_out.values() for step in steps] == [
        "At the roundabout, take the 1st exit onto East Road towards Port",
        "At the roundabout, take the 2nd exit",
    ]
    assert ways_out["GA"][0].rotary_name == own_name


def test_a_roundabouts_direction_is_that_of_its_arms_beyond_their_flares(streets):
    town = streets(
        """
                         H





                         G

                           E
                       L     K
        A----------F
                       B     D
                          C
        """,
        ways={"BCDKELB": "junction=roundabout", "AFB": "", "EGH": ""},
        spacing_m=6,
    )
    assert [each[:2] for each in told(town, "AH")] == [("roundabout", "left")]


def test_a_new_name_is_told_if_it_lasts_or_the_leg_ends_on_it(streets):
    names = ["High Street", "The Square", "Low Street", "LOW-STREET", "Long Road", "Far Road"]
    ways = dict(
        zip(["AB", "BC", "CD", "DE", "EF", "FG"], (f"name={n}" for n in names), strict=True)
    )
    for way in "EF", "FG":
        ways[way] += ", ref=B7"
    ways["GH"] = "name=Mill Lane"
    town = streets("A-BC--D--E-----F-----G\n\n" + " " * 21 + "H", ways=ways, spacing_m=200)
    assert [each[2] for each in told(town, "AG")] == [
        "Continue onto Low Street",
        "Continue onto Long Road (B7)",
        "Continue onto Far Road (B7)",
    ]
    assert [each[2] for each in told(town, "DH")] == [
        "Continue onto Long Road (B7)",
        "Continue onto Mill Lane",
    ]
    assert drive(town, "DH", include=["steps"]).summary == "Long Road, Far Road"


def test_a_left_turn_across_a_dual_carriageway_is_one_step(streets):
    avenue = "name=Broad Avenue, oneway=yes"
    town = streets(
        """
                   G



        F----------E------D
        A--------B--------C
        """,
        ways={"ABC": avenue, "DEF": avenue, "BE": "oneway=yes", "EG": "name=Mill Lane"},
        spacing_m=10,
    )
    assert told(town, "AG") == [("turn", "left", "Turn left onto Mill Lane")]


def test_a_fork_just_before_a_junction_is_part_of_its_turn(streets):
    town = streets(
        """
                    F

                    C
        A-----B
                    D

                    G
        """,
        ways={"AB": "name=High Street", "BC": "oneway=yes", "BD": "oneway=yes"}
        | {"FCDG": "name=Mill Lane"},
        spacing_m=8,
    )
    assert told(town, "AG") == [("turn", "right", "Turn right onto Mill Lane")]
    assert told(town, "AF") == [("turn", "left", "Turn left onto Mill Lane")]


@pytest.mark.parametrize(
    ("beyond", "steps"),
    [
        ({}, ["Go straight onto Low Street"]),
        ({"BF": "name=High Street"}, ["Turn right onto Mill Lane", "Turn left onto Low Street"]),
    ],
)
def test_a_jog_is_one_step_unless_another_road_leads_straight_on(streets, beyond, steps):
    town = streets(
        """
                G
        A-------B-------F
                C-------------D
                E
        """,
        ways={"AB": "name=High Street", "GBCE": "name=Mill Lane", "CD": "name=Low Street"} | beyond,
        spacing_m=12,
    )
    assert [each[2] for each in told(town, "AD")] == steps


def test_two_turns_a_block_apart_are_no_u_turn(streets):
    ways = {"ABC": "name=High Street", "DEF": "name=Low Street", "BE": "name=Mill Lane"}
    town = streets("F---E---D\n\nA---B---C", ways=ways)
    assert [each[1] for each in told(town, "AF")] == ["left", "left"]


@pytest.mark.parametrize(
    ("main", "relations", "is_told"),
    [
        ("residential", [], True),
        ("residential", [restriction("no_left_turn", "AB", "B", "BC")], True),
        ("primary", [], False),
    ],
)
def test_a_name_alone_does_not_show_the_way(streets, main, relations, is_told):
    street = f"highway={main}, name=High Street"
    town = streets(
        """
                C

        A---B

                D
        """,
        ways={"AB": street, "BD": street, "BC": "name=Mill Lane"},
        relations=relations,
    )
    assert [each[:2] for each in told(town, "AD")] == [("fork", "slight right")] * is_told


def test_an_exit_has_its_number_and_the_sign_that_stands_along_its_ramp(streets):
    town = streets(
        """
        A-------B-------C
                    D
                        E---F
        """,
        ways={
            **{"ABC": MOTORWAY, "BD": RAMP, "EF": "name=Low Street, oneway=yes"},
            "DE": f"{RAMP}, destination=Port;Airport, destination:ref=B7",
        },
        nodes={"B": "highway=motorway_junction, ref=12a"},
        spacing_m=50,
    )
    step = drive(town, "AF", include=["steps"]).steps[1]
    assert step.instruction == "Take exit 12a on the right towards B7: Port, Airport"
    assert (step.exits, step.destinations) == ("12a", "B7: Port, Airport")


@pytest.mark.parametrize(("corner", "side"), [((52.5, 13.4), "right"), ((51.5, -0.1), "left")])
def test_the_sides_of_the_stops_and_of_the_traffic(streets, corner, side):
    town = streets("A-------B", ways="AB", corner=corner)

    def steps(*places):
        return drive(town, [town.map.point(*each) for each in places], include=["steps"]).steps

    depart, arrive = steps((1, -1), (7, 1))
    assert (depart.modifier, depart.instruction) == ("left", "Head east")
    assert arrive.instruction == "Arrive at your destination, on the right"
    assert (depart.driving_side, arrive.driving_side) == (side, side)
    assert [step.modifier for step in steps((7, -1), (1, 1))] == ["right", "left"]
    assert [step.modifier for step in steps((-1, 0), (9, 0))] == ["straight", "straight"]
    assert [step.modifier for step in steps((1, 0.1), (7, 13))] == [None, None]  # 2.5 and 325 m
    legs = drive(town, ["A", town.map.point(4, -1), "B"], include=["steps"]).legs
    assert [leg.steps[-1].modifier for leg in legs] == ["left", None]


def test_a_ferry(streets):
    ferry = "route=ferry, motorcar=yes, name=Island Line"
    town = streets("A---B-----C---D", ways={"AB": "", "BC": ferry, "CD": "name=Quay"})
    assert [(s.mode, s.instruction) for s in drive(town, "AD", include=["steps"]).steps] == [
        ("driving", "Head east"),
        ("ferry", "Take the ferry Island Line"),
        ("driving", "Leave the ferry onto Quay"),
        ("driving", "Arrive at your destination"),
    ]


def test_a_network_without_names_is_told_by_its_shape(draw):
    town = draw("""
        A---B---C
            |
            D---E
    """)
    assert told(town, "AE") == [("turn", "right", "Turn right")]
    assert told(town, "AA") == []


def test_a_network_without_coordinates_says_why_it_has_none(tmp_path):
    engine = Engine(load(make_store(tmp_path, roads_of([(1, 2, 30)]))))
    reply = ask(engine, 1, 2, include=["steps", "annotations"])
    assert reply.warnings == ["there are no steps, since the network has no coordinates"]
    assert (reply.steps, reply.annotations.duration_s) == (None, [30])


def test_steps_and_annotations_tile_the_route(city, city_store):
    engine, random = Engine(load(city_store)), np.random.default_rng(4)
    places = np.column_stack([city.roads.lat, city.roads.lon])
    for number in range(30):
        stops = (random.choice(places, 2) + random.normal(0, 2e-4 * (number % 2), (2, 2))).tolist()
        parts = ["steps", "annotations", "geometry"]
        reply = ask(engine, *stops, depart_at=at("08:00"), include=parts)
        line, notes, steps = reply.geometry.coordinates, reply.annotations, reply.steps
        assert len(line) == len(notes.nodes) == len(notes.duration_s) + 1
        assert [0, *(s.last_point for s in steps)] == [
            *(s.first_point for s in steps),
            len(line) - 1,
        ]
        assert sum(notes.duration_s) == pytest.approx(reply.duration_s)
        assert sum(notes.distance_m) == pytest.approx(reply.distance_m, abs=0.11)
        for step in steps:
            span = slice(step.first_point, step.last_point)
            assert step.location == line[step.first_point]
            assert step.duration_s == pytest.approx(sum(notes.duration_s[span]))
            assert step.name


def test_a_store_from_before_signs_still_gives_steps():
    opened = load(Store(Path(__file__).parents[1] / "store" / "format-2"))
    ids = opened.network.nodes.id[opened.network.on_mainland].tolist()
    steps = ask(Engine(opened), ids[0], ids[len(ids) // 2], include=["steps"]).steps
    assert len(steps) > 2
    assert {(step.driving_side, step.destinations, step.lanes) for step in steps} == {
        ("right", None, None)
    }
