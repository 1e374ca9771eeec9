"""Real processes, on a real Redis."""

from contextlib import suppress

import psutil
import pytest

from cflat.store.snapshot import load
from cflat_bench.watching import measure_watching
from cflat_bench.watching_tours import measure_watching_tours
from cflat_services.runtime.embedded import embedded_redis
from cflat_services.runtime.presence import processes
from cflat_services.runtime.supervisor import Supervisor
from cflat_services.transport.bus import DEFAULT_PREFIX, UnavailableError
from cflat_services.watches.scripts import NOT_SAFE
from tests.support.system import eventually, exchange, receive, send, trip


def test_one_closure_updates_every_touched_trip_and_no_other(city_store, real_redis, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    roles = ["worker", "worker", "consumer", "watcher"]
    with Supervisor(roles, city_store, real_redis, DEFAULT_PREFIX) as services:
        services.await_ready()
        figures = measure_watching(services.bus, load(city_store).network, seed=1, trips=600)
        tours = measure_watching_tours(services.bus, load(city_store).network, seed=1, count=6)
    for change in (tours["closed"], tours["lifted"]):
        assert (change["updates"] > 0, change["missed"], change["unexplained"]) == (True, 0, 0)
    assert 0 < figures["updates"] == figures["touched"] < figures["on_the_road"]
    assert (figures["missed"], figures["needless"], figures["still_closed"]) == (0, 0, 0)
    assert figures["lifted"]["updates"] > figures["lifted"]["needless"] == 0
    assert services.bus.redis.exists("cflat:watch:records", "cflat:watch:ends") == 0


@pytest.fixture
def watch(city, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    return lambda name: trip(city.home, city.work, id=name, watch=True)


def process_of(role, services):
    (pid,) = (each["pid"] for each in processes(services.bus) if each["role"] == role)
    return psutil.Process(pid)


def test_trips_are_as_replied_when_all_is_killed_at_once(own_store, real_redis, watch):
    with (
        suppress(UnavailableError),  # that this Redis has died
        embedded_redis() as url,
        Supervisor(["worker", "watcher"], own_store, url, DEFAULT_PREFIX) as services,
    ):
        services.await_ready()
        app = services.bus.redis
        everything = [process_of(role, services) for role in ("watcher", "worker")]
        everything.append(psutil.Process(app.info("server")["process_id"]))
        replies = [exchange(app, "requests", watch(number)) for number in range(20)]
        send(app, "requests", {"id": 0, "cancel": True})
        send(app, "requests", watch(20))
        replies += receive(app), receive(app)
        for process in everything:
            process.kill()
    assert not any(NOT_SAFE in reply.get("warnings", ()) for reply in replies)

    with Supervisor(["watcher"], own_store, real_redis, DEFAULT_PREFIX) as again:
        again.await_ready()
        watched = again.bus.redis.hkeys("cflat:watch:entries")
    assert set(watched) == {b"%d\napp" % number for number in range(1, 21)}


def test_no_reply_hangs_on_a_paused_watcher(own_store, real_redis, watch):
    with Supervisor(["worker", "watcher"], own_store, real_redis, DEFAULT_PREFIX) as services:
        services.await_ready()
        app, watcher = services.bus.redis, process_of("watcher", services)
        watcher.suspend()
        try:
            assert NOT_SAFE in exchange(app, "requests", watch("paused"))["warnings"]
        finally:
            watcher.resume()
        eventually(lambda: "warnings" not in exchange(app, "requests", {"id": 0, "cancel": True}))
