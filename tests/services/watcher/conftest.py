import json

import fakeredis
import pytest

from cflat_services.transport.bus import Bus, Keys
from tests.support.consumer import Consumer
from tests.support.system import closure, receive, send
from tests.support.watcher import Watcher
from tests.support.worker import Worker


class Watching:
    """A worker, a consumer and a watcher on fakeredis, with an app and a clock."""

    def __init__(self, store, monkeypatch, node_id=int):
        self.store, self._monkeypatch, self._node_id = store, monkeypatch, node_id
        self.bus = Bus(fakeredis.FakeRedis(protocol=2), Keys("cflat"))
        self.redis = self.bus.redis
        self.set_clock("08:00")
        self.worker, self.consumer, self.watcher = map(self.start, (Worker, Consumer, Watcher))

    def start(self, kind):
        service = kind(self.bus, self.store)
        service.join()
        return service

    def set_clock(self, time):
        self._monkeypatch.setenv("CFLAT_NOW", f"2027-01-04T{time}+00:00")

    def request(self, origin, destination, **fields):
        stops = {"origin": self._stop(origin), "destination": self._stop(destination)}
        return {"id": "trip", "watch": True, "include": ["nodes"], **stops, **fields}

    def ask(self, message):
        send(self.redis, "requests", message)
        self.worker.follower.refresh()
        self.worker.step()
        return receive(self.redis)

    def watch(self, origin, destination, **fields):
        return self.ask_and_save(self.request(origin, destination, **fields))

    def ask_and_save(self, message):
        """Return the reply, which waits for the watcher. That must have nothing to add to it."""
        send(self.redis, "requests", message)
        self.worker.follower.refresh()
        self.redis.set("cflat:watcher:saving", "")  # as a watcher that is run does
        self.worker.step()
        (reply,) = self.updates()
        self.redis.delete("cflat:watcher:saving")
        return reply

    def report(self, message):
        send(self.redis, "disruptions", message, reply_to="operator")
        self.consumer.step()
        assert receive(self.redis, "operator")["status"] != "error"

    def close(self, road, starts="08:00", ends=None, **fields):
        self.report(closure(map(self._node_id, road), starts, ends, **{"id": road} | fields))

    def slow(self, road, factor):
        self.close(road, effect={"type": "slowdown", "factor": factor})

    def lift(self, name):
        self.report({"id": name, "cleared": True})

    def updates(self):
        """Let the watcher finish, and return what the app has been sent."""
        self.watcher.step()
        while self.watcher.facts()["backlog"] or self.redis.scard("cflat:watch:news"):
            self.watcher.step()
        return [json.loads(each) for each in self.redis.lpop("cflat:replies:app", 10_000) or []]

    def _stop(self, stop):
        return stop if isinstance(stop, dict) else {"node": self._node_id(stop)}


@pytest.fixture
def watching(monkeypatch):
    monkeypatch.setattr("cflat_services.consumer.service.BLOCK_MS", 1)
    monkeypatch.setattr("cflat_services.runtime.service.BLOCK_MS", 1)
    monkeypatch.setattr("cflat_services.watcher.service.POLL_S", 0)
    monkeypatch.setattr("cflat_services.watcher.archive.SWEEP_S", 0)
    return lambda store, node_id=int: Watching(store, monkeypatch, node_id)


@pytest.fixture
def town(draw, watching):
    """A to D takes 3 minutes by BC, 3:40 by EF, and 5 by GH."""
    picture = """
        A---B---C---D
            |   |
            E---F
            |   |
            |   |
            G---H
    """
    return watching(draw(picture).store, ord)
