"""A build that ends early leaves the version as it was, and the next one carries on."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from cflat import StoreError
from cflat.building.build import begin, build, finish
from cflat.building.importing import import_roads
from cflat.building.plan import AUTO, plan_build
from cflat.building.threads import Threads
from cflat.runtime import machine
from cflat.store import garbage
from cflat.store.blobs import blob_name
from cflat.store.store import Store
from tests.support.networks import random_roads
from tests.support.stores import spoil

SET = "R64"  # four shards


@pytest.fixture(scope="module")
def whole(city_store, tmp_path_factory):
    """What a build gives that nothing interrupts."""
    store = Store(shutil.copytree(city_store.root, tmp_path_factory.mktemp("whole") / "store"))
    return build(store, plan_build(store, SET)).summaries


def interrupt(store, landmarks=SET, after=40):
    done = []

    def count():
        done.append(1)
        if len(done) == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build(store, plan_build(store, landmarks, threads=1), count)


def build_counting(store, landmarks=SET, **settings):
    """Return the summaries, and how many landmarks it took to get them."""
    done = []
    manifest = build(store, plan_build(store, landmarks, **settings), lambda: done.append(1))
    return manifest.summaries, len(done)


def test_only_what_is_missing_is_made_and_nothing_is_left_behind(own_store, whole, monkeypatch):
    before = own_store.current()
    interrupt(own_store)
    assert own_store.current() == before
    monkeypatch.delattr("cflat.building.build.choose_landmarks")
    monkeypatch.delattr("cflat.building.parts.build_hierarchies")
    assert build_counting(own_store) == (whole, 32)
    assert own_store.note_names() == []


def test_a_full_store_ends_a_build_that_resumes_once_there_is_room(own_store, whole, monkeypatch):
    put, room = Store.put, iter(range(3))

    def put_while_there_is_room(*arguments):
        if next(room, None) is None:
            raise StoreError("no space left on device")
        return put(*arguments)

    with monkeypatch.context() as disk:
        disk.setattr(Store, "put", put_while_there_is_room)
        with pytest.raises(StoreError, match="no space"):
            build_counting(own_store, threads=1)
    assert build_counting(own_store) == (whole, 16)  # the hierarchies were there, and took no room


def test_a_network_that_is_whole_only_in_this_hosts_cache_is_not_published(own_store):
    before, staged = own_store.current(), import_roads(own_store, random_roads(0), "new")
    plan = plan_build(own_store, "R2")
    spoil(own_store, staged.blob)
    with pytest.raises(StoreError, match=staged.blob.sha256):
        build(own_store, plan)
    assert own_store.current() == before


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("?")])
def test_a_finished_shard_that_is_damaged_is_made_again(own_store, whole, harm):
    interrupt(own_store)
    harm(own_store.root / blob_name(whole.shards[1].sha256))
    assert build_counting(own_store) == (whole, 48)
    assert own_store.get(whole.shards[1])


def test_a_shard_that_is_damaged_during_the_build_is_not_published(own_store, whole):
    done = []

    def spoil():
        done.append(1)
        if len(done) == 60:
            path = own_store.root / blob_name(whole.shards[0].sha256)
            path.write_bytes(path.read_bytes()[::-1])

    assert build(own_store, plan_build(own_store, SET, threads=1), spoil).summaries == whole
    assert (len(done), bool(own_store.get(whole.shards[0]))) == (80, True)


def test_gc_spares_what_is_finished(own_store, whole, monkeypatch):
    interrupt(own_store)
    stray = own_store.put(b"that nothing lists")
    monkeypatch.setattr(garbage, "UNLISTED_GRACE_S", -1)
    garbage.collect(own_store, grace_s=0)
    assert not own_store.has(stray)
    assert build_counting(own_store) == (whole, 32)


def test_a_damaged_note_only_costs_the_work(own_store, whole):
    interrupt(own_store)
    (note,) = (own_store.root / "notes/builds").iterdir()
    note.write_bytes(note.read_bytes()[:-9])
    assert build_counting(own_store) == (whole, 64)


@pytest.mark.parametrize("other", [{"epsilon": 0.3}, {"seed": 1}, {"landmarks": "SR64"}])
def test_other_settings_reuse_nothing_and_spoil_nothing(own_store, whole, other):
    interrupt(own_store)
    summaries, made = build_counting(own_store, **other)
    assert made == 64
    assert set(summaries.shards).isdisjoint(whole.shards)
    assert build_counting(own_store, epsilon=0.5, seed=0) == (whole, 32)


def test_another_network_reuses_nothing_and_clears_the_notes(own_store):
    interrupt(own_store)
    import_roads(own_store, random_roads(0), "another")
    summaries, made = build_counting(own_store)
    assert (made, own_store.note_names()) == (len(summaries.landmarks), [])


def test_the_default_count_stays_what_it_was_when_the_build_began(own_store, monkeypatch):
    with monkeypatch.context() as slower:
        slower.setattr(machine, "memory_bytes", lambda: 600_000)
        begun = plan_build(own_store, AUTO)
    assert plan_build(own_store, AUTO).quotas != begun.quotas
    begin(own_store, begun)
    assert plan_build(own_store, AUTO).quotas == begun.quotas


def test_two_builds_at_once_publish_one_version(own_store, whole):
    plan = replace(plan_build(own_store, SET), threads=1)
    begun = [begin(Store(own_store.root), plan) for _ in range(3)]

    def finish_on_threads(progress):
        with Threads(progress.store, plan) as threads:
            return finish(progress, threads.make_missing)

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(finish_on_threads, begun[:2])
    late = finish_on_threads(begun[2])
    assert first == second == late == own_store.current()
    assert (first.summaries, first.previous, own_store.note_names()) == (whole, 2, [])
