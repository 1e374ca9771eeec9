"""Services of two stores never share a prefix, on a real Redis."""

import shutil
import subprocess
import threading
from contextlib import ExitStack

import pytest

from cflat.store.store import Store
from cflat_services.runtime import store_lease
from cflat_services.runtime.store_lease import (
    OtherStoreError,
    StoreGuard,
    refuse_another_store,
    sole_store,
)
from cflat_services.transport.bus import connect
from tests.support.stores import next_round, publish_build
from tests.support.system import cflat, command, eventually


@pytest.fixture
def quick(monkeypatch):
    for name, seconds in {"RENEW_S": 0.02, "POLL_S": 0.005, "HANDOVER_S": 0.3}.items():
        monkeypatch.setattr(store_lease, name, seconds)


@pytest.fixture
def bus(real_redis, quick):
    return connect(real_redis)


@pytest.fixture
def first(tmp_path):
    publish_build(store := Store(tmp_path / "first"), "one")
    return store


@pytest.fixture
def second(tmp_path):
    publish_build(store := Store(tmp_path / "second"), "one")
    return store


def service(bus, store, stop=lambda: None):
    return sole_store(bus, store, stop)


def on_another_host(monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "elsewhere")


@pytest.mark.parametrize(
    "name",
    [
        "worker",
        "consumer",
        "resummarizer",
        "builder",
        "watcher",
        "tracker",
        "gateway",
        "serve",
        "build",
    ],
)
def test_every_role_refuses_and_names_the_first_store(run, bus, real_redis, first, second, name):
    with service(bus, first):
        result = run(name, "--store", second.root, "--redis", real_redis)
        assert bus.redis.keys() == [b"cflat:store"]
    assert (result.status, str(first.root) in result.err) == (2, True)


def test_a_running_worker_keeps_another_store_out(real_redis, city_store, second):
    started = command("worker", "--store", city_store.root, "--redis", real_redis)
    with subprocess.Popen(started) as worker:
        try:
            eventually(lambda: connect(real_redis).redis.exists("cflat:store"))
            result = cflat("consumer", "--store", second.root, "--redis", real_redis)
            assert worker.poll() is None
        finally:
            worker.terminate()
    assert (result.returncode, str(city_store.root) in result.stderr) == (2, True)


def test_another_prefix_or_another_path_to_the_store_is_welcome(
    bus, real_redis, first, second, tmp_path, monkeypatch
):
    (tmp_path / "mount").symlink_to(first.root)
    with service(bus, first), service(connect(real_redis, "other"), second):
        on_another_host(monkeypatch)
        for _ in range(5):
            first.publish(next_round)
            refuse_another_store(bus, Store(tmp_path / "mount"))


def test_a_copy_is_another_store(bus, first, tmp_path, monkeypatch):
    copy = Store(shutil.copytree(first.root, tmp_path / "copy"))
    with service(bus, first):
        with pytest.raises(OtherStoreError):
            refuse_another_store(bus, copy)
        on_another_host(monkeypatch)
        publish_build(copy, "two")
        with pytest.raises(OtherStoreError):
            refuse_another_store(bus, copy)


def test_the_lease_outlasts_its_holder_while_any_service_runs(bus, first, second):
    with ExitStack() as later:
        with service(bus, first):
            later.enter_context(service(bus, first))
        with pytest.raises(OtherStoreError):
            refuse_another_store(bus, second)
    with service(bus, second):
        assert str(second.root).encode() in bus.redis.get("cflat:store")


def test_another_store_starts_once_killed_services_have_lapsed(bus, first, second, monkeypatch):
    monkeypatch.setattr(store_lease, "LEASE_S", 0.5)
    StoreGuard(bus, first).enter()
    with service(bus, second):
        assert str(second.root).encode() in bus.redis.get("cflat:store")


def test_the_later_store_gives_way_where_both_got_in(bus, first, second):
    paused, stop = StoreGuard(bus, first), threading.Event()
    paused.enter()
    bus.redis.flushall()

    def run_until_stopped():
        with service(bus, second, stop.set):
            eventually(lambda: paused.step() or stop.is_set())

    with pytest.raises(OtherStoreError, match="first"):
        run_until_stopped()


def test_services_go_on_while_their_store_is_away_or_replaced(bus, first, second, monkeypatch):
    def step_both():
        for _ in range(3 * store_lease.COMPARE_EVERY):
            for guard in tenants:
                guard.step()

    monkeypatch.setattr(store_lease, "MAX_TRUSTED_DOUBTS", 2)
    tenants = StoreGuard(bus, first), StoreGuard(bus, first)
    step_both()
    shutil.rmtree(first.root)
    step_both()
    second.root.rename(first.root)
    step_both()
    assert first.pointer().sha256.encode() in bus.redis.get("cflat:store")


def test_two_prefixes_of_a_bucket_are_two_stores(bus, s3, s3_store):
    store, other = Store(s3_store), Store(s3.new_url())
    for each in (store, other):
        publish_build(each, "one")
    with service(bus, store):
        refuse_another_store(bus, Store(s3_store))
        with pytest.raises(OtherStoreError, match=s3_store):
            refuse_another_store(bus, other)
