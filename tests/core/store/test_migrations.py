"""Stores of formats 1 and 2, against a plain reader of their own layout."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from cflat.graph.turn_graph import NO_SLOT
from cflat.oracle.summaries.layout import predecessors
from cflat.store.manifest import Temporal
from cflat.store.snapshot import load, summary_bytes
from cflat.store.store import Store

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
