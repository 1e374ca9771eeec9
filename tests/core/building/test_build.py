from dataclasses import replace
from types import SimpleNamespace

import pytest

import cflat
from cflat.building.build import build
from cflat.building.importing import import_roads
from cflat.building.plan import plan_build
from cflat.oracle.landmarks.names import total
from cflat.runtime import machine
from cflat.search.hierarchy.ordering import dissection
from tests.support.networks import make_store, random_roads, roads_of


def files(store):
    return {path: path.read_bytes() for path in store.root.rglob("*") if path.is_file()}


def test_the_result_does_not_depend_on_the_threads(tmp_path, city):
    one, two = (
        make_store(tmp_path / str(n), city.roads, "SR40", threads=n).current() for n in (1, 2)
    )
    assert one.summaries == two.summaries


def test_more_landmarks_than_junctions_gives_them_all_with_a_note(tmp_path):
    store = make_store(tmp_path, roads_of([(1, 2, 5), (2, 1, 5)]))
    plan = plan_build(store, "BC1K")
    assert plan.note == "BC1K does not fit in the network's junctions, so this builds BC2"
    assert len(build(store, plan).landmarks) == 2


def test_the_count_suits_the_memory(city_store, monkeypatch):
    roomy = plan_build(city_store)
    assert roomy.note is None
    monkeypatch.setattr(machine, "memory_bytes", lambda: 200_000)
    assert total(plan_build(city_store).quotas) < total(roomy.quotas)
    asked = plan_build(city_store, "R1K")
    assert "this machine's memory" in asked.note
    assert 100_000 < asked.mapped_bytes <= 150_000
    assert plan_build(city_store, threads=8).threads == 1


def test_the_default_summaries_fill_a_budget_for_each_node(city_store, monkeypatch):
    monkeypatch.setattr("cflat.building.plan.DEFAULT_BYTES", 0)
    for node_bytes in (15, 45):
        monkeypatch.setattr("cflat.building.plan.DEFAULT_NODE_BYTES", node_bytes)
        plan = plan_build(city_store, "auto")
        assert 0.7 * node_bytes < plan.mapped_bytes / plan.infos[0].nodes <= node_bytes


def test_other_speeds_keep_the_order_and_other_roads_do_not(tmp_path, monkeypatch):
    roads = random_roads(0)
    slower = replace(roads, travel_s=roads.travel_s + 30)
    afresh = make_store(tmp_path / "afresh", slower, "R2").current()
    store, dissected, dissect = make_store(tmp_path / "used", roads, "R2"), [], dissection.dissect
    monkeypatch.setattr(
        dissection, "dissect", lambda *given: dissected.append(1) or dissect(*given)
    )
    import_roads(store, slower, "slower")
    assert (build(store, plan_build(store)).vehicles, dissected) == (afresh.vehicles, [])
    import_roads(store, replace(roads, tail=roads.head, head=roads.tail), "reversed")
    build(store, plan_build(store))
    assert dissected == [1]


def test_the_count_suits_the_disk(city_store, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=200_000))
    plan = plan_build(city_store, "R1K")
    assert "disk" in plan.note
    assert 100_000 < plan.mapped_bytes + plan.stored_bytes < 200_000


@pytest.mark.parametrize("epsilon", [0, -1, float("nan"), float("inf")])
def test_a_senseless_epsilon_is_refused(city_store, epsilon):
    with pytest.raises(cflat.InputError, match="epsilon"):
        plan_build(city_store, epsilon=epsilon)


def test_a_new_network_waits_for_its_build_while_the_old_one_serves(tmp_path):
    store = make_store(tmp_path, roads_of([(1, 2, 5)]), "R2")
    import_roads(store, roads_of([(1, 2, 7)]), "new")
    assert cflat.open(store.root).route(1, 2).duration_s == 5
    build(store, plan_build(store))
    assert cflat.open(store.root).route(1, 2).duration_s == 7
    assert store.staged() is None


def test_importing_the_same_network_again_changes_nothing(tmp_path):
    store = make_store(tmp_path, random_roads(0), "R2")
    before = files(store)
    import_roads(store, random_roads(0), "another name")
    assert files(store) == before


def test_a_build_never_brings_back_a_network_that_was_replaced_meanwhile(tmp_path):
    store = make_store(tmp_path, random_roads(0))
    plan = plan_build(store)
    import_roads(store, random_roads(1), "newer")
    with pytest.raises(cflat.StoreError, match="another network was imported"):
        build(store, plan)
    assert store.current().network.source == "newer"
