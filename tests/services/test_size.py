"""One vehicle that is larger than its profile, through each interface."""

import gc
import json
import weakref
from functools import partial

import pytest

import cflat
from cflat import Avoid, Size
from cflat.importers.network import NetworkFile
from tests.support.networks import make_store, roads_of
from tests.support.osm import OsmMap, letters, node_id

PICTURE = """
    S--A---X---B--T
       |       |
       C-------D
       |       |
       E-------F--Y
"""
S, T = node_id("S"), node_id("T")
DIRECT, BY_C, BY_E = "SAXBT", "SACDBT", "SACEFDBT"
TALL = Size(height_m=3.2)


@pytest.fixture
def town(tmp_path):
    def imported(ways, nodes=None, vehicles=("car",), landmarks=None):
        roads = ["SA", "AXB", "BT", "AC", "CD", "DB", "CEFD", "FY"]
        tagged = {road: f"highway=primary, {ways.get(road, 'lit=yes')}" for road in roads}
        drawn = OsmMap(PICTURE, tagged, nodes, spacing_m=200)
        file = NetworkFile(drawn.write(tmp_path / "town.osm"))
        read = file.read_vehicles(None, {name: name for name in vehicles})
        drawn.store = make_store(tmp_path / "store", read, landmarks)
        drawn.router = cflat.open(drawn.store.root)
        drawn.path = lambda *ends, **more: letters(
            drawn.router.route(*ends or (S, T), **more).nodes
        )
        return drawn

    return imported


@pytest.mark.parametrize(
    ("way", "node", "measure", "limit"),
    [
        ("maxheight=3.3", "", "height_m", 3.3),
        ("maxwidth=2.55", "", "width_m", 2.55),
        ("maxlength=12", "", "length_m", 12),
        ("maxweight=7500 kg", "", "weight_t", 7.5),
        ("maxaxleload=8", "", "axle_load_t", 8),
        ("lit=yes", "barrier=height_restrictor, maxheight=2.1", "height_m", 2.1),
        ("maxweight:conditional=12 @ (22:00-06:00)", "", "weight_t", 12),
        ("motor_vehicle:conditional=no @ (weight>7.5)", "", "weight_t", 7.5),
    ],
)
def test_a_vehicle_keeps_off_a_road_once_it_exceeds_its_limit(town, way, node, measure, limit):
    found = town({"AXB": way}, {"X": node})
    assert found.path(size=Size(**{measure: limit})) == DIRECT
    assert found.path(size=Size(**{measure: limit + 0.01})) == BY_C
    assert found.path() == DIRECT


def test_a_limit_holds_in_its_own_direction(town):
    found = town({"AXB": "maxheight:backward=3"})
    assert (found.path(size=TALL), found.path(T, S, size=TALL)) == (DIRECT, BY_C[::-1])


def test_avoided_roads_are_conceded_but_a_low_bridge_never_is(town):
    found = town({"AXB": "maxheight=3", "CD": "toll=yes", "CEFD": "toll=yes"}, landmarks="R2")
    route = found.router.route(S, T, size=TALL, avoid=Avoid(tolls=True), alternatives=2)
    assert letters(route.nodes) == BY_C
    assert "toll roads, since there is no other way" in " ".join(route.warnings)
    assert all("X" not in letters(other.nodes) for other in route.alternatives)


def test_a_position_behind_a_limit_moves_but_a_node_has_no_route(town):
    found = town({"FY": "maxheight=3"})
    assert found.path(S, found.position("Y"))[-1] == "Y"
    assert found.path(S, found.position("Y"), size=TALL)[-1] == "F"
    with pytest.raises(cflat.NoRouteError):
        found.path(S, node_id("Y"), size=TALL)


def test_every_call_of_the_library_takes_a_size(town):
    router = town({"AXB": "maxheight=3"}).router
    usual, tall = router.route(S, T), router.route(S, T, size=TALL)
    when, ends = tall.depart_at, [T, node_id("B"), node_id("D")]
    durations_s = [
        router.route_many(S, T, when.timestamp(), size=TALL).duration_s[0],
        router.matrix([S], ends, when, size=TALL).duration_s[0, 0],
        router.departures(S, T, when, when, size=TALL).best_duration_s,
    ]
    assert durations_s == pytest.approx([tall.duration_s] * 3)
    within = partial(router.isochrones, S, [usual.duration_s], when)
    assert within(size=TALL).geojson != within().geojson


@pytest.mark.parametrize(
    ("tags", "car", "truck"),
    [
        ("toll=yes", BY_C, BY_C),
        ("toll:motorcar=yes", BY_C, DIRECT),
        ("toll=yes, toll:motorcar=no", DIRECT, BY_C),
        ("toll:hgv=yes", DIRECT, BY_C),
        ("toll:N3=yes", DIRECT, BY_C),
        ("toll:forward=yes", BY_C, BY_C),
        ("toll:backward=yes", DIRECT, DIRECT),
    ],
)
def test_each_vehicle_avoids_its_own_tolls(town, tags, car, truck):
    found = town({"AXB": tags}, vehicles=("car", "truck"))
    paths = [found.path(vehicle=name, avoid=Avoid(tolls=True)) for name in ("car", "truck")]
    assert paths == [car, truck]


def test_what_is_remembered_of_a_size_goes_with_its_network(town):
    router = cflat.open(town({"AXB": "maxheight=3"}).store.root)
    router.route(S, T, include=["steps"])
    router.route(S, T, size=TALL, include=["steps"])
    network = weakref.ref(router._network)
    del router
    gc.collect()
    assert network() is None


def test_a_network_without_limits_refuses_a_size(tmp_path):
    router = cflat.open(make_store(tmp_path, roads_of([(1, 2, 5)])).root)
    with pytest.raises(cflat.InputError, match="size needs the limits"):
        router.route(1, 2, size=TALL)


@pytest.mark.parametrize("value", [0, -1, float("nan"), 18_000, "4"])
def test_a_measure_is_a_plausible_number(value):
    with pytest.raises(cflat.InputError, match="weight_t is"):
        Size(weight_t=value)


def test_the_command_line_and_a_batch_take_a_size(town, run, tmp_path):
    store = str(town({"AXB": "maxheight=3", "CD": "maxweight=12"}).store.root)
    trip = {"origin": {"node": S}, "destination": {"node": T}, "include": ["nodes"]}
    lines = [trip, trip | {"size": {"height_m": 3.2, "weight_t": 18}}]
    (batch := tmp_path / "trips.jsonl").write_text("\n".join(map(json.dumps, lines)))
    replies = run("route", "--store", store, "--batch", str(batch), "--size", "height=3.2").json()
    assert [letters(reply["nodes"]) for reply in replies] == [BY_C, BY_E]
    refused = run("route", "--store", store, "--from", str(S), "--to", str(T), "--size", "4m")
    assert "--size has '4m'; give NAME=NUMBER" in refused.err
