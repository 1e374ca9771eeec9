"""Stores of older formats. The summaries of 1 and 2 are held to a plain reader of their layout."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cflat
from cflat.building.build import begin, build, rebuild_hierarchies
from cflat.building.plan import plan_build
from cflat.graph.turn_graph import NO_SLOT
from cflat.oracle.summaries.layout import predecessors
from cflat.store.garbage import collect
from cflat.store.manifest import Temporal
from cflat.store.rollback import roll_back
from cflat.store.snapshot import load, summary_bytes
from cflat.store.store import Store
from cflat.store.verification import Inspection

STORES = Path(__file__).parents[1] / "store"


def histories(buffer, junctions):
    """Yield per landmark, for each junction, its changes' midpoints and its slots around them."""
    while len(buffer):
        size, listed = buffer[:16].view("<u8").tolist()
        end = 64 + 32 * -(-junctions // 64)
        bits = np.unpackbits(buffer[64:end], bitorder="little").reshape(-1, 4, 64)
        codes = (bits[:, 0] + 2 * bits[:, 1] + 4 * bits[:, 2]).ravel()[:junctions].tolist()
        entries = iter(buffer[end : end + 4 * listed].view("<u4").tolist())
        pool = buffer[end + 4 * listed : size].view("<u2").tolist()
        yield [
            history(next(entries), pool) if code == 7 else ([], [NO_SLOT if code == 6 else code])
            for code in codes
        ]
        buffer = buffer[size:]


def history(entry, pool):
    at, pair = divmod(entry, 256)
    sequence = pool[at] + 65536 * pool[at + 1] if pair == 255 else at
    count = pool[sequence]
    slots = pool[at + 2 : at + 3 + count] if pair == 255 else [pair % 16, pair // 16] * (count + 1)
    return pool[sequence + 1 : sequence + 1 + count], slots


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_an_older_store_gives_the_predecessors_that_it_holds(name):
    store = Store(STORES / name)
    opened, changes = load(store), 0
    buffer = np.frombuffer(b"".join(map(store.get, opened.manifest.shards)), np.uint8)
    for landmark, junctions in enumerate(histories(buffer, opened.network.vertex_count)):
        for junction, (midpoints, slots) in enumerate(junctions):
            expected = {0: (slots[0], slots[0])}
            for index, midpoint in enumerate(midpoints):
                reach, pair = midpoint & -midpoint, tuple(slots[index : index + 2])
                expected[midpoint - reach] = expected[midpoint + reach - 1] = pair
                expected[midpoint + reach] = pair[1], pair[1]
                changes += 1
            for half_ticks, pair in expected.items():
                assert predecessors(opened.summaries, landmark, junction, half_ticks * 50.0) == pair
    assert changes > 0
    assert summary_bytes(store, opened.manifest) == opened.summaries.records.nbytes


def test_an_older_store_keeps_its_format_through_a_round_of_patches(tmp_path):
    store = Store(shutil.copytree(STORES / "format-2", tmp_path / "store"))
    before = load(store)
    store.publish(lambda current: current.model_copy(update={"temporal": Temporal(round=9)}))
    after = load(store)
    assert (after.pointer.format, after.manifest.format, after.manifest.temporal.round) == (2, 2, 9)
    assert np.array_equal(after.summaries.records, before.summaries.records)


def answers_as_it_did(store, name):
    *trips, expected_s = zip(*json.loads((STORES / name / "trips.json").read_text()), strict=True)
    found_s = cflat.open(store.location).route_many(*trips, exact=True).duration_s
    return found_s == pytest.approx(expected_s, abs=0.01)


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3", "format-4"])
def test_an_older_manifest_is_written_back_with_all_that_it_had(name, tmp_path):
    def holds(new, old):
        if isinstance(old, dict):
            return all(key in new and holds(new[key], each) for key, each in old.items())
        return new == old

    Store(STORES / name).copy_to(tmp_path)
    old = json.loads((STORES / name / "versions/00000003.json").read_text())
    new = json.loads((tmp_path / "versions/00000001.json").read_text())
    kept = old.keys() & {"format", "network", "settings", "summaries", "temporal"}
    assert holds(new, {key: old[key] for key in kept})
    assert Inspection(Store(tmp_path)).of_store() == []


@pytest.mark.parametrize("name", ["format-1", "format-3", "format-4"])
def test_an_older_store_is_built_again_and_rolled_back(name, tmp_path):
    store = Store(shutil.copytree(STORES / name, tmp_path / "store"))
    old = store.current()
    begin(store, plan_build(store, "R3"))  # and is interrupted
    assert (build(store, plan_build(store, "R3")).format, store.note_names("builds")) == (6, [])
    assert answers_as_it_did(store, name)
    collect(store, grace_s=0)
    assert (roll_back(store).format, store.current().base) == (old.format, old.base)
    collect(store, keep=1, grace_s=0)
    assert Inspection(store).of_store(every_version=True) == []
    assert answers_as_it_did(store, name)


def test_a_store_of_format_1_gains_hierarchies_and_keeps_its_summaries(tmp_path):
    store = Store(shutil.copytree(STORES / "format-1", tmp_path / "store"))
    before = load(store)
    rebuild_hierarchies(store)
    after = load(store)
    assert len(after.hierarchies.head) > len(before.hierarchies.head) == 0
    assert np.array_equal(after.summaries.records, before.summaries.records)
    assert answers_as_it_did(store, "format-1")


@pytest.mark.parametrize("name", ["format-3", "format-4"])
def test_older_hierarchies_are_made_anew_as_they_are_unpacked(name):
    opened = load(store := Store(STORES / name))
    assert len(opened.hierarchies.rank) == opened.network.vertex_count
    assert answers_as_it_did(store, name)


def test_an_older_stores_vehicle_is_named_for_its_profile():
    assert [cflat.open(STORES / f"format-{n}").vehicles for n in (3, 4)] == [["car"], ["truck"]]
