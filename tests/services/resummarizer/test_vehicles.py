"""One set of disruptions and one round of patches serve every vehicle."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.store.verification import Inspection
from tests.support.networks import make_store
from tests.support.system import closure, receive, send, trip


@pytest.fixture(scope="module")
def vehicles(city):
    """The truck is slower by another factor on each arc, so its routes are its own."""
    slower = np.random.default_rng(0).uniform(1, 2, len(city.roads.tail))
    travel_s = city.roads.travel_s * slower.repeat(np.diff(city.roads.first_point))
    return {"car": city.roads, "truck": replace(city.roads, travel_s=travel_s)}


@pytest.fixture(scope="module")
def built(vehicles, tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("vehicles"), vehicles, "BC60")


@pytest.fixture
def own_store(built, tmp_path):
    return Store(shutil.copytree(built.root, tmp_path / "store"))


def test_a_vehicle_is_built_as_if_it_were_alone(built, vehicles, tmp_path):
    (alone,) = make_store(tmp_path, vehicles["truck"], "BC60").current().vehicles
    car, truck = built.current().vehicles
    assert (truck.summaries, truck.hierarchies) == (alone.summaries, alone.hierarchies)
    assert set(truck.index_blobs).isdisjoint(car.index_blobs)


def test_a_closure_is_patched_for_each_vehicle(system, city):
    def ask(**fields):
        both = (trip(city.home, city.work, vehicle=name, **fields) for name in ("car", "truck"))
        return list(map(system.ask, both))

    usual = ask()
    system.report(closure(city.bridges[0].nodes))
    exact = ask(mode="exact")
    assert [each["method"] for each in ask()] == ["exact", "exact"]
    system.resummarize()
    for before, right, patched in zip(usual, exact, ask(), strict=True):
        assert patched["method"] == "cfca"
        assert patched["duration_s"] == pytest.approx(right["duration_s"], rel=0.01)
        assert patched["duration_s"] > before["duration_s"]
    assert all(len(each.patches.detours) for each in load(system.store).per_vehicle)
    assert Inspection(system.store).of_store() == []


def test_a_batch_mixes_vehicles_and_an_unknown_one_costs_the_others_nothing(system, city):
    names = ["truck", None, "bike", "car", "truck"]
    for name in names:
        send(system.redis, "requests", trip(city.home, city.work, vehicle=name, id=name))
    system.worker.step()
    truck, default, bike, car, again = replies = [receive(system.redis) for _ in names]
    assert [each["id"] for each in replies] == names
    assert truck["duration_s"] == again["duration_s"] > car["duration_s"] == default["duration_s"]
    message = "the store has no vehicle 'bike'; it has car, truck"
    assert bike["error"] == {"code": "unknown_vehicle", "message": message}
