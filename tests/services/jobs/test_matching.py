"""Learning on the builders, and from the command line."""

import threading

import pytest

from cflat.building.importing import import_network
from cflat.building.learning import learn
from cflat.building.settings import Sources
from cflat.store.store import Store
from cflat.traces import reading
from cflat_services.builder.service import Builder
from cflat_services.cli.providing import TraceSources, provide
from cflat_services.jobs import matching
from cflat_services.transport.bus import UnavailableError, connect
from tests.support import fleet


@pytest.fixture
def bus(real_redis):
    return connect(real_redis)


@pytest.fixture
def files(tmp_path):
    (tmp_path / "fixes.csv").write_text(fleet.table([("EFGH", 12, 15), ("AEIJ", 8, 30)] * 20))
    return fleet.grid().write(tmp_path / "town.osm"), tmp_path / "fixes.csv"


def imported(folder, map_file):
    import_network(store := Store(folder), Sources.of(map_file))
    return store


def test_builders_learn_what_one_machine_does_even_if_redis_is_emptied(
    bus, files, tmp_path, monkeypatch
):
    monkeypatch.setattr(reading, "BATCH_FIXES", 200)
    here, shared = (imported(tmp_path / name, files[0]) for name in ("here", "shared"))
    builder, stop, reports = Builder(bus, shared), threading.Event(), []

    def on_progress(done, _):
        if not reports:
            bus.redis.flushall()
        reports.append(done)

    (thread := threading.Thread(target=builder.run, args=[stop])).start()
    try:
        report = learn(shared, files[1:], None, None, matching.on_builders(bus), on_progress)
    finally:
        stop.set()
        thread.join()
    assert len(reports) > 3
    assert report == learn(here, files[1:])
    assert not bus.redis.keys("*:fixes")


def test_without_builders_learning_gives_up_and_leaves_no_trace(bus, files, tmp_path, monkeypatch):
    monkeypatch.setattr(matching, "TIMEOUT_S", 0.2)
    store = imported(tmp_path / "store", files[0])
    with pytest.raises(UnavailableError, match="no builder"):
        learn(store, files[1:], observers=matching.on_builders(bus))
    assert store.current().learned is None
    assert not bus.redis.keys("*:batch:*")


def test_serve_learns_once_and_a_restart_undoes_no_forgetting(files, tmp_path, run):
    store = Store(tmp_path / "store")
    at = "--store", store.location

    def serve():
        provide(store, lambda: Sources.of(files[0]), "R2", TraceSources(files[1:]))
        return run("status", *at, "--json").json()[0]

    assert serve()["speeds"] == "learned"
    assert serve()["version"] == store.current().version == 3
    (again,) = run("learn", files[1], *at, "--json").json()
    assert again["left_out"] == {"learned before": again["rows"]}
    assert run("learn", "--forget", *at).status == run("build", *at).status == 0
    assert serve()["speeds"] == "modelled"
    assert "matched 40 of 40 traces" in run("learn", files[1], *at).out
