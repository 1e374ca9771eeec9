"""What each tag means. A local arc is spelt in lower case."""

import pytest

from cflat.graph.ways import Trait

BOTH, FORWARD, BACKWARD, LOCAL, NEITHER = "AB BA", "AB", "BA", "ab ba", ""


@pytest.fixture
def road(read):
    """Import a road from A to B, beside one that keeps the map from being empty."""

    def read_road(tags, **options):
        found = read("A---B Y-Z", {"AB": tags, "YZ": "oneway=yes"}, **options)
        found.arcs = found.arcs.removesuffix("YZ").strip()
        return found

    return read_road


@pytest.mark.parametrize(
    ("tags", "arcs"),
    [
        ("", BOTH),
        *((f"oneway={value}", FORWARD) for value in ("yes", "true", "1", "Yes", " yes ")),
        *((f"oneway={value}", BACKWARD) for value in ("-1", "reverse")),
        *((f"oneway={value}", BOTH) for value in ("no", "false", "0", "alternating", "unknown")),
        ("oneway=reversible", NEITHER),
        ("oneway=yes;-1", NEITHER),
        ("highway=motorway", FORWARD),
        ("highway=motorway, oneway=no", BOTH),
        ("highway=motorway, oneway=-1", BACKWARD),
        ("highway=motorway, oneway=typo", FORWARD),
        ("junction=roundabout, oneway=alternating", FORWARD),
        ("highway=motorway_link", BOTH),
        ("junction=roundabout", FORWARD),
        ("junction=circular", FORWARD),
        ("junction=circular, oneway=no", BOTH),
        ("oneway:motorcar=yes", FORWARD),
        ("oneway=yes, oneway:motor_vehicle=no", BOTH),
        ("oneway:vehicle=yes, oneway:motorcar=-1", BACKWARD),
        ("oneway=-1, oneway:motor_vehicle=yes", BACKWARD),
        ("oneway=yes, oneway:bicycle=no", FORWARD),
        ("motor_vehicle:backward=no", FORWARD),
        ("access:forward=no", BACKWARD),
        ("vehicle:forward=destination", "ab BA"),
        ("access=no, motorcar:forward=yes", FORWARD),
        ("vehicle:backward=no, motorcar=yes", BOTH),
        ("oneway=yes, motorcar:backward=yes", FORWARD),
    ],
)
def test_directions(road, tags, arcs):
    assert road(tags).arcs == arcs


@pytest.mark.parametrize(
    ("tags", "arcs"),
    [
        *((f"access={value}", BOTH) for value in ("yes", "permissive", "unknown")),
        *((f"access={value}", LOCAL) for value in ("destination", "customers")),
        *((f"access={value}", NEITHER) for value in ("no", "bus")),
        ("access=no, vehicle=yes", BOTH),
        ("vehicle=yes, motor_vehicle=no", NEITHER),
        ("motor_vehicle=no, motorcar=designated", BOTH),
        ("access=no, motorcar=unknown", NEITHER),
        ("access=no, bus=yes", NEITHER),
        ("hgv=no, foot=no", BOTH),
        ("motor_vehicle=agricultural;forestry", NEITHER),
        ("motor_vehicle=delivery; destination", LOCAL),
        ("motor_vehicle=private;yes", BOTH),
        ("highway=service", LOCAL),
        ("highway=service, service=driveway", LOCAL),
        ("highway=service, service=parking_aisle, access=yes", LOCAL),
        ("highway=service, service=emergency_access", NEITHER),
        ("highway=service, area=yes", NEITHER),
        ("highway=footway", NEITHER),
        ("highway=construction, construction=primary", NEITHER),
        ("highway=track", NEITHER),
        ("highway=track, motor_vehicle=yes", LOCAL),
        ("highway=track, motor_vehicle=yes, motorcar=no", NEITHER),
        ("highway=pedestrian, access=yes", NEITHER),
        ("highway=pedestrian, vehicle=destination", LOCAL),
        ("smoothness=impassable", NEITHER),
        ("maxheight=1.5", NEITHER),
        ("maxheight=5'3\"", NEITHER),
        ("maxheight=6'", BOTH),
        ("maxheight=default", BOTH),
        ("maxwidth:physical=150 cm", NEITHER),
        ("maxweight=1500 kg", NEITHER),
        ("maxweight=3,5 t", BOTH),
        ("route=ferry", BOTH),
        ("route=ferry, foot=yes", NEITHER),
        ("route=ferry, foot=yes, motorcar=yes", BOTH),
        ("route=ferry, motor_vehicle=no", NEITHER),
        ("route=shuttle_train, bicycle=yes", BOTH),
        ("highway=pedestrian, vehicle:forward=yes", "ab"),
        ("hov:lanes=designated|designated", NEITHER),
        ("hov:lanes=designated|yes", BOTH),
        ("hov:lanes:forward=designated", BACKWARD),
        ("status=impassable", NEITHER),
        ("construction=yes", NEITHER),
        ("construction=minor", BOTH),
        ("width=1.5", NEITHER),
        ("maxweightrating=1", NEITHER),
        ("maxaxleload=0.5", NEITHER),
    ],
)
def test_access(road, tags, arcs):
    assert road(tags).arcs == arcs


@pytest.mark.parametrize(
    ("tags", "arcs", "is_counted"),
    [
        ("motor_vehicle:conditional=no @ (Mo-Fr 07:00-09:00; Sa 10:00-12:00)", BOTH, True),
        ("access:conditional=no @ (weight<3.5 AND 22:00-06:00)", BOTH, True),
        ("access:conditional=no @ (weight>7.5 AND 22:00-06:00)", BOTH, False),
        ("access:conditional=no @ (22:00-06:00), motorcar=yes", BOTH, False),
        ("hgv:conditional=no @ (22:00-06:00)", BOTH, False),
        ("access:conditional=no @ (00:00-12:00); no @ (12:00-24:00)", NEITHER, False),
        ("access=no, access:conditional=yes @ (06:00-22:00)", BOTH, True),
        ("access=no, access:conditional=yes @ destination", LOCAL, False),
        ("highway=pedestrian, motor_vehicle:conditional=destination @ (06:00-11:00)", LOCAL, True),
        ("oneway=yes, oneway:conditional=-1 @ (16:00-19:00)", BOTH, True),
        ("oneway=reversible, oneway:conditional=yes @ Su", FORWARD, True),
    ],
)
def test_a_timed_road_is_as_open_as_it_ever_is(road, tags, arcs, is_counted):
    found = road(tags)
    assert found.arcs == arcs
    assert ("in their hours: 1 way." in found.notes) == is_counted


@pytest.mark.parametrize(
    ("choice", "arcs"), [("closed", NEITHER), ("local", LOCAL), ("open", BOTH)]
)
def test_the_profile_says_what_becomes_of_a_ban_in_doubt(road, edited_profile, choice, arcs):
    profile = edited_profile('part_time = "local"', f'part_time = "{choice}"')
    assert road("access:conditional=no @ snow", profile=profile).arcs == arcs


@pytest.mark.parametrize(
    ("duration", "minutes"),
    [("20", 20), ("00:20", 20), ("1:05:30", 65.5), ("PT1H20M", 80), ("20 min", 20), ("0:00", 0.6)],
)
def test_a_ferry_spreads_its_duration_over_its_length(read, duration, minutes):
    seconds = read("AB--C", {"ABC": f"route=ferry, duration={duration}"}).seconds
    assert (seconds["AB"], seconds["CB"]) == pytest.approx((15 * minutes, 45 * minutes), rel=1e-3)


def test_a_clipped_ferry_does_not_spend_its_whole_duration_on_the_rest(read):
    assert read("A---B", {"ABX": "route=ferry, duration=8:00"}).kmh["AB"] == pytest.approx(10)


@pytest.mark.parametrize(
    ("tags", "passage"),
    [
        ("barrier=bollard", "closed"),
        ("barrier=something_new", "closed"),
        ("barrier=bollard, motorcar=yes", "open"),
        ("barrier=bollard, bicycle=yes", "closed"),
        ("barrier=gate", "open"),
        ("barrier=toll_booth", "open"),
        ("barrier=gate, locked=yes", "private"),
        ("barrier=gate, access=private", "private"),
        ("barrier=bollard, access=private", "closed"),
        ("barrier=gate, access=no, motor_vehicle=permissive", "open"),
        ("barrier=lift_gate, access=customers", "local"),
        ("barrier=gate, access:conditional=no @ snow", "local"),
        ("barrier=kerb", "open"),
        ("barrier=kerb, kerb=raised", "closed"),
        ("barrier=height_restrictor, maxheight=2.1", "open"),
        ("barrier=height_restrictor, maxheight=1.6", "closed"),
        ("highway=crossing, motor_vehicle=no", "open"),
        ("access=no", "closed"),
        ("maxheight=1.5", "closed"),
        ("barrier=bollard, bollard=rising", "open"),
    ],
)
def test_a_barrier_leaves_the_road_usable_up_to_it(read, tags, passage):
    found = read("A---B---C", "ABC", {"B": tags})
    assert found.arcs == ("ab ba bc cb" if passage == "local" else "AB BA BC CB")
    assert found.turns == (["no ABC", "no CBA"] if passage == "closed" else [])
    assert len(found.roads.private_gates) == (passage == "private")
    assert ("the safe way: 1 barrier" in found.notes) == ("conditional" in tags)


@pytest.mark.parametrize("value", ["private", "delivery", "permit", "residents", "destination"])
def test_a_private_road_is_also_local(road, value):
    found = road(f"access={value}")
    assert (found.arcs, found.roads.is_private.any()) == (LOCAL, value != "destination")


def test_a_barrier_forbids_only_turns_that_exist(read):
    bollard = "barrier=bollard"
    found = read("A-B-C", {"AB": "oneway=yes", "BC": ""}, {"B": bollard, "C": bollard})
    assert found.turns == ["no ABC"]
    assert "1 blocking barrier." in found.notes


@pytest.mark.parametrize(
    ("tags", "layer", "traits"),
    [
        ("", 0, 0),
        ("bridge=viaduct, layer=2, toll=yes", 2, Trait.BRIDGE | Trait.TOLL),
        ("tunnel=yes, bridge=no, layer=-1;-2", -1, Trait.TUNNEL),
        ("junction=roundabout, layer=high", 0, Trait.ROUNDABOUT),
        ("route=ferry, layer=1000", 127, Trait.FERRY),
    ],
)
def test_layers_and_traits(road, tags, layer, traits):
    ways = road(tags).roads.ways
    assert (ways.layer[0], ways.traits[0]) == (layer, traits)
