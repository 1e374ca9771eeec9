"""Conditional tags hold in their hours, by the local clock, for every kind of question."""

from datetime import datetime, timedelta
from itertools import count

import numpy as np
import pytest
import shapely

import cflat
from cflat.importers import read_network
from cflat_schemas import Disruption
from tests.support.networks import make_store
from tests.support.osm import OsmMap, letters, node_id, restriction

# BC is the short way from A to D.
TOWN = """
    A---B-------C---D
        |       |
        |       |
        E-------F
"""
SHORT, ROUND = "ABCD", "ABEFCD"
MONDAY, SUNDAY = "2027-01-04", "2027-01-10"
NIGHT = "(22:00-06:00)"


def at(when):
    return datetime.fromisoformat(when if "-" in when else f"{MONDAY}T{when}")


class Town:
    def __init__(self, osm_map, folder, profile=None, timezone="Europe/Berlin"):
        folder.mkdir()
        self.position = osm_map.position
        roads = read_network(osm_map.write(folder / "map.osm"), profile=profile)
        self.notes = " ".join(roads.notes)
        self.router = cflat.Router(make_store(folder / "store", roads, "R2", timezone).root)

    def route(self, origin, destination, when, **options):
        stops = (node_id(each) if isinstance(each, str) else each for each in (origin, destination))
        return self.router.route(*stops, when and at(when), **options)

    def path(self, origin, destination, when):
        """Return the letters of the route on which the searches and the matrix agree."""
        quick, exact = (self.route(origin, destination, when, exact=each) for each in (False, True))
        assert quick.nodes == exact.nodes
        origin, destination = (
            node_id(s) if isinstance(s, str) else s for s in (origin, destination)
        )
        table = self.router.matrix([origin], [destination, *map(node_id, "ABC")], at(when))
        assert table.duration_s[0, 0] == pytest.approx(exact.duration_s, abs=0.01)
        return letters(exact.nodes)


@pytest.fixture
def town(tmp_path):
    numbers = count()

    def draw(tags="", picture=TOWN, ways=(), nodes=None, relations=(), **options):
        ways = {"AB": "", "BC": tags, "CD": "", "BEFC": ""} | dict(ways)
        osm_map = OsmMap(picture, ways, nodes, relations, spacing_m=50)
        return Town(osm_map, tmp_path / str(next(numbers)), **options)

    return draw


@pytest.mark.parametrize(
    ("tags", "closed", "opened"),
    [
        (f"motor_vehicle:conditional=no @ {NIGHT}", ["22:00", "05:00"], ["21:50", "06:00"]),
        ("access:conditional=no @ (Nov-May)", ["2027-05-31T12:00"], ["2027-07-01T12:00"]),
        ("access:conditional=no @ (2019 Mar 1-2019 Jun 30)", ["2019-04-01T12:00"], ["12:00"]),
        ("access:conditional=no @ (2041 Mar 1-2041 Jun 30)", ["2041-04-01T12:00"], ["12:00"]),
        ("access:conditional=no @ (07:00-09:00)", ["2027-07-05T05:30Z"], ["2027-01-04T05:30Z"]),
        ("access:conditional=no @ (Mo-Fr; PH off)", ["12:00"], ["2027-01-01T12:00"]),
        ("access:conditional=no @ (sunset-sunrise)", ["17:00"], ["2027-07-05T21:00"]),
        ("access=no, access:conditional=yes @ (06:00-22:00)", ["23:00"], ["12:00"]),
        ("access=private, motorcar:conditional=yes @ Su", ["12:00"], [f"{SUNDAY}T12:00"]),
        ("access:conditional=no @ Mo; yes @ (11:00-13:00)", ["14:00"], ["12:00"]),
        ("access:conditional=no @ (Jan AND 11:00-13:00)", ["12:00"], ["14:00", "2027-02-01T12:00"]),
        (
            "access:conditional=no @ Mo, motorcar:conditional=yes @ 11:00-13:00",
            ["14:00"],
            ["12:00"],
        ),
        ("access:conditional=no @ Mo, motorcar=yes", [], ["12:00"]),
        ("access:backward:conditional=no @ Mo", [], ["12:00"]),
        ("access:conditional=no @ hazmat; no @ (weight>7.5)", [], ["12:00"]),
        ("access:conditional=destination @ (11:00-13:00)", ["12:00"], ["14:00"]),
        ("maxweight:conditional=1.5 @ Mo", ["12:00"], [f"{SUNDAY}T12:00"]),
        ("oneway:conditional=-1 @ (Mo - Fr 07:00 - 09:00)", ["08:00"], ["09:00"]),
    ],
)
def test_a_road_is_barred_only_in_its_hours(town, tags, closed, opened):
    drawn = town(tags)
    assert [drawn.path("A", "D", when) for when in closed] == [ROUND] * len(closed)
    assert [drawn.path("A", "D", when) for when in opened] == [SHORT] * len(opened)


@pytest.mark.parametrize(
    ("tags", "by_day", "by_night"),
    [
        (f"hgv:conditional=no @ {NIGHT}", SHORT, ROUND),
        ("access:conditional=no @ (weight>7.5 AND 22:00-06:00)", SHORT, ROUND),
        (f"maxweight=7.5, maxweight:conditional=none @ {NIGHT}", ROUND, SHORT),
        ("access:conditional=no @ (weight>7.5)", ROUND, ROUND),
        ("maxweight=7.5, maxweight:conditional=none @ destination", ROUND, ROUND),
    ],
)
def test_a_truck_has_rules_of_its_own(town, tags, by_day, by_night):
    drawn = town(tags, profile="truck")
    assert (drawn.path("A", "D", "12:00"), drawn.path("A", "D", "23:00")) == (by_day, by_night)
    if "destination" in tags:
        assert not drawn.route("A", drawn.position("B", "C", 200), "12:00").warnings


def test_a_rule_counts_when_the_road_is_reached(town):
    drawn = town(f"access:conditional=no @ {NIGHT}")
    assert drawn.path("A", "D", "21:59:55") == ROUND
    assert drawn.path("B", "D", "21:59:55") == "BCD"
    early = drawn.route("B", "D", "05:59:55")
    assert (letters(early.nodes), early.wait_s, early.disruptions) == ("BCD", 5, ())


def test_a_reversed_one_way_has_each_direction_in_its_hours(town):
    drawn = town("oneway=yes, oneway:conditional=-1 @ (07:00-09:00)")
    assert (drawn.path("A", "D", "08:00"), drawn.path("D", "A", "08:00")) == (ROUND, "DCBA")
    assert (drawn.path("A", "D", "12:00"), drawn.path("D", "A", "12:00")) == (SHORT, "DCFEBA")


@pytest.mark.parametrize(
    "tags",
    [
        f"maxspeed=50, maxspeed:conditional=5 @ {NIGHT}",
        "maxspeed=5, maxspeed:conditional=50 @ (06:00-22:00)",
    ],
)
def test_a_speed_limit_holds_in_its_hours(town, tags):
    drawn, fast, slow = town(tags), town("maxspeed=50"), town("maxspeed=5")
    for when, plain in ("12:00", fast), ("23:00", slow):
        assert drawn.path("A", "D", when) == plain.path("A", "D", when)
        stops = drawn.position("B", "C", 10), drawn.position("B", "C", 30), when
        assert drawn.route(*stops).duration_s == pytest.approx(plain.route(*stops).duration_s)


def test_each_turn_is_banned_on_its_own_days(town):
    bans = [
        restriction("", "AB", "B", "BC", "restriction:conditional=no_straight_on @ (Mo-Fr)"),
        restriction("", "AB", "B", "BEFC", "restriction:conditional=no_right_turn @ (Sa,Su)"),
    ]
    drawn, sunday = town(relations=bans), f"{SUNDAY}T12:00"
    assert (drawn.path("A", "D", "12:00"), drawn.path("A", "E", "12:00")) == (ROUND, "ABE")
    assert (drawn.path("A", "D", sunday), drawn.path("A", "F", sunday)) == (SHORT, "ABCF")
    assert drawn.path("B", "D", "12:00") == "BCD"


@pytest.mark.parametrize("exact", [False, True])
def test_a_stop_at_the_junction_is_no_way_round_a_timed_ban(town, exact):
    ban = restriction("", "AB", "B", "BC", "restriction:conditional=no_straight_on @ (11:00-13:00)")
    drawn = town(relations=[ban])
    for when, path in (("12:00", ROUND), ("14:00", SHORT)):
        assert letters(drawn.route("A", "D", when, via=[node_id("B")], exact=exact).nodes) == path


@pytest.mark.parametrize(
    "tags",
    [
        "restriction:conditional=only_right_turn @ (Mo 11:00-13:00)",
        "restriction=only_right_turn, restriction:conditional=none @ (13:00-11:00)",
        "restriction=only_right_turn, day_on=Monday, hour_on=11:00, hour_off=13:00",
    ],
)
def test_a_turn_is_the_only_one_in_its_hours(town, tags):
    drawn = town(relations=[restriction("", "AB", "B", "BEFC", tags)])
    assert (drawn.path("A", "D", "12:00"), drawn.path("A", "D", "14:00")) == (ROUND, SHORT)


@pytest.mark.parametrize(
    "tags",
    [
        f"barrier=gate, access:conditional=no @ {NIGHT}",
        "barrier=bollard, motor_vehicle:conditional=yes @ (06:00-22:00)",
        "barrier=gate, opening_hours=06:00-22:00",
        f"barrier=lift_gate, access:conditional=destination @ {NIGHT}",
    ],
)
def test_a_barrier_is_shut_in_its_hours(town, tags):
    drawn = town(
        picture=TOWN.replace("B-------C", "B---G---C"), ways={"BGC": ""} | {"BC": "access=no"},
        nodes={"G": tags},
    )  # fmt: skip
    assert (drawn.path("A", "D", "12:00"), drawn.path("A", "D", "23:00")) == ("ABGCD", ROUND)
    assert drawn.path("A", "G", "23:00") == "ABG"
    assert "in their hours: 1 barrier" in drawn.notes


def test_a_road_that_is_closed_now_is_like_a_closure(town):
    drawn = town(ways={"BEFC": f"access:conditional=no @ {NIGHT}, name=Ring"})
    inside = drawn.position("E", "F", 50)
    assert not drawn.route("A", inside, "12:00").warnings
    to, out = drawn.route("A", inside, "23:00"), drawn.route(inside, "A", "23:00")
    assert (letters(to.nodes), to.disruptions) == ("AB", ())
    assert to.warnings == [
        'the destination lies inside the timed closure of "Ring", so the route ends 200 m before it'
    ]
    assert (letters(out.nodes), out.disruptions) == ("EBA", ())
    assert "drives out of it" in out.warnings[0]


@pytest.mark.parametrize("is_gate", [False, True])
def test_no_route_leads_behind_a_road_or_a_gate_that_is_closed_now(town, is_gate):
    ban = f"access:conditional=no @ {NIGHT}"
    nodes = {"C": f"barrier=gate, {ban}"} if is_gate else None
    drawn = town("" if is_gate else ban, ways={"BEFC": "access=no"}, nodes=nodes)
    with pytest.raises(cflat.NoRouteError, match=r"open at that time .* closed by the timed"):
        drawn.route("A", "D", "23:00")
    assert 700 < drawn.route("A", "D", "05:45").wait_s < 900
    assert drawn.route("A", "D", None, arrive_by=at("23:00")).depart_at.hour == 21
    window = drawn.router.departures(node_id("A"), node_id("D"), at("05:00"), at("06:00"), 3600)
    assert np.isfinite(window.duration_s).tolist() == [False, True]


def test_a_road_that_is_local_now_serves_the_trips_that_end_on_it_or_behind_it(town):
    drawn = town(
        picture="""
            A---B---G---C---D
                |   |   |
                |   H   |
                E-------F
        """,
        ways={"BC": "access=no", "BGC": "access:conditional=destination @ 11:00-13:00", "GH": ""},
    )
    for when in "12:00", "12:50":  # when one could wait
        assert drawn.path("A", "D", when) == ROUND
        assert drawn.path("A", "H", when) == "ABGH"
        assert drawn.path("H", "D", when) == "HGCD"
        assert drawn.path(drawn.position("A", "B", 190), "D", when) == "BEFCD"
        route = drawn.route("A", drawn.position("G", "C", 20), when, include=["annotations"])
        assert (letters(route.nodes), route.wait_s, route.warnings) == ("ABG", 0, [])
        assert max(route.annotations.duration_s) < 60
    back = drawn.route("A", "H", None, arrive_by=at("12:00"))
    assert at("12:00") - back.depart_at.replace(tzinfo=None) < timedelta(minutes=5)

    ends, noon_s = [node_id(each) for each in "DHD"], drawn.route("A", "D", "12:00").depart_at
    routes = drawn.router.route_many(node_id("A"), ends, noon_s.timestamp())
    assert [letters(routes.nodes(n)) for n in range(3)] == [ROUND, "ABGH", ROUND]


def test_an_isochrone_leaves_out_what_is_closed_then(town):
    drawn = town(f"access:conditional=no @ {NIGHT}", ways={"BEFC": "access=no"})

    def reaches_the_end(when):
        (area,) = drawn.router.isochrones(node_id("A"), [900], at(when)).geojson["features"]
        end = shapely.Point(drawn.position("C", "D", 100)[::-1])
        return shapely.geometry.shape(area["geometry"]).contains(end)

    assert (reaches_the_end("12:00"), reaches_the_end("23:00")) == (True, False)


def test_rules_hold_beside_disruptions_and_avoided_roads(town):
    drawn = town(f"access:conditional=no @ {NIGHT}", ways={"BEFC": "toll=yes"})
    tolls = cflat.Avoid(tolls=True)
    assert letters(drawn.route("A", "D", "23:00", avoid=tolls).nodes) == ROUND
    assert letters(drawn.route("A", "D", "12:00", avoid=tolls).nodes) == SHORT
    for name, road in ("jam", "AB"), ("queue", "CD"):
        where, effect = {"nodes": [*map(node_id, road)]}, {"type": "delay", "seconds": 60}
        times = {"starts_at": "2027-01-01T00:00Z", "ends_at": "2998-01-01T00:00Z"}
        drawn.router = drawn.router.under(
            [Disruption(id=name, where=where, effect=effect, **times)]
        )
    assert (drawn.path("A", "D", "23:00"), drawn.path("A", "D", "12:00")) == (ROUND, SHORT)
    assert drawn.route("A", "D", "05:58:30").disruptions == ("jam", "queue")


@pytest.mark.parametrize(
    ("tags", "by_day", "by_night"),
    [
        ("access:conditional=no @ snow", ROUND, ROUND),
        ("access:conditional=no @ (snow AND 22:00-06:00)", SHORT, ROUND),
        ("access=no, access:conditional=yes @ (when the boat is in)", ROUND, ROUND),
        ("oneway:conditional=-1 @ (school days)", ROUND, ROUND),
        ("oneway=-1, oneway:conditional=perhaps @ Mo", ROUND, ROUND),
        ("maxspeed:conditional=5 @ wet", ROUND, ROUND),
    ],
)
def test_what_cannot_be_evaluated_is_taken_the_safe_way_and_counted(town, tags, by_day, by_night):
    drawn = town(tags)
    assert (drawn.path("A", "D", "12:00"), drawn.path("A", "D", "23:00")) == (by_day, by_night)
    assert "cannot be evaluated, taken the safe way: 1 " in drawn.notes
