import threading
import time
from concurrent.futures import CancelledError
from dataclasses import replace
from types import SimpleNamespace

import pytest

import cflat
from cflat.building import costs, parts
from cflat.building.build import build
from cflat.building.importing import import_roads
from cflat.building.plan import plan_build
from cflat.oracle.landmarks.names import total
from cflat.oracle.landmarks.policies import choose_landmarks
from cflat.runtime import machine
from cflat.search.hierarchy.ordering import dissection
from cflat.store.blobs import blob_name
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


def test_other_landmarks_keep_the_hierarchies_unless_they_are_damaged(tmp_path, monkeypatch):
    store, made = make_store(tmp_path, random_roads(0), "R2"), []
    before, make = store.current().vehicles[0].hierarchies, parts.build_hierarchies
    monkeypatch.setattr(parts, "build_hierarchies", lambda *all_: made.append(1) or make(*all_))
    assert (build(store, plan_build(store, "R3")).vehicles[0].hierarchies, made) == (before, [])
    (store.root / blob_name(before.sha256)).write_bytes(b"damaged")
    assert (build(store, plan_build(store, "R4")).vehicles[0].hierarchies, made) == (before, [1])
    assert store.get(before)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_spare_thread_makes_the_hierarchies_while_the_landmarks_are_chosen(
    tmp_path, monkeypatch, threads
):
    store, began, seen = make_store(tmp_path, random_roads(0)), threading.Semaphore(0), []
    make = parts.build_hierarchies

    def choose(*given):
        seen.append(began.acquire(timeout=30 if threads > 1 else 0.05))
        return choose_landmarks(*given)

    monkeypatch.setattr(parts, "build_hierarchies", lambda *all_: began.release() or make(*all_))
    monkeypatch.setattr("cflat.building.build.choose_landmarks", choose)
    assert build(store, plan_build(store, "R2", threads=threads)).vehicles[0].hierarchies
    assert seen == [threads > 1]
    assert began.acquire(blocking=False) == (threads == 1)  # so they were made once


def test_an_interrupt_while_the_landmarks_are_chosen_ends_the_hierarchies(tmp_path, monkeypatch):
    store, began, ended = make_store(tmp_path, random_roads(0)), threading.Event(), []

    def endless(_metric, between_steps, _rank):
        began.set()
        with pytest.raises(CancelledError):  # noqa: PT012
            for _ in range(3000):
                between_steps()
                time.sleep(0.01)
        ended.append(True)

    def interrupt(*_):
        began.wait(30)
        raise KeyboardInterrupt

    monkeypatch.setattr(parts, "build_hierarchies", endless)
    monkeypatch.setattr("cflat.building.build.choose_landmarks", interrupt)
    with pytest.raises(KeyboardInterrupt):
        build(store, plan_build(store, "R2", threads=2))
    assert ended


def test_threads_are_taken_only_as_far_as_they_fit_beside_the_hierarchies(city_store, monkeypatch):
    three, four = (plan_build(city_store, threads=count) for count in (3, 4))
    monkeypatch.setenv("CFLAT_BUILD_MEMORY_MB", str((three.peak_bytes + four.peak_bytes) / 2e6))
    assert plan_build(city_store, threads=8).threads == 3


def test_hierarchies_that_outlast_the_summaries_set_the_estimate(city_store):
    infos = city_store.current().networks
    one, two, many = (costs.duration_s(infos, cores, 1e-3) for cores in (1, 2, 64))
    assert one > two == many == costs.HIERARCHIES_S * infos[0].edges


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
