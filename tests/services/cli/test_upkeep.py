import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cflat
from cflat.oracle.summaries.patches import DETOUR
from cflat.runtime.arrays import pack_arrays
from cflat.store.blobs import blob_name
from cflat.store.manifest import PatchFile, Temporal
from cflat.store.store import Store
from cflat_services.runtime.presence import present, processes
from cflat_services.transport.bus import connect
from tests.support.networks import make_store, roads_of
from tests.support.stores import spoil
from tests.support.system import eventually

FORMATS = Path(__file__).parents[2] / "core" / "store"


def add_build(store, duration_s):
    return make_store(store.location, roads_of([(1, 2, duration_s), (2, 1, 5)]), "R2").current()


def add_patch(store, junction=0):
    detours = np.array([(junction, 0, 1, 0)], DETOUR)
    file = PatchFile(blob=store.put(pack_arrays({"0": detours})), signatures={0: ""})
    return store.publish(lambda now: now.model_copy(update={"temporal": Temporal(patches=(file,))}))


def duration_s(store):
    return cflat.open(store.location).route(1, 2).duration_s


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """1 is an import, 2, 4 and 6 are builds of 10, 20 and 30 s, and 3, 5 and 7 add patches."""
    store = Store(tmp_path_factory.mktemp("history"))
    for seconds in (10, 20, 30):
        add_build(store, seconds)
        add_patch(store)
    return store


@pytest.fixture
def store(history, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_STORE", str(tmp_path / "store"))
    return Store(shutil.copytree(history.root, tmp_path / "store"))


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_a_store_of_each_format_is_whole_and_rolls_back(run, tmp_path, number):
    store = Store(shutil.copytree(FORMATS / f"format-{number}", tmp_path / "store"))
    before = store.current()
    assert run("verify", "--store", store.location, "--all").out.endswith("all whole\n")
    assert run("rollback", "--store", store.location, "--to", before.version).status == 0
    assert run("gc", "--store", store.location, "--grace", 0).status == 0
    assert (store.current().format, store.current().base) == (number, before.base)
    assert run("verify", "--store", store.location).status == 0


def test_verify_names_every_damaged_file_though_the_cache_is_warm(run, store):
    assert duration_s(store) == 30
    blobs, old = store.current().blobs, store.version(2).network.metric
    for blob in (*blobs[1:], old):
        spoil(store, blob)
    store.backend.delete([blob_name(blobs[0].sha256)])
    result = run("verify", "--json")
    (report,) = result.json()
    assert (result.status, report["ok"]) == (1, False)
    assert [Path(each["file"]).stem for each in report["damaged"]] == [b.sha256 for b in blobs]
    assert "import the same file" in report["damaged"][0]["remedy"]
    assert old.sha256 in run("verify", "--all").out


def test_verify_checks_arrays_and_its_remedy_works(run, store):
    version = add_patch(store, junction=99).version
    assert f"not in the network); run `cflat rollback --to {version}`" in run("verify").out
    assert run("rollback", "--to", version).status == run("verify").status == 0
    assert duration_s(store) == 30


def test_a_damaged_network_is_repaired_by_importing_it_again(run, store):
    spoil(store, store.current().network.blob)
    make_store(store.location, roads_of([(1, 2, 30), (2, 1, 5)]))
    assert run("verify").status == 0


def test_each_rollback_goes_one_build_further_back_without_patches(run, store):
    for version, seconds in ((8, 20), (10, 10)):
        assert run("rollback", "--json").json()[0]["version"] == version
        assert (duration_s(store), store.current().temporal) == (seconds, Temporal())
        add_patch(store)
    refused = run("rollback")
    assert (refused.status, "no earlier build" in refused.err) == (2, True)
    assert run("rollback", "--to", 7).out == "published version 12: test, R2, as in version 7\n"
    assert duration_s(store) == 30
    kinds = [row["kind"] for row in run("versions", "--json").json()[0]]
    assert kinds == ["import", *["build"] * 3, *["rollback"] * 3]


def test_a_rollback_returns_to_what_was_serving_and_not_to_what_was_rejected(run, store):
    run("rollback")
    add_build(store, 40)
    run("rollback")
    assert duration_s(store) == 20


@pytest.mark.parametrize("file", ["CURRENT", "versions/00000007.json"])
@pytest.mark.parametrize("harm", [spoil, lambda store, file: store.backend.delete([file])])
def test_a_rollback_mends_the_pointer_or_its_manifest(run, store, file, harm):
    harm(store, file)
    assert (run("verify").status, run("versions").status) == (1, 0)
    assert run("rollback").status == run("verify").status == 0
    assert (store.current().version, duration_s(store)) == (8, 30)


def test_a_rollback_never_publishes_a_damaged_build(run, store):
    spoil(store, store.version(4).network.metric)
    assert "cannot return to version 4" in run("rollback", "--to", 4).err
    assert "has no version 99" in run("rollback", "--to", 99).err
    path = store.root / "versions/00000006.json"
    path.write_text(path.read_text().replace('"seed":0', '"seed":1'))
    assert "checksum" in run("rollback", "--to", 6).err
    assert store.current().version == 7
    run("rollback")
    assert duration_s(store) == 10


def test_gc_spares_the_version_that_a_worker_is_stuck_on(run, store, real_redis):
    bus, options = connect(real_redis, "cflat"), ("--keep", 1, "--grace", 0, "--json")
    assert "kept 4 versions superseded less than 10 min" in run("gc").out
    with present(bus, "worker", "stuck", lambda: {"version": {"summaries": 3, "traffic": 0}}):
        eventually(lambda: processes(bus))
        assert run("gc", *options, "--redis", real_redis).json()[0]["versions"] == [1, 2, 4, 5]
    assert run("verify", "--all").status == 0
    assert run("gc", *options, "--dry-run").json()[0]["versions"] == [3]


def test_a_stores_whole_life_in_a_bucket(run, s3_store, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_STORE", s3_store)
    store = Store(s3_store)
    for seconds in (10, 20):
        add_build(store, seconds)
    assert json.loads(run("route", "--from", 1, "--to", 2, "--json").out)["duration_s"] == 20
    assert run("status", "--json").json()[0]["version"] == 3
    spoil(store, "CURRENT")
    assert run("verify").status == 1
    assert run("rollback", "--to", 2).status == 0
    assert run("gc", "--keep", 1, "--grace", 0, "--json").json()[0]["versions"] == [1, 2, 3]
    assert run("verify", "--all").status == 0
    assert duration_s(store) == duration_s(store.copy_to(tmp_path / "copy")) == 10
