"""Several vehicles in one store, on the command line and in the library."""

import os
import threading
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import cflat
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat_schemas import Disruption
from tests.support.osm import letters, node_id
from tests.support.stores import spoil
from tests.support.system import closure
from tests.support.vehicles import BY_C, BY_E, TOWN, UNDER_THE_BRIDGE

ENDS, MOMENT = (node_id("S"), node_id("T")), datetime(2027, 1, 4, 8, tzinfo=UTC)


@pytest.fixture
def do(run, tmp_path, monkeypatch):
    def do(*commands, **more):
        for command in commands:
            result = run(*command.split(), **more)
            assert result.status == 0, result.err
        return result

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAT_STORE", "store")
    monkeypatch.setenv("CFLAT_NOW", MOMENT.isoformat())
    TOWN.write(Path("town.osm"))
    Path("crane.toml").write_text('extends = "truck"')
    return do


def vehicles(do):
    return do("status --json").json()[0]["vehicles"]


def test_the_list_keeps_its_order_and_is_remembered(do):
    do("import town.osm --profile crane.toml --vehicle van --profile car", "build")
    Path("crane.toml").unlink()
    do("gc --grace 0", "import town.osm --speeds free-flow", "build")
    assert vehicles(do) == ["crane", "van", "car"]
    assert letters(cflat.open("store").route(*ENDS).nodes) == BY_C
    do("import town.osm --vehicle car", "build")
    assert vehicles(do) == ["car"]
    do("rollback", "gc --keep 1 --grace 0", "verify")
    assert Store("store").copy_to("copy").current().names == ["crane", "van", "car"]
    assert cflat.open("copy").vehicles == ["crane", "van", "car"]


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ("--vehicle bike", "there is no vehicle 'bike'; give car, van, truck"),
        ("--vehicle truck --profile other/truck.toml", "two vehicles are called 'truck'"),
    ],
)
def test_a_mistake_in_the_list_is_named(do, run, options, fault):
    assert fault in run("import", "town.osm", *options.split()).err


def test_speeds_from_a_pipe_reach_every_vehicle(do):
    os.mkfifo("pipe")
    row = f"{node_id('C')},{node_id('D')},10\n"
    threading.Thread(target=Path("pipe").write_text, args=[row], daemon=True).start()
    do("import town.osm --vehicle car --vehicle truck --speeds pipe")
    assert letters(cflat.open("store").route(*ENDS, vehicle="truck").nodes) == BY_E


def test_each_command_takes_the_vehicle_and_a_batchs_own_wins(do, run):
    do("import town.osm --vehicle car --vehicle truck")
    trip = "--from {} --to {} --vehicle truck --json".format(*ENDS)
    (route,) = do(f"route {trip}").json()
    assert letters(route["nodes"]) == BY_C
    assert do(f"matrix {trip}").json()[0]["distances_m"] == [[[route["distance_m"]]]]
    assert do(f"departures {trip} --latest 09:05").json()[0]["distances_m"] == [route["distance_m"]]
    refused = run("isochrone", "--from", ENDS[0], "--within", "1min", "--vehicle", "van")
    assert (refused.status, "it has car, truck" in refused.err) == (2, True)
    rows = "from,to,vehicle\n{0},{1},car\n{0},{1},\n".format(*ENDS).encode()
    car, truck = do("route --batch - --vehicle truck --json", stdin=rows).json()
    assert car["distance_m"] < truck["distance_m"] == route["distance_m"]


def test_the_library_answers_each_as_a_store_of_its_own_would(do):
    do("import town.osm --vehicle car --vehicle truck", "build")
    do("import town.osm --vehicle truck --store alone")
    closed = [Disruption(**closure(map(node_id, "CD")))]
    both, alone = (cflat.open(name).under(closed) for name in ("store", "alone"))
    for ask in (
        lambda router, **own: router.route(*ENDS, **own).duration_s,
        lambda router, **own: router.route_many(*ENDS, MOMENT.timestamp(), **own).duration_s,
        lambda router, **own: router.matrix(ENDS, **own).duration_s,
        lambda router, **own: router.departures(*ENDS, MOMENT, MOMENT, **own).best_duration_s,
    ):
        assert ask(both, vehicle="truck") == pytest.approx(ask(alone))
        assert ask(both) != pytest.approx(ask(alone))
        with pytest.raises(cflat.UnknownVehicleError, match="it has car, truck"):
            ask(both, vehicle=["truck"])
    areas = (both.isochrones(ENDS[0], [300], vehicle=name).geojson for name in both.vehicles)
    assert next(areas) != next(areas)
    assert letters(both.route(*ENDS).nodes) == UNDER_THE_BRIDGE


def test_the_map_is_stored_and_mapped_once(do):
    do("import town.osm --vehicle car --vehicle truck")
    car, truck = load(Store("store")).per_vehicle
    assert len(set(car.manifest.network_blobs)) == 4  # the map, its gazetteer and two metrics
    for name, array in car.network.map_arrays().items():
        assert np.shares_memory(array, truck.network.map_arrays()[name]) or not array.size


def test_damaged_hierarchies_are_mended_alone(do, run, monkeypatch):
    do("import town.osm --vehicle car --vehicle truck", "build")
    before = Store("store").current()
    spoil(Store("store"), before.vehicles[1].hierarchies)
    assert "--hierarchies-only" in run("verify").out
    monkeypatch.delattr("cflat.building.parts.Ctrap")
    do("build --hierarchies-only", "verify")
    assert Store("store").current() == before


def test_a_damaged_metric_is_named_and_an_import_mends_it(do, run):
    do("import town.osm --vehicle car --vehicle truck", "build")
    spoil(Store("store"), metric := Store("store").current().vehicles[1].metric)
    (finding,) = run("verify", "--json").json()[0]["damaged"]
    assert metric.sha256 in finding["file"]
    do("import town.osm", "verify")
