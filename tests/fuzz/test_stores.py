"""A store whose checksums are right and whose content is not: refused, or safe to search.

Only `make bounds` shows for certain that no kernel has read outside an array.
"""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from cflat.errors import StoreError
from cflat.metric.cover import Cover
from cflat.metric.disruption import Matched
from cflat.oracle.summaries.ctrap import Ctrap
from cflat.oracle.summaries.temporal import TemporalCtrap
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.store import snapshot
from cflat.store.manifest import Manifest
from cflat.store.store import Store
from cflat.trips.engine import Engine
from cflat_services.replies.questions import answer_questions
from cflat_services.transport.messages import parse_question
from tests.fuzz import mutation

NOW, NOW_S = "2027-01-04T08:00:00Z", 1_799_049_600


def changed_arrays(chance, content):
    if chance.random() < 0.05:
        table_end = 8 + int.from_bytes(content[:8], "little")
        table = mutation.mutated(chance, [content[8:table_end]], 0).ljust(table_end - 8)
        return content[:8] + table + content[table_end:]
    arrays = view_arrays(np.frombuffer(content, np.uint8))
    name = chance.choice(list(arrays))
    array = arrays.pop(name).copy()
    match chance.randrange(20):
        case 0:
            return pack_arrays(arrays)
        case 1:
            array = chance.choice([array[1:], array[:-1], array[:0], array[None], array[::-1]])
        case 2:
            array = np.zeros(array.shape, chance.choice(["i2", "u4", "i8", "f4", ">i4", "?"]))
        case _ if array.size:
            _change_element(chance, array[chance.choice(array.dtype.names or [...])])
    return pack_arrays(arrays | {name: array})


def _change_element(chance, array):
    one, other = (tuple(map(chance.randrange, array.shape)) for _ in range(2))
    value = array[one].item()
    values = [value + 1, value - 1, array[other].item(), array.max().item() + 1, 0, -1, -2]
    values += [2**31 - 1] if array.dtype.kind != "f" else [math.nan, math.inf, 1e-30, 1e9, 1e30]
    if chance.random() < 0.2:
        array[one], array[other] = array[other], array[one]
    else:
        with np.errstate(all="ignore"):
            array[one] = np.array(chance.choice(values)).astype(array.dtype)


def changed_shard(chance, content):
    data, place = bytearray(content), chance.randrange(len(content))
    while chance.random() < 0.8 and not data[place]:  # much of a small summary is padding
        place = chance.randrange(len(content))
    flipped = data[place] ^ 1 << chance.randrange(8)
    data[place] = chance.choice([flipped, flipped, 0, 216, 224, 255, chance.randrange(256)])
    return bytes(data[: place if chance.random() < 0.03 else None])


def changed_version(chance, store):
    """Change one file of the current version, or else its manifest. Return the manifest."""
    manifest = store.current()
    text = manifest.model_dump_json()
    files = [(chance.choice(manifest.network_blobs), changed_arrays)] * 5
    files += [(blob, changed_shard) for blob in manifest.shards[:1] * 2]
    others = [manifest.vehicles[0].hierarchies, *(each.blob for each in manifest.temporal.patches)]
    files += [(blob, changed_arrays) for blob in others if blob]
    if chance.random() < 0.15:
        return mutation.with_other_member(chance, text.encode(), text.encode())
    blob, change = chance.choice(files)
    changed = store.put(change(chance, store.get(blob)))
    return text.replace(blob.model_dump_json(), changed.model_dump_json()).encode()


def search(opened, chance):
    """Ask every kind of question, under a closure that the patches claim to know of."""
    network = opened.network
    segments = tuple(network.segments(chance.integers(network.arc_count, size=3)))
    closure = Matched(
        source="", id="", segments=segments, starts_s=NOW_S, ends_s=NOW_S + 600, factor=math.inf
    )
    covers = {closure.fingerprint: Cover(departures=(0, math.inf), ends_s=None)}
    temporal = opened.manifest.temporal.model_copy(update={"covers": covers})
    manifest = opened.manifest.model_copy(update={"temporal": temporal})
    engine = Engine(replace(opened, manifest=manifest), [closure])

    nodes = network.find(network.nodes.id[chance.integers(network.node_count, size=(2, 150))])
    departures_s = NOW_S + chance.uniform(0, 604_800, 150) * chance.integers(2, size=150)
    trips = engine.questions(*nodes, departures_s)
    for row, landmarks in enumerate([1, 2, 5]):
        trips["landmarks"][row::5] = engine.settled_landmarks(landmarks, exact=landmarks == 5)
    assert (engine.answer(trips).rows["duration_s"] >= 0).all()

    stops = [dict(zip(["lat", "lon"], network.position(n), strict=True)) for n in nodes[0, :3]]
    trip = {"origin": stops[0], "destination": stops[1]}
    questions = [
        trip | {"include": ["geometry", "steps"], "alternatives": 1},
        {"type": "matrix", "origins": stops, "destinations": stops},
        {"type": "nearest", "position": stops[2], "number": 3},
        {"type": "search", "text": "main st 12 & mill bridge", "near": stops[0]},
        trip | {"origin": {"place": "16 Main St, Ashby"}},
    ]
    parsed = [parse_question(json.dumps(each).encode()) for each in questions]
    for reply in answer_questions(engine, parsed, 0):
        assert reply.error is None or reply.error.code != "internal"

    for root in manifest.landmarks[:1]:
        patcher = TemporalCtrap(network, opened.summaries)
        patcher.patch(root, [(NOW_S, NOW_S + 600)], engine.traffic.overlay)
        Ctrap(network).summarize(root, 0.5, 0.01)


@pytest.mark.parametrize(
    ("name", "count"),
    [("1", 60), ("2", 60), ("3", 50), ("4", 30), ("5", 30), ("6", 30), ("city", 15)],
)
def test_stores(fuzz, name, count, city_store, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", NOW)
    monkeypatch.setattr(snapshot, "cache_folder", lambda _: None)
    written = Path(__file__).parents[1] / "core" / "store" / f"format-{name}"
    store = Store(shutil.copytree(city_store.root if name == "city" else written, tmp_path / "s"))
    pointer = store.pointer()

    def read(content):
        try:
            manifest = Manifest.model_validate_json(content)
        except ValidationError:
            raise StoreError("as the store says of such a manifest") from None
        opened = snapshot.load_version(store, pointer, manifest, None, patches=True)
        search(opened, np.random.default_rng(list(content[-4000:])))

    samples = [store.current().model_dump_json()]
    fuzz(read, samples, count, StoreError, lambda chance, _: changed_version(chance, store))
