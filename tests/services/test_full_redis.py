"""A Redis that is out of memory. It refuses most writes, and every transaction."""

import pytest

from cflat_services.transport.bus import connect
from tests.support.consumer import Consumer
from tests.support.system import closure, receive, send, trip
from tests.support.watcher import Watcher
from tests.support.worker import Worker


@pytest.fixture
def bus(real_redis, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T08:00:00Z")
    for module in "worker", "consumer", "runtime":
        monkeypatch.setattr(f"cflat_services.{module}.service.BLOCK_MS", 1)
    return connect(real_redis)


@pytest.fixture
def close_bridge(bus, city, own_store):
    def close_bridge():
        consumer = started(Consumer, bus, own_store)
        send(bus.redis, "disruptions", closure(city.bridges[0].nodes))
        consumer.step()
        return receive(bus.redis)["traffic"]

    return close_bridge


def started(kind, bus, store):
    service = kind(bus, store)
    service.join()
    return service


@pytest.mark.parametrize("is_first", [True, False])
def test_a_worker_that_starts_in_it_drains_the_queue(bus, own_store, close_bridge, is_first):
    version = close_bridge()
    if not is_first:
        started(Worker, bus, own_store)
    send(bus.redis, "requests", trip(1, 2))
    bus.redis.config_set("maxmemory", 1)
    started(Worker, bus, own_store).step()
    assert receive(bus.redis)["version"]["traffic"] == version


def test_a_watched_trip_gets_its_update(bus, city, own_store, close_bridge):
    worker, watcher = (started(kind, bus, own_store) for kind in (Worker, Watcher))
    send(bus.redis, "requests", trip(city.home, city.work, id="trip", watch=True))
    worker.step()
    assert receive(bus.redis)["status"] == "ok"
    watcher.step()
    close_bridge()
    bus.redis.config_set("maxmemory", 1)
    watcher.step()
    while watcher.facts()["backlog"]:
        watcher.step()
    assert bus.redis.llen("cflat:replies:app") == 1


def test_status_still_tells(bus, real_redis, close_bridge, run):
    close_bridge()
    bus.redis.config_set("maxmemory", 1)
    result = run("status", "--redis", real_redis, "--json")
    assert (result.status, result.err) == (0, "")
    assert result.json()[0]["disruptions"] == 1
