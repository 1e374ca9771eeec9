import errno
import json
import mmap
import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import pytest

import cflat
from cflat import StoreError
from cflat.store import snapshot
from cflat.store.garbage import collect
from cflat.store.parts import read_water
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.store.verification import Inspection
from tests.support.stores import next_round, publish_patches


def test_a_missing_store_says_how_to_make_one(tmp_path):
    with pytest.raises(StoreError, match=r"no store at .*nowhere.*cflat import"):
        cflat.open(tmp_path / "nowhere")
    assert not (tmp_path / "nowhere").exists()


@pytest.mark.parametrize("harm", ["flip", "cut", "delete"])
@pytest.mark.parametrize("part", ["network", "shard", "manifest"])
def test_a_damaged_file_is_named(own_store, cold_cache, part, harm):
    manifest = own_store.current()
    path = (
        own_store.root
        / {
            "network": f"blobs/{manifest.network.blob.sha256}.zst",
            "shard": f"blobs/{manifest.shards[-1].sha256}.zst",
            "manifest": "versions/00000002.json",
        }[part]
    )
    content = path.read_bytes()
    path.write_bytes(content[:50] + bytes([content[50] ^ 1]) + content[51:] * (harm == "flip"))
    if harm == "delete":
        path.unlink()
    with pytest.raises(StoreError, match=path.name):
        load(own_store)


@pytest.mark.parametrize(
    ("pointer", "message"), [('{"format": 7}', "upgrade cflat"), ("", "damaged"), ("[]", "damaged")]
)
def test_a_pointer_that_cannot_be_read(own_store, pointer, message):
    (own_store.root / "CURRENT").write_text(pointer)
    with pytest.raises(StoreError, match=message):
        load(own_store)


@pytest.mark.parametrize("failing_write", [1, 2])
def test_a_publication_that_fails_leaves_the_old_version(own_store, monkeypatch, failing_write):
    before, replace, calls = own_store.current(), Path.replace, []

    def fail(source, target):
        calls.append(target)
        if len(calls) == failing_write:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", fail)
    with pytest.raises(StoreError, match="No space left"):
        own_store.publish(lambda current: current)
    assert own_store.current() == before
    assert own_store.publish(lambda current: current).version > before.version


def test_no_manifest_is_overwritten_after_the_pointer_is_lost(own_store):
    manifest = own_store.current()
    (own_store.root / "CURRENT").unlink()
    assert own_store.publish(lambda _: manifest).version == 3


def test_a_damaged_staged_network_does_not_fail_a_publication(own_store):
    (own_store.root / "STAGED").write_text("{")
    assert own_store.publish(lambda current: current).version == 3


def test_publishers_take_turns_and_readers_always_see_a_whole_version(own_store):
    def publish(_):
        return own_store.publish(lambda current: current).version, own_store.current().version

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(publish, range(20)))
    assert sorted(mine for mine, _ in results) == list(range(3, 23))
    assert all(seen >= mine for mine, seen in results)


def test_summaries_are_compressed_at_rest_and_mapped_in_use(city_store, cold_cache):
    opened = load(city_store)
    assert all(shard.stored_bytes < shard.unpacked_bytes for shard in opened.manifest.shards)
    assert isinstance(opened.summaries.records.base.base.obj, mmap.mmap)


def test_a_cut_off_cache_file_is_unpacked_again(city_store, cold_cache):
    expected = load(city_store).summaries.records.copy()
    for path in (cold_cache / "stores").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert (load(city_store).summaries.records == expected).all()


def test_a_store_opens_without_any_cache(city, city_store, monkeypatch):
    expected = cflat.open(city_store.root).route_many(city.home, city.work, 0).duration_s
    monkeypatch.setattr(snapshot, "cache_folder", lambda _: None)
    assert cflat.open(city_store.root).route_many(city.home, city.work, 0).duration_s == expected


def test_a_later_version_reuses_what_has_not_changed(own_store):
    first = load(own_store)
    assert load(own_store, first) is first
    own_store.publish(lambda current: current)
    second = load(own_store, first)
    assert second.manifest.version == 3
    assert second.summaries is first.summaries
    assert second.network is first.network


def test_a_store_of_format_1_opens_whole(cold_cache):
    """The store was written once, from a generated network, and must never be written again."""
    folder = Path(__file__).parent / "format-1"
    opened = load(Store(folder))
    assert len(opened.patches.detours) > 0
    origins, destinations, departures_s, exact_s = zip(
        *json.loads((folder / "trips.json").read_text()), strict=True
    )
    router = cflat.open(folder)
    assert router.route_many(
        origins, destinations, departures_s, exact=True
    ).duration_s == pytest.approx(exact_s, abs=0.01)
    fast = router.route_many(origins, destinations, departures_s)
    assert fast.exact.mean() < 0.7
    assert (fast.duration_s / exact_s).mean() == pytest.approx(1, abs=0.005)


def test_a_store_of_format_2_opens_whole(cold_cache):
    """The store was written once, from a generated map, and must never be written again."""
    folder = Path(__file__).parent / "format-2"
    opened, router, methods = load(Store(folder)), cflat.open(folder), set()
    assert min(len(opened.patches.detours), len(opened.hierarchies.head)) > 0
    for origin, destination, depart_s, exact_s, name in json.loads(
        (folder / "trips.json").read_text()
    ):
        trip = origin, destination, datetime.fromtimestamp(depart_s, UTC)
        exact, fast = router.route(*trip, exact=True), router.route(*trip, landmarks=3)
        assert (exact.duration_s, exact.snapped.origin.name) == (
            pytest.approx(exact_s, abs=0.01),
            name,
        )
        assert fast.duration_s == pytest.approx(exact_s, rel=0.05)
        methods.add(fast.method)
    assert "cfca" in methods


@pytest.mark.parametrize("name", ["format-3", "format-4"])
def test_a_store_of_a_later_format_opens_whole(cold_cache, name):
    """The store was written once, from a generated map, and must never be written again."""
    folder = Path(__file__).parent / name
    opened, router = load(Store(folder)), cflat.open(folder)
    assert min(len(opened.patches.detours), len(opened.hierarchies.head)) > 0
    *trips, exact_s = zip(*json.loads((folder / "trips.json").read_text()), strict=True)
    assert router.route_many(*trips, exact=True).duration_s == pytest.approx(exact_s, abs=0.01)
    assert router.route_many(*trips).duration_s == pytest.approx(exact_s, rel=0.02)
    plain = router.route_many(*trips, landmarks=2)
    assert plain.exact.mean() < 0.7
    assert (plain.duration_s / exact_s).mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "written", ["format-5", "format-5-customizable", "format-5-timed", "format-6-usual"]
)
def test_a_store_with_any_layout_of_hierarchies_opens_whole(cold_cache, written):
    """Each was written once, from a drawn map. They differ in the layout of their hierarchies."""
    folder = Path(__file__).parent / written
    opened, router = load(Store(folder)), cflat.open(folder)
    assert (router.vehicles, Inspection(Store(folder)).of_store()) == (["car", "crane"], [])
    for name, rows in json.loads((folder / "trips.json").read_text()).items():
        own, (*trips, exact_s) = opened.for_vehicle(name), zip(*rows, strict=True)
        assert len(own.hierarchies.head) > 0
        assert (len(own.patches.detours) > 0) == (written == "format-5")
        ask = partial(router.route_many, *trips, vehicle=name)
        assert ask(exact=True).duration_s == pytest.approx(exact_s, abs=0.01)
        assert ask().duration_s == pytest.approx(exact_s, rel=0.02)
        plain = ask(landmarks=2)
        assert plain.exact.mean() < 0.7
        assert (plain.duration_s / exact_s).mean() == pytest.approx(1, abs=0.02)


def test_a_store_of_format_6_opens_whole(cold_cache):
    """It was written once, from a drawn map with houses, places and a lake."""
    folder = Path(__file__).parent / "format-6"
    store, router = Store(folder), cflat.open(folder)
    assert (router.vehicles, Inspection(store).of_store()) == (["car", "truck"], [])
    assert len(read_water(store, store.current().map.water).ring_points) == 5
    for vehicle, *stops, depart_s, exact_s, labels in json.loads(
        (folder / "trips.json").read_bytes()
    ):
        route = router.route(*stops, datetime.fromtimestamp(depart_s, UTC), vehicle=vehicle)
        assert [place.label for place in route.places.values()] == labels
        assert route.duration_s == pytest.approx(exact_s, abs=0.01)


def test_a_path_that_is_not_utf_8_opens(own_store, cold_cache, tmp_path):
    store = Store(own_store.root.rename(tmp_path / os.fsdecode(b"Z\xfcrich [2] #%?")))
    assert load(store).manifest == store.current()


@pytest.mark.parametrize("read", [load, lambda store: Inspection(store).of_store()])
def test_a_slow_reader_whose_version_is_trimmed_reads_the_next(own_store, monkeypatch, read):
    def get(store, blob):
        if blob == patches.blob:
            monkeypatch.undo()
            store.publish(next_round)
            collect(store, grace_s=0)
        return stored(store, blob)

    (patches,), stored = publish_patches(own_store, b"trimmed").temporal.patches, Store.get
    monkeypatch.setattr(Store, "get", get)
    found = read(own_store)
    assert not own_store.has(patches.blob)
    assert found.manifest == own_store.current() if read is load else found == []
