import itertools
import os
import time
from contextlib import suppress
from types import SimpleNamespace

import pytest

from cflat import StoreError
from cflat.store import garbage
from cflat.store.errors import DamagedError
from cflat.store.garbage import collect, trim
from cflat.store.history import openings, published, read_versions
from cflat.store.manifest import Manifest
from cflat.store.store import Store
from tests.support.stores import (
    Paused,
    build_of,
    network_of,
    next_round,
    publish_build,
    publish_patches,
    spoil,
)

HOUR_S = 3600


@pytest.fixture
def later(monkeypatch):
    """Put the collector's clock ahead."""

    def later(by_s):
        clock = SimpleNamespace(time=lambda: time.time() + by_s, monotonic=time.monotonic)
        monkeypatch.setattr(garbage, "time", clock)

    return later


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr("cflat.store.directory.LOCK_TIMEOUT_S", 0.005)
    return Store(tmp_path / "store")


def numbers(store):
    return [each.number for each in read_versions(store)]


def blob_count(store):
    return len(store.backend.entries("blobs"))


def is_whole(store):
    return all(store.has(blob) for blob in store.current().blobs)


def test_trimming_leaves_the_builds_and_the_current_patches(empty, later):
    publish_build(empty, "A")
    publish_patches(empty, b"1")
    publish_build(empty, "B")
    publish_patches(empty, b"2", b"3")
    publish_patches(empty, b"3", b"4")
    assert trim(empty).size == 0
    later(garbage.TRIM_GRACE_S + 1)
    assert len(trim(empty).blobs) == 2
    assert (numbers(empty), blob_count(empty), is_whole(empty)) == ([1, 3, 5], 5, True)
    assert publish_patches(empty).version == 6


def test_gc_keeps_the_last_builds_once_the_grace_is_over(empty, later):
    for name in "ABCD":
        publish_build(empty, name, network="old" if name == "A" else "new")
    assert collect(empty).waiting == [1, 2]
    later(garbage.GRACE_S + 1)
    planned = collect(empty, dry_run=True)
    assert numbers(empty) == [1, 2, 3, 4]
    assert collect(empty).size == planned.size > 0
    assert (numbers(empty), blob_count(empty)) == ([3, 4], 3)
    collect(empty, keep=1)
    assert (numbers(empty), blob_count(empty), is_whole(empty)) == ([4], 2, True)


def test_the_grace_counts_from_when_a_version_was_superseded(store):
    publish_build(store, "A")
    for path in store.root.rglob("*"):
        os.utime(path, (0, 0))
    publish_build(store, "B")
    assert collect(store, keep=1).size == 0


def test_gc_keeps_what_is_held_staged_or_pinned(store, later):
    builds = [publish_build(store, name, network=f"map {name}") for name in "ABC"]
    stuck = publish_patches(store, b"trimmed")
    publish_build(store, "D")
    staged, shard, lapsed = network_of(store, "next"), store.put(b"shard"), store.put(b"lapsed")
    store.stage(Manifest.of([staged]))
    store.pin("build", [shard], 10 * HOUR_S)
    store.pin("abandoned", [lapsed], 60)
    later(2 * HOUR_S)
    trim(store)
    collect(store, keep=1, held=[stuck.version], held_networks=[builds[0].network.blob.sha256[:16]])
    assert numbers(store) == [1, 3, 5]
    assert all(map(store.has, [*builds[0].blobs, *builds[2].blobs, staged.blob, shard]))
    assert not any(map(store.has, [*builds[1].blobs, lapsed]))
    assert store.note_names() == ["pins/build"]


def test_a_blob_on_its_way_into_a_version_is_kept_for_an_hour(store, later):
    publish_build(store, "A")
    for path in store.root.rglob("*"):
        os.utime(path, (0, 0))
    publish_build(store, "B")
    new, again = store.put(b"patch"), store.put(b"A")
    collect(store, keep=1, grace_s=0)
    assert (numbers(store), store.has(new), store.has(again)) == ([2], True, True)
    later(HOUR_S + 1)
    trim(store)
    assert (store.has(new), store.has(again)) == (False, False)


@pytest.mark.parametrize("file", ["CURRENT", "versions/00000002.json", "STAGED", "notes/pins/p"])
def test_nothing_is_deleted_while_damage_hides_what_is_wanted(store, later, file):
    publish_build(store, "A")
    publish_build(store, "B")
    store.stage(Manifest.of([network_of(store, "next")]))
    store.pin("p", [store.put(b"shard")], 10 * HOUR_S)
    store.backend.write(file, b"{")
    later(2 * HOUR_S)
    with pytest.raises(DamagedError, match=file):
        collect(store, keep=1)
    with suppress(DamagedError):
        trim(store)
    assert blob_count(store) == 5


def test_an_old_manifest_that_is_damaged_keeps_its_blobs_until_gc(store, later):
    first = publish_build(store, "A")
    publish_build(store, "B")
    spoil(store, "versions/00000001.json")
    later(2 * HOUR_S)
    trim(store)
    assert store.has(first.shards[0])
    collect(store)
    assert (numbers(store), store.has(first.shards[0])) == ([2], False)


def test_a_build_whose_publisher_died_never_counts_as_published(store, later):
    publish_build(store, "A")
    stray = build_of(store, "B").model_copy(update={"version": 2, "previous": 1})
    store.backend.write("versions/00000002.json", stray.model_dump_json().encode())
    for _ in range(3):
        store.publish(next_round)
    later(2 * HOUR_S)
    trim(store)
    assert [each.number for each in openings(published(read_versions(store), 5))] == [1]
    collect(store)
    assert (numbers(store), blob_count(store)) == ([1, 5], 2)


@pytest.mark.parametrize("paused", ["collector", "publisher"])
def test_an_old_build_that_is_published_again_during_gc_stays_whole(tmp_path, store, paused):
    outcomes = set()
    for nth in itertools.count():
        one, other = Store(tmp_path / str(nth)), Store(tmp_path / str(nth))
        old = publish_build(one, "A")
        publish_build(one, "B")

        def return_to_old(store, old=old):
            with suppress(DamagedError):
                store.publish(lambda _: old)

        def clean(store):
            collect(store, keep=1, grace_s=0)

        first, second = (clean, return_to_old) if paused == "collector" else (return_to_old, clean)
        one.backend = Paused(other.backend, nth, lambda run=second, store=other: run(store))
        first(one)
        assert is_whole(other)
        outcomes.add(other.current().summaries.name)
        if not one.backend.has_paused:
            break
    assert outcomes == {"A", "B"}


def test_what_a_killed_collector_set_aside_is_put_back_or_deleted(empty):
    wanted, unwanted = publish_build(empty, "A").shards[0], empty.put(b"unwanted")
    for blob in (wanted, unwanted):
        name = f"blobs/{blob.sha256}.zst"
        empty.backend.move(name, f"{name}.{'0' * 32}.aside")
    trim(empty)
    assert (empty.get(wanted), blob_count(empty)) == (b"A", 2)


def test_a_store_too_full_to_move_a_file_is_still_collected(store, monkeypatch):
    def refuse(*_):
        raise StoreError("full")

    publish_build(store, "A")
    publish_build(store, "B")
    monkeypatch.setattr(store.backend, "move", refuse)
    collect(store, keep=1, grace_s=0)
    assert (blob_count(store), is_whole(store)) == (2, True)


def test_gc_drops_what_killed_writers_left_and_nothing_foreign(store, later):
    publish_build(store, "A")
    partial, foreign = store.root / "blobs" / f".{'a' * 32}.partial", store.root / "blobs" / "mine"
    partial.touch()
    foreign.touch()
    collect(store)
    assert partial.exists()
    later(2 * HOUR_S)
    collect(store)
    assert (partial.exists(), foreign.exists()) == (False, True)


def test_a_foreign_file_among_the_notes_is_no_note(empty):
    publish_build(empty, "A")
    empty.pin("build", [], HOUR_S)
    for name in ("pins/build copy", "pins/.DS_Store", "leases/resummarizer~"):
        empty.backend.write(f"notes/{name}", b"?")
    assert (collect(empty).size, empty.note_names()) == (0, ["pins/build"])


def test_a_long_pause_does_not_pass_a_deleted_version_off_as_ones_own(store):
    publish_build(store, "A")
    sleeper = Store(store.location)
    sleeper.publish(next_round)

    def revise(current):
        if current.version == 2:
            store.publish(next_round)
            store.publish(next_round)
            collect(store, grace_s=0)
        return next_round(current)

    assert sleeper.publish(revise) == store.current()
    assert store.current().temporal.round == 4


def test_a_reader_paused_while_its_version_is_deleted_reads_the_next(store):
    def move_on():
        store.publish(next_round)
        collect(store, grace_s=0)

    publish_build(store, "A")
    store.publish(next_round)
    reader = Store(store.location)
    reader.backend = Paused(store.backend, 1, move_on)
    assert reader.current().version == 3
