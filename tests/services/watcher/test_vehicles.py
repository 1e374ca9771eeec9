"""Each watched trip is followed in its own vehicle's times."""

import pytest

from tests.support.networks import make_store, roads_of


def roads(by_c_s, by_d_s):
    """From A to B directly takes 100 s. The other ways lead by C and by D."""
    arcs = {"SA": 600, "AB": 100, "AC": by_c_s, "CB": 1, "AD": by_d_s, "DB": 1, "BS": 1}
    return roads_of([(*map(ord, ends), time_s) for ends, time_s in arcs.items()])


@pytest.fixture
def town(watching, tmp_path):
    vehicles = {"car": roads(200, 300), "truck": roads(500, 400)}
    town = watching(make_store(tmp_path, vehicles), ord)
    for name in vehicles:
        assert town.watch("S", "B", id=name, vehicle=name)["duration_s"] == 700
    return town


def paths(updates):
    return {each["id"]: bytes(each.get("nodes", ())).decode() for each in updates}


def test_each_vehicle_gets_its_own_detour_and_its_way_back(town):
    town.close("AB")
    assert paths(town.updates()) == {"car": "SACB", "truck": "SADB"}
    town.lift("AB")
    assert paths(town.updates()) == {"car": "SAB", "truck": "SAB"}


def test_new_times_for_one_vehicle_move_only_its_trips(town):
    make_store(town.store.root, {"car": roads(200, 300), "truck": roads(500, 20)})
    assert paths(town.updates()) == {"truck": "SADB"}


def test_a_trip_ends_when_its_vehicle_leaves_the_store(town):
    make_store(town.store.root, roads(200, 300))
    (update,) = town.updates()
    assert (update["id"], update["error"]["code"]) == ("truck", "unknown_vehicle")
    assert town.watch("S", "B", vehicle="truck")["error"]["code"] == "unknown_vehicle"
