"""A wait is what an arc takes beyond the same arc for a vehicle that never waits."""

import pytest

from cflat.importers.osm.profile_files import read_profile

CAR = read_profile("car").delays
NO_WAITS = """
extends = "car"
delays = {signal_s = 0, stop_s = 0, give_way_s = 0, ferry_s = 0, barriers_s.gate = 0}
"""
SIGNAL = "highway=traffic_signals"
CROSSING = """
              N
              |
              |
              |
              P
    W-------Q-X-R-------E
              T
              |
              |
              |
              S
"""


@pytest.fixture
def waits(read, write):
    def waits_s(*drawing, **options):
        own = read(*drawing, **options).seconds
        bare = read(*drawing, profile=write(NO_WAITS, "bare.toml"), **options).seconds
        return {arc: round(own[arc] - bare[arc], 3) for arc in own if own[arc] != bare[arc]}

    return waits_s


@pytest.mark.parametrize(
    ("tags", "delayed"),
    [
        (SIGNAL, ["AB", "CB"]),
        (f"{SIGNAL}, traffic_signals:direction=forward", ["AB"]),
        (f"{SIGNAL}, direction=backward", ["CB"]),
        (f"{SIGNAL}, traffic_signals:direction=both", ["AB", "CB"]),
        ("highway=crossing", []),
    ],
)
def test_a_signal_delays_the_traffic_that_it_faces(waits, tags, delayed):
    assert waits("A---B---C", "ABC", {"B": tags}) == dict.fromkeys(delayed, CAR.signal_s)


@pytest.mark.parametrize("signals", ["PQRT", "PQRTX"])
def test_the_signals_of_one_crossing_count_once(waits, signals):
    ways = {"WQXRE": "highway=primary", "NPXTS": ""}
    found = waits(CROSSING, ways, dict.fromkeys(signals, SIGNAL), spacing_m=10)
    assert found == dict.fromkeys(["WQ", "ER", "NP", "ST"], CAR.signal_s)


def test_signals_a_block_apart_each_count(waits):
    found = waits("A---B---C---D", {"ABCD": "oneway=yes"}, dict.fromkeys("BC", SIGNAL))
    assert found == {"AB": CAR.signal_s, "BC": CAR.signal_s}


@pytest.mark.parametrize(
    ("nodes", "stopped"),
    [
        ({"P": "highway=stop", "T": "highway=stop"}, "NP ST"),
        (
            {"P": "highway=stop, direction=forward", "T": "highway=stop, direction=backward"},
            "NP ST",
        ),
        ({"X": "highway=stop"}, "PX TX"),
        ({"X": "highway=stop, stop=all"}, "PX TX QX RX"),
    ],
)
def test_a_stop_sign_holds_those_who_come_to_its_junction(waits, nodes, stopped):
    found = waits(CROSSING, {"WQXRE": "highway=primary", "NPXTS": ""}, nodes, spacing_m=10)
    assert found == dict.fromkeys(stopped.split(), CAR.stop_s)


@pytest.mark.parametrize(
    ("main_road", "share"), [("primary", 1), ("tertiary", 0.6), ("residential", 0)]
)
def test_a_lesser_road_gives_way_without_a_sign(waits, main_road, share):
    found = waits(CROSSING, {"WQXRE": f"highway={main_road}", "NPXTS": ""})
    assert found == dict.fromkeys(["PX", "TX"] if share else [], share * CAR.give_way_s)


def test_a_roundabout_has_right_of_way_over_a_greater_road(waits):
    picture = """
            B
        W--A C--E
            D
    """
    ways = {"WA": "highway=primary", "CE": "highway=primary"}
    found = waits(picture, ways | {"ADCBA": "highway=secondary, junction=roundabout"})
    assert found == {"WA": CAR.give_way_s, "EC": CAR.give_way_s}


def test_a_ramp_merges_without_a_wait(waits):
    picture = """
        A-------B---C
        D
    """
    assert waits(picture, {"ABC": "highway=motorway", "DB": "highway=motorway_link"}) == {}


def test_a_gate_delays_both_directions(waits):
    assert waits("A-B-C", "ABC", {"B": "barrier=gate"}) == {"AB": 30, "CB": 30}


def test_a_ferry_is_boarded_once_however_many_ways_it_has(waits):
    ways = {"AB": "", "BC": "route=ferry", "CD": "route=ferry", "DE": ""}
    assert waits("A-B---C---D-E", ways) == {"BC": CAR.ferry_s, "DC": CAR.ferry_s}
